import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import scorefit as sf

Y = np.array([-4.0, 1.3, 9.0])
PEER = stats.norm(1, 2)


def pinball(q, y, level):
    return np.where(y >= q, level * (y - q), (1 - level) * (q - y))


def interval(y, alpha):
    low, high = PEER.interval(1 - alpha)
    return high - low + 2 / alpha * (np.maximum(low - y, 0) + np.maximum(y - high, 0))


def test_levels_broadcast_against_the_cases():
    levels, forecast = np.array([[0.1], [0.75]]), sf.Normal(1, 2)
    found = sf.quantile_score(forecast, Y, level=levels)
    assert_allclose(found, pinball(PEER.ppf(levels), Y, levels))
    assert_allclose(sf.interval_score(forecast, Y, alpha=levels), interval(Y, levels))


def test_weighted_interval_score():
    alphas = [0.02, 0.05, *np.arange(1, 10) / 10]
    expected = (abs(Y - 1) / 2 + sum(a / 2 * interval(Y, a) for a in alphas)) / 11.5
    assert_allclose(sf.weighted_interval_score(sf.Normal(1, 2), Y), expected)


@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(0.01, 0.99))
def test_plain_numbers_are_the_quantiles(q, y, level):
    assert_allclose(sf.quantile_score(q, y, level=level), pinball(q, y, level), atol=1e-14)
    assert_allclose(sf.absolute_error(q, y), abs(q - y), atol=1e-14)


def test_absolute_error_is_that_of_the_median():
    assert sf.absolute_error(sf.Ensemble([0, 1, np.nan, 50]), 4) == 3


def test_kinks_are_the_quantiles():
    forecast = sf.Normal(1, 2)
    assert_allclose(jax.jit(sf.quantile_score.kinks)(forecast, level=0.3), [PEER.ppf(0.3)])
    assert_allclose(jax.jit(sf.interval_score.kinks)(forecast, alpha=0.2), PEER.interval(0.8))
    found = jax.jit(sf.weighted_interval_score.kinks)(forecast, alphas=[0.2])
    assert_allclose(found, PEER.ppf([0.1, 0.5, 0.9]))
    assert sf.threshold_weighted_crps.kinks(forecast, lower=2) == [2]
    assert sf.crps.kinks(forecast) == []


MEMBERS, SHARES = np.array([5.0, 0.0, np.nan, 1.0, 1.0]), np.array([1.0, 2.0, 9.0, 3.0, 4.0])


@pytest.mark.parametrize("options", [{}, {"lower": 0.3, "upper": 0.95, "weight": lambda t: t**2}])
@pytest.mark.parametrize(
    ("forecast", "quantile", "points"),
    [
        (sf.Censored(sf.Normal(1, 2), 0), lambda t: max(PEER.ppf(t), 0), PEER.cdf([0, 1.3, 9])),
        (sf.Ensemble(MEMBERS, SHARES), lambda t: (t > 0.2) + 4.0 * (t > 0.9), [0.2, 0.9]),
    ],
)
def test_quantile_weighted_crps_integrates_the_quantile_score(forecast, quantile, points, options):
    weight = options.get("weight", lambda t: 1)
    expected = integrate.quad_vec(
        lambda t: 2 * weight(t) * pinball(quantile(t), Y, t),
        options.get("lower", 0),
        options.get("upper", 1),
        points=points,
    )[0]
    assert_allclose(sf.quantile_weighted_crps(forecast, Y, **options), expected, rtol=1e-7)


def test_the_quantile_form_has_the_gradient_of_the_crps_even_at_ties():
    found, expected = (
        jax.jit(jax.grad(score))(sf.Ensemble(MEMBERS, SHARES), 2.0)
        for score in (sf.quantile_weighted_crps, sf.crps)
    )
    assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), atol=1e-14)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match=r"level must be in \(0, 1\), but got 90"):
        sf.quantile_score(1.0, 0.0, level=90)
    with pytest.raises(TypeError, match="level must be an array of real numbers, but got None"):
        sf.quantile_score(1.0, 0.0, level=None)
    with pytest.raises(ValueError, match=r"\(3,\), level has shape \(2,\)"):
        sf.quantile_score(1.0, Y, level=[0.1, 0.9])
    with pytest.raises(ValueError, match="alphas must be a list"):
        sf.weighted_interval_score(sf.Normal(0, 1), 0.0, alphas=[])
    assert np.isnan(jax.jit(functools.partial(sf.quantile_score, 1.0, 0.0))(level=2.0))


class Constant(sf.Model):
    value: float = sf.parameter(default=0.0)

    def __call__(self, x):
        return self.value + 0 * x


def test_a_fit_by_the_quantile_score_finds_the_sample_quantile():
    y = np.random.default_rng(0).gamma(2, size=101)
    result = sf.fit(Constant(), np.zeros(101), y, functools.partial(sf.quantile_score, level=0.8))
    assert result.converged
    assert_allclose(result.params["value"], np.sort(y)[80], rtol=1e-6)
