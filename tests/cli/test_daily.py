"""A month of `update` and `predict` for each kind of model; lead times; separate observations."""

import io
import os

import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import EMOS, GR4J, Adaptive

ENSEMBLE = ("--obs", "t", "--members", "m*")


@pytest.fixture(scope="module")
def weather():
    """Simulated: 100 issues at two stations and two leads."""
    rng = np.random.default_rng(0)
    keys = {"issued": pd.date_range("2020-01-01", periods=100), "station": ["a", "b"]}
    keys["lead_hours"] = [24, 72]
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    table["date"] = table.issued + pd.to_timedelta(table.lead_hours, "h")
    place = (table.date - table.issued[0]).dt.days, 1 * (table.station == "b")
    table["t"] = rng.normal(10, 5, (103, 2)).round(3)[place]
    centre = table.t + rng.normal(0, 0.4, (103, 2)).cumsum(0)[place] + rng.normal(size=400)
    table[["m1", "m2", "m3"]] = (centre.to_numpy()[:, None] + rng.normal(size=(400, 3))).round(3)
    return table


@pytest.fixture
def write(tmp_path):
    def to_file(name, table, **options):
        table.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return to_file


def forecasts(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [("--adaptive",), ("--window", 25, "--by", "station")])
def test_a_month_of_issues_and_observations_is_one_run(cli, weather, write, tmp_path, kind):
    model, whole, start = tmp_path / "model.json", tmp_path / "whole.json", "2020-03-11"
    seen = weather[["date", "station", "t"]].drop_duplicates()
    issues = weather.drop(columns=["date", "t"])
    fit = ("fit", "emos", *ENSEMBLE, *kind, "--issued", "issued", "--lead", "lead_hours")
    past = write("past.csv", issues[issues.issued < start])
    first = cli(
        *fit, past, "--observations", write("seen.csv", seen[seen.date < start]), "--out", model
    )
    assert "Matched 272 of 280 forecasts" in first.err and "Warning" not in first.err, first.err
    everything = write("all.csv", weather)
    if "--window" in kind:
        assert (
            cli(*fit, write("issues.csv", weather.drop(columns="date")), "--out", whole).status == 0
        )
    expected = forecasts(cli("predict", whole if "--window" in kind else model, everything))

    for day, rows in issues[issues.issued >= start].groupby("issued"):
        today, observed = write("today.csv", rows), write("seen.csv", seen[seen.date == day])
        step = cli("update", model, today, "--observations", observed, "--out", model)
        assert step.status == 0 and "Warning" not in step.err, step.err
        found = forecasts(cli("predict", model, today, "--quantiles", 0.5))
        assert found.date.tolist() == expected.date[rows.index].tolist()
        np.testing.assert_allclose(
            found[["mean", "sd"]], expected.loc[rows.index, ["mean", "sd"]], 1e-6
        )

    saved = model.read_bytes()
    assert (
        cli("update", model, today, "--observations", observed, "--json").json()["changed"] is False
    )
    assert "held nothing new" in cli("update", model, observed).err
    wrong = write("wrong.csv", weather.assign(t=weather.t + (weather.index == 0)))
    if "--adaptive" in kind:
        assert "rows of 2020-01-02 are not those" in cli("update", model, wrong).mistake()
    assert model.read_bytes() == saved


@pytest.fixture(scope="module")
def basin():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=430), "pet": 2.0})
    table["precip"] = (rng.gamma(0.5, 10, 430)).round(1)
    flow = GR4J(200, 0, 60, 2).simulate(table).discharge
    return table.assign(discharge=(flow * np.exp(np.sin(np.arange(430) / 5) / 5)).round(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [("--persistence",), pytest.param(("--assimilate",), marks=pytest.mark.exhaustive)]
)
def test_a_month_of_forcing_is_one_run(cli, basin, write, tmp_path, kind, monkeypatch):
    model, options = tmp_path / "model.json", ("--model", "gr4j", "--starts", 1, "--max-steps", 2)
    fit = cli("fit", "watershed", write("past.csv", basin[:400]), *options, *kind, "--out", model)
    assert fit.status == 0, fit.err
    expected = forecasts(cli("predict", model, write("all.csv", basin)))
    for day in range(400, 430):
        today = write("today.csv", basin[day : day + 1].drop(columns="discharge"))
        found = cli("predict", model, today, "--quantiles", 0.5)
        assert found.err == ""
        np.testing.assert_allclose(forecasts(found)["q0.5"], expected["q0.5"][day], 1e-9)
        assert cli("update", model, today, "--out", model).status == 0
        assert (
            cli(
                "update", model, write("gauge.csv", basin[["date", "discharge"]][day : day + 1])
            ).status
            == 0
        )

    saved, later = model.read_bytes(), write("later.csv", basin[:1].assign(date="2002-03-08"))
    for command in ("update", "predict"):
        assert "does not follow on" in cli(command, model, later).mistake()
    assert "would overwrite the input" in cli("update", model, later, "--out", later).mistake()

    def killed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", killed)
    assert cli("update", model, write("next.csv", basin[:1].assign(date="2002-03-07"))).status
    assert model.read_bytes() == saved and not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_a_model_from_python_needs_no_options(cli, weather, write, tmp_path):
    members, model = ["m1", "m2", "m3"], tmp_path / "model.json"
    adaptive = Adaptive(EMOS(), members, observed="t", time="date", lead="lead_hours")
    (result := sf.fit(adaptive, weather[:280])).save(model)
    assert cli("update", model, write("new.csv", weather[280:396]), "--json").json()["changed"]
    found = forecasts(cli("predict", model, write("today.csv", weather[396:].drop(columns="t"))))
    np.testing.assert_allclose(found["mean"], result.predict(weather).loc[396:], 1e-9)
    assert cli("verify", model, write("all.csv", weather), "--json").json()["cases"] == 400


@pytest.mark.slow
def test_an_observation_reaches_every_id_that_its_station_is_part_of(cli, weather, write, tmp_path):
    table, model = weather.rename(columns={"lead_hours": "run"}), tmp_path / "model.json"
    options = (*ENSEMBLE, "--by", "station,run", "--window", 25, "--lead", 3, "--out", model)
    table = table[table.date <= "2020-02-05"]
    waiting = table.assign(t=table.t.where(table.date < "2020-02-05"))
    assert cli("fit", "emos", write("past.csv", waiting), *options).status == 0
    assert cli("update", model, write("seen.csv", table[["date", "station", "t"]])).status == 0
    assert "held nothing new" in cli("update", model, write("all.csv", table)).err


@pytest.mark.slow
def test_one_command_fits_every_station_and_lead(cli, weather, write, tmp_path):
    table, model = write("all.csv", weather), tmp_path / "model.json"
    own = weather[(weather.station == "b") & (weather.lead_hours == 72)]
    expected = sf.fit(EMOS(), own[["m1", "m2", "m3"]], own.t).predict(own[["m1", "m2", "m3"]]).loc
    renamed = write("runs.csv", weather.rename(columns={"lead_hours": "run"}))
    for rows, *by in (
        (table, "--by", "station", "--lead", "lead_hours"),
        (table, "--by", "station", "--by", "lead_hours"),
        (renamed, "--by", "station,run"),
    ):
        fit = cli("fit", "emos", rows, *ENSEMBLE, *by, "--out", model, "--json")
        assert len(fit.json()["stations"]) == 4 and "Warning" not in fit.err
        found = forecasts(cli("predict", model, rows))
        np.testing.assert_allclose(found["mean"][own.index], expected, 1e-5)
        assert list(found.columns[:6]) == [*pd.read_csv(rows).columns[:5], "mean"]
    assert "has no state or window" in cli("update", model, table).mistake()


def test_rows_of_several_leads_draw_a_message(cli, weather, write):
    options = (*ENSEMBLE, "--by", "station", "--window", 25, "--lead", "24h", "--min-cases", 999)
    said = cli("fit", "emos", write("all.csv", weather), *options).err
    assert "line 10, column 'date': '2020-01-04' repeats the station and date" in said
    assert "--lead 24h applies to every row" in said and "give --lead lead_hours" in said


def test_observations_are_joined_by_time_and_place(cli, weather, write):
    seen = weather[["date", "station", "t"]].drop_duplicates().sample(frac=1, random_state=0)
    issues = write("issues.csv", weather.drop(columns=["t", "issued"]))
    kept = seen[seen.date < "2020-04-01"].rename(columns={"station": "Site ID"})
    kept = pd.concat([kept, kept[:3].assign(**{"Site ID": "c"})])
    other = write("seen.csv", kept, sep=";", decimal=",", date_format="%d.%m.%Y")
    found, rows = (
        cli("verify", issues, *ENSEMBLE, "--observations", other, "--json"),
        weather.date < "2020-04-01",
    )
    crps = sf.crps(sf.Ensemble(weather[["m1", "m2", "m3"]].to_numpy()), weather.t.to_numpy())
    assert found.json()["crps"] == pytest.approx(np.mean(crps[rows.to_numpy()]))
    assert "356 of 400" in found.err and "44 have none, and 3 observations have no" in found.err

    def mistake(table):
        return cli("verify", issues, *ENSEMBLE, "--observations", write("o.csv", table)).mistake()

    assert "differs from an earlier row" in mistake(pd.concat([seen, seen[:1].assign(t=99)]))
    assert "has no column 'station'" in mistake(seen.drop(columns="station"))
    assert "no row of" in mistake(seen.assign(station=seen.station + "x"))


def test_an_ensemble_of_weather_goes_on_from_the_saved_state(cli, basin, write, tmp_path):
    model, options = tmp_path / "model.json", ("--model", "gr4j", "--starts", 1, "--max-steps", 2)
    cli(
        "fit",
        "watershed",
        write("past.csv", basin[:400]),
        *options,
        "--persistence",
        "--out",
        model,
    )
    members = pd.DataFrame({"lead": [1, 2, 1, 2], "member": [1, 1, 2, 2], "precip": [0, 0, 30, 5]})
    weather = write("weather.csv", members.assign(pet=2.0, issued=basin.date[400]))
    issue = ("--weather", weather, "--leads", 2, "--members", 4)
    today = cli("hindcast", model, write("today.csv", basin[400:401]), *issue)
    whole = cli("hindcast", model, write("all.csv", basin[:401]), *issue)
    assert "warm-up" not in today.err
    pd.testing.assert_frame_equal(forecasts(today), forecasts(whole), rtol=1e-9)
