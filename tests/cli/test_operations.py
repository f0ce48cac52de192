import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scorefit as sf
from scorefit.cli import options, training
from scorefit.cli.columns import Columns
from scorefit.cli.scoring import build_score
from scorefit.models import BMA, EMOS, PrecipitationBMA, Regression

MEMBERS = ["t1", "t2", "t3"]


def read(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), dtype={"id": str})


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(2)
    dates = pd.date_range("2004-01-15", periods=30).strftime("%Y%m%d00")
    frame = pd.DataFrame({"date": np.repeat(dates, 2), "id": ["007", "7"] * 30})
    frame[MEMBERS] = rng.normal(0, 5, (60, 1)) + rng.normal(size=(60, 3))
    frame["t"] = frame[MEMBERS].mean(axis=1) + [4, -4] * 30 + rng.normal(size=60)
    frame["w"] = rng.integers(1, 4, 60)
    return frame.sample(frac=1, random_state=0, ignore_index=True)


@pytest.fixture(scope="module")
def table(tmp_path_factory, frame):
    path = tmp_path_factory.mktemp("operations") / "t.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def local(cli, table):
    path = table.with_name("local.json")
    more = ["--obs=t", "--members=t*", "--by=id", "--json", "--out", path]
    return path, cli("fit", "emos", table, *more).json()


def test_a_fit_by_station_is_pythons_and_is_verified(cli, table, frame, local):
    path, printed = local
    expected = sf.fit_local(EMOS(), frame[MEMBERS], frame["t"], station=frame["id"])
    assert (printed["stations"], printed["cases"], printed["converged"]) == (["007", "7"], 60, True)
    assert printed["params"]["a"] == pytest.approx(expected.params["a"], rel=1e-9)
    assert printed["loss"] == pytest.approx(expected.loss.mean(), rel=1e-9)
    more = ["--score=quantile", "--score-option=level=0.5", "--json"]
    scores = cli("verify", path, table, *more).json()
    assert scores["crps"] == pytest.approx(printed["loss"], rel=1e-9)
    error = expected.predict(frame[MEMBERS], frame["id"]).loc - frame["t"].to_numpy()
    assert scores["score"] == pytest.approx(np.abs(error).mean() / 2, rel=1e-9)


def test_a_new_station_is_named_and_gets_the_pooled_fit(cli, table, frame, local):
    frame.assign(id="07").to_csv(path := table.with_name("new.csv"), index=False)
    outcome = cli("predict", local[0], path, "--exceed=1.5", "--ensemble=3")
    assert "pooled one: '07'" in outcome.err
    written, pooled = read(outcome), sf.load(local[0]).pooled.predict(frame[MEMBERS])
    normal = stats.norm(pooled.loc, pooled.scale)
    assert list(written)[4:] == ["mean", "sd", "p>1.5", "m1", "m2", "m3"]
    np.testing.assert_allclose(written["p>1.5"], normal.sf(1.5), rtol=1e-9)
    np.testing.assert_allclose(written["m3"], normal.ppf(0.75), rtol=1e-9)


def test_coupled_members_follow_the_raw_ensemble_or_the_past(cli, table, frame, local):
    def members(*more):
        return read(cli("predict", local[0], table, *more))[["m1", "m2", "m3"]].to_numpy()

    plain, coupled = members("--ensemble=3"), members("--coupling=ecc")
    ranks = stats.rankdata(frame[MEMBERS], axis=1).astype(int) - 1
    np.testing.assert_allclose(coupled, np.take_along_axis(plain, ranks, 1))

    opposed = frame["date"].rank() * np.where(frame["id"] == "7", 1, -1)
    frame.assign(t=opposed)[::-1].to_csv(past := table.with_name("past.csv"), index=False)
    shuffled = members("--ensemble=3", "--coupling=schaake", "--history", past)
    np.testing.assert_allclose(np.sort(shuffled), plain)
    sums = pd.DataFrame(stats.rankdata(shuffled, axis=1)).groupby(frame["date"]).sum()
    assert (sums == 4).all(axis=None)


@pytest.mark.slow
def test_a_rolling_regression_is_least_squares_on_each_window(cli, table, frame):
    path = table.with_name("rolling.json")
    model = ["--formula=t ~ t1 + id", "--score=log", "--weights=w", "--json", "--out", path]
    printed = cli("fit", "regression", table, *model, "--window=12", "--lead=48h").json()
    day = pd.to_datetime(frame["date"], format="%Y%m%d%H").dt.day_of_year.to_numpy()
    design = np.column_stack([np.ones(60), frame["t1"], frame["id"] == "7"])
    expected, root = np.full(60, np.nan), np.sqrt(frame["w"].to_numpy())
    for row in range(60):
        if (rows := (day[row] - 14 < day) & (day <= day[row] - 2)).sum() >= 20:
            slopes = np.linalg.lstsq((root[:, None] * design)[rows], (root * frame["t"])[rows])[0]
            expected[row] = design[row] @ slopes
    written = read(cli("predict", path, table))
    np.testing.assert_allclose(written["mean"], expected, atol=1e-4)
    assert written["id"].tolist() == frame["id"].tolist()
    losses = -stats.norm(written["mean"], written["sd"]).logpdf(frame["t"])
    known = ~np.isnan(losses)
    assert printed["loss"] == pytest.approx(np.average(losses[known], weights=frame["w"][known]))
    scores = cli("verify", path, table, "--json").json()
    assert (printed["cases"], printed["skipped"], scores["cases"]) == (38, 22, 38)
    assert scores["log_score"] == pytest.approx(losses[known].mean())


@pytest.mark.slow
def test_a_network_learns_the_stations_and_is_saved_with_its_columns(cli, table):
    path = table.with_name("neural.json")
    inputs = ["--obs=t", "--members=t*", "--predictors=w", "--station=id", "--hidden=4"]
    assert cli("fit", "neural", table, *inputs, "--max-steps=400", "--out", path).status == 0
    model = sf.load(path).model
    assert (model.stations, model.hidden, model.predictors) == (("007", "7"), (4,), ("w",))
    scores = cli("verify", path, table, "--json").json()
    assert scores["crps"] < scores["raw_crps"] / 2


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "emos --family student --spread variance --exchangeable t[12] --nonnegative",
            EMOS(sf.StudentT, spread="variance", groups=["t[12]", "t[12]", "t3"], nonnegative=True),
        ),
        (
            "bma --family gamma --spread member-proportional --bias none --groups *",
            BMA(sf.Gamma, "member-proportional", groups=["*"] * 3, bias="none"),
        ),
        ("bma --family precipitation --score log", PrecipitationBMA()),
        (
            "regression --formula t~t1 --link scale=identity --lasso 2 --ridge 3 --lower 0",
            Regression("t~t1", lower=0, ridge=3, links={"scale": "identity"}, lasso=2),
        ),
    ],
)
def test_options_reach_the_model(cli, monkeypatch, command, expected):
    built = []
    columns = Columns("t", tuple(MEMBERS))
    monkeypatch.setattr(training, "train", lambda build, *_, **__: built.append(build(columns)))
    names = [] if "formula" in command else ["--obs=t", "--members=t*"]
    assert cli("fit", *command.split(), "t.csv", *names).err == ""
    assert repr(built) == repr([expected])


def test_every_name_on_offer_exists():
    assert {*options.SCORES.values(), *options.REGRESSION_FAMILIES.values()} <= set(sf.__all__)
    assert options.transform("boxcox=0.3").exponent == 0.3
    assert build_score("kge_loss", ["version=2012"]).keywords == {"version": 2012}
    assert build_score("ranked_probability_score", ["thresholds=1,5"]).keywords == {
        "thresholds": (1, 5)
    }
