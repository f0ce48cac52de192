import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models import GR4J, Assimilating, Probabilistic, hindcast, oudin_pet
from scorefit.verification import climatology
from tests.models.watershed.forecasting.river import river

X = river(800)
MODEL = Assimilating(GR4J())
ARCHIVE = "issued,lead,member,precip,pet\n2002-01-01,1,a,25.4,1\n2002-01-01,1,b,50.8,1\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hindcast")
    X.to_csv(folder / "basin.csv", index=False)
    result = sf.FitResult(MODEL, MODEL.params(), 0.1, "trained", 800, 0, 1, "crps")
    result.save(folder / "model.json")
    columns = {"obs": "discharge", "members": [], "warmup": 365, "latitude": 45.0}
    result.with_metadata(columns=columns).save(folder / "latitude.json")
    return folder


def run(cli, folder, *options, model="model.json"):
    return cli("hindcast", folder / model, folder / "basin.csv", *options)


def from_archive(cli, folder, text, **which):
    (folder / "weather.csv").write_text(text)
    return run(cli, folder, "--weather", folder / "weather.csv", "--leads", 1, **which)


@pytest.mark.slow
def test_the_file_is_the_python_hindcast_and_verify_scores_it_by_lead(cli, folder):
    out = folder / "hindcast.csv"
    assert run(cli, folder, "--period", "2002:", "--leads", 2, "--out", out).status == 0
    found = pd.read_csv(out, parse_dates=["issued", "date"])
    expected = hindcast(MODEL, X, 2, issues=X.date >= "2002")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-10)

    scores = cli("verify", out, "--json").json()
    assert scores == cli("verify", out, "--obs", "discharge", "--members", "m*", "--json").json()
    rows = found[found.lead == 2]
    y, members = rows.discharge.to_numpy(), rows.filter(regex=r"^m\d").to_numpy()
    spread = abs(members[:, None] - members[..., None]).mean((1, 2))
    crps, mean = abs(members - y[:, None]).mean(1) - spread / 2, members.mean(1)
    # The table does not have the flow of the first day of issue.
    stale = abs(X.set_index("date").discharge[rows.issued].to_numpy() - y)[1:]
    climate = climatology(found.discharge, time=found.date)
    usual = np.mean(
        np.asarray(sf.crps(climate, found.discharge, estimator="fair"))[found.lead == 2]
    )
    parts = [np.corrcoef(mean, y)[0, 1], mean.std() / y.std(), mean.mean() / y.mean()]
    figures = {k: v for k, v in scores["leads"]["2"].items() if not k.endswith(("lower", "upper"))}
    assert figures == pytest.approx(
        {
            "cases": len(y),
            "crps": crps.mean(),
            "persistence_crps": stale.mean(),
            "persistence_skill": 1 - crps[1:].mean() / stale.mean(),
            "climatology_crps": usual,
            "climatology_skill": 1 - crps.mean() / usual,
            "nse": 1 - np.mean((mean - y) ** 2) / y.var(),
            "kge": 1 - np.linalg.norm(np.subtract(parts, 1)),
        }
    )
    assert "skill over persistence" in cli("verify", out).out


def test_several_places_have_no_persistence_and_other_quantities_no_efficiency(cli, tmp_path):
    rows = [f"2001-01-0{d},2001-01-0{d + 1},1,{y + d},0,9" for d in (1, 2) for y in (1, 3)]
    (tmp_path / "t.csv").write_text("\n".join(["issued,date,lead,t2m,a,b", *rows]))
    scores = cli("verify", tmp_path / "t.csv", "--obs", "t2m", "--members", "a,b", "--json").json()
    assert scores["leads"]["1"]["persistence_skill"] is None
    assert "nse" not in scores
    assert "--obs and --members" in cli("verify", tmp_path / "t.csv").mistake()


def test_the_unit_of_a_report_does_not_make_rain_a_flow(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("scorefit.cli.compared_forecasts.write_rows", lambda *_, **__: None)
    (tmp_path / "t.csv").write_text("rain,a,b\n2,0,9\n4,0,9\n3,0,9\n5,0,9")
    report = "--unit", "mm/day", "--report", tmp_path / "r.html"
    scores = cli("verify", tmp_path / "t.csv", "--obs=rain", "--members=a,b", *report, "--json")
    assert not {"nse", "kge"} & set(scores.json())


def test_a_watershed_model_is_verified_by_nse_and_kge_too(cli, folder):
    model = Probabilistic(GR4J())
    saved = dataclasses.replace(sf.load(folder / "model.json"), model=model, params=model.params())
    saved.save(folder / "plain.json")
    files = folder / "plain.json", folder / "basin.csv"
    scores = cli("verify", *files, "--obs", "discharge", "--json").json()
    error = GR4J().simulate(X).discharge - X.discharge.to_numpy()
    assert scores["nse"] == pytest.approx(1 - np.mean(error**2) / X.discharge.var(ddof=0))
    assert "kge" in scores


def test_an_archive_may_have_other_names_and_units(cli, folder):
    other = (
        "Issue date;valid_date;number;P [in];PET\n"
        "2002-01-01;2002-01-02;0;1,0;1\n2002-01-01;2002-01-02;1;2,0;1\n"
    )
    plain, found = (from_archive(cli, folder, text) for text in (ARCHIVE, other))
    assert plain.status == 0
    assert found.out == plain.out
    assert "799 of 800 issues have no weather" in found.err


def test_pet_follows_from_an_archive_s_temperature_as_in_the_fit(cli, folder):
    found = from_archive(cli, folder, ARCHIVE.replace("pet", "temperature"), model="latitude.json")
    x = X.assign(pet=oudin_pet(X.temperature, 45.0, X.date))
    weather = pd.read_csv(io.StringIO(ARCHIVE)).assign(
        pet=oudin_pet([1.0], 45.0, ["2002-01-02"])[0]
    )
    expected = hindcast(MODEL, x, 1, weather=weather)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(found.out)).m7, expected.m7, 1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARCHIVE.replace("issued", "when"), "needs the columns issued"),
        (ARCHIVE.replace("50.8", "-1"), "line 3"),
        (ARCHIVE.replace(",b,", ",,"), "is a gap"),
        (ARCHIVE.replace("2002-01-01", "37257"), "--dates excel"),
        (ARCHIVE.replace("2002", "2012"), "no lead from 1 to 1 at any time of issue"),
    ],
)
def test_a_faulty_archive_is_refused(cli, folder, text, message):
    assert message in from_archive(cli, folder, text).mistake()


def test_mistakes_are_named(cli, folder):
    assert "there is no perfect" in run(cli, folder, "--weather", "perfect").mistake()
    assert "leaves no row" in run(cli, folder, "--period", "2010:").mistake()
    assert "basin.csv" in run(cli, folder, "--out", folder / "basin.csv").mistake()
