import gc
import importlib.util

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import stats

import scorefit as sf
import scorefit.xarray as sx
from scorefit.models import EMOS
from tests.xla_flags import quick_flags

VARIABLES = ("--obs", "obs", "--members", "ens")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Simulated data, their folder, and their fit in memory."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("grid")
    x = rng.normal(size=(60, 1, 3, 2)) * 4 + rng.normal(size=(60, 4, 3, 2))
    x = xr.DataArray(x, {"lat": [0.1, 0.2, 0.3]}, ("time", "number", "lat", "lon"))
    data = xr.Dataset({"ens": x, "obs": x.mean("number") + 1 + rng.normal(size=(60, 3, 2))})
    data.obs[:, 0, 0] = np.nan
    for name in ("grid.nc", "grid.zarr"):
        sx.write(data, folder / name)
    result = sx.fit(EMOS(), data.ens.chunk(lat=2), data.obs).compute()
    result.save(folder / "python.nc")
    return data, folder, result


def check_commands(cli, grid, source, *more, fit_chunks="lat=2"):
    data, folder, result = grid
    model, out = folder / "model.nc", folder / f"forecast{source.suffix}"
    command = ["fit", "emos", source, *VARIABLES, "--chunks", fit_chunks, "--out", model]
    fit, more = cli(*command, "--json", *more).json(), (*more, "--chunks", "lat=2")
    assert (fit["cases"], fit["converged"]) == (300, True)
    assert fit["status"] == {"converged": 5, "no cases": 1}
    xr.testing.assert_allclose(sx.load(model).params, result.params, rtol=1e-8)

    scores = cli("verify", model, source, "--json", *more).json()
    assert (scores["cases"], scores["skipped"]) == (300, 60)
    assert scores["crps"] == pytest.approx(float(result.loss.mean()), rel=1e-10)
    raw = sf.crps(sf.Ensemble(data.ens.transpose(..., "number").values), data.obs.values)
    assert scores["raw_crps"] == pytest.approx(np.nanmean(raw), rel=1e-10)

    assert cli("predict", model, source, "--exceed", "0,1", "--out", out, *more).status == 0
    found = xr.load_dataset(out)
    xr.testing.assert_allclose(found["mean"], result.predict(data.ens).mean(), rtol=1e-7)
    expected = stats.norm.sf(1, found["mean"], found.sd)
    np.testing.assert_allclose(found.exceedance.sel(threshold=1), expected, rtol=1e-9)


def test_fit_verify_and_predict(cli, grid):
    check_commands(cli, grid, grid[1] / "grid.zarr")


@pytest.mark.slow
def test_two_worker_processes_give_the_results_in_memory(cli, grid):
    data, folder, _ = grid
    # Even with no dashboard, a scheduler serves HTTP, and by default on a fixed port.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings = {"host": "127.0.0.1", "scheduler_kwargs": quiet, "threads_per_worker": 1}
    # Each worker starts from nothing, so importing and compiling are what take the time.
    settings["env"] = {"XLA_FLAGS": quick_flags()}
    with LocalCluster(n_workers=2, processes=True, scheduler_port=0, **settings) as cluster:
        with Client(cluster) as client:
            client.run(gc.disable)
        scheduler = ("--scheduler", cluster.scheduler_address)
        check_commands(cli, grid, folder / "grid.nc", *scheduler, fit_chunks="lat=3")
        with Client(cluster) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
            assert len(done) == 2 and min(done.values()) > 0

            def traces(forecast, y):
                """Scores each case by how often this copy of the function has been called."""
                calls.append(1)
                return np.full(len(y), len(calls))

            # Were the score unpickled for each chunk, JAX would compile for each.
            calls = []
            assert sx.score(traces, data.ens.chunk(time=7), data.obs).max() >= 5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit emos grid.nc --obs rain --members ens", "no variable 'rain'; it has 'ens', 'obs'"),
        ("fit bma grid.nc --obs obs --members ens --case-dim day", "no dimension 'day'"),
        ("fit emos grid.nc --obs obs --members ens --chunks lat=0", "whole numbers from 1"),
        ("fit emos grid.nc --obs obs --members ens --by lat", "--by does not apply"),
        ("fit emos grid.nc --obs obs --members ens --out m.json", "end the name in .nc"),
        ("fit emos grid.nc --obs obs --members ens --out grid.nc", "would overwrite the input"),
        ("fit emos grid.zarr --obs obs --members ens --out grid.zarr/m.nc", "would overwrite"),
        ("fit emos a.csv --obs obs --members ens --chunks lat=2", "does not apply to a table"),
        ("fit emos none.nc --obs obs --members ens", "no such file"),
        ("fit emos grid.nc --obs obs --members ens --decimal comma", "--decimal does not apply"),
        ("verify python.nc grid.nc --area 5", "--area does not apply"),
        ("verify python.nc grid.nc --warmup 0", "--warmup does not apply"),
        ("predict python.nc grid.nc", "needs --out"),
        ("predict python.nc grid.nc --out python.nc", "would overwrite the input"),
        ("predict python.nc grid.nc --out new.nc", "give --members"),
        ("predict python.nc a.csv", "needs netCDF or Zarr input"),
        ("predict grid.nc grid.nc --out new.nc", "not a saved scorefit model"),
        ("verify grid.nc grid.nc", "grid.nc is given twice"),
    ],
)
def test_mistakes(cli, grid, monkeypatch, command, message):
    monkeypatch.chdir(grid[1])
    assert message in cli(*command.split()).mistake()


@pytest.mark.parametrize("lost", ["dask", "netCDF4"])
def test_without_the_extra_it_says_what_to_install(cli, grid, monkeypatch, lost):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == lost else find(n))
    outcome = cli("fit", "emos", grid[1] / "grid.nc", *VARIABLES)
    assert "pip install 'scorefit[xarray]'" in outcome.mistake()
