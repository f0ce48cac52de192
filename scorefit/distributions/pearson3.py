"""The Pearson type III distribution."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from scorefit.distributions.base import Distribution, Tail
from scorefit.distributions.gamma import at_the_end, facing, standard_knots, standard_power_integral
from scorefit.numerics.domains import parameter, positive, real, standardized
from scorefit.numerics.elementary import half_line, ratio
from scorefit.numerics.gamma import log_complement
from scorefit.numerics.gamma_function import (
    LOG_ROOT_TWO_PI,
    fast_log,
    log_curvature,
    remainder_at_inverse,
)
from scorefit.numerics.gamma_inverse import invert, log_quantile
from scorefit.numerics.gamma_ratio import LARGE_SHAPE, is_upper, limit, mills_ratio, moderate_ratio


class PearsonIII(Distribution):
    """A gamma distribution given by its mean, standard deviation and skewness.

    A negative `skew` reflects it, and at 0 it is the normal; values and derivatives are smooth
    there. Since `mean` is a method, the first argument is kept as the attribute `loc`.

    With z = (y − mean) / sd, and F and f the cdf and density of z, the CRPS is sd times
    z (2 F − 1) + (2 + skew · z) f − |skew| / (2 B(½, 4 / skew²)) (Vrugt 2023, appendix I).

    Example:
        >>> round(float(PearsonIII(mean=0.0, sd=1.0, skew=1.0).quantile(0.99)), 3)
        3.023
    """

    loc: Any = parameter(real)
    sd: Any = parameter(positive)
    skew: Any = parameter(standardized)

    def _standardize(self, x: Array) -> Array:
        return limit(ratio(x - self.loc, self.sd))

    def _mass(self, x: Array, upper: bool) -> Array:
        side = _side(self.skew / 2, self._standardize(x))
        mass = jnp.exp(side.log_scale) * side.mass
        return jnp.where(side.upper == upper, mass, 1 - mass)

    def cdf(self, x: Any) -> Array:
        return self._mass(x, False)

    def sf(self, x: Any) -> Array:
        return self._mass(x, True)

    def log_cdf(self, x: Any) -> Array:
        return _log_tail(self.skew / 2, self._standardize(x), False)

    def log_sf(self, x: Any) -> Array:
        return _log_tail(self.skew / 2, self._standardize(x), True)

    def log_prob(self, x: Any) -> Array:
        bend, z = self.skew / 2, ratio(x - self.loc, self.sd)
        end = at_the_end(1 / jax.lax.stop_gradient(bend) ** 2, bend * z == -1)
        return jnp.where(bend * z > -1, _log_density(bend, z), end) - fast_log(self.sd)

    def quantile(self, level: Any) -> Array:
        # Near skew 0 the gamma variable has no digits to spare, so the root is found in z itself.
        slight = jnp.abs(self.skew) < 0.1
        mild, strong = jnp.where(slight, self.skew / 2, 0.0), jnp.where(slight, 1.0, self.skew / 2)
        far = jnp.expm1(log_quantile(strong**-2, level, strong < 0)) / strong
        upper, normal = level > 0.5, ndtri(level)
        start = normal * (1 + mild * normal / 3 + (mild * normal) ** 2 / 36) - mild / 3
        near = invert(_mild_log_tail, mild, jnp.where(upper, 1 - level, level), upper, start)
        return self.loc + self.sd * jnp.where(slight, near, far)

    def mean(self) -> Array:
        return self.loc

    def variance(self) -> Array:
        return self.sd**2

    def support(self) -> tuple[Any, Any]:
        return half_line(self.loc, 2 * self.sd, self.skew)

    def _knots(self) -> list[Any]:
        bend = jax.lax.stop_gradient(self.skew) / 2
        bend = jnp.where(bend < 0, -1.0, 1.0) * jnp.maximum(jnp.abs(bend), 0.01)
        # Knots that crowd against the end of the support must move with it.
        moving = jnp.where(jnp.abs(bend) > 0.5, self.skew / 2, bend)
        points = standard_knots(bend**-2) * bend - 1 / moving
        return [self.loc + self.sd * z for z in (*points, -9.0, 9.0)]

    def closed_crps(self, y: Array) -> Array:
        side = _side(self.skew / 2, self._standardize(y))
        outward = jnp.where(side.upper, y - self.loc, self.loc - y)
        excess = jnp.exp(side.log_scale) * (self.sd - outward * side.mass)
        return outward + 2 * excess - self._dispersion()

    def _dispersion(self) -> Array:
        d = self.skew**2 / 8
        rest = remainder_at_inverse(2 * d / (1 + d)) - remainder_at_inverse(2 * d)
        return self.sd * jnp.exp(rest - 0.5 * d * log_curvature(d)) / math.sqrt(math.pi)

    def _tail(self, x: Array, upper: Array) -> Tail:
        bend, z = jnp.broadcast_arrays(self.skew / 2, self._standardize(x))
        # The square of the density is a density of the same kind, with twice the gamma shape.
        sides = _side(jnp.stack([bend, bend / 2**0.5]), jnp.stack([z, z * 2**0.5]))
        mass, doubled = (
            facing(sides.mass[i], sides.log_scale[i], sides.upper[i] == upper) for i in (0, 1)
        )
        first = 1 - jnp.where(upper, z, -z) * mass
        second = mass * (first + 1) - 2**0.5 * doubled
        return Tail(sides.log_scale[0], mass, self.sd * first, self.sd * second)

    def _power_integral(self, power: Any) -> Array:
        return standard_power_integral(self.skew**2 / 4, power) * self.sd ** (1 - power)


def _initialize(self: Any, mean: Any, sd: Any, skew: Any) -> None:
    self.loc, self.sd, self.skew = mean, sd, skew
    self.__post_init__()


# Within the class, Equinox would warn that `__post_init__` is skipped, although it is called.
_initialize.__qualname__ = "PearsonIII.__init__"
PearsonIII.__init__ = _initialize  # type: ignore[method-assign, assignment]


# What follows is for mean 0 and variance 1. `bend` is half the skewness: the gamma shape is bend⁻².


class _Side(NamedTuple):
    """One tail beyond a point, whose mass is exp(log_scale) · mass."""

    upper: Array
    log_scale: Array
    mass: Array


def _log_weight(bend: Array, z: Array) -> Array:
    """ln((1 + bend · z) f(z)) within the support."""
    return -z * (z * log_curvature(bend * z)) - remainder_at_inverse(bend * bend) - LOG_ROOT_TWO_PI


def _log_density(bend: Array, z: Array) -> Array:
    z = jnp.where(bend * z > -1, z, 0.0)
    return _log_weight(bend, z) - fast_log(1 + bend * z)


def _mild_ratio(bend: Array, z: Array) -> Array:
    sign = jnp.where(z >= 0, 1.0, -1.0)
    return mills_ratio(sign * z, sign * bend)


def _side(bend: Array, z: Array) -> _Side:
    inside, mild = bend * z > -1, bend * bend * LARGE_SHAPE < 1
    point, strong = jnp.where(inside, z, 0.0), jnp.where(mild, 1.0, bend)
    a = strong**-2
    x = a * (1 + bend * point)
    mass = jnp.where(
        mild,
        _mild_ratio(jnp.where(mild, bend, 0.0), point),
        jnp.abs(strong) * moderate_ratio(a, x),
    )
    upper = jnp.where(mild | ~inside, z >= 0, is_upper(a, x) != (bend < 0))
    return _Side(upper, jnp.where(inside, _log_weight(bend, point), -jnp.inf), mass)


def _log_tail(bend: Array, z: Array, upper: bool) -> Array:
    side = _side(bend, z)
    return log_complement(side.log_scale + fast_log(side.mass), side.upper == upper)


def _mild_log_tail(bend: Array, z: Array, upper: Array) -> tuple[Array, Array]:
    log_mass = _log_weight(bend, z) + fast_log(_mild_ratio(bend, z))
    return log_complement(log_mass, (z >= 0) == upper), _log_density(bend, z)
