"""The regularised incomplete beta function Iₓ(a, b), differentiable in all three arguments.

Each function takes an optional y = 1 − x, for callers that know it to more digits than the
subtraction keeps. The complement 1 − Iₓ(a, b) is `beta_i(b, a, y, x)`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.gamma_function import stirling_remainder

# The fraction is slowest at the mean, where it takes some 5 ∛min(a, b) steps.
_MOST_STEPS = 100_000


def _log_ratio(x: Array, mean: Array, excess: Array) -> Array:
    """ln(x / mean), given also x / mean − 1."""
    near = excess > -0.5
    return jnp.where(near, jnp.log1p(jnp.where(near, excess, 0.0)), jnp.log(x) - jnp.log(mean))


@jax.jit
def log_beta_peak(a: Array, b: Array) -> Array:
    """The greatest value of `log_beta_kernel`, which it takes at the mean."""
    remainders = stirling_remainder(jnp.stack(jnp.broadcast_arrays(a + b, a, b)))
    remainder = remainders[0] - remainders[1] - remainders[2]
    return remainder + jnp.log(a / (a + b) * b / (2 * math.pi)) / 2


def log_beta(a: Array, b: Array) -> Array:
    """ln B(a, b)."""
    return -a * jnp.log1p(b / a) - b * jnp.log1p(a / b) - log_beta_peak(a, b)


@jax.jit
def log_beta_kernel(a: Array, b: Array, x: Array, y: Array) -> Array:
    """ln(xᵃ yᵇ / B(a, b)) for positive x and y = 1 − x, without cancellation at large shapes."""
    total, gap = a + b, b * x - a * y
    powers = a * _log_ratio(x, a / total, gap / a) + b * _log_ratio(y, b / total, -gap / b)
    return powers + log_beta_peak(a, b)


def log_binomial_mass(k: Array, n: Array, chance: Array) -> Array:
    """ln P(k successes in n trials), for 0 ≤ k ≤ n and a chance that may be 0 or 1."""
    never, always = chance <= 0, chance >= 1
    p = jnp.where(never | always, 0.5, chance)
    value = log_beta_kernel(k + 1, n - k + 1, p, 1 - p) - jnp.log((n + 1) * p * (1 - p))
    value = jnp.where(k == 0, n * jnp.log1p(-jnp.where(always, 0.0, chance)), value)
    value = jnp.where(k == n, n * jnp.log(jnp.where(never, 1.0, chance)), value)
    return jnp.where((never & (k > 0)) | (always & (k < n)), -jnp.inf, value)


def _by_forward_mode(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give an elementwise function of equal shapes reverse derivatives despite a `while_loop`."""

    def rule(primals: Any, tangents: Any) -> Any:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def with_slopes(*args: Array) -> Any:
            def of_moving(*values: Array) -> Any:
                changed = dict(zip(moving, values, strict=True))
                return function(*(changed.get(i, arg) for i, arg in enumerate(args)))

            def along(way: Array) -> Any:
                steps = [jnp.broadcast_to(step, args[0].shape) for step in way]
                return jax.jvp(of_moving, [args[i] for i in moving], steps)

            ways = jnp.eye(len(moving), dtype=args[0].dtype)
            values, slopes = jax.vmap(along, out_axes=(None, 0))(ways)
            return values, [jax.tree.map(lambda s, k=k: s[k], slopes) for k in range(len(moving))]

        def combine(*slopes: Array) -> Any:
            return sum(slope * tangents[i] for slope, i in zip(slopes, moving, strict=True))

        values, slopes = _by_forward_mode(with_slopes)(*primals)
        return values, jax.tree.map(combine, *slopes)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


@_by_forward_mode
def _fraction(a: Array, b: Array, x: Array, y: Array) -> Array:
    """xᵃ yᵇ / (B(a, b) Iₓ(a, b)) for x up to about the mean. Only x carries the slope of both.

    The continued fraction of DiDonato and Morris (1992, equation 40), by Steed's method.
    """
    gap = a * (y - (x - lax.stop_gradient(x))) - b * x + 1
    tolerance = jnp.finfo(x.dtype).eps / 8

    def terms(m: Any) -> tuple[Array, Array]:
        """The m-th numerator without its factor b − m, and the m-th denominator."""
        share = x / (a + (2 * m - 1))
        numerator = m * ((a + (m - 1)) * share) * ((a + b + (m - 1)) * share)
        return numerator, m + m * (b - m) * share + (a + m) / (a + 2 * m + 1) * (gap + m * (2 - x))

    def advance(state: Any) -> Any:
        m, value, change, inverse, bound = state
        numerator, denominator = terms(m)
        following = 1 / (denominator + (b - m) * numerator * inverse)
        factor = numerator * inverse * following
        change *= (m - b) * factor
        # For a whole b the value ends at m = b, but its derivatives do not.
        bound *= lax.stop_gradient(jnp.abs(factor) * jnp.maximum(jnp.abs(b - m), 1))
        return m + 1, value + change, change, following, bound

    def unsettled(state: Any) -> Array:
        return (state[4] > tolerance).any() & (state[0] < _MOST_STEPS)

    start, (numerator, denominator) = a / (a + 1) * gap, terms(1.0)
    change = (b - 1) * numerator / denominator
    state = (jnp.asarray(2, x.dtype), start + change, change, 1 / denominator, jnp.ones_like(x))
    _, value, _, _, bound = lax.while_loop(unsettled, advance, state)
    return jnp.where(bound > tolerance, jnp.nan, value)


@jax.jit
def _nearer_tail(a: Array, b: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """ln of the mass on one side of x, and whether that is the upper side."""
    outside = (x <= 0) | (y <= 0)
    upper = jnp.where(outside, y <= 0, (a + 1) * y < (b + 1) * x)
    x, y = jnp.where(outside, 0.5, x), jnp.where(outside, 0.5, y)
    swap = (a + 1) * y < (b + 1) * x
    p, q, u, v = (jnp.where(swap, *pair) for pair in ((b, a), (a, b), (y, x), (x, y)))
    value = log_beta_kernel(a, b, x, y) - jnp.log(_fraction(p, q, u, lax.stop_gradient(v)))
    return jnp.where(outside, -jnp.inf, value), upper


def _tail(a: Any, b: Any, x: Any, y: Any) -> tuple[Array, Array]:
    real = functools.partial(jnp.asarray, dtype=float)
    return _nearer_tail(real(a), real(b), real(x), real(1 - x if y is None else y))


def beta_i(a: Any, b: Any, x: Any, y: Any = None) -> Array:
    """Iₓ(a, b) for positive shapes. It is 0 for x ≤ 0 and 1 for x ≥ 1."""
    log_mass, upper = _tail(a, b, x, y)
    mass = jnp.exp(log_mass)
    return jnp.where(upper, 1 - mass, mass)


def log_beta_i(a: Any, b: Any, x: Any, y: Any = None) -> Array:
    """ln Iₓ(a, b), far beyond the point where Iₓ underflows."""
    log_mass, upper = _tail(a, b, x, y)
    return jnp.where(upper, jnp.log1p(-jnp.exp(jnp.where(upper, log_mass, -1.0))), log_mass)
