"""Verify a simulated global ensemble of 4 GB from Zarr, by lead and area, beside `scores`."""

import contextlib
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

    def call() -> Any:
        ensemble, truth = _open(folder)
        return rank_forecasts({"raw": ensemble}, truth, weights="area", dim=_OVER).mean.squeeze()

    return call


def _command(folder: Path) -> Any:
    from scorefit.cli import grid_verification, main  # noqa: F401  Imports are off the clock.

    def call() -> Any:
        files = [str(folder / "forecast.zarr"), "--observations", str(folder / "truth.zarr")]
        options = ["--members", "t2m", "--weights", "area", "--report", str(folder / "report.html")]
        with (
            contextlib.redirect_stdout(out := io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            main(["verify", *files, *options, "--json"])
        return [each["crps"] for each in json.loads(out.getvalue())["leads"].values()]

    return call


def _scores(folder: Path) -> Any:
    from scores.probability import crps_for_ensemble

    def call() -> Any:
        ensemble, truth = _open(folder)
        paired = truth.rename(time="valid").sel(valid=ensemble.time + ensemble.step)
        radians, half = np.radians(truth.latitude), np.pi / (ROWS - 1) / 2
        edges = [np.sin((radians + side).clip(-np.pi / 2, np.pi / 2)) for side in (half, -half)]
        options: dict[str, Any] = {"preserve_dims": ["step"], "weights": edges[0] - edges[1]}
        return crps_for_ensemble(
            ensemble, paired.chunk(time=1, step=1), "number", **options
        ).compute()

    return call


def _reading(folder: Path) -> Any:
    return lambda: _open(folder)[0].max(skipna=False).compute()


_CONTENDERS = {
    "`rank_forecasts`, with intervals": _ours,
    "`scores`": _scores,
    "`scorefit verify --report`": _command,
    "only reading, for the largest value": _reading,
}


def _measure(name: str, folder: Path) -> tuple[float, float, float, np.ndarray]:
    import dask.array  # noqa: F401
    import xarray  # noqa: F401
    import zarr  # noqa: F401

    call = _CONTENDERS[name](folder)
    start, processor = time.perf_counter(), time.process_time()
    answer = np.asarray(call())
    times = time.perf_counter() - start, time.process_time() - processor
    return *times, resident_memory("VmHWM"), answer


def run() -> bool:
    """Print a Markdown table, and return whether the targets are met and the answers agree."""
    runs: dict[str, list[Any]] = {name: [] for name in _CONTENDERS}
    with tempfile.TemporaryDirectory() as place:
        with fresh_process() as process:
            process.submit(simulate, Path(place)).result()
        for name in list(_CONTENDERS) * _REPEATS:
            with fresh_process() as process:
                runs[name].append(process.submit(_measure, name, Path(place)).result())
    print("| | clock (s) | processor (s) | peak (MB) |\n|---|--:|--:|--:|")
    found = []
    for name, each in runs.items():
        clock, processor = (statistics.median(run[i] for run in each) for i in (0, 1))
        found.append((clock, memory := max(run[2] for run in each), each[0][3]))
        print(f"| {name} | {clock:.1f} | {processor:.1f} | {memory:,.0f} |")
    ours, peer, command, _ = found
    # The peer takes some of its means in float32.
    agree = all(np.allclose(each[2], peer[2], rtol=1e-6, atol=0) for each in (ours, command))
    ratio, small = peer[0] / ours[0], max(ours[1], command[1]) < _MOST_MB
    verdict = "agree" if agree else "DIFFER"
    print(f"\n{ratio:.1f} times as fast (target {_TARGET}); the answers {verdict}.")
    return bool(agree and small and ratio >= _TARGET)
