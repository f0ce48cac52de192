"""The time and memory of `scorefit hindcast`: ten years of daily issues, ten leads, 50 members."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import scorefit as sf
from experiments.benchmarks.measure import fresh_process
from scorefit import datasets, models

_RUNOFF = ("GR4J", "SacSma")
_MOST_SECONDS, _MOST_MB = 30, 2000
_LEADS, _MEMBERS, _FIRST = 10, 50, "1980-10-01"


def _prepare(folder: Path) -> None:
    """A basin with eleven years before its issues, an archive of noisy forecasts, and models."""
    rows = datasets.load("mopex")
    record = rows[rows.basin == rows.basin.iloc[0]].drop(columns="basin").reset_index(drop=True)
    record.to_csv(folder / "basin.csv", index=False)
    issues = np.flatnonzero(record.date >= _FIRST)[:-_LEADS]
    grid = np.meshgrid(issues, np.arange(_MEMBERS), np.arange(1, _LEADS + 1), indexing="ij")
    row, member, lead = map(np.ravel, grid)
    noise = np.random.default_rng(0).lognormal(-0.125, 0.5, len(row))
    archive = {"issued": record.date.to_numpy()[row], "member": member, "lead": lead}
    archive["precip"] = (record.precip.to_numpy()[row + lead] * noise).round(1)
    archive["pet"] = record.pet.to_numpy()[row + lead]
    pd.DataFrame(archive).to_csv(folder / "archive.csv", index=False)
    # The time of a hindcast hardly depends on the parameters, so they are not fitted.
    for name in _RUNOFF:
        model = models.Assimilating(getattr(models, name)())
        result = sf.FitResult(model, model.params(), 0.0, "trained", len(record), 0, 0, "crps")
        result.save(folder / f"{name}.json")


def _command(folder: Path, name: str, weather: str) -> tuple[float, float, float]:
    """The seconds on the clock and of the processor, and the peak MB, with an empty cache."""
    files = (str(folder / f"{name}.json"), str(folder / "basin.csv"))
    options = ("--period", f"{_FIRST}:", "--weather", weather, "--out", str(folder / "out.csv"))
    env = os.environ | {"SCOREFIT_CACHE": tempfile.mkdtemp(dir=folder)}
    start = time.perf_counter()
    command = [sys.executable, "-m", "scorefit", "hindcast", *files, *options]
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as process:
        messages = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed:\n{messages}")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def run() -> bool:
    """Print a Markdown table, and return whether every command is within the limits."""
    print(
        "| model | weather | clock (s) | processor (s) | peak (MB) | |\n|---|---|--:|--:|--:|---|"
    )
    passed = True
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        with fresh_process() as process:  # A command would inherit this process's peak memory.
            process.submit(_prepare, folder).result()
        for name in _RUNOFF:
            for weather in ("observed", "climatology", str(folder / "archive.csv")):
                clock, processor, memory = _command(folder, name, weather)
                passed &= (met := clock < _MOST_SECONDS and memory < _MOST_MB)
                print(
                    f"| {name} | {Path(weather).stem} | {clock:.1f} | {processor:.1f} "
                    f"| {memory:,.0f} | {'met' if met else 'MISSED'} |",
                    flush=True,
                )
    return passed
