import io

import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import Hymod


@pytest.mark.slow
def test_the_leaf_river_is_fitted_as_in_python_then_verified_and_predicted(cli, data_dir, tmp_path):
    table, model = tmp_path / "basin.csv", tmp_path / "model.json"
    # As long as the records in test_basins.py, to share their compilations.
    pd.read_csv(data_dir / "leaf_river_forcing.csv", nrows=1096).to_csv(table, index=False)
    options = ["--model=hymod", "--obs=discharge", "--warmup=65", "--starts=1", "--json"]
    fitted = cli("fit", "watershed", table, *options, "--out", model).json()

    frame = pd.read_csv(table)
    y = frame["discharge"].mask(frame.index < 65)
    with pytest.warns(sf.FitWarning, match="bound"):
        expected = sf.fit(Hymod(), frame, y, score=sf.squared_error, starts=1)
    assert fitted["params"] == pytest.approx(dict(expected.params), rel=1e-12)
    assert fitted["cases"] == len(frame) - 65

    written = pd.read_csv(io.StringIO(cli("predict", model, table).out))
    assert list(written) == ["date", "discharge", "mean"]
    error = written["mean"] - y
    assert (error**2).mean() == pytest.approx(fitted["loss"], rel=1e-9)

    scores = cli("verify", model, table, "--json").json()
    assert scores["cases"] == fitted["cases"]
    assert scores["rmse"] == pytest.approx(np.sqrt(fitted["loss"]), rel=1e-9)
    assert scores["crps"] == pytest.approx(error.abs().mean(), rel=1e-9)
    assert cli("verify", model, table, "--warmup=0", "--json").json()["cases"] == len(frame)
    assert "--members" in cli("verify", model, table, "--members=pet").mistake()
    hasty = cli("fit", "watershed", table, *options, "--max-steps=1").json()
    assert hasty["status"] == "out of steps"


@pytest.mark.slow
def test_a_snow_basin_is_calibrated_by_crps_and_scored_on_both_periods(cli, data_dir, tmp_path):
    frame = pd.read_csv(data_dir / "durance.csv", nrows=1096).drop(columns="pet")
    table, model = tmp_path / "basin.csv", tmp_path / "model.json"
    frame.to_csv(table, index=False)
    options = "--model gr4j --snow --latitude 44.6 --error normal --persistence --fix x2=0"
    options += " --starts 1 --train 2000:2000 --json"
    fitted = cli("fit", "watershed", table, *options.split(), "--out", model).json()
    assert (fitted["cases"], fitted["train"]["cases"], fitted["test"]["cases"]) == (366, 366, 365)
    assert fitted["params"].get("x2", 0) == 0 and "melt_rate" in fitted["params"]
    assert fitted["train"]["crps"] == pytest.approx(fitted["loss"], rel=1e-9)

    written = pd.read_csv(io.StringIO(cli("predict", model, table).out))[731:]
    nse = 1 - ((written["mean"] - written.discharge) ** 2).mean() / written.discharge.var(ddof=0)
    assert fitted["test"]["nse"] == pytest.approx(nse) and nse > 0.8
    verified = cli("verify", model, table, "--warmup=731", "--json").json()
    assert verified["crps"] == pytest.approx(fitted["test"]["crps"])
    later = cli("verify", model, table, f"--period={written.date.iloc[0]}:", "--json").json()
    assert later == verified


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--train 1953", "takes FROM:TO"),
        ("--train 1970:1971", "holds no observation; they run from 1952-07-28"),
        ("--train 1953:1956 --test 1956:", "overlap"),
        ("--snow", "no column 'temperature'"),
        ("--fix depth=3", "no parameter 'depth'"),
        ("--bounds b=1", "two numbers"),
        ("--score nse --error normal", "ignores the spread"),
        ("--obs cubic", "another unit"),
    ],
)
def test_mistakes_are_named(cli, data_dir, tmp_path, options, message):
    frame = pd.read_csv(data_dir / "leaf_river_forcing.csv")
    frame.assign(cubic=frame.discharge * 1944 / 86.4).to_csv(tmp_path / "basin.csv", index=False)
    assert message in cli("fit", "watershed", tmp_path / "basin.csv", *options.split()).mistake()
