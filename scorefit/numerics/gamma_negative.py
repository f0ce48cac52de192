"""The upper incomplete gamma function Γ(−ξ, t), smooth through the poles of Γ(−ξ) at 0 and 1.

Everything here holds for ξ < 2, and takes u = −ln t.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.elementary import expm1_ratio, polynomial
from scorefit.numerics.gamma_function import log_gamma

# (1 / Γ(2 − ξ) − 1) / (ξ (1 − ξ)) in ξ − ½: the interpolant at 18 Chebyshev points of [−1, 1],
# computed with mpmath.
_RECIPROCAL = (
    -7.1849063777515475e-12, -7.38325679531138e-11, -2.715250993759573e-10, 9.111508176335643e-10,
    1.7037467069792152e-08, 8.936538494905847e-08, 6.220073992710573e-08, -2.1338633976952935e-06,
    -1.388125500164077e-05, -2.5888670151763645e-05, 0.00014888730687982426, 0.001104258086894336,
    0.0021579532693137672, -0.006336833305075599, -0.041615681051208844, -0.052551068573977,
    0.16469810578113242, 0.5135166683820503,
)  # fmt: skip


def regular_part(xi: Array) -> Array:
    """(Γ(2 − ξ) − 1) / (ξ (1 − ξ)), which is (Γ(1 − ξ) − 1) / ξ less its pole 1 / (1 − ξ)."""
    central = jnp.abs(xi - 0.5) < 1
    near, far = jnp.where(central, xi, 0.0), jnp.where(central, -1.0, xi)
    reciprocal = polynomial(_RECIPROCAL, near - 0.5)
    direct = (jnp.exp(log_gamma(2 - far)) - 1) / (far * (1 - far))
    return jnp.where(central, -reciprocal / (1 + near * (1 - near) * reciprocal), direct)


def series_rest(xi: Array, t: Array, squared: bool = False, terms: int = 22) -> Array:
    """Σ c (−t)ⁿ⁻² / (n! (n − ξ)) over n ≥ 2, with c = 2ⁿ − 2 if `squared`, and else 1."""
    factors = ((2.0**n - 2 if squared else 1) / math.factorial(n) for n in range(2, terms + 2))
    return _series(tuple(factors), 2, 1, not squared, xi, t)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _series(
    factors: tuple[float, ...], first: int, power: int, unroll: bool, xi: Array, t: Array
) -> Array:
    """Σ factors[k] (−t)ᵏ / (first + k − ξ)^power.

    Its derivatives are series of the same kind. Those of its steps would each be stored.
    """

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        return term[1] / (term[0] - xi) ** power - t * total, None

    start = jnp.zeros(jnp.broadcast_shapes(xi.shape, t.shape))
    terms = jnp.array(first + np.arange(1, len(factors)), float), jnp.array(factors[1:], float)
    rest = lax.scan(add, start, terms, reverse=True, unroll=unroll)[0]
    # XLA stores a quotient that has several users. A sum it would repeat, and store every term.
    divisor = (first - xi) ** power
    return (factors[0] - t * rest * divisor) / divisor


def _series_jvp(
    factors: tuple[float, ...], first: int, power: int, unroll: bool, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    value = _series(factors, first, power, unroll, *primals)
    change = jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        change += power * _series(factors, first, power + 1, unroll, *primals) * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        lowered = tuple(k * factor for k, factor in enumerate(factors))[1:]
        change -= _series(lowered, first + 1, power, unroll, *primals) * tangents[1]
    return value, change


_series.defjvp(_series_jvp, symbolic_zeros=True)


def near_part(xi: Array, u: Array, t: Array, power: Array) -> Array:
    """Γ(−ξ, t) − (power − 1) / ξ for t ≤ 2, where power = t^−ξ."""
    first = u * expm1_ratio((xi - 1) * u)
    return -regular_part(xi) - first - power * t * t * series_rest(xi, t)
