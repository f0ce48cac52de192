"""The gamma function, and the logarithms it needs, in arithmetic that vectorises on a CPU."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.numerics.elementary import ARTANH, polynomial, split_log

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# ζ(2) to ζ(9), which make the series of ln Γ(1 + x).
ZETA = (
    1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337,
    1.0173430619844492, 1.008349277381923, 1.0040773561979444, 1.0020083928260821,
)  # fmt: skip

# B₂ₙ / (2n (2n − 1)), to double precision for arguments above 8 (DLMF 5.11.1).
_STIRLING = (
    -3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12,
)  # fmt: skip


@jax.custom_jvp
@jax.jit
def fast_log(x: Array) -> Array:
    """ln x for a positive, finite x. XLA's own logarithm is a call for each element."""
    exponent, mantissa = split_log(x)
    s = (mantissa - 1) / (mantissa + 1)
    rest = 2 * s + 2 * s * s * s * polynomial(ARTANH, s * s)
    return exponent * math.log(2) + rest


fast_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def log_curvature(d: Array) -> Array:
    """(d − ln(1 + d)) / d² for d > −1. It is ½ at 0, and smooth there."""
    near = jnp.abs(d) < 0.3
    inverse = 1 / (2 + jnp.where(near, d, 0.0))
    s, far = jnp.where(near, d, 0.0) * inverse, jnp.where(near, 1.0, d)
    series = inverse * (1 - 2 * s * inverse * polynomial(ARTANH, s * s))
    return jnp.where(near, series, (1 - fast_log(1 + far) / far) / far)


def stirling_series(inverse: Array) -> Array:
    """`stirling_remainder` of 1 / inverse, for 0 ≤ inverse ≤ 1/8."""
    return inverse * polynomial(_STIRLING, inverse * inverse)


@jax.jit
def _remainder(a: Array) -> Array:
    shift = 8 if a.dtype == jnp.float64 else 3
    small = a < shift
    low = jnp.where(small, a, 1.0)
    inverse = 1 / jnp.where(small, a + shift, a)
    product = math.prod((low + k) * inverse for k in range(1, shift))
    steps = (low + 0.5) * fast_log(low * inverse) + shift + fast_log(jnp.where(small, product, 1.0))
    return stirling_series(inverse) - jnp.where(small, steps, 0.0)


@jax.custom_jvp
def stirling_remainder(a: Array) -> Array:
    """ln Γ(a) − (a − ½) ln a + a − ½ ln 2π for a > 0. It falls like 1 / 12a."""
    return _remainder(a)


@stirling_remainder.defjvp
def _stirling_remainder_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, slope = jax.jvp(_remainder, primals, (jnp.ones_like(primals[0]),))
    return value, slope * tangents[0]


def log_gamma(a: Any) -> Array:
    """ln Γ(a) for a > 0. Near its zeros at 1 and 2 the error is absolute, about 1e-15."""
    a = jnp.asarray(a, float)
    return (a - 0.5) * fast_log(a) - a + LOG_ROOT_TWO_PI + stirling_remainder(a)


def half_step(a: Array) -> Array:
    """Γ(a + ½) / (Γ(a) √a), which tends to 1 as a grows."""
    d = 0.5 / a
    rest = stirling_remainder(a + 0.5) - stirling_remainder(a)
    return jnp.exp(rest - 0.5 * d * log_curvature(d))


def _log_quotient(x: Array, a: Array) -> Array:
    info = jnp.finfo(x.dtype)
    return fast_log(jnp.clip(x / a, info.tiny, info.max))


@jax.custom_jvp
@jax.jit
def _deviance(a: Array, x: Array) -> Array:
    """x − a − a ln(x / a), without the cancellation near x = a."""
    near = jnp.abs(x - a) < 0.18 * (x + a)
    s = (x - a) / (x + a)
    series = s * (x - a - 2 * a * s * s * polynomial(ARTANH, s * s))
    return jnp.where(near, series, x - a - a * _log_quotient(x, a))


@_deviance.defjvp
def _deviance_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    a, x = primals
    near = jnp.abs(x - a) < 0.18 * (x + a)
    s = (x - a) / (x + a)
    series = 2 * s * (1 + s * s * polynomial(ARTANH, s * s))
    by_a = -jnp.where(near, series, fast_log(x) - fast_log(a))
    return _deviance(a, x), by_a * tangents[0] + (x - a) * (tangents[1] / x)


def log_weight(a: Array, x: Array) -> Array:
    """ln(xᵃ e⁻ˣ / Γ(a + 1)) for positive a and x, with all its digits at large a (Loader 2000)."""
    return -_deviance(a, x) - (stirling_remainder(a) + 0.5 * fast_log(a) + LOG_ROOT_TWO_PI)


def remainder_at_inverse(inverse: Array) -> Array:
    """`stirling_remainder` of 1 / inverse, smooth down to inverse = 0."""
    small = inverse < 0.125
    series = stirling_series(jnp.where(small, inverse, 0.0))
    return jnp.where(small, series, stirling_remainder(1 / jnp.where(small, 1.0, inverse)))


def capped_exp(u: Array) -> Array:
    """exp(u), held at a value t so large that exp(−t) is 0, yet t³ is finite."""
    most = 0.3 * math.log(jnp.finfo(u.dtype).max)
    return jnp.exp(jnp.where(u > most, most, u))


def minus_exp(u: Array) -> Array:
    """−exp(u), which is −∞ with slope 0 where its derivatives would overflow."""
    beyond = u > math.log(jnp.finfo(u.dtype).max) - 12
    return jnp.where(beyond, -jnp.inf, -jnp.exp(jnp.where(beyond, 0.0, u)))
