"""What every score of one number must do. A new score adds one line."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scorefit as sf


class Entry(NamedTuple):
    score: Any
    degree: float | None  # The power of the units of y that the score has; None for a logarithm.
    options: dict = {}  # noqa: RUF012
    thresholds: dict = {}  # noqa: RUF012


PROPER = [
    Entry(sf.crps, 1),
    Entry(sf.log_score, None),
    Entry(sf.quadratic_score, -1),
    Entry(sf.spherical_score, -1 / 2),
    Entry(sf.power_score, -2, {"power": 3}),
    Entry(sf.pseudospherical_score, -2 / 3, {"power": 3}),
    Entry(sf.dawid_sebastiani_score, None),
    Entry(sf.energy_score, 1.5, {"exponent": 1.5}),
    Entry(sf.squared_error, 2),
    Entry(sf.absolute_error, 1),
    Entry(sf.quantile_score, 1, {"level": 0.8}),
    Entry(sf.expectile_score, 2, {"level": 0.8}),
    Entry(sf.interval_score, 1, {"alpha": 0.2}),
    Entry(sf.weighted_interval_score, 1, {"alphas": (0.1, 0.5)}),
    Entry(sf.quantile_weighted_crps, 1),
    Entry(sf.brier_score, 0, thresholds={"threshold": 0.5}),
    Entry(sf.threshold_weighted_crps, 1, thresholds={"lower": 0.5}),
    Entry(sf.outcome_weighted_crps, 1, thresholds={"lower": 0.5}),
    Entry(sf.censored_likelihood_score, None, thresholds={"lower": 0.5}),
    Entry(sf.conditional_likelihood_score, None, thresholds={"lower": 0.5}),
]
NAMED = {entry.score.__name__: entry for entry in PROPER}
PARAMETERS = st.tuples(st.floats(-2, 2), st.floats(0.5, 3))
Y = np.array([-1.3, 0.2, 0.9, 4.0])

SLOW_TO_COMPILE = ("quantile_weighted_crps",)

pytestmark = pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in SLOW_TO_COMPILE)) for n in NAMED],
)


@functools.partial(jax.jit, static_argnums=0)
def divergence(name, forecast, truth):
    score, _, options, thresholds = NAMED[name]
    return sf.divergence(score, sf.Normal(*forecast), sf.Normal(*truth), **options, **thresholds)


@functools.partial(jax.jit, static_argnums=0)
def scores_and_slopes(name, parameters, y, shift=0.0, factor=1.0):
    score, _, options, thresholds = NAMED[name]
    moved = {key: shift + factor * value for key, value in thresholds.items()}

    def total(p):
        forecast = sf.Normal(shift + factor * p[0], factor * p[1])
        values = score(forecast, shift + factor * y, **options, **moved)
        return jnp.nansum(values), values

    slopes, values = jax.grad(total, has_aux=True)(parameters)
    return values, slopes


@given(forecast=PARAMETERS, truth=PARAMETERS)
def test_the_divergence_is_least_and_zero_at_the_truth(name, forecast, truth):
    def towards(share):
        return divergence(
            name, np.add(truth, share * np.subtract(forecast, truth)), np.array(truth)
        )

    assert abs(towards(0)) < 1e-9
    # An improper score would dip below zero on one side of the truth.
    assert min(towards(share) for share in (-0.01, 0.01, 1)) > -1e-9


def test_a_wrong_forecast_has_a_positive_divergence(name):
    assert divergence(name, np.array([1.0, 2.0]), np.array([0.0, 1.0])) > 1e-3


@given(parameters=PARAMETERS, shift=st.floats(-100, 100), factor=st.floats(0.01, 100))
def test_scores_follow_a_change_of_units(name, parameters, shift, factor):
    degree, parameters = NAMED[name].degree, np.array(parameters)
    values, slopes = scores_and_slopes(name, parameters, Y, 0.0, 1.0)
    new_values, new_slopes = scores_and_slopes(name, parameters, Y, shift, factor)
    if degree is None:  # The score gains a term that no forecast can change.
        assert_allclose(new_slopes, slopes, rtol=1e-6, atol=1e-8)
    else:
        assert_allclose(new_values / factor**degree, values, rtol=1e-6, atol=1e-8)


@given(seed=st.integers(0, 1000))
def test_gradients_match_finite_differences_beside_a_missing_observation(name, seed):
    parameters = np.random.default_rng(seed).uniform([-2, 0.5], [2, 3])
    y, step = np.r_[Y[:3], np.nan], 1e-6
    values, slopes = scores_and_slopes(name, parameters, y, 0.0, 1.0)
    assert np.isnan(values).tolist() == [False, False, False, True]
    for slope, way in zip(slopes, step * np.eye(2), strict=True):
        above, below = (
            scores_and_slopes(name, parameters + w, y, 0.0, 1.0)[0] for w in (way, -way)
        )
        assert_allclose(slope, np.nansum(above - below) / (2 * step), rtol=1e-5, atol=1e-7)
