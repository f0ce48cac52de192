import io

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scorefit as sf
from scorefit.models import BMA, EMOS

MEMBERS = ["t1", "t2", "t3"]


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"station": str})


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    truth = rng.normal(280, 5, 200)
    frame = pd.DataFrame(truth[:, None] + rng.normal(1, [1, 1.5, 2], (200, 3)), columns=MEMBERS)
    frame.insert(0, "t", truth + rng.normal(size=200))
    frame.insert(0, "station", "007")
    frame.loc[3, "t"] = np.nan
    frame.loc[5, MEMBERS] = np.nan
    return frame


@pytest.fixture(scope="module")
def folder(tmp_path_factory, frame):
    folder = tmp_path_factory.mktemp("postprocessing")
    frame.to_csv(folder / "t.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def fit(cli, folder):
    def fit(kind, *more):
        columns = ["--obs", "t", "--members", "t*"]
        return cli("fit", kind, folder / "t.csv", *columns, "--out", folder / f"{kind}.json", *more)

    return fit


@pytest.fixture(scope="module")
def emos(fit):
    return fit("emos", "--json").json()


@pytest.fixture(scope="module")
def bma(fit):
    return fit("bma", "--score", "log", "--json").json()


@pytest.fixture(scope="module")
def normal(emos, frame):
    """The EMOS forecast, worked out from the printed coefficients."""
    a, b, c, d = (emos["params"][name] for name in "abcd")
    members = frame[MEMBERS]
    return stats.norm(a + b * members.mean(axis=1), np.exp(c) * members.std(axis=1) ** d)


def test_emos_is_the_fit_that_python_gives(emos, frame):
    expected = sf.fit(EMOS(), frame[MEMBERS].to_numpy(), frame["t"].to_numpy())
    assert emos["params"] == pytest.approx(dict(expected.params), rel=1e-12)
    assert emos["loss"] == pytest.approx(expected.loss, rel=1e-14)
    assert (emos["converged"], emos["cases"], emos["skipped"]) == (True, 198, 2)


def test_without_json_the_summary_is_printed_and_messages_go_elsewhere(fit, folder):
    outcome = fit("emos")
    assert outcome.out.strip() == sf.load(folder / "emos.json").summary().strip()
    assert "3 columns ('t1', 't2', 't3')" in outcome.err


def test_predict_writes_the_forecast_beside_the_other_columns(cli, folder, normal):
    out = folder / "forecast.csv"
    outcome = cli("predict", folder / "emos.json", folder / "t.csv", "--out", out)
    assert (outcome.status, outcome.out) == (0, "")
    assert "1 of 200 rows" in outcome.err
    written = read(out.read_text())
    assert list(written)[:5] == ["station", "t", "mean", "sd", "q0.05"]
    assert set(written["station"]) == {"007"}
    np.testing.assert_allclose(written["mean"], normal.mean(), rtol=1e-12)
    np.testing.assert_allclose(written["sd"], normal.std(), rtol=1e-10)
    np.testing.assert_allclose(written["q0.95"], normal.ppf(0.95), rtol=1e-12)


def test_predict_needs_no_observations_and_keeps_a_column_named_mean(cli, folder, frame, normal):
    path = folder / "new.csv"
    frame[MEMBERS].assign(mean="mine").to_csv(path, index=False)
    written = read(cli("predict", folder / "emos.json", path, "--quantiles", "0.1").out)
    assert list(written) == ["mean", "forecast_mean", "forecast_sd", "forecast_q0.1"]
    np.testing.assert_allclose(written["forecast_q0.1"], normal.ppf(0.1), rtol=1e-12)


def test_verify_scores_the_cases_that_were_fitted(cli, folder, frame, emos, normal):
    with jax.enable_x64(False):
        scores = cli("verify", folder / "emos.json", folder / "t.csv", "--json").json()
    complete = frame.dropna()
    x, y = complete[MEMBERS].to_numpy(), complete[["t"]].to_numpy()
    error = frame["t"].rsub(normal.mean())
    assert scores == pytest.approx(
        {
            "cases": 198,
            "skipped": 2,
            "crps": emos["loss"],
            "raw_crps": np.abs(x - y).mean() - np.abs(x[:, None] - x[..., None]).mean() / 2,
            "log_score": -np.nanmean(normal.logpdf(frame["t"])),
            "rmse": (error**2).mean() ** 0.5,
            "bias": error.mean(),
        },
        rel=1e-9,
    )
    assert f"{emos['loss']:.6g}" in cli("verify", folder / "emos.json", folder / "t.csv").out


def test_a_model_saved_from_python_needs_its_columns_named(cli, folder, frame, emos):
    path = folder / "python.json"
    sf.fit(EMOS(), frame[MEMBERS].to_numpy(), frame["t"].to_numpy()).save(path)
    verify = ["verify", path, folder / "t.csv", "--json"]
    assert "give --members" in cli(*verify).mistake()
    assert "give --obs" in cli(*verify, "--members", "t?").mistake()
    assert cli(*verify, "--members", "t*", "--obs", "t").json()["crps"] == pytest.approx(
        emos["loss"], rel=1e-9
    )


@pytest.mark.slow
def test_bma_is_pythons_fit_and_finds_its_members_by_name(cli, bma, folder, frame):
    expected = sf.fit(BMA(), frame[MEMBERS].to_numpy(), frame["t"].to_numpy(), score=sf.log_score)
    assert bma["loss"] == pytest.approx(expected.loss, rel=1e-12)
    for name, value in expected.params.items():
        np.testing.assert_allclose(bma["params"][name], value, rtol=1e-9)

    path = folder / "reversed.csv"
    frame.iloc[:, ::-1].to_csv(path, index=False)
    for more in ([], ["--members", "t*"]):
        scores = cli("verify", folder / "bma.json", path, "--json", *more).json()
        assert scores["log_score"] == pytest.approx(expected.loss, rel=1e-9)
    written = read(cli("predict", folder / "bma.json", path).out).drop(index=5)
    assert (written["q0.05"] < written["mean"]).all()
    assert (written["mean"] < written["q0.95"]).all()
    assert "member" in cli("predict", folder / "bma.json", path, "--members", "t1,t2").mistake()


@pytest.mark.slow
def test_innsbruck_rain_gives_the_coefficients_of_crch(cli, data_dir, tmp_path):
    rain = np.sqrt(pd.read_csv(data_dir / "innsbruck_rain.csv", index_col="date"))
    rain = rain[rain.filter(like="rainfc").std(axis=1) > 0]
    rain[:"2004-11-30"].to_csv(tmp_path / "train.csv")
    rain["2005-01-01":].to_csv(tmp_path / "test.csv")
    options = ["--obs=rain", "--members=rainfc.*", "--family=logistic", "--lower=0", "--json"]
    model = tmp_path / "model.json"
    fitted = cli("fit", "emos", tmp_path / "train.csv", *options, "--out", model).json()
    assert [fitted["params"][name] for name in "abcd"] == pytest.approx(
        [-0.5344647, 0.7361403, 0.0837643, 0.1743264], abs=1e-3
    )
    assert (fitted["cases"], fitted["loss"]) == (1775, pytest.approx(0.8849192, abs=1e-5))
    scores = cli("verify", model, tmp_path / "test.csv", "--json").json()
    assert [scores["cases"], scores["crps"], scores["raw_crps"]] == pytest.approx(
        [3153, 0.875418, 1.321034], abs=1e-5
    )


def test_verify_scores_an_ensemble_with_no_model(cli, folder, frame):
    scores = cli("verify", folder / "t.csv", "--obs=t", "--members=t?", "--json").json()
    rows = frame.dropna()
    x, y = rows[MEMBERS].to_numpy(), rows[["t"]].to_numpy()
    expected = np.abs(x - y).mean() - np.abs(x[:, None] - x[..., None]).mean() / 2
    assert (scores["cases"], scores["crps"]) == (198, pytest.approx(expected))
    assert "--obs and --members" in cli("verify", folder / "t.csv").mistake()


@pytest.mark.slow
def test_verify_ranks_several_models_overall_and_by_group(cli, folder, frame, emos, bma, tmp_path):
    table, report = tmp_path / "t.csv", tmp_path / "r.html"
    stations = np.tile(["<script>", "007"], 100)
    frame.assign(station=stations, lead=np.repeat([24, 120], 100)).to_csv(table, index=False)
    command = ["verify", folder / "emos.json", folder / "bma.json", table]
    found = cli(*command, "--group-by=lead", "--json").json()
    assert cli(*command, "--group=lead", "--json").json() == found
    means = {row["name"]: row["crps"] for row in found["ranking"]}
    assert list(means.values()) == sorted(means.values())
    mixture = sf.load(folder / "bma.json").predict(frame[MEMBERS].to_numpy())
    crps = np.nanmean(sf.crps(mixture, frame["t"].to_numpy()))
    assert [means["emos"], means["bma"]] == pytest.approx([emos["loss"], crps])
    assert found["models"]["bma"]["log_score"] == pytest.approx(bma["loss"])
    assert found["crps"] == found["models"]["emos"]["crps"] == pytest.approx(emos["loss"])
    assert found["models"]["bma"]["raw_crps"] == pytest.approx(means["raw ensemble"])
    assert {k: v[0]["cases"] for k, v in found["groups"]["lead"].items()} == {"24": 98, "120": 100}

    assert "Ranked by CRPS" in cli(*command, "--report", report, "--unit=K").out
    page = report.read_text("utf-8")
    assert "<script" not in page
    for text in ("By station", "By lead", ">&lt;script&gt;<", ">007<", "Mean CRPS (K)"):
        assert text in page
    assert "would overwrite the input" in cli(*command, "--report", table).mistake()


def test_verify_refuses_to_compare_models_of_different_quantities(cli, folder, emos, tmp_path):
    result = sf.load(folder / "emos.json")
    columns = result.metadata["columns"] | {"obs": "t1", "members": ["t2", "t3"]}
    result.with_metadata(columns=columns).save(tmp_path / "other.json")
    outcome = cli("verify", folder / "emos.json", tmp_path / "other.json", folder / "t.csv")
    assert "different quantities" in outcome.mistake()
