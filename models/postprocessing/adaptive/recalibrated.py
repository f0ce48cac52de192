"""A shift and a stretch for a forecast whose support must stay as it is."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from scorefit.distributions import Distribution
from scorefit.distributions.forecast import part
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import safe_log


def _score(below: Array, above: Array) -> tuple[Array, Array]:
    """The normal score of a level, from whichever tail has the digits; and whether it is finite."""
    inside = (tail := jnp.minimum(below, above)) > 0
    return jnp.where(below < above, 1, -1) * ndtri(jnp.where(inside, tail, 0.5)), inside


def moved_level(below: Array, above: Array, shift: Array, stretch: Array) -> Array:
    """Φ((Φ⁻¹(below) − shift) / stretch), where `above` is 1 − `below`."""
    z, inside = _score(below, above)
    return jnp.where(inside, ndtr((z - shift) / stretch), below > above)


class Recalibrated(Distribution):
    """The law under which the normal score of `base` has mean `shift` and sd `stretch`."""

    base: Distribution = part()
    shift: Any = parameter(real)
    stretch: Any = parameter(positive)

    def cdf(self, x: Any) -> Array:
        return moved_level(self.base.cdf(x), self.base.sf(x), self.shift, self.stretch)

    def sf(self, x: Any) -> Array:
        return moved_level(self.base.sf(x), self.base.cdf(x), -self.shift, self.stretch)

    def log_prob(self, x: Any) -> Array:
        below, above, value = self.base.cdf(x), self.base.sf(x), self.base.log_prob(x)
        z, shift, stretch = _score(below, above)[0], self.shift, self.stretch
        density = value + (z**2 - ((z - shift) / stretch) ** 2) / 2 - jnp.log(stretch)
        if (atom := self.base.has_mass(x)) is False:
            return density
        sides = (
            jnp.stack([below, below - jnp.exp(value)]),
            jnp.stack([above, above + jnp.exp(value)]),
        )
        lower, upper = (
            moved_level(*sides, shift, stretch),
            moved_level(*sides[::-1], -shift, stretch),
        )
        mass = jnp.where(below < above, lower[0] - lower[1], upper[1] - upper[0])
        return jnp.where(atom, safe_log(mass), density)

    def quantile(self, level: Any) -> Array:
        moved = ndtr(self.shift + self.stretch * ndtri(level))
        limits = jnp.finfo(moved.dtype)
        return self.base.quantile(jnp.clip(moved, limits.tiny, 1 - limits.epsneg))

    def support(self) -> tuple[Any, Any]:
        return self.base.support()

    def has_mass(self, x: Array) -> Any:
        return self.base.has_mass(x)

    def breaks(self) -> list[Any]:
        return self.base.breaks()

    def tail_indices(self) -> tuple[Any, Any]:
        left, right = (index / self.stretch**2 for index in self.base.tail_indices())
        return left, right

    @property
    def _is_discrete(self) -> bool:
        return self.base._is_discrete

    def _lattice(self, lower: Any = -jnp.inf, upper: Any = jnp.inf) -> Any:
        if (own := self.base._lattice(lower, upper)) is None:
            return None
        far = self._frozen_quantiles(1e-9, 1 - 1e-9)
        return (
            jnp.minimum(own[0], jnp.maximum(far[0], jnp.ceil(lower))),
            jnp.maximum(own[1], jnp.minimum(far[1], jnp.floor(upper))),
        )
