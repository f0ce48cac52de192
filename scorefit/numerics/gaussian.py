"""The standard normal's tail, from one polynomial and one exponential."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.numerics.elementary import polynomial

DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)

# (t + 5) Φ(−t) exp(t²/2) in u = (t − 5) / (t + 5): the interpolant at 23 Chebyshev points,
# computed with mpmath. Its relative error is under 1e-15 for all t ≥ 0.
_TAIL = (
    -7.854458583247658e-10, 5.059297487966696e-10, 9.275082241537343e-09, -5.027231930966982e-09,
    -6.741689051823604e-08, 3.5844546560871596e-08, 4.3347664285137567e-07, -3.311028544331811e-07,
    -2.7688787836720915e-06, 3.977938262343427e-06, 1.6680852719925394e-05, -4.976178374018789e-05,
    -5.937558833377767e-05, 0.0005448988347568596, -0.0007978694277475297, -0.0029933767389359726,
    0.02079506680323404, -0.06911863870874183, 0.16502036617019517, -0.3135331566712172,
    0.4953056159699805, -0.6653825028900576, 0.769193049750063,
)  # fmt: skip


@jax.custom_jvp
def scaled_tail(t: Array) -> Array:
    """Φ(−t) exp(t²/2) for t ≥ 0."""
    inverse = 1 / (t + 5)
    return polynomial(_TAIL, 1 - 10 * inverse) * inverse


@scaled_tail.defjvp
def _scaled_tail_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = scaled_tail(*primals)
    return value, (primals[0] * value - DENSITY_AT_ZERO) * tangents[0]


def density(z: Array) -> Array:
    """φ(z)."""
    return DENSITY_AT_ZERO * jnp.exp(-0.5 * z * z)


@jax.custom_jvp
def cdf(z: Array) -> Array:
    """Φ(z), with full relative precision in the lower tail."""
    tail = scaled_tail(jnp.abs(z)) * jnp.exp(-0.5 * z * z)
    return jnp.where(z > 0, 1 - tail, jnp.where(z == 0, 0.5, tail))


cdf.defjvps(lambda tangent, _, z: density(z) * tangent)


def log_cdf(z: Array) -> Array:
    """ln Φ(z), far beyond the point where Φ underflows."""
    upper = z > 0
    t = jnp.where(upper, z, -z)
    scaled = scaled_tail(t)
    return jnp.where(
        upper, jnp.log1p(-scaled * jnp.exp(-0.5 * t * t)), jnp.log(scaled) - 0.5 * t * t
    )


@jax.custom_jvp
def mean_magnitude(mean: Array, sd: Array) -> Array:
    """E|X| for a normal X. It tends to |mean| as sd tends to 0, and so do its derivatives."""
    t = jnp.minimum(jnp.abs(mean) / sd, 40.0)
    return jnp.abs(mean) + 2 * sd * jnp.exp(-0.5 * t * t) * (DENSITY_AT_ZERO - t * scaled_tail(t))


@jax.custom_jvp
def _slopes(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The slopes of `mean_magnitude`: 2 Φ(z) − 1 and 2 φ(z) at z = mean / sd."""
    z, reach = mean / sd, jnp.abs(mean) + 5 * sd
    decay = jnp.exp(-0.5 * z * z)
    # XLA stores a final quotient, where it would repeat the polynomial for each user.
    tail = decay * polynomial(_TAIL, 1 - 10 * sd / reach) * sd / reach
    return jnp.sign(mean) * (1 - 2 * tail), 2 * DENSITY_AT_ZERO * decay


@_slopes.defjvp
def _slopes_jvp(primals: Any, tangents: Any) -> Any:
    mean, sd = primals
    slopes, z = _slopes(mean, sd), jnp.clip(mean / sd, -40.0, 40.0)
    change = slopes[1] / jnp.where(jnp.abs(z) < 40, sd, 1.0) * (tangents[0] - z * tangents[1])
    return slopes, (change, -z * change)


@mean_magnitude.defjvp
def _mean_magnitude_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    mean, sd = primals
    by_mean, by_sd = _slopes(mean, sd)
    return mean * by_mean + sd * by_sd, by_mean * tangents[0] + by_sd * tangents[1]
