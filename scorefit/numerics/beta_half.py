"""The beta integrals with b = ½, on which Student's t rests, without loops or branches.

Eight steps of the recurrence in a, then the expansion for large a of DiDonato and Morris (1992,
section 3). Where that expansion is poor, the recurrence has made its share negligible. Both
functions continue analytically to −½ < a < 0.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics import gaussian
from scorefit.numerics.elementary import log1p, polynomial

_SHIFT = 8
# a · ln(Γ(a + ½) / (Γ(a) √a)) in 1 / a².
_LOG_RATIO = (
    929569 / 15728640, -5461 / 425984, 691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192,
    -1 / 8,
)  # fmt: skip


def _expansion(count: int) -> list[float]:
    """The coefficients of (sinh(s/2) / (s/2))^−½ in s², by Miller's rule for a series' power."""
    found = [1.0]
    for n in range(1, count):
        terms = (
            (k / 2 - n) * found[n - k] / (4**k * math.factorial(2 * k + 1)) for k in range(1, n + 1)
        )
        found.append(sum(terms) / n)
    return found


@jax.jit
def _complete(a: Array) -> tuple[Array, Array]:
    """B(a, ½), and its logarithmic derivative."""
    inverse = 1 / (a + _SHIFT)
    above = math.prod((a + (k + 0.5)) * inverse for k in range(_SHIFT))
    below = math.prod((a + k) * inverse for k in range(_SHIFT))
    log_ratio = inverse * polynomial(_LOG_RATIO, inverse**2)
    value = jnp.sqrt(math.pi * inverse) * jnp.exp(-log_ratio) * above / below
    slopes = [c * (2 * len(_LOG_RATIO) - 1 - 2 * i) for i, c in enumerate(_LOG_RATIO)]
    steps = sum(0.5 / ((a + k) * (a + (k + 0.5))) for k in range(_SHIFT))
    return value, inverse * (inverse * polynomial(slopes, inverse**2) - 0.5) - steps


@jax.custom_jvp
def half_beta(a: Array) -> Array:
    """B(a, ½)."""
    return _complete(a)[0]


half_beta.defjvps(lambda tangent, value, a: value * _complete(a)[1] * tangent)


@jax.jit
def _scaled(a: Array, r: Array) -> Array:
    u = r * r
    x, w, tiny = 1 / (1 + u), log1p(u), u < jnp.finfo(u.dtype).eps
    root = jnp.where(tiny, r, jnp.sqrt(jnp.where(tiny, 1.0, w)))
    inverse = 1 / (a + (_SHIFT - 0.25))
    # exp(T w) ∫ exp(−T s) s^(k − ½) ds from w, for T = a + 7¾ and rising k.
    moment = 2 * jnp.sqrt(math.pi * inverse) * gaussian.scaled_tail(root * jnp.sqrt(2 / inverse))
    total, power, step = moment, root, jnp.where(w > 8, 8.0, w)
    coefficients = _expansion(10 if u.dtype == jnp.float64 else 4)
    for k in range(1, 2 * len(coefficients) - 1):
        moment, power = (power + (k - 0.5) * moment) * inverse, power * step
        if k % 2 == 0:
            total += coefficients[k // 2] * moment
    # The recurrence is kept as one fraction, since each division would end a fused loop.
    top, bottom = total * jnp.sqrt(jnp.sqrt(1 + u)), jnp.ones_like(a)
    first = r * jnp.sqrt(x) * inverse
    for k in reversed(range(_SHIFT)):
        top, bottom = (
            first * bottom + (a + (k + 0.5)) * inverse * x * top,
            (a + k) * inverse * bottom,
        )
    return top / bottom


@jax.custom_jvp
def scaled_half_beta(a: Array, r: Array) -> Array:
    """Bₓ(a, ½) / xᵃ at x = 1 / (1 + r²), for r ≥ 0."""
    return _scaled(a, r)


@jax.jit
def _slope_in_shape(a: Array, r: Array) -> Array:
    return jax.jvp(lambda a: _scaled(a, r), (a,), (jnp.ones_like(a),))[1]


def _scaled_half_beta_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (a, r), value = primals, scaled_half_beta(*primals)
    slope = jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        slope += _slope_in_shape(a, r) * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        x = 1 / (1 + r * r)
        slope += 2 * (a * r * x * value - jnp.sqrt(x)) * tangents[1]
    return value, slope


scaled_half_beta.defjvp(_scaled_half_beta_jvp, symbolic_zeros=True)
