import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scorefit as sf


@pytest.mark.parametrize(("loc", "expected"), [(-6, 0.0310597), (-10, 0.0235277)])
def test_truncation_far_in_the_tail(loc, expected):
    assert_allclose(sf.crps(sf.Truncated(sf.Normal(loc, 1), 0), 0.1), expected, atol=1e-7)


def test_gradient_on_the_censoring_point():
    score = jax.value_and_grad(lambda p: sf.crps(sf.Censored(sf.Normal(*p), 0), 0.0))
    value, slopes = score((0.5, 1.0))
    assert_allclose([value, *slopes], [0.297015, 0.478120, 0.057955], atol=1e-6)


@pytest.mark.parametrize("family", [sf.Normal, sf.Logistic])
def test_a_vanishing_scale_gives_the_absolute_error(family):
    def score(loc, scale):
        return sf.crps(family(loc, scale), 3.0) + sf.crps(sf.Censored(family(loc, scale), 0), 3.0)

    value, (by_loc, by_scale) = jax.jit(jax.value_and_grad(score, (0, 1)))(1.0, 1e-300)
    assert (value, by_loc) == (4, -2) and np.isfinite(by_scale)


@pytest.mark.parametrize("wrapper", [sf.Censored, sf.Truncated])
@pytest.mark.parametrize("score", [sf.crps, sf.log_score])
def test_an_infinite_or_remote_bound_is_no_bound(wrapper, score):
    def bounded(p, bound):
        return score(wrapper(sf.Normal(*p), -bound, bound), 0.7)

    both = jax.vmap(jax.value_and_grad(bounded), (None, 0))
    values, slopes = jax.jit(both)(jnp.array([0.2, 1.5]), jnp.array([np.inf, 1e12]))
    value, slope = jax.value_and_grad(lambda p: score(sf.Normal(*p), 0.7))(jnp.array([0.2, 1.5]))
    assert_allclose(values, [value] * 2, rtol=1e-12)
    assert_allclose(slopes, [slope] * 2, rtol=1e-12)


def test_truncation_to_a_narrow_interval_is_uniform():
    width = np.array([1e-3, 1e-6])
    forecast = sf.Truncated(sf.Normal(0, 1), 1 - width / 2, 1 + width / 2)
    assert_allclose(sf.crps(forecast, 1.0), width / 12, rtol=1e-6)


def test_a_mixture_of_many_normals_matches_quadrature():
    rng = np.random.default_rng(0)
    parts = sf.Normal(rng.normal(size=18), rng.uniform(0.5, 2, 18))
    forecast = sf.Mixture(rng.random(18), parts)
    assert_allclose(sf.crps(forecast, 0.3), jax.jit(forecast._integrated_crps)(0.3), rtol=1e-10)


@pytest.mark.parametrize(
    ("members", "y", "estimator", "expected"),
    [
        ([0, 1, 5], 2, "empirical", 0.888889),
        ([0, 1, 5], 2, "fair", 0.333333),
        ([0, 1, 5], 2, "almost_fair", 0.361111),
        ([2, 6, np.nan], 7, "empirical", 2),
        ([2, 6, np.nan], 7, "fair", 1),
        ([2, np.nan, np.nan], 7, "fair", np.nan),
        ([np.nan] * 3, 7, "empirical", np.nan),
        ([2, 6, np.inf], 7, "empirical", np.inf),
    ],
)
def test_ensemble_estimators(members, y, estimator, expected):
    assert_allclose(sf.crps(sf.Ensemble(members), y, estimator=estimator), expected, atol=1e-6)


@functools.partial(jax.jit, static_argnums=2)
def value_and_slopes(members, y, weighted):
    weights = jnp.arange(1.0, len(members) + 1) if weighted else None
    return jax.value_and_grad(lambda x: sf.crps(sf.Ensemble(x, weights), y))(members)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [1, 2, 7, 11, 33, 130])
@given(seed=st.integers(0, 1000))
def test_ensembles_with_ties_and_gaps_match_all_pairs(size, weighted, seed):
    rng = np.random.default_rng(seed)
    members, y = rng.integers(-5, 6, size).astype(float), rng.integers(-6, 7) / 2
    members[1:][rng.random(size - 1) < 0.2] = np.nan
    shares = np.where(np.isnan(members), 0, np.arange(1, size + 1) if weighted else 1)
    x, shares = np.nan_to_num(members), shares / shares.sum()
    value, slopes = value_and_slopes(members, y, weighted)
    gaps = x[:, None] - x
    assert_allclose(value, shares @ abs(x - y) - shares @ abs(gaps) @ shares / 2, atol=1e-13)
    assert_allclose(slopes, shares * (np.sign(x - y) - np.sign(gaps) @ shares), atol=1e-13)


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(-5, 5))
def test_crps_follows_a_change_of_units(shift, factor, y):
    def score(shift, factor):
        forecast = sf.Censored(sf.Logistic(shift + factor, factor), lower=shift)
        return sf.crps(forecast, shift + factor * y)

    assert_allclose(score(shift, factor), factor * score(0.0, 1.0), rtol=1e-8)
