"""Grids with observations of their own, rolling windows and formulas, from the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit.models import EMOS, Regression

DAYS = pd.date_range("2020-01-01", periods=27)
STEPS = pd.to_timedelta([1, 2], "D")
PLACES = {"latitude": [10.0, 0.0], "longitude": [0.0, 350.0]}
RAW = ("--members", "t2m", "--obs", "t2m", "--json")


def simulated():
    """Forecasts as cfgrib gives them, and the truth on their points by valid time."""
    rng = np.random.default_rng(0)
    truth = xr.DataArray(280 + rng.normal(0, 5, (27, 2, 2)), {"time": DAYS, **PLACES})
    signal = np.stack([truth.values[1:26], truth.values[2:]], 1) + rng.normal(size=(25, 2, 2, 2))
    coords = {"time": DAYS[:25], "step": STEPS, **PLACES, "number": range(4)}
    x = xr.DataArray(signal[..., None] + rng.normal(size=(25, 2, 2, 2, 4)), coords)
    x = x.assign_coords(valid_time=x.time + x.step)
    return (array.rename("t2m").assign_attrs(units="K") for array in (x, truth))


X, TRUTH = simulated()
PAIRED = TRUTH.sel(time=X.valid_time).values
CRPS = (
    abs(X.values - PAIRED[..., None]).mean(-1)
    - abs(X.values[..., None] - X.values[..., None, :]).mean((-1, -2)) / 2
)


def as_another_centre_has_it():
    """A wider region in other names, order, longitudes and units, without the first three days."""
    wider = TRUTH[3:].assign_coords(longitude=[0.0, -10.0], number=0)
    wider = wider.reindex(latitude=[0.0, 10.0, 20.0], longitude=[-10.0, 0.0], fill_value=300)
    wider = wider.rename(time="valid_time", latitude="lat", longitude="x") - 273.15
    wider.x.attrs["units"] = "degrees_east"
    return wider.T.assign_attrs(units="degC")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.write(X, "forecast.nc")
    sx.write(TRUTH, "truth.nc")


def verified(cli, x, y):
    sx.write(x, "x.nc")
    sx.write(y, "y.nc")
    return cli("verify", "x.nc", "--observations", "y.nc", *RAW)


def test_files_are_joined_by_valid_time_and_place_with_a_count_of_the_rest(cli):
    sx.write(as_another_centre_has_it(), "other.zarr")
    found = cli("verify", "forecast.nc", "--observations", "other.zarr", *RAW)
    there = (X.valid_time >= DAYS[3]).values
    assert found.json()["crps"] == pytest.approx(CRPS[there].mean(), rel=1e-10)
    assert (found.json()["cases"], found.json()["skipped"]) == (188, 12)
    assert "12 of 200 forecasts and 48 of 144 observations have no partner" in found.err


def stations(array, dim, ids):
    return array.isel(longitude=0, drop=True).rename(latitude=dim).assign_coords({dim: ids})


BY_START = xr.DataArray(PAIRED, X.isel(number=0, drop=True).coords, X.dims[:-1], name="t2m")
ONE_TIME = X[3, 0].drop_vars(["step", "valid_time"]).assign_coords(time=DAYS[4])
WITH_IDS = stations(X, "station", [0, 1]).assign_coords(station_id=("station", ["7", "3"]))


@pytest.mark.parametrize(
    ("x", "y", "part"),
    [
        (X.drop_vars("valid_time"), TRUTH[::-1], np.s_[:]),
        (X[:, 1].drop_vars("valid_time"), TRUTH, np.s_[:, 1]),
        (X[3], TRUTH, np.s_[3]),
        (ONE_TIME, TRUTH, np.s_[3, 0]),
        (X, TRUTH[1], np.s_[0, 0]),
        (X, TRUTH[:, 1, 1], np.s_[..., 1, 1]),
        (X[:, :, 1], TRUTH, np.s_[:, :, 1]),
        (X, BY_START[2:], np.s_[2:]),
        (X[:, 0], BY_START[::2], np.s_[:, 0]),
        (WITH_IDS, stations(TRUTH, "site", [7, 3])[:, ::-1], np.s_[..., 0]),
    ],
    ids=lambda value: str(dict(value.sizes)) if hasattr(value, "sizes") else "",
)
def test_each_forecast_meets_its_own_observation(cli, x, y, part):
    found = verified(cli, x, y).json()
    assert found["cases"] == CRPS[part].size
    assert found["crps"] == pytest.approx(CRPS[part].mean(), rel=1e-10)


def bare(array):
    return array.drop_vars("latitude").rename(latitude="row")


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X, TRUTH.assign_coords(latitude=[5.0, -5.0]), "share no label of 'latitude'"),
        (X, TRUTH.assign_coords(time=DAYS.shift(99)), "share no valid time"),
        (X, TRUTH.assign_coords(time=DAYS[[0, *range(26)]]), "same valid time twice"),
        (X, TRUTH.assign_coords(latitude=[0.0, 0.0]), "same 'latitude' twice"),
        (X, TRUTH.drop_vars("time"), "found no valid times of y.nc"),
        (X, TRUTH.rename(latitude="row"), "y.nc has the dimension 'row'"),
        (X, TRUTH.isel(latitude=0, drop=True), "have the dimension 'latitude', but y.nc has not"),
        (X.assign_coords(level=850), TRUTH.assign_coords(level=500), "no label of 'level'"),
        (bare(X), bare(TRUTH)[:, :1], "'row' needs labels in both"),
        (
            bare(X).assign_coords(lat=("row", [1.0, 2.0])),
            bare(TRUTH).assign_coords(latitude=("row", [1.0, 3.0])),
            "other places along 'row'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_needs_a_guess_is_refused(cli, x, y, message):
    assert message in verified(cli, x, y).mistake()


def test_a_join_by_position_is_announced(cli):
    assert "joined by position" in verified(cli, bare(X), bare(TRUTH)).err


def test_observations_may_be_a_table_of_stations(cli):
    sx.write(WITH_IDS, "x.nc")
    table = stations(TRUTH, "station", [7, 3]).to_series().rename_axis(["date", "station"])
    table[::-1].to_csv("y.csv")
    found = cli("verify", "x.nc", "--observations", "y.csv", *RAW)
    assert found.json()["crps"] == pytest.approx(CRPS[..., 0].mean(), rel=1e-10)
    assert "0 of 100 forecasts and 2 of 54 observations" in found.err
    on_a_map = cli("verify", "forecast.nc", "--observations", "y.csv", *RAW)
    assert "y.csv has the dimension 'station'" in on_a_map.mistake()
    pd.concat([table, table[:1]]).to_csv("y.csv")
    assert (
        "twice for one station" in cli("verify", "x.nc", "--observations", "y.csv", *RAW).mistake()
    )


@pytest.mark.slow
def test_a_rolling_fit_by_named_times_of_issue_is_that_of_a_table(cli):
    lead = ("horizon", [24, 48], {"units": "hours"})
    x = X.drop_vars("valid_time").rename(time="run", step="horizon").assign_coords(horizon=lead)
    sx.write(x, "x.nc")
    timing = ("--issued", "run", "--lead", "horizon", "--window", "21")
    data = ("x.nc", "--observations", "truth.nc")
    fit = cli("fit", "emos", *data, *RAW, *timing, "--out", "model.nc").json()
    assert cli("predict", "model.nc", "x.nc", "--out", "out.nc").status == 0
    rows, time = (X.values[:, 1, 1, 0], PAIRED[:, 1, 1, 0]), DAYS[2:]
    expected = sf.fit_rolling(EMOS(), *rows, time=time, window=21, lead=2).forecast.mean()
    found = xr.load_dataset("out.nc")["mean"].isel(horizon=1, latitude=1, longitude=0)
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    scores = cli("verify", "model.nc", *data, "--json").json()
    assert (fit["cases"], fit["converged"]) == (scores["cases"], True) == (36, True)
    assert fit["loss"] == pytest.approx(scores["crps"], rel=1e-10)


@pytest.mark.slow
def test_points_without_observations_get_the_pooled_fit_only_when_asked(cli):
    sx.write((TRUTH[:, :1] - 273.15).assign_attrs(units="degC"), "north.nc")
    command = ("fit", "emos", "forecast.nc", "--observations", "north.nc", *RAW)
    assert cli(*command).json()["params"]["a"][0][1] == [None, None]
    fit = cli(*command, "--min-cases", "20").json()
    assert fit["fallback"] == [[[False, False], [True, True]]] * 2
    rows = X.values[:, 1, 0].reshape(-1, 4) - 273.15, PAIRED[:, 1, 0].ravel() - 273.15
    assert fit["params"]["a"][1][1][0] == pytest.approx(sf.fit(EMOS(), *rows).params["a"], rel=1e-6)


@pytest.mark.slow
def test_a_regression_has_seasons_and_other_variables(cli):
    wind = xr.DataArray(np.random.default_rng(1).normal(size=25), {"time": DAYS[:25]})
    t = BY_START.assign_attrs(units="K")
    cells = ("latitude", "bounds"), [[5.0, 15.0], [-5.0, 5.0]]
    sx.write(xr.Dataset({"ens": X, "t": t, "wind": wind, "cells": cells}), "all.nc")
    formula = "log(t) ~ log(mean) + . + harmonics(date, period=10) | log(sd)"
    command = ("fit", "regression", "all.nc", "--formula", formula, "--members", "ens")
    fit = cli(*command, "--score", "log", "--out", "model.nc", "--json").json()
    table = {"ens": X.values[:, 1, 1, 0], "t": PAIRED[:, 1, 1, 0]}
    table |= {"wind": wind.values, "date": DAYS[2:].values}
    alone = sf.fit(Regression(formula, members="ens"), table, score=sf.log_score)
    assert {k: v[1][1][0] for k, v in fit["params"].items()} == pytest.approx(alone.params, 1e-6)
    scores = cli("verify", "model.nc", "all.nc", "--json").json()
    assert scores["log_score"] == pytest.approx(fit["loss"], rel=1e-9) and "raw_crps" not in scores
    sx.write((TRUTH - 273.15).assign_attrs(units="degC").rename("t"), "celsius.nc")
    other = cli("verify", "model.nc", "all.nc", "--observations", "celsius.nc", "--json")
    # The second file has a longer record, and so gives other references.
    for key in "cases", "crps", "log_score", "rmse", "bias":
        assert other.json()[key] == pytest.approx(scores[key], rel=1e-9, abs=1e-12)


FIT = "fit emos forecast.nc --members t2m --obs t2m --observations truth.nc"
FORMULA = "fit regression forecast.nc --members t2m --observations truth.nc --formula"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} --out truth.nc", "would overwrite the input truth.nc"),
        (f"{FIT} --adaptive --lead step", "--adaptive does not apply"),
        (f"{FIT} --time time", "--time does not apply"),
        (f"{FIT} --lead step", "--lead needs --window or --issued"),
        (f"{FIT} --window 30 --lead 24h", "lead times up to 48 h"),
        (f"{FIT} --window 5 --lead step", "the fullest has 5 cases"),
        (f"{FIT} --issued run", "has no dates 'run'"),
        (f"{FIT} --issued time --lead 3", "valid times of its own"),
        (f"{FIT} --obs rain", "truth.nc has no variable 'rain'"),
        (f"{FIT} --observations none.nc", "no such file"),
        ("fit emos forecast.nc --members t2m --obs t2m", "both the observations and a member"),
        (FIT.replace("emos", "isotonic"), "which Isotonic does not take"),
        (FIT.replace("emos", "auto"), "learns from a table of all stations"),
        (f"{FORMULA} t2m~mean+wind", "forecast.nc has no variable 'wind'"),
        (f"{FORMULA} t2m~mean --factors step", "--factors does not apply"),
        (f"{FORMULA} t2m~. --predictors w*", "'w*' picks none"),
    ],
)
def test_mistakes(cli, command, message):
    assert message in cli(*command.split()).mistake()
