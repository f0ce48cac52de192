"""Elementary functions whose derivatives stay finite, and right, at awkward points."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.runtime.precision import float_info

# (artanh s − s) / s³ in s², to double precision for |s| < 0.18.
ARTANH = tuple(1 / n for n in range(21, 1, -2))


def polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    """The value at x, highest degree first, unrolled so that it fuses with its neighbours."""
    if len(coefficients) > 8:
        # Even and odd terms make two chains, which a processor runs side by side.
        square = x * x
        first, second = (polynomial(coefficients[start::2], square) for start in (0, 1))
        return first + x * second if len(coefficients) % 2 else x * first + second
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient whose derivative does not square the denominator, which may be tiny."""
    return numerator / denominator


@ratio.defjvp
def _ratio_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    quotient = ratio(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) / primals[1]


@jax.custom_jvp
def magnitude(x: Array) -> Array:
    """|x| with slope 0 at 0, so that tied values get equal gradients."""
    return jnp.abs(x)


magnitude.defjvps(lambda tangent, _, x: jnp.sign(x) * tangent)


def clip(x: Any, lower: Any, upper: Any) -> Array:
    """Limit x. On a bound the result moves with the bound; `jnp.clip` would share the slope."""
    if not is_unbounded(lower):
        x = jnp.where(x <= lower, lower, x)
    return jnp.asarray(x) if is_unbounded(upper) else jnp.where(x >= upper, upper, x)


def half_line(loc: Array, scale: Array, shape: Array) -> tuple[Array, Array]:
    """The ends of the range in which 1 + shape · (x − loc) / scale is positive."""
    # Nearer to 0, the end's derivatives would overflow.
    bounded = jnp.abs(shape) > float(float_info().tiny) ** 0.25
    end = loc - scale / jnp.where(bounded, shape, 1.0)
    return (
        jnp.where(bounded & (shape > 0), end, -jnp.inf),
        jnp.where(bounded & (shape < 0), end, jnp.inf),
    )


def is_unbounded(bound: Any) -> bool:
    """Whether a bound is known to be infinite before anything is run."""
    return not isinstance(bound, jax.core.Tracer) and bool(np.isinf(bound).all())


def finite_or(x: Any, substitute: Any) -> Array:
    """x where it is finite, else the substitute."""
    return jnp.where(jnp.isfinite(x), x, substitute)


def last_axis_first(x: Array, shape: tuple[int, ...]) -> Array:
    """The members or classes on a leading axis, for cases of the given shape."""
    return jnp.moveaxis(jnp.broadcast_to(x, (*shape, x.shape[-1])), -1, 0)


def safe_log(x: Any) -> Array:
    """ln x, which is −∞ with slope 0 where x ≤ 0."""
    empty = x <= 0
    return jnp.where(empty, -jnp.inf, jnp.log(jnp.where(empty, 1.0, x)))


def safe_sqrt(x: Any) -> Array:
    """√x, which is 0 with slope 0 where x ≤ 0."""
    empty = x <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def log_sum(terms: Array, weights: Any = 1.0) -> Array:
    """ln Σ weights · exp(terms) over the last axis; terms may be −∞, and weights 0."""
    counted = jnp.where(weights > 0, terms, -jnp.inf)
    top = jax.lax.stop_gradient(jnp.max(counted, axis=-1))
    shift = finite_or(top, 0.0)
    # A term of weight 0 still has a slope in its weight, but must not overflow.
    exponent = terms - shift[..., None]
    most = math.log(jnp.finfo(exponent.dtype).max) / 4
    total = jnp.sum(weights * jnp.exp(jnp.where(exponent > most, most, exponent)), axis=-1)
    return jnp.where(jnp.isinf(top), top, shift + jnp.log(jnp.where(jnp.isinf(top), 1.0, total)))


def log_add(a: Any, b: Any) -> Array:
    """ln(exp(a) + exp(b)); either or both may be −∞."""
    high, low = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    return high + jnp.log1p(jnp.exp(low - finite_or(high, 0.0)))


def log_subtract(a: Any, b: Any) -> Array:
    """ln(exp(a) − exp(b)), which is −∞ where b ≥ a."""
    empty = b >= a
    gap = jnp.where(empty, -1.0, b - finite_or(a, 0.0))
    # Mächler (2012): each form keeps its digits on one side of −ln 2.
    near = gap > -math.log(2)
    rest = jnp.where(
        near,
        jnp.log(-jnp.expm1(jnp.where(near, gap, -1.0))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1.0, gap))),
    )
    return jnp.where(empty, -jnp.inf, a + rest)


def split_log(x: Array) -> tuple[Array, Array]:
    """The k and m of x = 2ᵏ m with √½ ≤ m < √2, for a positive, finite x."""
    info = jnp.finfo(x.dtype)
    whole = jnp.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(x, whole)
    least = lax.bitcast_convert_type(jnp.asarray(math.sqrt(0.5), x.dtype), whole)
    exponent = (bits - least) >> info.nmant
    mantissa = lax.bitcast_convert_type(bits - (exponent << info.nmant), x.dtype)
    return exponent.astype(jnp.int32).astype(x.dtype), mantissa


@jax.custom_jvp
@jax.jit
def _log1p(x: Array) -> Array:
    exponent, mantissa = split_log(1 + x)
    excess = jnp.where(exponent == 0, x, mantissa - 1)
    s = excess / (2 + excess)
    value = exponent * math.log(2) + (2 * s + 2 * s * s * s * polynomial(ARTANH, s * s))
    beyond = jnp.where(x == -1, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > -1) & (x < jnp.inf), value, beyond)


_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def log1p(x: Array) -> Array:
    """ln(1 + x). On a CPU, XLA's is a call for each element, but quicker to compile."""
    if jnp.size(x) < 2**15:
        return jnp.log1p(x)
    return lax.platform_dependent(x, cpu=_log1p, default=jnp.log1p)


def log1p_ratio(x: Array) -> Array:
    """ln(1 + x) / x for x > −1, with its derivatives at zero."""
    small = jnp.abs(x) < jnp.finfo(x.dtype).eps ** 0.125
    safe, near = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = polynomial([(-1) ** k / (k + 1) for k in reversed(range(8))], near)
    return jnp.where(small, series, log1p(safe) / safe)


def expm1_ratio(x: Array) -> Array:
    """(exp(x) − 1) / x, with its derivatives at zero."""
    small = jnp.abs(x) < 3 * jnp.finfo(x.dtype).eps ** 0.125
    safe, near = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = polynomial([1 / math.factorial(k + 1) for k in reversed(range(8))], near)
    return jnp.where(small, series, jnp.expm1(safe) / safe)
