"""How CemaNeige's snow pack warms and melts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..stepping.derivatives import narrowed
from ..stepping.integrator import Levels
from ..stepping.stores import floor_at_zero
from ..stepping.varying import scan_varying


class Melting(NamedTuple):
    """The constants of a pack, for one band and one row.

    Attributes:
        full: The mm of snow that cover all the ground.
        inertia: The share of its cold that the pack keeps.
        rate: The mm that melt for each °C.
        smooth: Positive if melt sets in gradually.
    """

    full: Any
    inertia: Any
    rate: Any
    smooth: Any

    def advance(self, pack: Levels, row: tuple[Array, Array]) -> tuple[Levels, tuple[Array, Array]]:
        """Take each band's snowfall and air temperature; give the total snow and melt in mm."""
        fallen, air = row
        snow = pack["snow"] + fallen
        chill, heat = self.inertia * pack["cold"], (1 - self.inertia) * air
        # Both forms switch over where the heat just makes up for the chill.
        thawing = heat > 1e-6 * chill
        ratio = jnp.where(thawing, chill, 0) / jnp.where(thawing, heat, 1)
        ripe = jnp.where(thawing & (self.smooth > 0), 1 / (1 + ratio * ratio), heat >= chill)
        possible = ripe * self.rate * floor_at_zero(air)
        cover = jnp.where(snow < self.full, snow * (1 / jnp.where(self.full > 0, self.full, 1)), 1)
        melt = (0.1 + 0.9 * cover) * jnp.where(possible > snow, snow, possible)
        snow = floor_at_zero(snow - melt)
        return {"snow": snow, "cold": floor_at_zero(chill - heat)}, (_total(snow), _total(melt))


@narrowed
def sweep_pack(melting: Melting, pack: Levels, rows: tuple[Array, Array]) -> Any:
    """The final pack, and the total snow and melt of each row."""
    return scan_varying(Melting.advance, melting, pack, rows)


def _total(bands: Array) -> Array:
    # Under `vmap`, XLA may hand a large reduction to a library that a single kernel cannot call.
    return sum(bands[1:], bands[0])
