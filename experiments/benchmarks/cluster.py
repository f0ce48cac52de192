"""Fit and score a simulated grid that is larger than the workers' memory, and lose a worker.

The data go to a temporary folder, which is deleted.
"""

import math
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster

import scorefit as sf
import scorefit.xarray as sx
from scorefit.models import EMOS

DAYS, MEMBERS, WIDTH, TILE = 730, 100, 160, 10
SLOPE, GIGABYTES = 0.9, 4.0


def _tile(block_id: tuple[int, ...]) -> np.ndarray:
    """The members and, after them, an observation from the law that EMOS should find."""
    rng = np.random.default_rng(block_id)
    tile = rng.standard_normal((TILE, TILE, DAYS, MEMBERS + 1), np.float32)
    members, y = tile[..., :-1], tile[..., -1]
    members *= rng.uniform(0.5, 2, (*y.shape, 1)).astype(np.float32)
    members += rng.normal(10, 5, (*y.shape, 1)).astype(np.float32)
    y[:] = 2 + SLOPE * members.mean(-1) + 1.5 * members.std(-1, ddof=1) * y
    return tile


def simulate(path: Path, gigabytes: float) -> None:
    """Write a Zarr store with at least that much in float32 members."""
    rows = math.ceil(gigabytes * 1e9 / (4 * DAYS * MEMBERS * WIDTH * TILE))
    chunks = ((TILE,) * rows, (TILE,) * (WIDTH // TILE), (DAYS,), (MEMBERS + 1,))
    values = da.map_blocks(_tile, chunks=chunks, meta=np.empty((0,) * 4, np.float32))
    dims = ("lat", "lon", "time", "number")
    data = xr.Dataset({"ensemble": (dims, values[..., :-1]), "obs": (dims[:3], values[..., -1])})
    plain = {name: {"compressors": None} for name in data}
    data.to_zarr(path, consolidated=False, encoding=plain)


def _tasks_done(dask_worker: Any) -> int:
    return int(dask_worker.state.executed_count)


class Watch(threading.Thread):
    """Notes the workers' peak memory, and kills one once it has done `after` more tasks."""

    def __init__(self, client: Client, after: int) -> None:
        super().__init__(daemon=True)
        self.client, self.peak, self.killed, self.done = client, 0, False, threading.Event()
        self.address, self.pid = next(iter(client.run(os.getpid).items()))
        self.limit = self._tasks() + after

    def _tasks(self) -> int:
        return int(self.client.run(_tasks_done, workers=[self.address])[self.address])

    def run(self) -> None:
        while not self.done.wait(0.1):
            for child in psutil.Process().children(recursive=True):
                try:
                    self.peak = max(self.peak, child.memory_info().rss)
                except psutil.NoSuchProcess:
                    continue
            if not self.killed and self._tasks() >= self.limit:
                psutil.Process(self.pid).kill()
                self.killed = True
                print("killed one worker", flush=True)


def run() -> bool:
    """Print the times and the peak memory, and check the result against a fit in memory."""
    # Even with no dashboard, a scheduler serves HTTP, and by default on a fixed port.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings = {"host": "127.0.0.1", "scheduler_kwargs": quiet, "memory_limit": "1.5GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        simulate(Path(folder, "grid.zarr"), GIGABYTES)
        data = xr.open_zarr(Path(folder, "grid.zarr"), consolidated=False)
        print(f"{data.nbytes / 1e9:.2f} GB of simulated data: {dict(data.sizes)}", flush=True)
        watch, start = Watch(client, after=data.ensemble.data.npartitions), time.perf_counter()
        watch.start()
        result = sx.fit(EMOS(), data.ensemble, data.obs).compute()
        fitted, killed_in_fit = time.perf_counter(), watch.killed
        print(f"fit: {fitted - start:.0f} s\n{result.summary()}", flush=True)
        means = sx.score(sf.crps, result.predict(data.ensemble), data.obs).mean("time").compute()
        print(f"scores: {time.perf_counter() - fitted:.0f} s", flush=True)
        watch.done.set()
        watch.join()
        corner = data.isel(lat=-1, lon=-1).compute()

    print(f"CRPS {float(means.mean()):.4f}")
    print(f"mean slope {float(result.params['b'].mean()):.4f}, simulated with {SLOPE}")
    print(f"peak memory of a worker: {watch.peak / 1e9:.2f} GB")
    if not killed_in_fit:
        print("THE FIT ENDED before a worker was killed")
        return False
    alone = sf.fit(EMOS(), corner.ensemble.values.astype(float), corner.obs.values.astype(float))
    np.testing.assert_allclose(result.loss[-1, -1], alone.loss, rtol=1e-9)
    np.testing.assert_allclose(means, result.loss, rtol=1e-9, equal_nan=False)
    print("at every point, the mean score of the forecasts equals the loss of the fit")
    return True
