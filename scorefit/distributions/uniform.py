"""The uniform distribution."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import parameter, probability, real
from scorefit.numerics.elementary import clip, safe_log


class Uniform(Distribution):
    """The uniform distribution on [lower, upper], with optional point masses on its ends.

    Example:
        >>> float(Uniform(0.0, 4.0, lower_mass=0.5).mean())
        1.0
    """

    lower: Any = parameter(real)
    upper: Any = parameter(real)
    lower_mass: Any = parameter(probability, default=0.0)
    upper_mass: Any = parameter(probability, default=0.0)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield "lower must be less than upper", self.lower >= self.upper, self.lower
        total = self.lower_mass + self.upper_mass
        yield "lower_mass and upper_mass must sum to at most 1", total > 1, total

    def _share(self) -> Array:
        return 1 - self.lower_mass - self.upper_mass

    def _density(self) -> Array:
        return self._share() / (self.upper - self.lower)

    def cdf(self, x: Any) -> Array:
        inside = self.lower_mass + self._density() * (x - self.lower)
        return jnp.where(x < self.lower, 0.0, jnp.where(x >= self.upper, 1.0, inside))

    def sf(self, x: Any) -> Array:
        inside = self.upper_mass + self._density() * (self.upper - x)
        return jnp.where(x < self.lower, 1.0, jnp.where(x >= self.upper, 0.0, inside))

    def log_prob(self, x: Any) -> Array:
        mass = jnp.where(x == self.lower, self.lower_mass, self.upper_mass)
        density = jnp.where((x < self.lower) | (x > self.upper), 0.0, self._density())
        return safe_log(jnp.where(self.has_mass(x), mass, density))

    def has_mass(self, x: Array) -> Array:
        at_lower = (x == self.lower) & (self.lower_mass > 0)
        return at_lower | ((x == self.upper) & (self.upper_mass > 0))

    def quantile(self, level: Any) -> Array:
        density = self._density()
        x = self.lower + (level - self.lower_mass) / jnp.where(density > 0, density, 1.0)
        return jnp.where(level > 1 - self.upper_mass, self.upper, clip(x, *self.support()))

    def mean(self) -> Array:
        return self.lower + (self.upper - self.lower) * (self.upper_mass + self._share() / 2)

    def variance(self) -> Array:
        first, second = (self.upper_mass + self._share() / k for k in (2, 3))
        return (self.upper - self.lower) ** 2 * (second - first**2)

    def support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def _knots(self) -> list[Any]:
        return [self.lower, self.upper]

    def closed_crps(self, y: Array) -> Array:
        z = clip(y, self.lower, self.upper)
        total = jnp.where(y > z, y - z, z - y)
        for mass, length in (self.lower_mass, z - self.lower), (self.upper_mass, self.upper - z):
            rise = self._density() * length
            total += length * (mass * (mass + rise) + rise**2 / 3)
        return total

    def _power_integral(self, power: Any) -> Array:
        smooth = self._density() ** power * (self.upper - self.lower)
        return self.lower_mass**power + self.upper_mass**power + smooth

    def _cross_entropy(self, truth: Distribution) -> Array:
        """−E ln p(Y) for Y from `truth` (Vrugt 2023, appendix D)."""
        lower, upper = truth.support()
        total = jnp.where((lower < self.lower) | (upper > self.upper), jnp.inf, 0.0)
        rest = jnp.ones(())
        for end in (jnp.asarray(self.lower), jnp.asarray(self.upper)):
            both = truth.has_mass(end) & self.has_mass(end)
            chance = jnp.where(both, jnp.exp(truth.log_prob(end)), 0.0)
            total, rest = total - chance * jnp.where(both, self.log_prob(end), 0.0), rest - chance
        return total - rest * jnp.where(rest > 0, safe_log(self._density()), 0.0)
