"""The gamma function, the incomplete gamma function and its inverse."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from scorefit.numerics.gamma import gamma_tails, log_gamma_tail
from scorefit.numerics.gamma_function import fast_log, log_gamma, log_weight
from scorefit.numerics.gamma_inverse import log_quantile

SHAPES = np.array([1e-3, 0.05, 0.5, 1, 1.9, 2.5, 7, 12.5, 24.9, 25.1, 60, 1e3, 1e5])[:, None]
MASSES = np.array([1e-30, 1e-10, 1e-3, 0.1, 0.3, 0.5])


def grid():
    lower, upper = special.gammaincinv(SHAPES, MASSES), special.gammainccinv(SHAPES, MASSES)
    x = np.hstack([lower, upper, SHAPES, 0 * SHAPES + [1.99, 2.01]])
    return np.broadcast_arrays(SHAPES, np.maximum(x, 1e-30))


both = jax.jit(lambda a, x: gamma_tails(jnp.asarray(a, float), jnp.asarray(x, float)))


def gamma_p(a, x):
    return both(a, x)[0]


def test_both_tails_keep_their_digits():
    a, x = grid()
    p, q = both(a, x)
    assert_allclose(p, special.gammainc(a, x), rtol=1e-12, atol=1e-300)
    assert_allclose(q, special.gammaincc(a, x), rtol=1e-10)


def test_large_arrays_are_worked_in_blocks():
    a, x = np.random.default_rng(0).uniform(0.1, 40, (2, 3, 11_111))
    assert_allclose(gamma_p(a, x), special.gammainc(a, x), rtol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.floats(-3, 7), st.floats(-8, 8))
def test_one_step_in_shape_removes_one_term(log_shape, deviation):
    a = 10**log_shape
    x = a * np.exp(deviation / np.sqrt(1 + a))
    p, _ = both(np.array([a, a + 1]), x)
    term = np.exp(special.xlogy(a, x) - x - special.gammaln(a + 1))
    assert_allclose(p[0] - p[1], term, rtol=1e-6, atol=1e-12)


def test_logarithms_reach_beyond_underflow():
    x = np.array([-1, 0, 1e-200, 1e4, np.inf, np.nan])
    lower, upper = jax.jit(
        lambda x: [log_gamma_tail(jnp.asarray(3.0), x, up) for up in (False, True)]
    )(x)
    assert_allclose(lower, [-np.inf, -np.inf, -600 * np.log(10) - np.log(6), 0, 0, np.nan])
    assert_allclose(upper, [0, 0, 0, np.log(1 + 1e4 + 5e7) - 1e4, -np.inf, np.nan])


def test_first_and_second_derivatives_match_differences():
    a, x = (part[1:] for part in grid())
    unit = np.minimum(a, np.sqrt(a)) / 20

    def slope(t):
        return jax.grad(lambda t: gamma_p(a + t * unit, x * (1 - t * unit / a)).sum())(t)

    def exact(t):
        return special.gammainc(a + t * unit, x * (1 - t * unit / a))

    first, second = jax.jit(lambda t: jax.jvp(slope, (t,), (jnp.ones_like(t),)))(0 * a)
    assert_allclose(first, (exact(1e-3) - exact(-1e-3)) / 2e-3, rtol=1e-5, atol=1e-10)
    assert_allclose(second, (exact(1e-2) - 2 * exact(0) + exact(-1e-2)) / 1e-4, atol=1e-7)


def test_the_inverse_holds_in_both_tails():
    upper = np.array([False, True])[:, None, None]
    found = SHAPES * np.exp(jax.jit(log_quantile)(SHAPES, MASSES, upper))
    expected = [special.gammaincinv(SHAPES, MASSES), special.gammainccinv(SHAPES, MASSES)]
    assert_allclose(found, expected, rtol=1e-10, atol=1e-300)


def test_logarithms_match_numpy_and_scipy():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 101), np.linspace(0.5, 12, 99)])
    log, gamma = jax.jit(lambda x: (fast_log(x), log_gamma(x)))(x)
    assert_allclose(log, np.log(x), rtol=1e-15)
    assert_allclose(gamma, special.gammaln(x), rtol=1e-14, atol=1e-14)


def test_the_weight_keeps_its_digits_at_a_large_shape():
    a = jnp.asarray(1e12)
    assert_allclose(log_weight(a, a), stats.norm(0, 1e6).logpdf(0) - 1 / 12e12, rtol=1e-15)
