"""Models of many basins on the command line. The basins are simulated."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.models import GR4J, HBV, LSTM, CemaNeige
from scorefit.verification import climatology

# Not a Regional, and with its own name for the ids. Its flow depends on all earlier rows.
CODE = """
import numpy as np
import scorefit as sf

class Memory(sf.Model):
    share: float = sf.parameter(default=1.0)

    def __inputs__(self):
        return sf.Inputs(columns={"precip": sf.domains.nonnegative}, series="river")

    def __encode__(self, x):
        rows = x["forcing"].merge(x["attributes"], on="river", how="left")
        rain = rows.groupby("river", observed=True)["precip"]
        return np.asarray(rows["wetness"] * rain.cumsum() / (rain.cumcount() + 1))

    def __forecast__(self, features):
        return sf.Normal(self.share * features, 1.0)
"""
IDS = ["0042", "0107", "9"]
OWN = ("--attributes", "attributes.csv", "--module", "memory.py")
NAMES = {"basin": "Gauge", "date": "Tag", "precip": "P", "discharge": "Qm3s"}


@pytest.fixture(scope="module")
def rows():
    rng, days = np.random.default_rng(0), pd.date_range("2001-01-01", "2001-04-30")
    table = pd.DataFrame({"basin": np.repeat(IDS, 120), "date": np.tile(days, 3)})
    table["precip"], table["temperature"] = rng.exponential(4, 360), rng.normal(10, 3, 360)
    mean = table.groupby("basin").precip.expanding().mean().to_numpy()
    table["mean"] = np.repeat([0.5, 1, 2], 120) * mean
    table["discharge"] = table["mean"] * rng.lognormal(0, 0.1, 360)
    return table


@pytest.fixture(scope="module")
def folder(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("basins")
    stored = rows.drop(columns="mean").sample(frac=1, random_state=0)
    stored.to_csv(folder / "rows.csv", index=False)
    stored.assign(discharge=stored.discharge * 10).rename(columns=NAMES).to_parquet(
        folder / "own.pq"
    )
    table = pd.DataFrame(
        {"basin": IDS, "wetness": [0.5, 1, 2], "area": 864, "region": ["01", "10", "10"]}
    )
    table.assign(lat=[40, 41, 42], lon=[5, 7, 6])[::-1].to_csv(
        folder / "attributes.csv", index=False
    )
    (folder / "memory.py").write_text(CODE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        x = {"forcing": rows.rename(columns={"basin": "river"})}
        x["attributes"] = table.rename(columns={"basin": "river"})
        sf.fit(__import__("memory").Memory(), x, rows["mean"]).save(folder / "memory.json")
        yield folder
    del sys.modules["memory"]


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def table_of(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), dtype={"basin": str}, parse_dates=["date"])


def nse_by_basin(table):
    errors = ((table["mean"] - table.discharge) ** 2).groupby(table.basin).mean()
    return (1 - errors / table.groupby("basin").discharge.var(ddof=0)).to_dict()


def each(found, key):
    return {name: figures[key] for name, figures in found["basins"].items()}


def test_predict_runs_any_model_of_many_basins_through_the_earlier_rows(cli, rows):
    options = ("--period", "2001-04:", "--basin", "9,42")
    found = table_of(cli("predict", "memory.json", "rows.csv", *OWN, *options))
    expected = rows[(rows.date >= "2001-04") & (rows.basin != "0107")]
    assert found.columns[:5].tolist() == ["basin", "date", "discharge", "mean", "sd"]
    for name in ("basin", "date"):
        assert found[name].tolist() == expected[name].tolist()
    assert_allclose(found[["mean", "discharge"]], expected[["mean", "discharge"]], rtol=1e-6)


def test_verify_scores_each_basin_against_its_own_climatology(cli, rows):
    options = ("--period", ":2001-03", "--warmup", 10, "--group", "region", "--json")
    found = cli("verify", "memory.json", "rows.csv", *OWN, *options).json()
    scored = rows[rows.date.between("2001-01-11", "2001-03-31")]
    assert (found["cases"], found["skipped"]) == (240, 120)
    assert each(found, "nse") == pytest.approx(nse_by_basin(scored), rel=1e-5)
    assert found["median_nse"] == sorted(each(found, "nse").values())[1]
    own = rows[(rows.basin == "0042") & (rows.date >= "2001-01-11")]
    usual = sf.crps(climatology(own.discharge, time=own.date), own.discharge, estimator="fair")
    crps = {entry["name"]: entry["crps"] for entry in found["groups"]["region"]["01"]}
    assert crps["climatology"] == pytest.approx(np.mean(usual[:80]))


def test_a_predicted_table_is_verified_by_basin(cli, rows, folder):
    assert cli("predict", "memory.json", "rows.csv", *OWN, "--out", "forecast.csv").status == 0
    options = ("--obs", "discharge", "--members", "mean", "--report", "report.html", "--json")
    found = cli("verify", "forecast.csv", *OWN[:2], *options).json()
    assert each(found, "nse") == pytest.approx(nse_by_basin(rows), rel=1e-5)
    assert "Map of the NSE" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_fit_remembers_how_it_read_its_files(cli, rows):
    names = ("--by", "gauge", "--time", "Tag", "--precip", "P", "--obs", "Qm3s")
    model = ("--model", "lstm", "--hidden", 2, "--seeds", 1, "--predictors", "wet*,region")
    plan = ("--steps", 3, "--warmup", 10, "--window", 20, "--batch-size", 2, "--period", ":2001-03")
    files = (*OWN[:2], "--flow-unit", "m3/s")
    saved = ("--checkpoint", "run.npz", "--out", "lstm.json", "--json")
    outcome = cli("fit", "regional", "own.pq", *files, *names, *model, *plan, *saved)
    fitted = outcome.json()
    assert "Oudin" in outcome.err and "2 attributes" in outcome.err
    assert (fitted["cases"], fitted["train"]["cases"], fitted["test"]["cases"]) == (240, 240, 90)
    assert sf.load("lstm.json").model.predictors == ("wetness", "region")

    found = table_of(cli("predict", "lstm.json", "own.pq", *files))
    assert_allclose(found.discharge, rows.discharge)
    nse = nse_by_basin(found[found.date >= "2001-04"])
    assert fitted["test"]["median_nse"] == pytest.approx(np.median(list(nse.values())))
    # The usual names still serve, and the warm-up is that of the fit.
    usual = ("verify", "lstm.json", "rows.csv", *OWN[:2], "--json")
    assert "its flow in m3/s; give --flow-unit" in cli(*usual).mistake()
    nse = nse_by_basin(found[found.date >= "2001-01-11"])
    assert each(cli(*usual, "--flow-unit", "mm/day").json(), "nse") == pytest.approx(nse)
    assert "--attributes" in cli("predict", "lstm.json", "own.pq").mistake()


def test_the_options_reach_the_model_and_nothing_of_the_test_does(cli, monkeypatch):
    seen = {}

    def stop(model, x, y, **options):
        seen.update(options, model=model, last=x["forcing"].date.max())
        raise ValueError("stopped")

    monkeypatch.setattr(sf, "fit", stop)
    model = ("--model", "gr4j, LSTM+hbv", "--snow", "--components", 3, "--varying", "none")
    plan = ("--test", "2001-04:", "--warmup", 5, "--steps", 7, "--score", "log", "--seed", 4)
    assert cli("fit", "regional", "rows.csv", *OWN[:2], *model, *plan).mistake() == "Error: stopped"
    plain, correcting = seen["model"].model
    kinds = (plain, plain.model, correcting, correcting.model, correcting.model.model)
    assert list(map(type, kinds)) == [CemaNeige, GR4J, LSTM, CemaNeige, HBV]
    assert (seen["model"].components, seen["model"].varying, seen["seed"]) == (3, (), 4)
    assert (seen["optimizer"].steps, seen["optimizer"].warmup) == (7, 5)
    assert (seen["score"], str(seen["last"].date())) == (sf.log_score, "2001-03-31")


FIT = "fit regional rows.csv --attributes attributes.csv"
SAVED = f"memory.json rows.csv {' '.join(OWN)}"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (FIT, "a warm-up of 365 days in each basin leaves no observation"),
        (f"{FIT} --warmup 0 --train 1990:1999", "they run from 2001-01-01 to 2001-04-30"),
        (f"{FIT} --model lsmt", "not one of hymod, hmodel, sacsma, gr4j, hbv, lstm"),
        (f"{FIT} --hidden 8", "--hidden needs --model lstm"),
        (f"{FIT} --predictors slope", "'slope' matches none of 'wetness', "),
        (f"{FIT} --obs flwo", "has no column 'flwo'"),
        (f"{FIT} --obs precip", "cannot be both precip and discharge"),
        (f"{FIT} --basin 7", "has no basin '7'; it holds '0042', "),
        (f"{FIT} --out attributes.csv", "would overwrite the input"),
        (f"{FIT} --out a --checkpoint a", "need a file each"),
        ("fit regional own.pq --by Gauge", "has no column 'date'; name it with --time"),
        (f"predict {SAVED} --area 5", "--area does not apply to a model of many basins"),
        (f"predict {SAVED} --period 2005:", "holds none of the rows"),
        (f"verify {SAVED} --members a", "--members does not apply"),
        (f"verify {SAVED} --group soil", "choose from 'basin', 'wetness'"),
        ("verify rows.csv --obs discharge --members precip --pet e", "--pet does not apply"),
    ],
)
def test_a_mistake_gives_one_message(cli, command, message):
    assert message in cli(*command.split()).mistake()
