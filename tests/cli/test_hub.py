"""Quantile forecasts in the hubverse format."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from scorefit.io import read_hub
from tests.verification.test_report import Page

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
ROUNDS = pd.date_range("2024-01-06", periods=10, freq="7D")
WEEKS = pd.MultiIndex.from_product(
    [pd.date_range(ROUNDS[0], periods=11, freq="7D"), ["01", "US"]], names=["date", "location"]
)
TRUTH = pd.DataFrame({"value": np.random.default_rng(0).poisson(100, 22)}, WEEKS).reset_index()


def submission(scale):
    """Simulated."""
    axes = {
        "reference_date": ROUNDS,
        "location": ["01", "US"],
        "horizon": [0, 1],
        "output_type_id": LEVELS,
    }
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    rows["target_end_date"] = rows.reference_date + pd.to_timedelta(7 * rows.horizon, "D")
    return rows.assign(
        target="cases",
        output_type="quantile",
        value=stats.norm.ppf(rows.output_type_id, 100, scale),
    )


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH.to_csv("truth.csv", index=False)
    submission(10).to_csv("good.csv", index=False)
    submission(40).to_csv("baseline.csv", index=False)


def test_real_submissions_rank_as_by_scoringrules(cli, data_dir, tmp_path):
    *files, truth = sorted((data_dir / "benchmarks/hub").iterdir())
    found = cli("verify", *files, truth, "--json", "--report", "r.html").json()
    assert found["reference"] == "FluSight-baseline"
    assert (np.diff([each["wis"] for each in found["ranking"]]) > 0).all()
    observed = pd.read_csv(truth, dtype={"location": str}).set_index(["location", "date"])["value"]
    for path in files:
        rows = pd.read_csv(path, dtype={"location": str}).query("horizon >= 0")
        wide = rows.pivot(
            index=["location", "target_end_date"], columns="output_type_id", values="value"
        )
        y, q, levels = (
            observed[wide.index].to_numpy(float),
            wide.to_numpy(float),
            wide.columns.to_numpy(float),
        )
        theirs = 2 * scoringrules.quantile_score(y[:, None], q, levels).mean()
        ours = found["models"][path.name[11:-7]]
        assert (ours["cases"], ours["wis"]) == (212, pytest.approx(theirs))
        assert ours["dispersion"] + ours["overprediction"] + ours[
            "underprediction"
        ] == pytest.approx(theirs)
        assert ours["coverage_50"] == pytest.approx(np.mean((wide[0.25] <= y) & (y <= wide[0.75])))
    assert "01" in Page(tmp_path / "r.html").texts


def test_a_folder_of_rounds_as_people_save_them_gives_the_same(cli, tmp_path):
    clean = cli(
        "verify", "good.csv", "baseline.csv", "truth.csv", "--group", "horizon", "--json"
    ).json()
    assert 0 < clean["ranking"][0]["skill_lower"] < clean["ranking"][0]["skill"]
    (folder := tmp_path / "model-output").mkdir()
    submission(40).assign(model_id="baseline").to_parquet(folder / "all.parquet")
    for day, rows in submission(10).groupby("reference_date"):
        other = rows[:2].assign(output_type="pmf", output_type_id="stable", target="trend")
        rows = pd.concat([other, rows.replace({"location": {"01": "1"}})]).sample(
            frac=1, random_state=0
        )
        rows.iloc[:, ::-1].to_csv(folder / f"{day:%Y-%m-%d}-good.csv", index=False, sep=";")
    versions = [TRUTH.assign(value=0, as_of="2024-05-01"), TRUTH.assign(as_of="2024-06-01")]
    pd.concat(versions).rename(columns={"value": "observation"}).to_csv("series.csv", index=False)
    found = cli(
        "verify", folder, "--observations", "series.csv", "--group", "horizon", "--json"
    ).json()
    for ours, theirs in zip(
        found["groups"]["horizon"]["1"], clean["groups"]["horizon"]["1"], strict=True
    ):
        assert ours == pytest.approx(theirs)


def test_the_relative_score_uses_all_tasks_that_a_pair_shares(cli):
    submission(20).query("location == 'US'").to_csv("national.csv", index=False)
    outcome = cli("verify", "good.csv", "national.csv", "baseline.csv", "truth.csv", "--json")
    assert "20 observed tasks are left out" in outcome.err and outcome.json()["cases"] == 20
    hub = read_hub(["good.csv", "baseline.csv"], "truth.csv")
    good, base = (
        np.asarray(sf.weighted_interval_score(f, hub.y, alphas=[0.1, 0.5]))
        for f in hub.forecasts.values()
    )
    us = (hub.tasks.location == "US").to_numpy()
    wanted = ((good.mean() / base.mean()) ** 2 * good[us].mean() / base[us].mean()) ** (1 / 3)
    assert_allclose(outcome.json()["relative_wis"], wanted)
    with pytest.raises(ValueError, match="common"):
        _ = read_hub(["good.csv", "national.csv"], "truth.csv").forecasts


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(value=-rows.value), "line 3.*is below the quantile"),
        (lambda rows: pd.concat([rows, rows[:1]]), "twice for one task"),
        (lambda rows: rows.assign(output_type_id=100 * rows.output_type_id), "not a level"),
        (lambda rows: pd.concat([rows, rows.assign(target="deaths")]), "--target"),
        (lambda rows: rows.drop(columns="target_end_date"), "target_end_date"),
        (lambda rows: rows.assign(location="XX" + rows.location), "no row of truth.csv"),
        (lambda rows: rows.query("output_type_id != 0.5"), "needs the median"),
    ],
)
def test_mistakes(cli, change, message):
    change(submission(10)).to_csv("bad.csv", index=False)
    assert pd.Series([cli("verify", "bad.csv", "truth.csv").mistake()]).str.contains(message).all()


def test_observations_that_disagree_are_refused(cli):
    pd.concat([TRUTH, TRUTH[:1].assign(value=1)]).to_csv("truth.csv", index=False)
    assert "differs from an earlier row" in cli("verify", "good.csv", "truth.csv").mistake()
