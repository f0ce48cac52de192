"""Expected functions of the length of a normal vector Z."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from scorefit.numerics.matrices import log_determinant, squared_length
from scorefit.runtime.precision import float_info

# The integrand is analytic within π/2 of the real line, so the error is about exp(−π² / step).
_STEP = 0.4


def log_laplace_transform(mean: Array, covariance: Array, t: Any) -> Array:
    """ln E exp(−t ‖Z‖²). Eigenvalues would be quicker, but have no derivative where they tie."""
    t = jnp.asarray(t)
    if mean.shape[-1] == 1:
        growth = 2 * t * covariance[..., 0, 0]
        return -0.5 * jnp.log1p(growth) - t / (1 + growth) * mean[..., 0] ** 2
    factor = jnp.linalg.cholesky(jnp.eye(mean.shape[-1]) + 2 * t[..., None, None] * covariance)
    return -0.5 * log_determinant(factor) - t * squared_length(factor, mean)


def mean_length(mean: Array, covariance: Array, exponent: Any) -> Array:
    """E‖Z‖^exponent for an exponent in (0, 2].

    With a = exponent / 2, s^a = a / Γ(1 − a) ∫ (1 − exp(−t s)) t^(−1−a) dt. Taking the same
    integral for s = E‖Z‖² away leaves one that vanishes quickly at both ends in ln t.
    """
    size = jnp.trace(covariance, 0, -2, -1) + jnp.sum(mean**2, -1)
    mean, covariance = mean / jnp.sqrt(size)[..., None], covariance / size[..., None, None]
    half = jnp.asarray(exponent) / 2

    @jax.checkpoint
    def term(log_t: Array) -> Array:
        t = jnp.exp(log_t)
        gap = jnp.exp(-t) - jnp.exp(log_laplace_transform(mean, covariance, t))
        return gap * jnp.exp(-half * log_t)

    # Below the first node the integrand is smaller than its own rounding error.
    reach = -np.log(float(float_info().eps))
    nodes = np.arange(-0.42 * reach, 1.1 * reach, _STEP)
    start = jnp.zeros(jnp.broadcast_shapes(size.shape, half.shape))
    total, _ = jax.lax.scan(lambda total, node: (total + term(node), None), start, nodes)
    return size**half * (1 + half * (1 - half) * jnp.exp(-gammaln(2 - half)) * _STEP * total)
