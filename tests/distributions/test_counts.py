"""Counts against direct sums, alone and within the wrappers."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import quad

import scorefit as sf
from scorefit.distributions.boundary import run_inside


def direct_crps(x, mass, y):
    """The CRPS of masses at rising points, with each tail summed from its own end."""
    below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1]
    cut = np.clip(y, x[:-1], x[1:])
    within = (cut - x[:-1]) @ below**2 + (x[1:] - cut) @ above**2
    return within + max(x[0] - y, y - x[-1], 0)


EXTREMES = {
    "Poisson": (stats.poisson, [(1e-12,), (0.35,), (0.36,), (400,), (1e5,)]),
    "Binomial": (
        stats.binom,
        [(0, 0.3), (1, 0.5), (5, 0), (5, 1), (9, 1e-10), (9, 1 - 2**-30), (200_000, 0.5)],
    ),
    "NegativeBinomial": (
        stats.nbinom,
        [(1e-9, 0.3), (0.01, 1e-3), (0.3, 1e-3), (3, 1), (2**40, 1 - 2**-38), (1e5, 0.5)],
    ),
    "Hypergeometric": (
        lambda m, f, n: stats.hypergeom(m + f, m, n),
        [(3, 0, 2), (3, 4, 7), (3, 4, 0), (1, 90_000, 1), (900, 2000, 1500)],
    ),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_crps_equals_the_direct_sum_at_extremes(name):
    family, rows = EXTREMES[name]
    laws = [family(*row) for row in rows]
    with np.errstate(all="ignore"):
        means = [np.round(law.mean()) for law in laws]
    y = np.array([[-2.5, 0, 0.25, 1, 1000, mean, mean + 1.5, 1e9] for mean in means])
    found = sf.crps(getattr(sf, name)(*np.array(rows, float).T[..., None]), y)
    assert (found >= 0).all()
    for law, values, points in zip(laws, found, y, strict=True):
        k = np.arange(min(law.support()[1], 120_000) + 1.0)
        mass = law.pmf(k)
        expected = [direct_crps(k, mass / mass.sum(), point) for point in points]
        assert_allclose(values, expected, rtol=1e-8, atol=1e-30, err_msg=str(law.args))


@pytest.mark.slow
@given(st.floats(-6, 2), st.floats(0.02, 0.999), st.floats(-3, 200))
def test_negative_binomial_crps_equals_the_direct_sum(log_size, prob, y):
    k = np.arange(12_000.0)
    expected = direct_crps(k, stats.nbinom.pmf(k, 10**log_size, prob), y)
    assert_allclose(sf.crps(sf.NegativeBinomial(10**log_size, prob), y), expected, rtol=1e-9)


K = np.arange(400.0)
# Each has the forecast, and its points and masses before they are scaled to sum to 1.
WRAPPED = {
    "zero-inflated": (
        lambda rate: sf.Mixture([0.3, 0.7], [sf.Ensemble([0.0]), sf.Poisson(rate)]),
        lambda mass: (K, 0.3 * (K == 0) + 0.7 * mass),
    ),
    "truncated": (
        lambda rate: sf.Truncated(sf.Poisson(rate), np.array([[1], [60]])),
        lambda mass: (K, mass * (np.array([[1], [60]]) <= K)),
    ),
    "censored": (
        lambda rate: sf.Censored(sf.Poisson(rate), 1.5, 6),
        lambda mass: (np.array([1.5, 2, 3, 4, 5, 6]), np.add.reduceat(mass, [0, 2, 3, 4, 5, 6])),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRAPPED)
def test_wrapped_counts_have_the_right_crps_and_expectations(name):
    build, describe = WRAPPED[name]
    y = np.array([0, 1.7, 3, 61, 500])

    def expected(rate):
        x, masses = describe(stats.poisson.pmf(K, rate))
        return np.array(
            [
                [*(direct_crps(x, mass, point) for point in y), mass @ x, mass @ mass]
                for mass in np.atleast_2d(masses / masses.sum(-1, keepdims=True))
            ]
        )

    @jax.jit
    def found(rate):
        forecast = build(rate)
        sums = run_inside(lambda d: [d._expect(lambda x: x), d._power_integral(2.0)], forecast)
        return jnp.hstack([jnp.atleast_2d(part) for part in (sf.crps(forecast, y), *sums)])

    assert_allclose(found(3.5), expected(3.5), rtol=1e-9)


@pytest.mark.exhaustive
def test_a_count_mixed_with_a_normal_has_the_right_crps_and_gradient():
    def expected(rate, loc, y):
        def error(x):
            count = special.pdtr(np.floor(x), rate) if x >= 0 else 0
            return (0.6 * count + 0.4 * special.ndtr((x - loc) / 0.6) - (x >= y)) ** 2

        return sum(
            quad(error, *pair)[0] for pair in itertools.pairwise(sorted({*range(-9, 40), y}))
        )

    def score(p):
        return sf.crps(sf.Mixture([0.6, 0.4], [sf.Poisson(p[0]), sf.Normal(p[1], 0.6)]), p[2])

    point = np.array([3.5, 2.0, 4.3])
    value, slope = jax.jit(jax.value_and_grad(score))(point)
    assert_allclose(value, expected(*point), rtol=1e-9)
    rise = [expected(*(point + h)) - expected(*(point - h)) for h in 1e-5 * np.eye(3)]
    assert_allclose(slope, np.divide(rise, 2e-5), rtol=1e-6)


@pytest.mark.slow
def test_a_sum_over_too_many_counts_is_nan_for_that_case_alone():
    found = sf.crps(sf.Censored(sf.Poisson([1e6, 1e9]), 1), 1e6)
    assert_allclose(found, [sf.crps(sf.Poisson(1e6), 1e6), np.nan], rtol=1e-9)


def test_more_draws_than_items_is_an_error():
    with pytest.raises(ValueError, match="draws must be at most"):
        sf.Hypergeometric(2, 3, 6)
