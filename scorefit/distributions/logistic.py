"""The logistic distribution."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from scorefit.distributions.base import Tail
from scorefit.distributions.symmetric import FixedShape
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import polynomial


def _atanh_remainder(s: Array) -> Array:
    """(atanh(s) − s) / s³ for 0 ≤ s ≤ ⅓. It yields ln(1 + e) with no call to a logarithm."""
    return polynomial([1 / (2 * k + 3) for k in reversed(range(16))], s * s)


def _decay(t: Array) -> tuple[Array, Any]:
    """exp(−t) for t ≥ 0 as a fraction, so that its user's division is the only one."""
    if t.size < 2**15 or t.dtype != jnp.float64:
        return jnp.exp(-t), 1.0  # Quicker to compile.
    k = jnp.round(t * (1 / math.log(2)))
    # ln 2 in two parts, the first with an exact product; then the Padé approximant of degree 6.
    r = k * 0.6931471803691238 - t + k * 1.9082149292705877e-10
    even = polynomial([1 / 665280, 1 / 792, 5 / 44, 1.0], r * r)
    odd = r * polynomial([1 / 15840, 1 / 66, 1 / 2], r * r)
    bits = lax.bitcast_convert_type(2.0**52 + 1023 - k, jnp.int64) << 52
    top = (even + odd) * lax.bitcast_convert_type(bits, jnp.float64)
    return jnp.where(t > 708.4, 0.0, top), jnp.where(t > 708.4, 1.0, even - odd)


@jax.custom_jvp
def _softplus(z: Array) -> Array:
    top, bottom = _decay(jnp.abs(z))
    s = top / (2 * bottom + top)
    return jnp.maximum(z, 0.0) + 2 * s * (1 + s * s * _atanh_remainder(s))


@jax.custom_jvp
def _sigmoid(z: Array) -> Array:
    top, bottom = _decay(jnp.abs(z))
    return jnp.where(z > 0, bottom, top) / (bottom + top)


_softplus.defjvps(lambda tangent, _, z: _sigmoid(z) * tangent)
_sigmoid.defjvps(lambda tangent, value, z: value * _sigmoid(-z) * tangent)


class Logistic(FixedShape):
    """The logistic distribution, with cdf 1 / (1 + exp(−(x − loc) / scale)).

    Example:
        >>> round(float(Logistic(0.0, 1.0).std()), 4)
        1.8138
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)

    _short_formulas: ClassVar[bool] = True
    _takes_any_value: ClassVar[bool] = True

    @staticmethod
    def _cdf(z: Array) -> Array:
        return _sigmoid(z)

    def _log_cdf(self, z: Array) -> Array:
        return -_softplus(-z)

    def _log_density(self, z: Array) -> Array:
        t = jnp.where(z > 0, z, -z)
        return -t - 2 * _softplus(-t)

    @staticmethod
    def _standard_tail(t: Array) -> Tail:
        # The integrals are ln(1 + e) and ln(1 + e) − e / (1 + e), with e = exp(−t).
        e = jnp.exp(-t)
        mass, half = 1 / (1 + e), 1 / (2 + e)
        rest = 2 * e * half**3 * _atanh_remainder(e * half)
        return Tail(-t, mass, 2 * half + e * rest, mass * half + rest)

    def quantile(self, level: Any) -> Array:
        return self.loc + self.scale * (jnp.log(level) - jnp.log1p(-level))

    def variance(self) -> Array:
        return (math.pi * self.scale) ** 2 / 3

    def closed_crps(self, y: Array) -> Array:
        distance = jnp.where(y > self.loc, y - self.loc, self.loc - y)
        z = self._standardize(y)
        return distance + self.scale * (2 * _softplus(jnp.where(y > self.loc, -z, z)) - 1)

    def _power_integral(self, power: Any) -> Array:
        return self.scale ** (1 - power) * jnp.exp(2 * gammaln(power) - gammaln(2 * power))

    def _dispersion(self) -> Array:
        return self.scale
