"""Pooled, rolling and seasonal fits on a grid, against those of tables."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st

import scorefit as sf
import scorefit.xarray as sx
from scorefit.cli import main
from scorefit.io.labelled import pooling
from scorefit.models import EMOS, GR4J, Regression

SAVED = Path(__file__).parent / "saved" / "grid_v2.nc"
DAYS = pd.date_range("2020-01-25", periods=26)
STEPS = pd.to_timedelta([1, 3], "D")
SITES = ["hill", "port", "gaps", "sea"]
ROLLING = {"window": 14, "lead": "step", "min_cases": 12}


def simulated():
    """Forecasts by start and step, as cfgrib gives them, and observations by valid time."""
    rng = np.random.default_rng(0)
    y = xr.DataArray(rng.normal(0, 5, (26, 4)), {"time": DAYS, "site": SITES}, name="obs")
    signal = np.stack([y.values[1:24], y.values[3:]], 1) + rng.normal(size=(23, 2, 4))
    values = (signal + np.arange(4))[..., None] + rng.normal(size=(23, 2, 4, 4))
    x = xr.DataArray(values, {"time": DAYS[:23], "step": STEPS, "site": SITES, "number": range(4)})
    y[::2, 2] = y[-4:, 2] = y[:, 3] = y[5, 1] = np.nan
    return x.assign_coords(valid_time=x.time + x.step).rename("ens"), y


X, Y = simulated()


def as_table(step):
    """The members, observations, valid times and stations at one step."""
    valid = DAYS[:23] + STEPS[step]
    rows = X.values[:, step].reshape(-1, 4), Y.sel(time=valid).values.ravel()
    return *rows, valid.repeat(4), np.tile(SITES, 23)


def on_dask(**chunks):
    """The labels stay in memory."""
    return X.copy(data=X.chunk(chunks).data)


def nothing_computed():
    return Callback(start=lambda _: pytest.fail("a lazy array was computed"))


def same(found, expected):
    np.testing.assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-6)


@pytest.fixture(scope="module")
def rolling():
    with nothing_computed():
        lazy = sx.fit(EMOS(), on_dask(site=3), Y, **ROLLING)
        lazy.predict(X).mean()
    return lazy.compute()


@pytest.mark.slow
def test_pooled_fits_are_those_of_fit_local_at_each_lead():
    with nothing_computed():
        lazy = sx.fit(EMOS(), on_dask(site=1), Y, min_cases=15)
    result = lazy.compute()
    assert result.fallback.values.tolist() == [[False, False, True, True]] * 2
    assert result.status.values[0].tolist() == ["converged"] * 2 + ["too few cases", "no cases"]
    assert "points that use a pooled fit: 4" in result.summary()
    for step in (0, 1):
        x, y, _, station = as_table(step)
        local = sf.fit_local(EMOS(), x, y, station=station, min_cases=15)
        same(result.predict(X).std()[:, step], local.predict(x, station).std())
        for name in ("loss", "cases"):
            same(getattr(result, name).sel(site=local.stations)[step], getattr(local, name))
    with pytest.warns(UserWarning, match="have no fit, and get the pooled one; the first is 'new'"):
        new = result.predict(X.assign_coords(site=["new", *SITES[1:]])).mean()
    same(new[..., 0], (result.params.a[:, 3] + result.params.b[:, 3] * X[:, :, 0].mean("number")).T)


def test_without_min_cases_nothing_is_pooled(tmp_path):
    result = sx.fit(EMOS(), X, Y)
    assert not result.fallback.any() and result.params.a.sel(site="sea").isnull().all()
    result.save(tmp_path / "model.nc")
    assert xr.load_dataset(tmp_path / "model.nc").version == 1


def test_a_point_with_an_infinite_value_uses_the_pool_and_is_kept_out_of_it():
    y = Y.copy()
    y[7, 0] = np.inf
    result = sx.fit(EMOS(), X, y, min_cases=15)
    assert result.status.values[0, 0] == "infinite input" and result.fallback[0, 0]
    x, y, _, station = as_table(0)
    others = sf.fit(EMOS(), x, np.where(station == "hill", np.nan, y))
    same(result.params.a[0, 0], others.params["a"])


def test_the_pool_is_a_seeded_sample_of_the_observed_points_whatever_the_chunks(monkeypatch):
    monkeypatch.setattr(pooling, "_MOST_POINTS", 2)
    monkeypatch.setattr(pooling, "_MERGED_AT_ONCE", 2)

    def pooled(x, y=Y, **options):
        return sx.fit(EMOS(), x, y, min_cases=15, **options).params.a.sel(site="sea").values

    whole = pooled(X)
    np.testing.assert_allclose(pooled(X.chunk(site=1, step=1)), whole, rtol=1e-12)
    assert (pooled(X, seed=1) != whole).all()
    lone = sx.fit(EMOS(), X, Y).params.a.sel(site="gaps")
    same(pooled(X, Y.where(Y.site == "gaps")), lone)


@pytest.mark.parametrize(
    ("coords", "places"),
    [
        ({"lat": [0, 1], "lon": [0, 1], "variable": ["u", "v"]}, ["lat", "lon"]),
        ({"level": [500, 850], "lead": [1, 2], "site": [0, 1]}, ["site"]),
        ({"horizon": STEPS, "y": [0, 1], "x": [0, 1]}, ["x", "y"]),
    ],
)
def test_only_places_are_pooled(coords, places):
    points = xr.DataArray(np.zeros((2, 2, 2)), coords)
    assert pooling.places_of(points.expand_dims(model=2), points, ()) == places


@pytest.mark.parametrize("step", [0, 1])
def test_windows_are_those_of_fit_rolling_by_station(rolling, step):
    x, y, time, station = as_table(step)
    options = ROLLING | {"lead": STEPS[step], "time": time, "station": station}
    table = sf.fit_rolling(EMOS(), x, y, **options)
    forecast = rolling.predict(X.chunk(time=10))
    same(forecast.mean()[:, step], table.forecast.mean())
    same(forecast.std()[:, step], table.forecast.std())
    for name in ("status", "cases", "skipped", "fallback"):
        found = getattr(rolling, name).isel(step=step).sel(window_end=DAYS[:23]).T
        assert found.values.ravel().tolist() == getattr(table, name).tolist()
    for days in (1, 3):  # Issued after the last forecast of the archive.
        later = X[-1].drop_vars("valid_time").assign_coords(time=DAYS[22 + days])
        expected = table.predict(x[-4:], time[-4:] + pd.Timedelta(days=days), SITES)
        same(rolling.predict(later).mean()[step], expected.mean())


@pytest.mark.parametrize("dated", [True, False])
def test_a_single_series_by_valid_time_is_fit_rolling(dated):
    x, y, time, _ = (rows[::4] for rows in as_table(0))
    time, spans = (time, (21, "48h")) if dated else (np.arange(23) / 10, (2.1, 0.2))
    options = dict(zip(("window", "lead"), spans, strict=True))
    table = sf.fit_rolling(EMOS(), x, y, time=time, **options)
    x, y = xr.DataArray(x, {"time": time}, ("time", "number")), xr.DataArray(y, {"time": time})
    backwards = sx.fit(EMOS(), x[::-1], y, **options)
    assert backwards.cases.max() == 21 and not backwards.fallback.any()
    same(backwards.predict(x).mean(), table.forecast.mean())
    same(sx.score(sf.rmse, backwards.predict(x), y), sf.rmse(table.forecast, y.values))


@pytest.mark.slow
@settings(max_examples=6, deadline=None)
@given(st.integers(12, 25), st.integers(0, 3), st.sampled_from([np.nan, 30.0, np.inf]))
def test_an_observation_changes_no_forecast_issued_before_it(rolling, day, site, value):
    y = Y.copy()
    y[day, site] = value
    before, after = (fit.predict(X).mean() for fit in (rolling, sx.fit(EMOS(), X, y, **ROLLING)))
    np.testing.assert_allclose(after[:day], before[:day], rtol=1e-9)
    if day < 23 and value == 30:
        assert (after[day, :, 3] != before[day, :, 3]).all()


def test_a_forecast_at_step_0_is_not_trained_on_its_own_observation():
    x, y = X[:, :1, 0].drop_vars("valid_time").assign_coords(step=STEPS[:1] * 0), Y[:, 0].copy()
    before = sx.fit(EMOS(), x, y, **ROLLING).predict(x).mean()
    y[20] += 9
    after = sx.fit(EMOS(), x, y, **ROLLING).predict(x).mean()
    np.testing.assert_allclose(after[:21], before[:21], rtol=1e-9)
    assert after[21] != before[21] and np.isfinite(after[12])


def test_a_saved_rolling_fit_forecasts_the_same_and_says_when_it_is_stale(rolling, tmp_path):
    rolling.save(tmp_path / "model.zarr")
    hours = ("prediction_timedelta", [72.0, 24.0], {"units": "hours"})
    other = X.drop_vars("valid_time")[:, ::-1].rename(step=hours[0])
    for path in (tmp_path / "model.zarr", SAVED):
        found = sx.load(path).predict(other.assign_coords({hours[0]: hours})).mean()
        same(found[:, ::-1], rolling.predict(X).mean())
    assert "rolling windows of 14 d at each of 8 points, at lead 'step'" in repr(sx.load(SAVED))
    with pytest.warns(UserWarning, match="up to 27 days after the end of their last training"):
        rolling.predict(X.drop_vars("valid_time").assign_coords(time=DAYS[:23].shift(30)))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X, {"window": 14}, "window and lead go together"),
        (X, {"window": 14, "lead": "48h"}, "'step' shows lead times up to 72 h"),
        (X, {"window": 14, "lead": "horizon"}, "or the name of a coordinate, but got 'horizon'"),
        (X, {"window": 0, "lead": "step"}, "window must be a positive number"),
        (X, {"min_cases": 0}, "min_cases"),
        (X[:, 0].drop_vars(["time", "step", "valid_time"]), ROLLING, "need the valid times"),
    ],
)
def test_mistakes_are_named(x, options, message):
    with pytest.raises(ValueError, match=message):
        sx.fit(EMOS(), x, Y if "time" in x.coords else Y[:23].drop_vars("time"), **options)


def test_a_model_that_runs_through_time_is_neither_pooled_nor_rolled():
    with pytest.raises(TypeError, match="runs through a whole series"):
        sx.fit(GR4J(), xr.Dataset({"precip": Y, "pet": Y}), Y, sf.squared_error, min_cases=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, pytest.param(ROLLING | {"window": 20}, marks=pytest.mark.exhaustive)]
)
def test_a_regression_reads_members_predictors_and_valid_times(options, tmp_path):
    model = Regression("t ~ mean + wind + harmonics(date, period=10) | log(sd)", members="ens")
    wind = xr.DataArray(np.random.default_rng(1).normal(size=23), {"time": DAYS[:23]})
    x = xr.Dataset({"ens": X.chunk(site=2), "wind": wind})
    sx.fit(model, x, Y, sf.log_score, **options).save(tmp_path / "model.nc")
    found = sx.load(tmp_path / "model.nc").predict(x.drop_vars("valid_time")).mean()
    members, y, time, _ = (rows[::4] for rows in as_table(1))
    table = {"ens": members, "wind": wind.values, "date": time.values}
    if options:
        rolled = functools.partial(sf.fit_rolling, time=time, **options | {"lead": 3})
        expected = rolled(model, table, y, sf.log_score).forecast
    else:
        expected = sf.fit(model, table, y, sf.log_score).predict(table)
    fitted = np.isfinite(expected.mean())
    same(found[:, 1, 0][fitted], expected.mean()[fitted])
    assert xr.load_dataset(tmp_path / "model.nc").version == 2


def test_the_month_is_a_factor_and_an_ensemble_needs_no_dataset():
    model = Regression("t ~ offset(mean) + C(month(date))", members="ens")
    forecast = sx.fit(model, X, Y, sf.log_score).predict(X[-1])
    members, y, time, _ = (rows[::4] for rows in as_table(0))
    bias = (y - members.mean(1))[time.month == 2].mean()
    same(forecast.mean()[0, 0], members[-1].mean() + bias)
    with pytest.raises(ValueError, match="run along different times, 'date', 'time'"):
        x = xr.Dataset({"ens": X, "wind": Y.rename(time="date")})
        sx.fit(Regression("t ~ mean + wind", members="ens"), x, Y)
    with pytest.raises(ValueError, match="neither that nor dated valid times"):
        sx.fit(model, X[:, 0].drop_vars(["time", "valid_time"]), Y[:23].drop_vars("time"))


def test_a_formula_finds_its_observations_in_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.write(X.rename("t"), "forecast.nc")
    sx.write(Y.rename("t"), "truth.nc")
    command = "fit regression forecast.nc --members t --observations truth.nc --score log"
    assert main([*command.split(), "--formula", "t ~ offset(mean)", "--out", "model.nc"]) == 0
    members, y, *_ = (rows[::4] for rows in as_table(0))
    bias = sx.load("model.nc").params["loc.Intercept"].sel(site="hill")[0]
    same(bias, (y - members.mean(1)).mean())
