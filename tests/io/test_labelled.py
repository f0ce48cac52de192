import functools
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy import stats

import scorefit as sf
import scorefit.xarray as sx
from scorefit.models import BMA, EMOS, Regression

SAVED = Path(__file__).parent / "saved" / "grid_v1.nc"
DAYS = 60


@pytest.fixture(scope="module")
def data():
    """Simulated. The first point has no observation."""
    rng = np.random.default_rng(0)
    coords = {"time": pd.date_range("2020-01-01", periods=DAYS), "number": list("abcd")}
    coords |= {"lat": [0.1, 0.2, 0.3], "lon": [1, 2]}
    x = rng.normal(size=(DAYS, 1, 3, 2)) * 4 + rng.normal(size=(DAYS, 4, 3, 2))
    x = xr.DataArray(x, coords, name="ens").assign_coords(height=("lat", [5, 6, 7]))
    x.lat.attrs["units"] = "degrees_north"
    y = (x.mean("number") + x.lon + rng.normal(size=(DAYS, 3, 2))).assign_attrs(units="K")
    y[:, 0, 0] = y[3, 1, 1] = np.nan
    return x, y


@pytest.fixture(scope="module")
def fitted(data):
    return sx.fit(EMOS(), data[0].chunk(lat=2), data[1]).compute()


def nothing_computed():
    return Callback(start=lambda _: pytest.fail("a lazy array was computed"))


def test_ensembles_are_matched_by_label_in_any_order(data):
    x, y = data
    pairs = abs(x - x.rename(number="other")).mean(["number", "other"])
    expected = (abs(x - y).mean("number") - pairs / 2).isel(time=slice(5, None))
    other = y.isel(lat=[2, 0, 1], time=slice(5, None)).transpose("lon", "time", "lat")
    other = other.assign_coords(lat=other.lat.astype(np.float32))
    with nothing_computed():
        found = sx.score(sf.crps, x.chunk(time=25, number=3), other)
    assert found.dims == ("time", "lat", "lon") and found.lat.units == "degrees_north"
    assert found.height.values.tolist() == [5, 6, 7]
    xr.testing.assert_allclose(found.compute(), expected, rtol=1e-12)


def test_ragged_chunks_are_scored_in_float64_with_one_compilation(data):
    x, y = (array + 1e8 for array in data)
    seen = set()

    def error(forecast, y):
        seen.add((forecast.members.shape, jax.config.read("jax_enable_x64")))
        return forecast.mean() - y

    with jax.enable_x64(False):
        found = sx.score(error, x.chunk(time=25, lat=2), y).compute(scheduler="synchronous")
    assert seen == {((128, 4), True)}
    np.testing.assert_allclose(found, x.mean("number") - y, atol=1e-7)


def test_parameters_and_options_broadcast_and_a_masked_point_is_nan(data):
    y = data[1]
    scale = xr.DataArray([1.0, np.nan, 3.0], {"lat": y.lat.values})
    forecast = sx.Forecast(sf.Censored, sx.Forecast(sf.Normal, y.lon.chunk(1), scale), lower=0)
    level = xr.DataArray([0.6, 0.9], {"lon": [1, 2]})
    q = xr.apply_ufunc(stats.norm.ppf, level, y.lon, scale)
    found = sx.score(sf.quantile_score, forecast, y, level=level)
    expected = ((y < q) - level) * (q - y)
    np.testing.assert_allclose(found.transpose(*y.dims), expected.transpose(*y.dims), rtol=1e-10)
    assert set(forecast.parameters()) == {"base.loc", "base.scale"}


def test_multivariate_forecasts(data):
    x, y = data
    found = sx.score(sf.energy_score, x, y.isel(lon=[1, 0]), variable_dim="lon")
    first, second = (
        np.sqrt(((x - other) ** 2).sum("lon", skipna=False)).mean(dims)
        for other, dims in ((y, "number"), (x.rename(number="m"), ["number", "m"]))
    )
    xr.testing.assert_allclose(found, first - second / 2, rtol=1e-9)
    covariance = xr.DataArray([[4.0, 1.0], [1.0, 2.0]], {"lon": [2, 1]}, ("lon", "lon2"))
    normal = sx.Forecast(sf.MultivariateNormal, y.lon, covariance, dims=["lon", "lon2"])
    expected = -stats.multivariate_normal([1, 2], [[2, 1], [1, 4]]).logpdf(y.values)
    np.testing.assert_allclose(sx.score(sf.log_score, normal, y), expected, rtol=1e-10)


def test_a_score_of_a_whole_series_runs_along_the_cases(data):
    x, y = data
    expected = np.sqrt(((x.mean("number") - y) ** 2).mean("time"))
    xr.testing.assert_allclose(sx.score(sf.rmse, x.chunk(time=25), y).compute(), expected)


def test_each_point_has_the_fit_of_its_own_series(data, fitted):
    x, y = data
    alone = sf.fit(EMOS(), x.values[:, :, 1, 1], y.values[:, 1, 1])
    for name, value in alone.params.items():
        assert float(fitted.params[name][1, 1]) == pytest.approx(value, rel=1e-6)
    assert fitted.status.values.ravel().tolist() == ["no cases"] + ["converged"] * 5
    assert fitted.cases.values.ravel().tolist() == [0, 60, 60, 59, 60, 60]
    assert (fitted.steps > 0).equals(fitted.converged)
    assert fitted.params.height.values.tolist() == [5, 6, 7]
    assert "6 points: 5 converged, 1 no cases" in repr(fitted)


def test_predictions_follow_the_parameters(data, fitted):
    x, p = data[0], fitted.params
    loc = (p.a + p.b * x.mean("number")).transpose("time", ...).values[..., None]
    scale = np.exp(p.c + p.d * np.log(x.std("number", ddof=1))).transpose("time", ...).values
    with nothing_computed():
        lazy = sx.fit(EMOS(), x.chunk(lat=2), data[1]).predict(x.rename(number="member"))
        found = [lazy.quantile([0.1, 0.9]), lazy.sf([0, 1]), lazy.members(2), lazy.parameters()]
    law = stats.norm(loc, found[3]["scale"].values[..., None])
    np.testing.assert_allclose(found[0], law.ppf([0.1, 0.9]), rtol=1e-9)
    np.testing.assert_allclose(found[1], law.sf([0, 1]), rtol=1e-9)
    np.testing.assert_allclose(found[2], law.ppf([1 / 3, 2 / 3]), rtol=1e-9)
    np.testing.assert_allclose(found[3]["scale"], scale, rtol=1e-9)
    assert found[0].units == "K" and np.isfinite(found[0]).sum() == DAYS * 5 * 2
    with pytest.warns(UserWarning, match="1 of the 2 labels of 'lon' in x have no fit"):
        one = fitted.predict(x.sel(lat=0.3).isel(time=7).assign_coords(lon=[2, 9])).mean()
    assert np.isnan(one.sel(lon=9)) and np.isfinite(one.sel(lon=2))


def test_bma_keeps_its_members_apart_by_label(data, tmp_path):
    x, y = data
    sx.fit(BMA(), x, y, sf.log_score).save(tmp_path / "bma.zarr")
    result = sx.load(tmp_path / "bma.zarr")
    assert result.params["weights"].number.values.tolist() == list("abcd")
    forecast = result.predict(x.isel(number=[2, 0, 3, 1]))
    xr.testing.assert_allclose(sx.score(sf.log_score, forecast, y).mean("time"), result.loss)
    weights = forecast.parameters()["weights"].isel(time=0)
    np.testing.assert_allclose(weights, result.params["weights"], atol=1e-12)
    with pytest.raises(ValueError, match="fitted to the members 'a', 'b'"):
        result.predict(x.assign_coords(number=list("wxyz")))


class Shifted(eqx.Module):
    shift: jax.Array

    def __call__(self, members):
        return sf.Normal(members.mean(-1) + self.shift, 1.0)


def test_a_model_of_ones_own_gets_the_members_of_each_case(data):
    x, y = data
    result = sx.fit(Shifted(np.zeros(())), x.chunk(), y, sf.log_score)
    assert result.loss.dims == ("lat", "lon")


def test_a_regression_reads_a_dataset(data):
    x, y = xr.Dataset({"m": data[0].mean("number")}), data[1]
    result = sx.fit(Regression("y ~ m"), x, y, sf.log_score)
    line = np.polyfit(x.m[:, 2, 1], y[:, 2, 1], 1)
    expected = np.polyval(line, x.m[:, 2, 1])
    np.testing.assert_allclose(result.predict(x).mean()[:, 2, 1], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y: (x.rename(number="run"), y), "holds the members; name it with member_dim"),
        (lambda x, y: (x, y.assign_coords(lon=[7, 8])), "share no label of 'lon'"),
        (lambda x, y: (x, y.values), "y must be a DataArray"),
        (lambda x, y: (x, x), "may not have the dimension 'number'"),
    ],
)
def test_mistakes_are_named(data, change, message):
    for call in (functools.partial(sx.score, sf.crps), functools.partial(sx.fit, EMOS())):
        with pytest.raises((TypeError, ValueError), match=message):
            call(*change(*data))


def test_a_file_of_the_first_version_still_loads(data, fitted):
    xr.testing.assert_allclose(sx.load(SAVED).predict(data[0]).std(), fitted.predict(data[0]).std())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign_attrs(version=3), "upgrade scorefit"),
        (lambda d: d.assign_attrs(version="x"), "no valid format version"),
        (lambda d: d.drop_attrs(), "not a saved scorefit model"),
        (lambda d: d.assign(model_state=d.model_state * 2), "checksum"),
        (lambda d: d.assign_coords(lon=[2, 1]), "checksum"),
        (lambda d: d.assign_attrs(header="[" * 10**5), "damaged"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, change, message):
    change(xr.load_dataset(SAVED)).to_netcdf(tmp_path / "model.nc")
    with pytest.raises(ValueError, match=message):
        sx.load(tmp_path / "model.nc")


def test_a_truncated_file_and_a_lost_chunk_are_refused(fitted, tmp_path):
    (tmp_path / "cut.nc").write_bytes(SAVED.read_bytes()[:5000])
    fitted.save(tmp_path / "lost.zarr")
    (tmp_path / "lost.zarr/model_state/0.0.0").unlink()
    for name in ("cut.nc", "lost.zarr"):
        with pytest.raises(ValueError, match="damaged"):
            sx.load(tmp_path / name)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_failed_write_leaves_the_earlier_output(data, tmp_path, name):
    x, path = data[0], tmp_path / name
    sx.write(x * 2, path)
    sx.write(x.chunk(time=(10, 30, 20)), path)
    with pytest.raises(ZeroDivisionError):
        sx.write(sx.score(lambda *_: 1 / 0, x.chunk(), data[1]), path)
    assert list(tmp_path.iterdir()) == [path]
    with xr.open_dataset(path) as saved:
        np.testing.assert_array_equal(saved.ens, x)


def test_inputs_and_other_folders_are_never_replaced(data, fitted, tmp_path):
    sx.write(data[0], tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc") as saved:
        scores = sx.score(sf.crps, saved.ens.chunk(), data[1])
    with pytest.raises(ValueError, match="would overwrite the input"):
        sx.write(scores, tmp_path / "in.nc")
    (tmp_path / "mine.zarr").mkdir()
    fitted.save(tmp_path / "store.zarr")
    for folder in (tmp_path / "mine.zarr", tmp_path / "store.zarr"):
        (folder / "notes.txt").write_text("keep")
        with pytest.raises(FileExistsError, match="a Zarr store"):
            fitted.save(folder)
        assert (folder / "notes.txt").read_text() == "keep"
