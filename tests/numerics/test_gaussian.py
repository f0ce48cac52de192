import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from scorefit.numerics import gaussian


def test_scaled_tail_matches_erfcx():
    t = np.concatenate([np.linspace(0, 40, 2001), np.logspace(2, 100, 50)])
    assert_allclose(jax.jit(gaussian.scaled_tail)(t), special.erfcx(t / 2**0.5) / 2, rtol=3e-15)


def test_log_cdf_keeps_its_digits_in_both_tails():
    z = np.array([-1e5, -40, -3, 0, 3, 8, 30])
    assert_allclose(jax.jit(gaussian.log_cdf)(z), special.log_ndtr(z), rtol=1e-12)
