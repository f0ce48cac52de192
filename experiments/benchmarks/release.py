"""Whole jobs in fresh processes, beside the first release, which is taken from the git history.

SCOREFIT_BASINS (by default 240) is the number of MOPEX basins to fit.
"""

import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from scorefit import datasets

_RELEASE = "2ca8e99"
_ROOT = Path(__file__).parents[2]
_REPEATS = 5


def _unpack(folder: Path) -> None:
    command = ["git", "archive", _RELEASE, "scorefit", "models"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command, cwd=_ROOT))) as archive:
        archive.extractall(folder, filter="data")
    (folder / "scorefit" / "models.py").unlink(missing_ok=True)
    shutil.move(folder / "models", folder / "scorefit")


def _basins() -> pd.DataFrame:
    """The warm-up and the ten training years; of the gauged basins, if their list is at hand."""
    rows = datasets.load("mopex").query("date < '1980-10-01'")
    names = pd.Series(rows["basin"].unique()).astype(str)
    listing = Path(os.environ.get("SCOREFIT_DATA", ""), "benchmarks", "mopex_baselines.csv")
    if listing.exists():
        names = pd.read_csv(listing, dtype=str).query("role == 'gauged'")["basin"].str.zfill(8)
    count = int(os.environ.get("SCOREFIT_BASINS", 240))
    return rows[rows["basin"].isin(names[:: max(1, len(names) // count)][:count])]


def _run(source: Path, folder: Path, job: str, *flags: str) -> dict[str, Any]:
    env = {k: v for k, v in os.environ.items() if not (k.startswith("JAX_") and "CACHE" in k)}
    env |= {"PYTHONPATH": str(source), "SCOREFIT_CACHE": str(folder / "cache")}
    script = Path(__file__).with_name("whole_jobs.py")
    command = [sys.executable, "-P", str(script), job, str(folder / f"{job}.parquet"), *flags]
    return json.loads(subprocess.check_output(command, env=env))


def run() -> bool:
    """Print a Markdown table, and return whether every target is met."""
    rows: list[tuple[str, float, float, float]] = []
    with tempfile.TemporaryDirectory() as name:
        folder, durance, basins = Path(name), datasets.load("durance"), _basins()
        _unpack(folder)
        tables = {"emos": datasets.load("innsbruck_rain"), "gr4j": durance, "sacsma": durance}
        for job, table in (tables | {"hbv": basins}).items():
            table.to_parquet(folder / f"{job}.parquet")
        agree = True
        for job, title in (("emos", "censored EMOS"), ("gr4j", "GR4J by KGE")):
            ways = (folder, folder, job), (_ROOT, folder, job), (_ROOT, folder, job, "--cached")
            _run(*ways[2])
            # In turns, so that a change in the machine's speed falls on all alike.
            turns = [[_run(*way) for way in ways] for _ in range(_REPEATS)]
            old, new, cached = (statistics.median(t[i]["wall"] for t in turns) for i in range(3))
            rows.append((f"first `fit`, `predict` and score: {title}", old, new, 0.7))
            rows.append(("the same in a second process, with `enable_cache`", old, cached, 0.3))
            agree &= all(each["loss"] <= t[0]["loss"] + 1e-6 for t in turns for each in t)
        count = basins["basin"].nunique()
        titles = {
            "sacsma": "first fit of SacSma with snow",
            "hbv": f"HBV with snow, {count} basins",
        }
        found = {job: [_run(source, folder, job) for source in (folder, _ROOT)] for job in titles}
    for job, (before, now) in found.items():
        rows.append((f"{titles[job]}, processor time", before["processor"], now["processor"], 0.5))
    print(f"| job | {_RELEASE} (s) | now (s) | ratio | target |\n|---|--:|--:|--:|--:|")
    for title, old, new, most in rows:
        verdict = "" if new <= most * old else ", MISSED"
        print(f"| {title} | {old:.2f} | {new:.2f} | **{new / old:.2f}**{verdict} | {most:g} |")
    for job, (before, now) in found.items():
        print(f"\n{titles[job]}: before {before}; now {now}")
    before, now = found["hbv"]
    sound = agree and now["unconverged"] <= 5 and now["loss"] <= before["loss"]
    if not sound:
        print("\nA LOSS IS WORSE, or more than 5 basins are unconverged.")
    return sound and all(new <= most * old for _, old, new, most in rows)
