import functools
import importlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scorefit as sf
from scorefit.models import Hymod
from scorefit.models.watershed import Fluxes, Pace, WatershedModel
from scorefit.models.watershed.uncertainty.glue import glue
from scorefit.models.watershed.uncertainty.glue_sizes import total_scores
from scorefit.numerics.domains import interval

DAYS, RUNS = 60, 150
RNG = np.random.default_rng(0)
FORCING = {"precip": RNG.gamma(0.5, 10, DAYS), "pet": np.zeros(DAYS)}


class Tank(WatershedModel):
    """A share of the rain passes through one linear store; a share above 1 spoils the run."""

    share: float = sf.parameter(interval(0, 2), default=0.5)
    rate: float = sf.parameter(interval(0.01, 2, log=True), default=0.3)
    stores = ("tank",)
    pace = Pace(1, 0, 1)

    def fluxes(self, step, weather):
        inflow = self.share * weather["precip"] + 0 * (1 - self.share) ** 0.5
        return Fluxes(step.linear("tank", inflow, self.rate), weather["precip"] - inflow)


def tank(share, rate):
    level, flows = 0.0 * share, []
    for rain in FORCING["precip"]:
        new = level * np.exp(-rate) + share * rain / rate * (1 - np.exp(-rate))
        flows.append(level + share * rain - new)
        level = new
    return np.array(flows)


def plain_crps(members, weights, y):
    weights = weights / weights.sum()
    pairs = np.abs(members[:, :, None] - members[:, None, :]) @ weights @ weights
    return np.abs(members - y[:, None]) @ weights - pairs / 2


MODEL = Tank(bounds={"share": (0, 1)})
Y = tank(0.6, 0.3) * RNG.lognormal(0, 0.3, DAYS)
Y[[0, 1, 2, 30]] = np.nan
SEEN = ~np.isnan(Y)


@pytest.fixture(scope="module")
def result():
    return glue(MODEL, FORCING, Y, runs=RUNS)


def test_each_stratum_of_each_parameter_holds_one_run(result):
    linear = glue(MODEL, FORCING, Y, runs=RUNS, log=False, seed=1).params
    for unit in (
        result.params["share"],
        np.log(result.params["rate"] / 0.01) / np.log(200),
        (linear["rate"] - 0.01) / 1.99,
    ):
        assert sorted((unit * RUNS).astype(int)) == list(range(RUNS))
    assert not np.isin(linear["share"], result.params["share"]).any()


def test_likelihood_weights_and_size_agree_with_plain_numpy(result):
    flows = tank(**result.params)
    errors = ((flows - Y[:, None])[SEEN] ** 2).sum(0)
    assert np.all(np.diff(errors) > 0)
    np.testing.assert_allclose(result.log_likelihood, -56 / 2 * np.log(errors), rtol=1e-9)
    assert result.sizes.tolist() == [1, 2, 5, 10, 20, 50, 100, 150]
    losses = [plain_crps(flows[SEEN, :k], 1 / errors[:k], Y[SEEN]).mean() for k in result.sizes]
    np.testing.assert_allclose(result.losses, losses, rtol=1e-8)
    assert 1 < result.size == result.sizes[np.argmin(losses)] < RUNS
    weights = 1 / errors[: result.size]
    np.testing.assert_allclose(result.weights, weights / weights.sum(), rtol=1e-8)
    forecast = result.predict(FORCING)
    np.testing.assert_allclose(forecast.members, flows[:, : result.size], rtol=1e-8)
    assert np.nanmean(sf.crps(forecast, Y)) == pytest.approx(result.loss, rel=1e-10)
    assert result.model.share == result.params["share"][0]
    assert result.cases == 56


def test_runs_that_exceed_the_memory_are_repeated_with_the_same_answer(result, monkeypatch):
    monkeypatch.setattr(importlib.import_module(glue.__module__), "_MOST_VALUES", RUNS * 20)
    monkeypatch.setattr(importlib.import_module(total_scores.__module__), "_BLOCK_VALUES", RUNS * 7)
    np.testing.assert_allclose(glue(MODEL, FORCING, Y, runs=RUNS).losses, result.losses, rtol=1e-12)


def test_the_log_score_judges_a_kernel_density_of_equal_weights():
    result = glue(MODEL, FORCING, Y, runs=RUNS, score=sf.log_score, sizes=[30], power=0)
    members = tank(**result.params)[SEEN, :30]
    width = 1.06 * np.minimum(members.std(1, ddof=1), stats.iqr(members, 1) / 1.34) * 30**-0.2
    density = stats.norm.pdf(Y[SEEN, None], members, width[:, None]).mean(1)
    assert result.loss == pytest.approx(-np.log(density).mean(), rel=1e-7)
    np.testing.assert_allclose(result.weights, 1 / 30)


@given(st.integers(0, 2**31))
def test_the_nested_crps_is_the_definition_with_ties_too(seed):
    rng = np.random.default_rng(seed)
    flows, y = rng.integers(0, 5, (12, 4)) * 1.0, rng.integers(0, 5, 4) * 1.0
    best, weights = rng.permutation(12)[:9], rng.random(9) + 0.01
    expected = [plain_crps(flows[best[:k]].T, weights[:k], y).sum() for k in (1, 4, 9)]
    found = total_scores(sf.crps, flows, y, best, weights, [1, 4, 9])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_failed_runs_are_left_out_with_a_warning():
    with pytest.warns(sf.FitWarning, match="75 of 150 runs have no finite discharge"):
        result = glue(Tank(), FORCING, Y, runs=RUNS)
    assert result.sizes[-1] == 75
    assert np.isneginf(result.log_likelihood[75:]).all()
    assert np.isfinite(result.losses).all()


def test_a_saved_result_predicts_the_same(result, tmp_path):
    result.save(tmp_path / "glue.json")
    loaded = sf.load(tmp_path / "glue.json")
    assert loaded.summary() == result.summary()
    assert f"the best {result.size} of 150 runs" in repr(loaded)
    np.testing.assert_array_equal(loaded.predict(FORCING).members, result.predict(FORCING).members)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"model": sf.models.EMOS()}, TypeError, "needs a runoff model"),
        ({"model": Hymod}, TypeError, "not its class"),
        ({"model": Tank(fixed=("share", "rate"))}, ValueError, "no parameter to vary"),
        ({"runs": 2.5}, ValueError, "runs must be a whole number"),
        ({"sizes": [500]}, ValueError, "at most runs=150"),
        ({"power": -1}, ValueError, "power must be"),
        ({"score": sf.nse}, TypeError, "whole series"),
        ({"score": functools.partial(sf.quadratic_score)}, TypeError, "needs a density"),
        ({"y": Y[1:]}, ValueError, "one row"),
        ({"y": Y * np.nan}, ValueError, "all 60 are missing"),
        ({"y": np.where(SEEN, Y, np.inf)}, ValueError, "infinite at row 0"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        glue(**{"model": MODEL, "x": FORCING, "y": Y, "runs": RUNS} | changes)


@pytest.mark.exhaustive
def test_a_snow_model_with_a_fixed_parameter_predicts_what_it_simulates():
    from scorefit.models.watershed.runoff.gr4j import GR4J
    from scorefit.models.watershed.runoff.snow import CemaNeige

    forcing = FORCING | {"temperature": np.linspace(-8, 12, DAYS)}
    result = glue(CemaNeige(GR4J(x2=0.0, fixed="x2")), forcing, Y, runs=64, sizes=[5])
    assert "x2" not in result.params
    assert result.params["x1"].shape == (64,)
    best = result.model.simulate(forcing).discharge
    np.testing.assert_allclose(result.predict(forcing).members[:, 0], best, rtol=1e-9, atol=1e-12)
    assert "x1" in result.summary()
