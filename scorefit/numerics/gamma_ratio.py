"""A gamma tail divided by its leading factor, in a fixed number of steps for any shape.

Moderate shapes take a continued fraction. Large ones take a Gauss rule in the standardized
variable, whose accuracy is uniform in the shape and the point.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.elementary import polynomial

LARGE_SHAPE = 25.0

_BLOCK = 2048
# (eˢ − 1 − s) / s². Where this series fails, the integrand that it serves is negligible.
_EXP_CURVATURE = tuple(1 / math.factorial(n) for n in range(16, 1, -1))


def partial_derivative(function: Callable[..., Any], arguments: Any, index: int) -> Any:
    """The value of an elementwise function, and its slope in one argument, by forward mode."""

    def of_one(value: Array) -> Any:
        return function(*arguments[:index], value, *arguments[index + 1 :])

    return jax.jvp(of_one, (arguments[index],), (jnp.ones_like(arguments[index]),))


def pointwise(function: Callable[..., Array], last_slope: Any = None) -> Any:
    """Differentiate an elementwise function forwards, so that reverse mode stores no loop.

    Args:
        function: The function.
        last_slope: Its derivative in the last argument, if that is known.
    """
    function = jax.jit(function)
    wrapped = jax.custom_jvp(function)

    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        value, terms = None, []
        for index, tangent in enumerate(tangents):
            if isinstance(tangent, SymbolicZero):
                continue
            if last_slope and index == len(primals) - 1:
                slope = last_slope(*primals)
            else:
                value, slope = partial_derivative(function, primals, index)
            terms.append(slope * tangent)
        return wrapped(*primals) if value is None else value, functools.reduce(jnp.add, terms)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _in_cache(function: Callable[..., Array], *arguments: Array) -> Array:
    """Apply an elementwise function in blocks, so that its loops do not stream through memory."""
    shape = jnp.broadcast_shapes(*(argument.shape for argument in arguments))
    size = math.prod(shape)
    flat = [jnp.broadcast_to(argument, shape).ravel() for argument in arguments]
    if size <= 16 * _BLOCK or jax.default_backend() != "cpu":
        return function(*flat).reshape(shape)
    padded = [
        jnp.pad(part, (0, -size % _BLOCK), constant_values=part.dtype.type(1)) for part in flat
    ]
    blocks = lax.map(lambda parts: function(*parts), [part.reshape(-1, _BLOCK) for part in padded])
    return blocks.ravel()[:size].reshape(shape)


def _is_double() -> bool:
    return jnp.result_type(float) == jnp.float64


def least_upper_point() -> float:
    """Below this, the fraction for the upper tail converges too slowly."""
    return 2.0 if _is_double() else 1.0


def is_upper(a: Array, x: Array) -> Array:
    """Whether `tail_ratio` describes the upper tail."""
    return (x >= a) & (x >= least_upper_point())


def _fraction(a: Array, x: Array, upper: Any) -> Array:
    """xᵃ e⁻ˣ over Γ(a, x), by Legendre's fraction, or else over γ(a, x), by Perron's."""
    start, step = jnp.where(upper, x - a + 1, a - x), jnp.where(upper, 2.0, 1.0)
    factor, depth = jnp.where(upper, a, x), 40 if _is_double() else 20

    def descend(rest: Array, n: Array) -> tuple[Array, None]:
        return start + (n - 1) * step + n * (factor - n * (step - 1)) / rest, None

    levels = jnp.arange(depth, 0, -1, dtype=float)
    return lax.scan(descend, start + depth * step + x * (2 - step), levels, unroll=4)[0]


def _mills(t: Array, bend: Array) -> Array:
    """∫ exp(−t u − (1 + bend · t) (eˢ − 1 − s) / bend²) du over u > 0, with s = bend · u."""
    count, depth = (24, 42.0) if _is_double() else (12, 20.0)
    level = 1 + bend * t

    def reach(curvature: Array) -> Array:
        return 2 * depth / (t + jnp.sqrt(t * t + 2 * depth * jnp.abs(curvature)))

    length = lax.stop_gradient(reach(level * jnp.exp(bend * reach(level) / 3)))

    def add(total: Array, node: Any) -> tuple[Array, None]:
        u = length * node[0]
        exponent = u * (t + level * u * polynomial(_EXP_CURVATURE, bend * u))
        return total + node[1] * jnp.exp(-exponent), None

    nodes, weights = np.polynomial.legendre.leggauss(count)
    return length * lax.scan(add, jnp.zeros_like(length), ((nodes + 1) / 2, weights / 2))[0]


def limit(x: Array) -> Array:
    """x, kept small enough for its cube not to overflow."""
    far = float(jnp.finfo(x.dtype).max) ** 0.3
    return jnp.where(jnp.abs(x) > far, far * jnp.sign(x), x)


def _moderate_ratio(a: Array, x: Array) -> Array:
    upper, x = is_upper(a, x), limit(x)
    # One term of the lower tail's series comes first: the fraction would cancel at a tiny shape.
    fraction = _fraction(jnp.where(upper, a, a + 1), x, upper)
    return jnp.where(upper, 0.0, 1.0) + jnp.where(upper, a, x) / fraction


def _tail_ratio(a: Array, x: Array) -> Array:
    large, upper = a > LARGE_SHAPE, is_upper(a, x)
    moderate = _moderate_ratio(jnp.where(large, 1.0, a), x)

    def with_large() -> Array:
        high = jnp.where(large, a, LARGE_SHAPE)
        root, sign = jnp.sqrt(high), jnp.where(upper, 1.0, -1.0)
        t = limit(jnp.where(large, sign * (x - high) / root, 0.0))
        return jnp.where(large, root * _mills(t, sign / root), moderate)

    return lax.cond(large.any(), with_large, lambda: moderate)


@pointwise
def tail_ratio(a: Array, x: Array) -> Array:
    """Q(a, x) where `is_upper`, else P(a, x), over xᵃ e⁻ˣ / Γ(a + 1). It is smooth at x = 0."""
    return _in_cache(_tail_ratio, a, x)


@pointwise
def moderate_ratio(a: Array, x: Array) -> Array:
    """`tail_ratio` for a ≤ `LARGE_SHAPE`."""
    return _in_cache(_moderate_ratio, a, x)


def upper_ratio(a: Array, x: Array) -> Array:
    """Γ(a, x) / (xᵃ e⁻ˣ) for x ≥ `least_upper_point` and a moderate a of either sign."""
    return _in_cache(lambda a, x: 1 / _fraction(a, limit(x), True), a, x)


@pointwise
def mills_ratio(t: Array, bend: Array) -> Array:
    """P(Z > t) / ((1 + bend · t) p(t)), for t ≥ 0 and a standardized gamma Z of skew 2 · bend.

    It holds for bend² ≤ 1 / `LARGE_SHAPE`, and at bend = 0 is the normal's Mills ratio.
    """
    return _in_cache(_mills, limit(t), bend)
