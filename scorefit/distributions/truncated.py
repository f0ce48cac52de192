"""Truncation: what falls outside the bounds is discarded."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Tail
from scorefit.distributions.bounded import Bounded
from scorefit.numerics.domains import parameter, probability
from scorefit.numerics.elementary import (
    clip,
    finite_or,
    is_unbounded,
    log_add,
    log_subtract,
    safe_log,
)
from scorefit.numerics.lattice import anywhere


class Truncated(Bounded):
    """`base` given that it lies in [lower, upper], with optional point masses on the bounds.

    Its results are NaN where `base` gives the interval no chance.

    Example:
        >>> from scorefit import Normal, crps
        >>> round(float(crps(Truncated(Normal(-10.0, 1.0), lower=0), 0.1)), 7)
        0.0235277
    """

    lower_mass: Any = parameter(probability, default=0.0)
    upper_mass: Any = parameter(probability, default=0.0)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield from super().violations()
        total = self.lower_mass + self.upper_mass
        yield "lower_mass and upper_mass must sum to at most 1", total > 1, total
        for side, bound, mass in self._ends():
            broken = (mass > 0) & (abs(bound) == jnp.inf)
            yield f"{side}_mass must be 0 where {side} is infinite", broken, mass

    def _ends(self) -> tuple[tuple[str, Any, Any], ...]:
        return ("lower", self.lower, self.lower_mass), ("upper", self.upper, self.upper_mass)

    def _share(self) -> Array:
        return 1 - self.lower_mass - self.upper_mass

    def _log_sides(self, x: Any, inclusive: bool = False) -> tuple[Any, Any]:
        """ln of the base's mass up to x and beyond it; if `inclusive`, x counts as beyond."""
        if is_unbounded(x):
            return jnp.where(x < 0, -jnp.inf, 0.0), jnp.where(x < 0, 0.0, -jnp.inf)
        point = finite_or(x, finite_or(self.lower, finite_or(self.upper, 1.0)))
        below = self.base.log_cdf(point)
        above = self._log_at_least(point) if inclusive else self.base.log_sf(point)
        if inclusive and (atom := self.base.has_mass(point)) is not False:
            below = jnp.where(atom, log_subtract(below, self.base.log_prob(point)), below)
        return (
            jnp.where(jnp.isinf(x), jnp.where(x < 0, -jnp.inf, 0.0), below),
            jnp.where(jnp.isinf(x), jnp.where(x < 0, 0.0, -jnp.inf), above),
        )

    def _log_bounds(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        return self._log_sides(self.lower, inclusive=True), self._log_sides(self.upper)

    def _log_mass_within(self) -> Array:
        return _log_between(*self._log_bounds())

    def _log_chances(self) -> tuple[Array, Array]:
        """ln of the base's mass within the bounds, and of the rest."""
        low, high = self._log_bounds()
        return _log_between(low, high), log_add(low[0], high[1])

    def _log_below(self, x: Array) -> Array:
        (low, high), point = self._log_bounds(), self._log_sides(clip(x, self.lower, self.upper))
        return _log_between(low, point) - _log_between(low, high)

    def _log_above(self, x: Array) -> Array:
        (low, high), point = self._log_bounds(), self._log_sides(clip(x, self.lower, self.upper))
        return _log_between(point, high) - _log_between(low, high)

    def cdf(self, x: Any) -> Array:
        inside = self.lower_mass + self._share() * jnp.exp(self._log_below(x))
        return self._confine(x, inside, 0.0, 1.0)

    def sf(self, x: Any) -> Array:
        inside = self.upper_mass + self._share() * jnp.exp(self._log_above(x))
        return self._confine(x, inside, 1.0, 0.0)

    def log_cdf(self, x: Any) -> Array:
        inside = log_add(safe_log(self.lower_mass), safe_log(self._share()) + self._log_below(x))
        return self._confine(x, inside, -jnp.inf, 0.0)

    def log_sf(self, x: Any) -> Array:
        inside = log_add(safe_log(self.upper_mass), safe_log(self._share()) + self._log_above(x))
        return self._confine(x, inside, 0.0, -jnp.inf)

    def log_prob(self, x: Any) -> Array:
        value = safe_log(self._share()) + self.base.log_prob(x) - self._log_mass_within()
        own = jnp.where(self.base.has_mass(x), value, -jnp.inf)
        for _, bound, mass in self._ends():
            if not is_unbounded(bound):
                value = jnp.where((x == bound) & (mass > 0), log_add(safe_log(mass), own), value)
        return jnp.where((x < self.lower) | (x > self.upper), -jnp.inf, value)

    def quantile(self, level: Any) -> Array:
        return jnp.where(self._log_mass_within() == -jnp.inf, jnp.nan, super().quantile(level))

    def has_mass(self, x: Array) -> Any:
        found = self.base.has_mass(x) & (x >= self.lower) & (x <= self.upper)
        for _, bound, mass in self._ends():
            found |= (x == bound) & (mass > 0)
        return found

    def support(self) -> tuple[Any, Any]:
        lower, upper = (
            end if is_unbounded(bound) else jnp.where(mass > 0, bound, end)
            for end, (_, bound, mass) in zip(super().support(), self._ends(), strict=True)
        )
        return lower, upper

    def _crps_from_tails(self, y: Array) -> Array | None:
        if self.base._dispersion() is None:
            return None
        center, z = self.base._center(), clip(y, self.lower, self.upper)
        pivot = clip(center, self.lower, self.upper)
        # Each side of the pivot lies in one of the base's tails, or is empty.
        inner = [(z, z > center), (pivot, self.lower > center), (pivot, self.upper > center)]
        points = [*self._outer_points(center), *inner]
        low, high, at_z, left, right = self._at_points(self.base._tail, points)
        if at_z is None:
            return None
        low, high = _beyond(self.lower, low), _beyond(self.upper, high)
        unit = jax.lax.stop_gradient(jnp.maximum(left.log_scale, right.log_scale))
        low, high, at_z, left, right = (_in_units(t, unit) for t in (low, high, at_z, left, right))
        mass_within = left.mass - low.mass + right.mass - high.mass
        gain = self._share() / mass_within

        def outward(start: Tail, end: Tail, length: Array, mass: Any) -> Array:
            """∫ W² up to a bound, for W = offset + gain · P the mass beyond a point."""
            offset, first = mass - gain * end.mass, start.first - end.first
            squared = offset * (offset * length + 2 * gain * first)
            return squared + gain**2 * (start.second - end.second)

        to_lower = pivot - finite_or(self.lower, pivot)
        to_upper = finite_or(self.upper, pivot) - pivot
        whole = outward(left, low, to_lower, self.lower_mass)
        whole += outward(right, high, to_upper, self.upper_mass)
        rightward = (self.lower > center) | ((z > center) & (self.upper > center))
        distance = jnp.where(rightward, z - pivot, pivot - z)
        offset = jnp.where(
            rightward, self.upper_mass - gain * high.mass, self.lower_mass - gain * low.mass
        )
        from_pivot = jnp.where(rightward, right.first, left.first)
        passed = offset * distance + gain * (from_pivot - at_z.first)
        missed = jnp.where(y > z, y - z, z - y)
        value = missed + whole + distance - 2 * passed
        if is_unbounded(self.lower) or is_unbounded(self.upper):
            return value
        # The formula cancels like (mass_within / tail mass)³ on a narrow interval.
        least = (100 * jnp.finfo(mass_within.dtype).eps) ** 0.18 * (left.mass + right.mass) / 2
        narrow = mass_within < least
        return jax.lax.cond(
            anywhere(narrow),
            lambda: jnp.where(narrow, missed + self._narrow_crps(z, narrow), value),
            lambda: value,
        )

    def _narrow_crps(self, z: Array, narrow: Array) -> Array:
        """For z within bounds so close that a low Gauss rule integrates the density exactly."""
        lower, upper = jnp.where(narrow, self.lower, z), jnp.where(narrow, self.upper, z)
        z, shape = jnp.broadcast_to(z, lower.shape), (-1, *[1] * (lower.ndim + 1))
        nodes, weights = np.polynomial.legendre.leggauss(5)
        nodes, weights = (nodes.reshape(shape) + 1) / 2, weights.reshape(shape) / 2
        ends = jnp.stack([lower, upper])
        # From each bound towards z: to the five nodes, then all the way.
        reach = np.concatenate([nodes, np.ones_like(nodes[:1])]) * (z - ends)
        log_density = self.base.log_prob(ends + nodes[:, None] * reach)
        top = jax.lax.stop_gradient(finite_or(log_density.max((0, 1, 2)), 0.0))
        inward = np.array([1.0, -1.0]).reshape(shape[:-1])
        mass = inward * reach * jnp.sum(weights[:, None] * jnp.exp(log_density - top), 0)
        atoms = jnp.stack([jnp.broadcast_to(end[2], z.shape) for end in self._ends()])
        beyond = atoms + self._share() * mass[:-1] / jnp.where(narrow, mass[-1].sum(0), 1.0)
        return jnp.sum(inward * (z - ends) * weights * beyond**2, (0, 1))


def _log_between(start: tuple[Any, Any], end: tuple[Any, Any]) -> Array:
    """ln of the mass between two points, from whichever tail keeps more digits."""
    upper = start[1] < end[0]
    return log_subtract(jnp.where(upper, start[1], end[0]), jnp.where(upper, end[1], start[0]))


def _in_units(tail: Tail, log_unit: Array) -> Tail:
    scale = jnp.exp(tail.log_scale - log_unit)
    return Tail(log_unit, scale * tail.mass, scale * tail.first, scale * scale * tail.second)


def _beyond(bound: Any, tail: Tail | None) -> Tail:
    """The base's tail beyond a bound. Beyond ±∞ is nothing."""
    if tail is None:
        return Tail(-jnp.inf, 0.0, 0.0, 0.0)
    return tail._replace(log_scale=jnp.where(jnp.isinf(bound), -jnp.inf, tail.log_scale))
