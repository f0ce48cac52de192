"""A command gives the right number, or says why it may not."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scorefit.cli import main
from scorefit.models import GR4J

RNG = np.random.default_rng(0)
X = 280 + 5 * RNG.normal(size=(300, 1)) + RNG.normal(size=(300, 3))
Y = X.mean(1) + RNG.normal(size=300)
EMOS = ("--obs", "y", "--members", "m*")


def table(path, y=Y, **more):
    pd.DataFrame({"y": y, "m1": X[:, 0], "m2": X[:, 1], "m3": X[:, 2], **more}).to_csv(
        path, index=False
    )
    return path


def with_value(value):
    return np.where(np.arange(300) == 7, value, Y)


@pytest.mark.parametrize("code", [1e20, 9.96921e36, -32768])
def test_a_code_in_a_table_is_a_gap_unless_it_is_kept(cli, tmp_path, code):
    clean = cli("fit", "emos", table(tmp_path / "a.csv", with_value(np.nan)), *EMOS, "--json")
    coded = ("fit", "emos", table(tmp_path / "b.csv", with_value(code)), *EMOS, "--json")
    found = cli(*coded)
    assert found.json() == clean.json()
    assert "is taken as a missing value" in found.err
    assert cli(*coded, "--keep-codes").json()["cases"] == 300


def grid(path, y=Y, units="K"):
    x = (("time", "number"), X, {"units": "K"})
    xr.Dataset({"x": x, "y": ("time", y, {"units": units})}).to_netcdf(path)
    return path


RAW = ("--obs", "y", "--members", "x", "--json")


def test_codes_in_a_grid_are_treated_as_in_a_table(cli, tmp_path):
    def verify(value, *options):
        return cli("verify", grid(tmp_path / f"{value}.nc", with_value(value)), *RAW, *options)

    clean = verify(np.nan).json()
    for code in (-999, 9.969209968386869e36):
        found = verify(code)
        assert found.json() == clean
        assert "is taken as a missing value" in found.err
    assert "9999 may be a code" in verify(9999).mistake()
    assert verify(9999, "--missing", "9999").json() == clean
    assert verify(-999, "--keep-codes").json()["cases"] == 300


def test_verify_converts_units_and_matches_valid_times(cli, tmp_path):
    expected = cli("verify", grid(tmp_path / "a.nc"), *RAW).json()
    found = cli("verify", grid(tmp_path / "b.nc", Y - 273.15, "degC"), *RAW)
    assert "'K' and 'degC'" in found.err
    days = pd.date_range("2020-01-01", periods=301)
    coords = {"time": days[:-1], "step": pd.to_timedelta([1], "D"), "date": days[1:]}
    stepped = {"x": (("time", "step", "number"), X[:, None]), "y": ("date", Y)}
    xr.Dataset(stepped, coords).to_netcdf(tmp_path / "c.nc")
    for other in (found, cli("verify", tmp_path / "c.nc", *RAW)):
        for name in ("cases", "crps", "bias", "rmse"):
            assert other.json()[name] == pytest.approx(expected[name])
    assert cli("fit", "emos", tmp_path / "c.nc", *RAW).json()["params"]["b"][0] > 0.9


def test_an_option_that_is_overridden_is_named(cli, tmp_path):
    path = table(tmp_path / "a.csv")
    found = cli("fit", "emos", path, *EMOS, "--score", "crps", "--score=log", "--json")
    assert found.json()["score"] == "log_score"
    assert "--score takes one value but is given several, so 'log' is used and 'crps'" in found.err
    repeatable = cli("fit", "emos", path, *EMOS, "--missing", "x", "--missing", "z")
    assert (repeatable.status, "Warning" in repeatable.err) == (0, False)


@pytest.mark.slow
def test_output_survives_an_encoding_that_lacks_a_letter(tmp_path):
    path = table(tmp_path / "a.csv", průtok=X[:, 0])
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        assert main(["fit", "regression", str(path), "--formula", "y ~ průtok"]) == 0
    assert rb"loc.pr\u016ftok" in stream.buffer.getvalue()
    assert stream.errors == "strict"


@pytest.mark.slow
def test_a_365_day_record_runs_and_a_short_one_is_said_to_start_cold(cli, tmp_path):
    days = pd.date_range("2020-01-01", periods=401, name="date").drop("2020-02-29")
    basin = pd.DataFrame({"precip": RNG.gamma(0.5, 10, 400), "pet": 2.0}, days)
    basin["discharge"] = np.asarray(GR4J().simulate(basin).discharge)
    basin.to_csv(tmp_path / "all.csv")
    basin[100:110].to_csv(tmp_path / "ten.csv")
    model = tmp_path / "model.json"
    fit = cli("fit", "watershed", tmp_path / "all.csv", "--model", "gr4j", "--out", model, "--json")
    assert fit.json()["params"]["x1"] == pytest.approx(350, rel=1e-3)
    assert "Warning" not in cli("predict", model, tmp_path / "all.csv").err
    assert "10 days are too few" in cli("predict", model, tmp_path / "ten.csv").err
