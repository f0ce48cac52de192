"""The Laplace distribution."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Tail
from scorefit.distributions.symmetric import FixedShape
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import magnitude


class Laplace(FixedShape):
    """The Laplace distribution, with density exp(−|x − loc| / scale) / (2 scale).

    Example:
        >>> float(Laplace(0.0, 2.0).variance())
        8.0
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)

    @staticmethod
    def _cdf(z: Array) -> Array:
        tail = jnp.exp(jnp.where(z > 0, -z, z)) / 2
        return jnp.where(z > 0, 1 - tail, tail)

    def _log_cdf(self, z: Array) -> Array:
        return jnp.where(z > 0, jnp.log1p(-jnp.exp(-jnp.abs(z)) / 2), z - math.log(2))

    def _log_density(self, z: Array) -> Array:
        return -magnitude(z) - math.log(2)

    @staticmethod
    def _standard_tail(t: Array) -> Tail:
        return Tail(-t, 0.5, 0.5, 0.125)

    def quantile(self, level: Any) -> Array:
        upper = level > 0.5
        log_tail = jnp.log(2 * jnp.where(upper, 1 - level, level))
        return self.loc + self.scale * jnp.where(upper, -log_tail, log_tail)

    def variance(self) -> Array:
        return 2 * self.scale**2

    def breaks(self) -> list[Any]:
        return [self.loc]

    def closed_crps(self, y: Array) -> Array:
        distance = jnp.where(y > self.loc, y - self.loc, self.loc - y)
        return distance + self.scale * (jnp.exp(-self._outward(y, y > self.loc)) - 0.75)

    def _dispersion(self) -> Array:
        return 0.75 * self.scale

    def _power_integral(self, power: Any) -> Array:
        return (2 * self.scale) ** (1 - power) / power
