"""The normal distribution."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from scorefit.distributions.base import Distribution, Tail
from scorefit.distributions.symmetric import FixedShape
from scorefit.numerics import gaussian
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import finite_or
from scorefit.numerics.gaussian import DENSITY_AT_ZERO

_ROOT_PI = math.sqrt(math.pi)


class Normal(FixedShape):
    """The normal distribution with mean `loc` and standard deviation `scale`.

    Example:
        >>> round(float(Normal(0.0, 1.0).quantile(0.975)), 4)
        1.96
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)

    _short_formulas: ClassVar[bool] = True
    _takes_any_value: ClassVar[bool] = True

    @staticmethod
    def _cdf(z: Array) -> Array:
        return gaussian.cdf(z)

    def _log_cdf(self, z: Array) -> Array:
        return gaussian.log_cdf(z)

    def _log_density(self, z: Array) -> Array:
        return math.log(DENSITY_AT_ZERO) - 0.5 * z * z

    @staticmethod
    def _standard_tail(t: Array) -> Tail:
        mass = gaussian.scaled_tail(t)
        first = DENSITY_AT_ZERO - t * mass
        second = mass * (first + DENSITY_AT_ZERO) - gaussian.scaled_tail(2**0.5 * t) / _ROOT_PI
        return Tail(-0.5 * t * t, mass, first, second)

    def quantile(self, level: Any) -> Array:
        return self.loc + self.scale * ndtri(level)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.loc + self.scale * jax.random.normal(key, shape)

    def variance(self) -> Array:
        return self.scale**2

    def closed_crps(self, y: Array) -> Array:
        return gaussian.mean_magnitude(y - self.loc, self.scale) - self._dispersion()

    def _power_integral(self, power: Any) -> Array:
        return (DENSITY_AT_ZERO / self.scale) ** (power - 1) / jnp.sqrt(power)

    def _cross_entropy(self, truth: Distribution) -> Array:
        """−E ln p(Y) for Y from any `truth` (Vrugt 2023, appendix D)."""
        square = truth.variance() + (finite_or(truth.mean(), self.loc) - self.loc) ** 2
        return jnp.log(self.scale / DENSITY_AT_ZERO) + square / (2 * self.scale**2)

    def _dispersion(self) -> Array:
        return self.scale / _ROOT_PI

    def _mean_distance(self, other: Distribution) -> Array | None:
        if not isinstance(other, Normal):
            return None
        return gaussian.mean_magnitude(self.loc - other.loc, jnp.hypot(self.scale, other.scale))
