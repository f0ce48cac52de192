"""The generalized extreme value distribution."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution, Tail
from scorefit.distributions.gamma import at_the_end
from scorefit.distributions.weibull import log_one_minus_decay, one_minus_decay, relative_spread
from scorefit.numerics.domains import parameter, positive, real, standardized
from scorefit.numerics.elementary import expm1_ratio, half_line, log1p_ratio, ratio
from scorefit.numerics.gamma_function import capped_exp, fast_log, log_gamma, minus_exp
from scorefit.numerics.gamma_negative import near_part, regular_part, series_rest
from scorefit.numerics.gamma_ratio import least_upper_point, limit, pointwise, upper_ratio

_LOG_TWO = math.log(2)
_HEAVY = 0.99


class GEV(Distribution):
    """The generalized extreme value distribution: F = exp(−t), t = (1 + shape · z)^(−1 / shape).

    Here z = (x − loc) / scale. A positive `shape` ξ gives a heavy upper tail (SciPy's `c` is −ξ),
    and 0 the Gumbel distribution; values and derivatives are smooth there. The CRPS is scale times
    2 Γ(−ξ, t) − z + (Γ(1 − ξ) (2 − 2^ξ) − 1) / ξ (Friederichs and Thorarinsdottir 2012). It is
    finite for ξ < 2, although the mean is infinite from ξ = 1. The CRPS of a censored or
    truncated GEV has a closed form too, but is NaN from ξ = 2.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(GEV(0.0, 1.0, 0.0), 1.0)), 6)
        0.4029
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)
    shape: Any = parameter(standardized)

    def _standardize(self, x: Array) -> Array:
        return ratio(x - self.loc, self.scale)

    def _log_t(self, x: Array) -> Array:
        z = self._standardize(x)
        inside, u = _reduce(self.shape, z)
        return jnp.where(inside, -u, jnp.where(z > 0, -jnp.inf, jnp.inf))

    def cdf(self, x: Any) -> Array:
        return jnp.exp(-capped_exp(self._log_t(x)))

    def sf(self, x: Any) -> Array:
        return one_minus_decay(capped_exp(self._log_t(x)))

    def log_cdf(self, x: Any) -> Array:
        return minus_exp(self._log_t(x))

    def log_sf(self, x: Any) -> Array:
        return log_one_minus_decay(self._log_t(x))

    def log_prob(self, x: Any) -> Array:
        z = self._standardize(x)
        inside, u = _reduce(self.shape, z)
        end = at_the_end(2 + self.shape, self.shape * z == -1)
        return jnp.where(inside, minus_exp(-u) - (1 + self.shape) * u, end) - fast_log(self.scale)

    def quantile(self, level: Any) -> Array:
        u = -jnp.log(-jnp.log(level))
        return self.loc + self.scale * u * expm1_ratio(self.shape * u)

    def _below(self, bound: float) -> Array:
        """The shape where it is under a bound, and a harmless one elsewhere."""
        return jnp.where(self.shape < bound, self.shape, 0.0)

    def mean(self) -> Array:
        return jnp.where(self.shape < 1, self.loc + self.scale * _mean(self._below(1)), jnp.inf)

    def _center(self) -> Array:
        return self.loc + self.scale * jnp.where(self.shape < 1, _mean(self._below(1)), 0.0)

    def variance(self) -> Array:
        xi = self._below(0.5)
        value = (self.scale * (1 + xi * _mean(xi))) ** 2 * relative_spread(-xi)
        return jnp.where(self.shape < 0.5, value, jnp.inf)

    def support(self) -> tuple[Any, Any]:
        return half_line(self.loc, self.scale, self.shape)

    def tail_indices(self) -> tuple[Any, Any]:
        heavy = self.shape > 0
        return np.inf, jnp.where(heavy, 1 / jnp.where(heavy, self.shape, 1.0), jnp.inf)

    def _knots(self) -> list[Any]:
        logs = (-math.log(t) for t in (40, 5, 0.7, 0.03, 1e-4, 1e-9, 1e-15))
        return [self.loc + self.scale * u * expm1_ratio(self.shape * u) for u in logs]

    def closed_crps(self, y: Array) -> Array:
        z = limit(self._standardize(y))
        error = jnp.where(z >= 0, y - self.loc, self.loc - y)
        return jnp.where(self.shape < 2, error + self.scale * _excess(self._below(2), z), jnp.inf)

    def _dispersion(self) -> Array:
        xi = self._below(1)
        value = self.scale * (1 + xi * _mean(xi)) * _LOG_TWO * expm1_ratio(xi * _LOG_TWO)
        return jnp.where(self.shape < 1, value, jnp.inf)

    def _tail(self, x: Array, upper: Array) -> Tail:
        xi = self._below(2)
        inside, u = _reduce(xi, limit(self._standardize(x)))
        high, low = jnp.where(upper, u, 0.0), jnp.where(upper, 0.0, u)
        t, power = jnp.exp(-high), jnp.exp(xi * high)
        first = self._leading_area(high) - power * t * _rest(xi, t)
        second = power * _squared_rest(xi, t)
        # F² is the cdf of the greater of two draws, which has twice the t.
        areas = _scaled_area(xi, jnp.stack([low, low - _LOG_TWO]))
        return Tail(
            jnp.where(inside, jnp.where(upper, -high, -capped_exp(-low)), -jnp.inf),
            jnp.where(upper, expm1_ratio(-t), 1.0),
            self.scale * jnp.where(upper, first, areas[0]),
            self.scale * jnp.where(upper, second, jnp.exp2(xi) * areas[1]),
        )

    def _leading_area(self, u: Array) -> Array:
        """∫ t dz over the upper tail, divided by t = exp(−u)."""
        xi = self._below(1)
        return jnp.where(self.shape < 1, jnp.exp(xi * u) / (1 - xi), jnp.inf)

    def _from_tails(self, formula: Callable[[Distribution], Any], bounded: Any, shape: Any) -> Any:
        value = formula(_FinitePart(self.loc, self.scale, self._below(2)))
        return jnp.where(self.shape < 2, value, jnp.nan)

    def _power_integral(self, power: Any) -> Array:
        a = power + (power - 1) * self.shape
        finite = a > 0
        a = jnp.where(finite, a, 1.0)
        value = (1 - power) * jnp.log(self.scale) + log_gamma(a) - a * jnp.log(power)
        return jnp.where(finite, jnp.exp(value), jnp.inf)


class _FinitePart(GEV):
    """A GEV whose mean, dispersion and upper ∫ P are all short of one constant, if it is heavy.

    That constant, infinite from shape 1, cancels from every censored or truncated CRPS.
    """

    def _heavy(self) -> Array:
        return self.shape >= _HEAVY

    def _center(self) -> Array:
        return self.loc + self.scale * jnp.where(self._heavy(), 0.0, _mean(self._below(_HEAVY)))

    def _dispersion(self) -> Array:
        return self._center() - self.loc - self.scale * _mean_minimum(self.shape)

    def _leading_area(self, u: Array) -> Array:
        light, v = self._below(_HEAVY), jnp.where(self._heavy(), u, 0.0)
        short = -regular_part(self.shape) - v * expm1_ratio((self.shape - 1) * v)
        return jnp.where(self._heavy(), jnp.exp(v) * short, jnp.exp(light * u) / (1 - light))


# What follows is for loc 0 and scale 1.


def _reduce(xi: Array, z: Array) -> tuple[Array, Array]:
    """Whether z is within the support, and u = −ln t there (0 elsewhere)."""
    inside = xi * z > -1
    z = jnp.where(inside, z, 0.0)
    return inside, z * log1p_ratio(xi * z)


def _mean(xi: Array) -> Array:
    return regular_part(xi) + 1 / (1 - xi)


def _mean_minimum(xi: Array) -> Array:
    """The mean of the lesser of two draws, (Γ(1 − ξ) (2 − 2^ξ) − 1) / ξ."""
    low = xi < 0.5
    slope = _LOG_TWO * expm1_ratio(_LOG_TWO * jnp.where(low, xi, xi - 1))
    rest = jnp.where(low, 1 - slope, 2 * slope - 1) / jnp.where(low, 1 - xi, xi)
    return regular_part(xi) * (2 - jnp.exp2(xi)) + rest


def _excess_value(xi: Array, z: Array) -> Array:
    """The CRPS less |z|."""
    inside, u = _reduce(xi, z)
    # So far out that t is 0 above the support, and exp(−t) is 0 below it.
    u = jnp.where(inside, u, jnp.where(z > 0, 1e3, -1e3))
    t, power = capped_exp(-u), 1 + xi * z
    near = t <= least_upper_point()
    series = near_part(xi, jnp.where(near, u, 0.0), jnp.where(near, t, 1.0), power)
    fraction = power * jnp.exp(-t) * upper_ratio(-xi, jnp.where(near, 2.0, t))
    return 2 * jnp.where(near, series + jnp.where(z < 0, z, 0.0), fraction) + _mean_minimum(xi)


def _excess_slope(xi: Array, z: Array) -> Array:
    inside, u = _reduce(xi, z)
    t = capped_exp(-u)
    return jnp.where(inside, 2 * jnp.where(z >= 0, -one_minus_decay(t), jnp.exp(-t)), 0.0)


_excess = pointwise(_excess_value, _excess_slope)
_rest = pointwise(lambda xi, t: series_rest(xi, t, terms=28))
_squared_rest = pointwise(lambda xi, t: series_rest(xi, t, squared=True, terms=40))


@pointwise
def _scaled_area(xi: Array, u: Array) -> Array:
    """∫ F up to a point, over F there: exp(t) Γ(−ξ, t)."""
    t, power = capped_exp(-u), capped_exp(xi * u)
    near = t <= least_upper_point()
    u, small = jnp.where(near, u, 0.0), jnp.where(near, t, 1.0)
    series = jnp.exp(small) * (u * expm1_ratio(xi * u) + near_part(xi, u, small, power))
    return jnp.where(near, series, power * upper_ratio(-xi, jnp.where(near, 2.0, t)))
