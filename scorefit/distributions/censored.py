"""Censoring: what falls outside the bounds is moved onto them."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.bounded import Bounded
from scorefit.numerics.elementary import clip, finite_or, is_unbounded


class Censored(Bounded):
    """The law of clip(X, lower, upper) for X from `base`. It has point masses on the bounds.

    Example:
        >>> from scorefit import Normal
        >>> float(Censored(Normal(0.0, 1.0), lower=0).cdf(0.0))  # the chance of a dry day
        0.5
    """

    def cdf(self, x: Any) -> Array:
        return self._confine(x, self.base.cdf(x), 0.0, 1.0)

    def sf(self, x: Any) -> Array:
        return self._confine(x, self.base.sf(x), 1.0, 0.0)

    def log_cdf(self, x: Any) -> Array:
        return self._confine(x, self.base.log_cdf(x), -jnp.inf, 0.0)

    def log_sf(self, x: Any) -> Array:
        return self._confine(x, self.base.log_sf(x), 0.0, -jnp.inf)

    def log_prob(self, x: Any) -> Array:
        value, point = self.base.log_prob(x), clip(x, self.lower, self.upper)
        if not is_unbounded(self.lower):
            value = jnp.where(x == self.lower, self.base.log_cdf(point), value)
        if not is_unbounded(self.upper):
            value = jnp.where(x == self.upper, self._log_at_least(point), value)
        return jnp.where((x < self.lower) | (x > self.upper), -jnp.inf, value)

    def has_mass(self, x: Array) -> Any:
        lower, upper = self.base.support()
        within = self.base.has_mass(x) & (x >= self.lower) & (x <= self.upper)
        return within | ((x == self.lower) & (x > lower)) | ((x == self.upper) & (x < upper))

    def quantile(self, level: Any) -> Array:
        return clip(self.base.quantile(level), self.lower, self.upper)

    def mean(self) -> Array:
        known = self.base._censored_moments(self.lower, self.upper)
        return super().mean() if known is None else known[0]

    def variance(self) -> Array:
        known = self.base._censored_moments(self.lower, self.upper)
        return super().variance() if known is None else known[1]

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return clip(self.base._draw(key, shape), self.lower, self.upper)

    def _knots(self) -> list[Any]:
        return [clip(knot, self.lower, self.upper) for knot in self.base._knots()]

    def _crps_from_tails(self, y: Array) -> Array | None:
        dispersion = self.base._dispersion()
        if dispersion is None:
            return None
        center, z = self.base._center(), clip(y, self.lower, self.upper)
        points = [*self._outer_points(center), (z, z > center)]
        low, high, at_z = self._at_points(self.base._tail_integrals, points)
        if at_z is None:
            return None
        (low1, low2), (high1, high2) = _beyond(self.lower, low), _beyond(self.upper, high)
        mid1 = at_z[0]
        # With the center between the bounds, this is the base's CRPS less its two tails. With the
        # center outside, the same is written from the nearer bound, where nothing large cancels.
        around = jnp.where(z > center, z - center, center - z) + 2 * mid1 - dispersion
        above = z - finite_or(self.lower, z) - 2 * (low1 - mid1) + low2 - high2
        below = finite_or(self.upper, z) - z - 2 * (high1 - mid1) + high2 - low2
        within = jnp.where(
            self.lower > center,
            above,
            jnp.where(self.upper <= center, below, around - low2 - high2),
        )
        return jnp.where(y > z, y - z, z - y) + within


def _beyond(bound: Any, integrals: Any) -> list[Any]:
    """∫ P and ∫ P² over the base's tail beyond a bound. Beyond ±∞ is nothing."""
    return [jnp.where(jnp.isinf(bound), 0.0, part) for part in integrals or (0.0, 0.0)]
