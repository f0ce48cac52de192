"""The regularized incomplete gamma functions, differentiable in both arguments.

Each takes a > 0 and any x, with x ≤ 0 counting as 0, and keeps its relative precision in both
tails. The exception is Q at a ≪ 1 and x < 2, whose relative error is about 1e-14 / a.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.gamma_function import fast_log, log_weight
from scorefit.numerics.gamma_ratio import is_upper, partial_derivative, tail_ratio


def _inside(x: Array) -> tuple[Array, Array]:
    """Whether x is neither 0 nor ∞, and a point that is safe to evaluate."""
    inside = ~((x < jnp.finfo(x.dtype).tiny) | (x == jnp.inf))
    return inside, jnp.where(inside, x, 1.0)


def weight(a: Array, x: Array) -> Array:
    """xᵃ e⁻ˣ / Γ(a + 1), which is 0 for x ≤ 0."""
    inside, point = _inside(x)
    return jnp.where(inside, jnp.exp(log_weight(a, point)), 0.0)


def _both(a: Array, x: Array) -> tuple[Array, Array]:
    tail, upper = weight(a, x) * tail_ratio(a, _inside(x)[1]), is_upper(a, x)
    tail = jnp.where(tail > 1, 1.0, tail)
    return jnp.where(upper, 1 - tail, tail), jnp.where(upper, tail, 1 - tail)


@jax.custom_jvp
def gamma_tails(a: Array, x: Array) -> tuple[Array, Array]:
    """P(a, x) and Q(a, x), for the price of one."""
    return _both(a, x)


def _gamma_tails_jvp(primals: Any, tangents: Any) -> Any:
    a, x = primals
    if isinstance(tangents[0], SymbolicZero):
        values, change = gamma_tails(a, x), 0.0
    else:
        values, slopes = partial_derivative(_both, primals, 0)
        change = slopes[0] * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        change += a * weight(a, x) * (tangents[1] / _inside(x)[1])
    return values, (change, -change)


gamma_tails.defjvp(_gamma_tails_jvp, symbolic_zeros=True)


def log_complement(log_tail: Array, wanted: Array) -> Array:
    """The logarithm of a tail's mass where it is `wanted`, else that of all the rest."""
    most = 1 - jnp.finfo(log_tail.dtype).eps
    return jnp.where(wanted, log_tail, jnp.log1p(-jnp.minimum(jnp.exp(log_tail), most)))


def log_gamma_tail(a: Array, x: Array, upper: Any) -> Array:
    """ln Q(a, x) where `upper`, else ln P(a, x)."""
    inside, point = _inside(x)
    log_tail = log_weight(a, point) + fast_log(tail_ratio(a, point))
    return log_complement(jnp.where(inside, log_tail, -jnp.inf), is_upper(a, x) == upper)
