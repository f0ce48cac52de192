"""A single-precision value that is the rounding of a bound or threshold lies on it."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scorefit as sf
from scorefit import verification
from scorefit.models import EMOS, Regression

BASE = sf.Normal(0.0, 1.0)
AT_AN_EDGE = {
    "censored": lambda b, y: sf.log_score(sf.Censored(BASE, lower=b), y),
    "censored above": lambda b, y: sf.log_score(sf.Censored(BASE, upper=b), y),
    "truncated": lambda b, y: sf.log_score(sf.Truncated(BASE, lower=b), y),
    "cdf": lambda b, y: sf.Censored(BASE, lower=b).cdf(y),
    "uniform": lambda b, y: sf.log_score(sf.Uniform(b, 9.0, lower_mass=0.3), y),
    "exponential": lambda b, y: sf.log_score(sf.Exponential(1.0, b, mass=0.3), y),
    "mixture": lambda b, y: sf.log_score(
        sf.Mixture([0.5, 0.5], sf.Censored(sf.Normal(np.arange(2.0), 1.0), lower=b)), y
    ),
    "transformed": lambda b, y: sf.log_score(sf.Transformed(sf.Censored(BASE, b**0.5), "sqrt"), y),
    "brier": lambda b, y: sf.brier_score(BASE, y, threshold=b),
    "likelihood": lambda b, y: sf.censored_likelihood_score(BASE, y, lower=b),
    "outcome": lambda b, y: sf.outcome_weighted_crps(BASE, y, upper=b),
}


@pytest.mark.parametrize("name", AT_AN_EDGE)
@given(st.floats(0.01, 3))
def test_rounding_an_observation_on_an_edge_changes_nothing(name, edge):
    score = AT_AN_EDGE[name]
    single, double = (float(score(edge, np.array([edge], kind))[0]) for kind in ("f4", "f8"))
    assert single == pytest.approx(double, rel=1e-5)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(
    ("lower", "y"),
    [(0.7, np.float32(0.7)), (np.float32(0.7), 0.7), (0.7, float(np.float32(0.7)))],
    ids=["value", "bound", "widened"],
)
def test_the_mass_on_a_bound_is_found_at_any_precision(x64, lower, y):
    with jax.enable_x64(x64):
        found = float(sf.log_score(sf.Censored(BASE, lower=lower), y))
    assert found == pytest.approx(-stats.norm.logcdf(0.7), rel=1e-6)


def test_double_precision_values_beside_a_threshold_stay_beside_it():
    never = sf.Ensemble([-5.0])
    assert sf.brier_score(never, np.nextafter(0.1, 1), threshold=0.1) == 1
    assert sf.brier_score(never, 1.0, threshold=1 - 1e-9) == 1
    assert sf.Ensemble([1.0, 2.0]).cdf(1 - 1e-9) == 0
    assert sf.log_score(sf.Censored(BASE, lower=0.7), 0.7 - 1e-9) == np.inf


def test_members_and_observations_in_float32_give_the_events_of_float64():
    rng = np.random.default_rng(0)
    rain = rng.choice([0, 0.1, 0.3, 0.5], (200, 6))

    def results(rain):
        forecast, y = sf.Ensemble(rain[:, 1:]), rain[:, 0]
        return [
            sf.brier_score(forecast, y, threshold=0.1),
            sf.brier_score(forecast, y.astype(float), threshold=0.3),
            sf.ranked_probability_score(forecast, y.astype(float), thresholds=[0.1, 0.3]),
            sf.outcome_weighted_crps(forecast, y.astype(float), upper=0.3),
            verification.decompose_brier(forecast, y, threshold=0.1).score,
            verification.contingency_table(forecast, y, thresholds=[0.1, 0.3]).table,
            verification.pareto_tail(y, thresholds=[0.1]).exceedances,
        ]

    for single, double in zip(results(rain.astype(np.float32)), results(rain), strict=True):
        np.testing.assert_allclose(single, double, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("lower", [0.1, 0.7])
def test_a_censored_fit_is_the_same_on_float32_rain(lower):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1)) + rng.normal(size=(300, 5)) / 2
    y = np.maximum(x.mean(1) + rng.normal(size=300), lower)
    table = pd.DataFrame({"mean": np.maximum(x.mean(1), lower)})
    formula = Regression(f"~ mean + I(mean > {lower})", lower=lower)
    for model, inputs in ((EMOS(lower=lower), x), (formula, table)):
        double = sf.fit(model, inputs, y, sf.log_score)
        single = sf.fit(model, inputs.astype(np.float32), y.astype(np.float32), sf.log_score)
        assert single.params == pytest.approx(double.params, abs=1e-5)
