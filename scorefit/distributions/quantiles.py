"""A forecast given by some of its quantiles."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import parameter, probability, real
from scorefit.numerics.elementary import clip, finite_or, safe_log


class Quantiles(Distribution):
    """A forecast with the quantiles `values` at `levels`, both rising along the last axis.

    The cdf is linear between them. Beyond them the tails are exponential and continue the density
    of the outer pieces; a level of 0 or 1 ends the support. Equal values make a point mass, which
    takes in the tail if they are the outermost ones.

    Example:
        >>> float(Quantiles([0.25, 0.5, 0.75], [1.0, 2.0, 4.0]).cdf(3.0))
        0.625
    """

    levels: Any = parameter(probability, axes=1)
    values: Any = parameter(real, axes=1)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        if not self.levels.shape[-1] == self.values.shape[-1] > 1:
            raise ValueError(
                "Quantiles needs two or more levels, and a value for each on the last axis, but "
                f"got shapes {self.levels.shape} and {self.values.shape}"
            )
        step, gap = ((x[..., 1:] - x[..., :-1]).min(-1) for x in (self.levels, self.values))
        yield "levels must rise by positive steps", step <= 0, step
        yield "values must rise by steps of zero or more (sort crossing quantiles)", gap < 0, gap

    def _tails(self) -> Iterator[tuple[float, Array, Array, Array]]:
        """For each tail its direction, where it begins, its mass and its scale."""
        for sign, end, inner in (-1.0, 0, 1), (1.0, -1, -2):
            level, value = self.levels[..., end], self.values[..., end]
            mass = level if sign < 0 else 1 - level
            slope = (value - self.values[..., inner]) / (level - self.levels[..., inner])
            yield sign, value, mass, mass * slope

    def _decay(self, distance: Array, scale: Array) -> Array:
        """ln of the share of a tail that lies more than `distance` out."""
        falling = -distance / jnp.where(scale > 0, scale, 1.0)
        return jnp.where(distance > 0, jnp.where(scale > 0, falling, -jnp.inf), 0.0)

    def _pieces(self, x: Array) -> tuple[Array, Array, Array]:
        """For each piece its mass, its width, and the share of it that lies up to x."""
        start, end, x = self.values[..., :-1], self.values[..., 1:], x[..., None]
        inside = (x >= start) & (x < end)
        share = jnp.where(inside, (x - start) / jnp.where(inside, end - start, 1.0), x >= end)
        return jnp.diff(self.levels), end - start, share

    def _sides(self, x: Array) -> tuple[Array, Array]:
        (_, first, low, left), (_, last, high, right) = self._tails()
        mass, _, share = self._pieces(x)
        before = jnp.exp(self._decay(first - x, left))
        after = jnp.where((x == last) & (right == 0), 0.0, jnp.exp(self._decay(x - last, right)))
        below = low * before + (mass * share).sum(-1) + high * (1 - after)
        return below, low * (1 - before) + (mass * (1 - share)).sum(-1) + high * after

    def cdf(self, x: Any) -> Array:
        return self._sides(x)[0]

    def sf(self, x: Any) -> Array:
        return self._sides(x)[1]

    def _mass(self, x: Array) -> Array:
        tied = (self.values[..., :-1] == x[..., None]) & (self.values[..., 1:] == x[..., None])
        total = jnp.sum(jnp.diff(self.levels) * tied, -1)
        return total + sum(
            mass * ((x == at) & (scale == 0)) for _, at, mass, scale in self._tails()
        )

    def has_mass(self, x: Array) -> Array:
        return self._mass(x) > 0

    def log_prob(self, x: Any) -> Array:
        mass, width, _ = self._pieces(x)
        point = clip(x, self.values[..., 0], self.values[..., -1])[..., None]
        index = jnp.sum(self.values[..., 1:-1] <= point, -1, keepdims=True)
        chosen = (jnp.arange(mass.shape[-1]) == index) & (width > 0)
        density = safe_log(jnp.sum(chosen * mass / jnp.where(chosen, width, 1.0), -1))
        density += sum(self._decay(sign * (x - at), scale) for sign, at, _, scale in self._tails())
        return jnp.where(self.has_mass(x), safe_log(self._mass(x)), density)

    def quantile(self, level: Any) -> Array:
        share = clip((level[..., None] - self.levels[..., :-1]) / jnp.diff(self.levels), 0.0, 1.0)
        index = jnp.sum(share[..., :-1] >= 1, -1, keepdims=True)
        between = (1 - share) * self.values[..., :-1] + share * self.values[..., 1:]
        between = clip(between, self.values[..., :-1], self.values[..., 1:])
        x = jnp.sum(jnp.where(jnp.arange(share.shape[-1]) == index, between, 0.0), -1)
        for sign, _, mass, scale in self._tails():
            beyond = level if sign < 0 else 1 - level
            out = beyond < mass
            x -= sign * scale * jnp.log(jnp.where(out, beyond, 1.0) / jnp.where(out, mass, 1.0))
        return x

    def mean(self) -> Array:
        middles = (self.values[..., :-1] + self.values[..., 1:]) / 2
        tails = sum(mass * (at + sign * scale) for sign, at, mass, scale in self._tails())
        return jnp.sum(jnp.diff(self.levels) * middles, -1) + tails

    def support(self) -> tuple[Any, Any]:
        lower, upper = (jnp.where(s > 0, sign * jnp.inf, at) for sign, at, _, s in self._tails())
        return lower, upper

    def breaks(self) -> list[Any]:
        return list(jnp.moveaxis(self.values, -1, 0))

    def _knots(self) -> list[Any]:
        far = [at + sign * k * scale for sign, at, _, scale in self._tails() for k in (5, 20)]
        return self.breaks() + far

    def variance(self) -> Array:
        return self._censored_moments(-jnp.inf, jnp.inf)[1]

    def closed_crps(self, y: Array) -> Array:
        return self._tail_integrals(y, False)[1] + self._tail_integrals(y, True)[1]

    def _tail_integrals(self, x: Array, upper: Any) -> tuple[Array, Array]:
        mass, width, share = self._pieces(x)
        side = jnp.expand_dims(upper, -1)
        edge = jnp.where(side, 1 - self.levels[..., 1:], self.levels[..., :-1])
        part = jnp.where(side, 1 - share, share)
        rise = mass * part
        first = jnp.sum(width * part * (edge + rise / 2), -1)
        second = jnp.sum(width * part * (edge * (edge + rise) + rise**2 / 3), -1)
        for sign, at, beyond, scale in self._tails():
            out = jnp.where(sign * (x - at) > 0, sign * (x - at), 0.0)
            decay, ahead = self._decay(out, scale), upper == (sign > 0)
            # Of the tail ahead, what lies beyond x counts; of the one behind, what lies before x.
            once, twice = (jnp.where(ahead, jnp.exp(d), jnp.expm1(d)) for d in (decay, 2 * decay))
            once, twice = beyond * scale * once, beyond**2 * scale * twice / 2
            first += jnp.where(ahead, once, out + once)
            second += jnp.where(ahead, twice, out + 2 * once - twice)
        return first, second

    def _dispersion(self) -> Array:
        low, mass = self.levels[..., :-1], jnp.diff(self.levels)
        within = jnp.diff(self.values) * (low * (1 - low - mass) + mass / 2 - mass**2 / 3)
        return within.sum(-1) + sum(m * scale * (1 - m / 2) for _, _, m, scale in self._tails())

    def _censored_moments(self, lower: Any, upper: Any) -> tuple[Array, Array]:
        lower, upper = jnp.asarray(lower), jnp.asarray(upper)
        ends = clip(self.values, lower[..., None], upper[..., None])
        start, end = ends[..., :-1], ends[..., 1:]
        mass, _, below = self._pieces(finite_or(lower, self.values[..., 0]))
        above = 1 - self._pieces(finite_or(upper, self.values[..., -1]))[2]
        # The parts into which the bounds cut the pieces and tails: their masses, means, variances.
        inside = mass * (1 - below - above), (start + end) / 2, (end - start) ** 2 / 12
        parts: list[Any] = [(mass * below, start, 0.0), inside, (mass * above, end, 0.0)]
        for sign, at, beyond, scale in self._tails():
            near, far = clip(at, lower, upper), upper if sign > 0 else lower
            stop = finite_or(far, near)
            enters, leaves = (
                beyond * jnp.exp(self._decay(sign * (x - at), scale)) for x in (near, stop)
            )
            leaves = jnp.where(jnp.isinf(far), 0.0, leaves)
            # What is left of an exponential tail at any point is that tail again.
            cut: list[Any] = [(beyond - enters, near, 0.0), (enters, near + sign * scale, scale**2)]
            cut += [(-leaves, stop + sign * scale, scale**2), (leaves, stop, 0.0)]
            parts += [tuple(jnp.expand_dims(each, -1) for each in part) for part in cut]
        mean: Any = sum(jnp.sum(share * centre, -1) for share, centre, _ in parts)
        squares = (share * ((centre - mean[..., None]) ** 2 + own) for share, centre, own in parts)
        return jnp.clip(mean, lower, upper), jnp.maximum(sum(each.sum(-1) for each in squares), 0.0)
