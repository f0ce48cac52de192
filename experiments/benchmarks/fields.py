"""Verify a simulated global ensemble of 4 GB from Zarr, by lead and area, beside `scores`."""

import contextlib
import importlib
import io
import json
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.measure import fresh_process, resident_memory

STARTS, LEADS, MEMBERS, ROWS, COLUMNS = 69, 10, 50, 121, 240
_TARGET, _MOST_MB, _REPEATS = 3, 1500, 3
_MODULES = ("zarr", "scores.probability", "scorefit.cli.grid_verification")
_OVER = ["time", "latitude", "longitude"]


def simulate(folder: Path, starts: int = STARTS) -> None:
    """Daily starts on a grid of 1.5°, with Zarr's default compression and a chunk a forecast."""
    import dask.array as da
    import xarray as xr

    days = np.datetime64("2020-01-01", "ns") + np.arange(starts + LEADS) * np.timedelta64(1, "D")
    place = {
        "latitude": np.linspace(90, -90, ROWS),
        "longitude": np.arange(COLUMNS) * 360 / COLUMNS,
    }
    climate = 250 + 45 * np.cos(np.radians(place["latitude"]))[:, None]
    truth = climate + 3 * np.random.default_rng(0).standard_normal((len(days), ROWS, COLUMNS))

    def forecast(block_id: tuple[int, ...]) -> np.ndarray:
        (start, lead, *_), rng = block_id, np.random.default_rng((1, *block_id))
        noise = 0.3 * (lead + 1) * rng.standard_normal((MEMBERS + 1, ROWS, COLUMNS), np.float32)
        return (truth[start + lead + 1] + noise[0] + noise[1:]).astype(np.float32)[None, None]

    chunks = ((1,) * starts, (1,) * LEADS, (MEMBERS,), (ROWS,), (COLUMNS,))
    members = da.map_blocks(forecast, chunks=chunks, meta=np.empty((0,) * 5, np.float32))
    steps = days[1 : LEADS + 1] - days[0]
    coords = {"time": days[:starts], "step": steps, "number": range(MEMBERS), **place}
    xr.DataArray(members, coords, name="t2m").to_zarr(folder / "forecast.zarr", consolidated=False)
    observed = xr.DataArray(truth.astype(np.float32), {"time": days, **place}, name="t2m")
    observed.chunk(time=1).to_zarr(folder / "truth.zarr", consolidated=False)


def _open(folder: Path) -> Any:
    import xarray as xr

    paths = folder / "forecast.zarr", folder / "truth.zarr"
    return [xr.open_zarr(path, consolidated=False, decode_timedelta=True).t2m for path in paths]


def _ours(folder: Path) -> Any:
    from scorefit.verification import rank_forecasts

    ensemble, truth = _open(folder)
    return rank_forecasts({"raw": ensemble}, truth, weights="area", dim=_OVER).mean.squeeze()


def _command(folder: Path) -> Any:
    from scorefit.cli import main

    files = [str(folder / "forecast.zarr"), "--observations", str(folder / "truth.zarr")]
    options = ["--members", "t2m", "--weights", "area", "--report", str(folder / "report.html")]
    with (
        contextlib.redirect_stdout(out := io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main(["verify", *files, *options, "--json"])
    return [each["crps"] for each in json.loads(out.getvalue())["leads"].values()]


def _scores(folder: Path) -> Any:
    from scores.probability import crps_for_ensemble

    ensemble, truth = _open(folder)
    paired = truth.rename(time="valid").sel(valid=ensemble.time + ensemble.step)
    radians, half = np.radians(truth.latitude), np.pi / (ROWS - 1) / 2
    edges = [np.sin((radians + side).clip(-np.pi / 2, np.pi / 2)) for side in (half, -half)]
    options: dict[str, Any] = {"preserve_dims": ["step"], "weights": edges[0] - edges[1]}
    return crps_for_ensemble(
        ensemble,
        paired.chunk({dim: ensemble.chunksizes[dim] for dim in paired.dims}),
        "number",
        **options,
    ).compute()


def _reading(folder: Path) -> Any:
    return _open(folder)[0].max(skipna=False).compute()


_CONTENDERS = {
    "`rank_forecasts`, with intervals": _ours,
    "`scores`": _scores,
    "`scorefit verify --report`": _command,
    "only reading, for the largest value": _reading,
}


def _import_all() -> None:
    """Imports are off the clock."""
    for name in _MODULES:
        importlib.import_module(name)


def _measure(name: str, folder: Path, workers: bool) -> tuple[float, float, np.ndarray]:
    """The seconds, the peak MB of a worker or else of this process, and the answer."""
    from distributed import Client, LocalCluster

    _import_all()
    with contextlib.ExitStack() as stack:
        if workers:
            # Even with no dashboard, a scheduler serves HTTP, and by default on a fixed port.
            quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            options = {"host": "127.0.0.1", "scheduler_kwargs": quiet, "memory_limit": "1.5GB"}
            cluster = stack.enter_context(
                LocalCluster(n_workers=2, threads_per_worker=1, **options)
            )
            client = stack.enter_context(Client(cluster))
            client.run(_import_all)
        start = time.perf_counter()
        answer = np.asarray(_CONTENDERS[name](folder))
        seconds = time.perf_counter() - start
        peaks = (
            client.run(resident_memory, "VmHWM").values() if workers else [resident_memory("VmHWM")]
        )
    return seconds, max(peaks), answer


def run() -> bool:
    """Print a Markdown table, and return whether the targets are met and the answers agree."""
    runs: dict[tuple[str, bool], list[Any]] = {
        (n, w): [] for w in (True, False) for n in _CONTENDERS
    }
    with tempfile.TemporaryDirectory() as place:
        with fresh_process() as process:
            process.submit(simulate, Path(place)).result()
        for name, workers in list(runs) * _REPEATS:
            with fresh_process() as process:
                runs[name, workers].append(
                    process.submit(_measure, name, Path(place), workers).result()
                )
    seconds = {key: statistics.median(run[0] for run in each) for key, each in runs.items()}
    memory = {key: max(run[1] for run in each) for key, each in runs.items()}
    print("| | two workers (s) | peak (MB) | two threads (s) | peak (MB) |\n|---|--:|--:|--:|--:|")
    for name in _CONTENDERS:
        cells = (f"{seconds[name, w]:.1f} | {memory[name, w]:,.0f}" for w in (True, False))
        print(f"| {name} | {' | '.join(cells)} |")
    ours, peer, command, _ = _CONTENDERS
    answers = [
        run[2] for (name, _), each in runs.items() if name in (ours, command) for run in each
    ]
    agree = np.allclose(answers, runs[peer, True][0][2], rtol=1e-9, atol=0)
    ratios = [seconds[peer, workers] / seconds[ours, workers] for workers in (True, False)]
    print(
        f"\n{ratios[0]:.1f} times as fast on workers and {ratios[1]:.1f} on threads (target "
        f"{_TARGET}); the answers {'agree' if agree else 'DIFFER'}."
    )
    small = max(memory[ours, True], memory[command, True]) < _MOST_MB
    return bool(agree and small and min(ratios) >= _TARGET)
