"""The triangular distribution."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.uniform import Uniform
from scorefit.numerics.domains import parameter, real
from scorefit.numerics.elementary import clip, finite_or, safe_log, safe_sqrt


class Triangular(Distribution):
    """A density that rises in a line from `lower` to `mode`, and falls in a line to `upper`.

    Example:
        >>> float(Triangular(0.0, 1.0, 4.0).cdf(1.0))
        0.25
    """

    lower: Any = parameter(real)
    mode: Any = parameter(real)
    upper: Any = parameter(real)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield "lower must be less than upper", self.lower >= self.upper, self.lower
        outside = (self.mode < self.lower) | (self.mode > self.upper)
        yield "mode must lie from lower to upper", outside, self.mode

    def _side(self, x: Array) -> tuple[Array, Array, Array]:
        """Whether x is right of the mode, that side's length, and the relative height at x."""
        right = (x > self.mode) | ((x == self.mode) & (x == self.lower))
        length = jnp.where(right, self.upper - self.mode, self.mode - self.lower)
        reach = jnp.where(right, self.upper - x, x - self.lower)
        return right, length, jnp.where(reach > 0, reach / jnp.where(reach > 0, length, 1.0), 0.0)

    def cdf(self, x: Any) -> Array:
        right, length, height = self._side(x)
        beyond = height**2 * length / (self.upper - self.lower)
        return jnp.where(right, 1 - beyond, beyond)

    def sf(self, x: Any) -> Array:
        right, length, height = self._side(x)
        beyond = height**2 * length / (self.upper - self.lower)
        return jnp.where(right, beyond, 1 - beyond)

    def log_prob(self, x: Any) -> Array:
        return safe_log(2 * self._side(x)[2] / (self.upper - self.lower))

    def quantile(self, level: Any) -> Array:
        width = self.upper - self.lower
        rising = self.lower + safe_sqrt(level * width * (self.mode - self.lower))
        falling = self.upper - safe_sqrt((1 - level) * width * (self.upper - self.mode))
        return jnp.where(level * width <= self.mode - self.lower, rising, falling)

    def mean(self) -> Array:
        return (self.lower + self.mode + self.upper) / 3

    def variance(self) -> Array:
        left, right = self.mode - self.lower, self.upper - self.mode
        return (left**2 + left * right + right**2) / 18

    def support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def breaks(self) -> list[Any]:
        return [self.mode]

    def _knots(self) -> list[Any]:
        return [self.lower, self.mode, self.upper]

    def closed_crps(self, y: Array) -> Array:
        (right, length, height), width = self._side(y), self.upper - self.lower
        squares = ((self.mode - self.lower) ** 3 + (self.upper - self.mode) ** 3) / (5 * width**2)
        passed = length**2 * (1 - height**3) / (3 * width)
        return jnp.where(right, y - self.mode, self.mode - y) + squares - 2 * passed

    def _power_integral(self, power: Any) -> Array:
        return 2**power * (self.upper - self.lower) ** (1 - power) / (power + 1)

    def _cross_entropy(self, truth: Distribution) -> Array | None:
        """−E ln p(Y) for Y from itself or from a uniform `truth` (Vrugt 2023, appendix B)."""
        log_peak = jnp.log(2 / (self.upper - self.lower))
        if truth is self:
            return 0.5 - log_peak
        if not isinstance(truth, Uniform):
            return None

        def from_mode(x: Array) -> Array:
            """∫ ln(relative height) from the mode to x."""
            right, length, height = self._side(clip(x, self.lower, self.upper))
            area = length * (height * (1 - finite_or(safe_log(height), 0.0)) - 1)
            return jnp.where(right, area, -area)

        log_height = (from_mode(truth.upper) - from_mode(truth.lower)) / (truth.upper - truth.lower)
        total = -truth._share() * (log_peak + log_height)
        for end, mass in (truth.lower, truth.lower_mass), (truth.upper, truth.upper_mass):
            total -= mass * jnp.where(mass > 0, self.log_prob(end), 0.0)
        return jnp.where((truth.lower < self.lower) | (truth.upper > self.upper), jnp.inf, total)
