"""However a table is saved, the commands give what they give for the clean file."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest

from scorefit.cli import main
from scorefit.cli.columns import Columns
from scorefit.io import read_basin, read_table
from scorefit.models import Hymod, Regression

EMOS = ["--obs", "rain", "--members", "fc.*"]
LONG = ["--member-column", "member", "--value-column", "fc"]


@pytest.fixture(scope="module")
def frame():
    """Of the shape in test_postprocessing.py, to share its compilations."""
    rng = np.random.default_rng(0)
    truth = rng.normal(10, 3, 200)
    columns = {"date": pd.date_range("2003-01-01", periods=200), "station": ["007", "08"] * 100}
    names = ("rain", "fc.1", "fc.2", "fc.3")
    return pd.DataFrame(columns | {name: rng.normal(truth).round(2) for name in names})


@pytest.fixture(scope="module")
def clean(cli, frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    table, model = folder / "t.csv", folder / "model.json"
    frame.to_csv(table, index=False)
    return table, model, cli("fit", "emos", table, *EMOS, "--out", model, "--json").json()


def save(frame, way, path):
    if way == "german":
        text = frame.rename(columns=str.upper).to_csv(
            sep=";", decimal=",", date_format="%d.%m.%Y", index=False
        )
        path.write_text(f"Niederschläge\n\n{text}", "cp1252")
    elif way == "xlsx":
        frame.to_excel(path, index=False, startrow=2, startcol=1)
    elif way == "parquet":
        frame.to_parquet(path)
    else:
        long = frame.melt(["date", "station", "rain"], var_name="member", value_name="fc")
        long.assign(member=long["member"].str[3:]).to_csv(path, index=False)
        return LONG
    return []


@pytest.mark.parametrize("way", ["german", "xlsx", "parquet", "long"])
def test_fit_predict_and_verify_match_the_clean_file(cli, frame, clean, tmp_path, way):
    (table, model, fit), path = clean, tmp_path / f"t.{way}"
    flags = save(frame, way, path)
    assert cli("fit", "emos", path, *EMOS, *flags, "--json").json() == fit
    verify = ["--period", "2003-01-05:2003-02-02", "--json"]
    scores = cli("verify", model, path, *flags, *verify).json()
    assert scores == cli("verify", model, table, *verify).json()
    ours, theirs = (
        pd.read_csv(io.StringIO(cli("predict", model, *given, "--exceed", 9).out), dtype=str)
        for given in ([path, *flags], [table])
    )
    assert ours.iloc[:, 3:].equals(theirs.iloc[:, 3:])
    assert ours.iloc[0, 1] == "007"


def test_long_form_without_its_options_is_pointed_out(cli, frame, clean, tmp_path):
    save(frame, "long", path := tmp_path / "t.csv")
    assert "--member-column" in cli("predict", clean[1], path).mistake()
    assert "--member-column member" in cli("verify", path, "--obs", "rain", "--members", "fc").err


def test_predict_writes_utf8_to_a_pipe_in_any_locale(frame, clean, tmp_path):
    frame.assign(station="Łódź").to_csv(path := tmp_path / "t.csv", index=False)
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as pipe:
        assert main(["predict", str(clean[1]), str(path), "--exceed=9"]) == 0
    assert pipe.buffer.getvalue().decode().count("Łódź") == len(frame)


def test_evaporation_is_that_of_the_basins_own_day(tmp_path):
    (path := tmp_path / "t.csv").write_text("date,precip,temperature\n2001-03-21T00:00+01:00,1,9\n")
    forcing = Columns(latitude=45.0).inputs(Hymod(), read_table(path))
    assert forcing["pet"].tolist() == read_basin(path, latitude=45).data.pet.tolist()


def test_a_formula_and_a_forcing_find_their_columns_in_any_case(frame, tmp_path):
    names = {"rain": "discharge", "fc.1": "precip", "fc.2": "pet"}
    save(frame.rename(columns=names), "german", tmp_path / "t.csv")
    table, model = read_table(tmp_path / "t.csv"), Regression("Discharge ~ Precip + station")
    columns = Columns().updated(table).typed(model, table)
    x = columns.inputs(model, table)
    assert x["Precip"].tolist() == frame["fc.1"].tolist()
    assert x["station"].tolist() == frame["station"].tolist()
    assert columns.observations(model, table).tolist() == frame["rain"].tolist()
    forcing = Columns().updated(table, obs="discharge").inputs(Hymod(), table)
    assert forcing["pet"].tolist() == frame["fc.2"].tolist()
