import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from scorefit.numerics.beta import beta_i, log_beta_i


def test_values_match_scipy_for_small_and_huge_shapes():
    shapes = [0.01, 0.5, 1, 3, 41.5, 1e4, 1e7]
    a, b, level = np.array(list(itertools.product(shapes, shapes, [1e-30, 1e-3, 0.4, 0.5, 0.99]))).T
    x = np.clip(special.betaincinv(a, b, level), 1e-200, 1 - 1e-12)
    assert_allclose(jax.jit(beta_i)(a, b, x), special.betainc(a, b, x), rtol=1e-9)


def test_logarithm_holds_at_the_ends_and_past_underflow():
    found = jax.jit(log_beta_i)(500.0, 1.0, np.array([-1, 0, 1e-3, 0.999, 1, 2]))
    assert_allclose(found, [-np.inf, -np.inf, *(500 * np.log([1e-3, 0.999])), 0, 0], rtol=1e-12)


@pytest.mark.exhaustive
def test_two_reverse_derivatives_match_differences_at_whole_shapes_too():
    def slope(p):
        return jax.grad(lambda p: beta_i(*p))(p)

    both = jax.jit(lambda p: (slope(p), jax.jacrev(slope)(p)))
    for point in np.array([[2, 1, 0.3], [3, 2, 0.9], [0.2, 7.5, 0.01], [300, 200, 0.6]]):
        steps, (first, second) = np.diag(1e-6 * point), both(point)
        rise = special.betainc(*(point + steps).T) - special.betainc(*(point - steps).T)
        assert_allclose(first, rise / (2e-6 * point), rtol=1e-6)
        bends = [(both(point + h)[0] - both(point - h)[0]) / (2 * h.sum()) for h in steps]
        assert_allclose(second, bends, rtol=1e-5, atol=1e-9)
