"""Run a runoff model row by row, and move its stores towards each gauged flow."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..stepping.derivatives import tied
from ..stepping.integrator import Levels, Weather
from ..uncertainty.members import levels_of
from ..uncertainty.wrapper import discharge_of


class Updating(NamedTuple):
    """A runoff model, and how its stores answer to the gauge.

    Attributes:
        gains: By store, the change of its logarithm for a relative error of 1.
        offset: The mm/day that are added to the flow by which an error is divided.
    """

    model: Any
    gains: dict[str, Array]
    offset: Array

    def begin(self, levels: Any = None) -> tuple[Levels, Levels]:
        """The levels, by default the model's first, and the highest so far of each store."""
        levels = levels_of(levels)
        levels = self.model.initial_state() if levels is None else self.model._levels(levels)
        levels = {name: jnp.asarray(level, float) for name, level in levels.items()}
        return levels, {name: levels[name] for name in self.gains}

    def run(self, state: Any, forcing: Weather, observed: Array) -> tuple[Any, Array]:
        """The final state, and the flow of each row before its own gauged value was used."""

        def row(state: Any, one: Any) -> Any:
            weather, gauged = one
            flow, levels = discharge_of(
                self.model, jax.tree.map(lambda a: a[None], weather), state[0]
            )
            return self._corrected(levels, state[1], flow[0], gauged), flow[0]

        return lax.scan(row, tied(tuple(state), self.gains), (forcing, observed))

    def _corrected(self, levels: Levels, peaks: Levels, flow: Array, gauged: Array) -> Any:
        gauged = jnp.where(jnp.isnan(gauged), flow, gauged)
        error = (gauged - flow) / ((gauged + flow) / 2 + self.offset)
        moved, peaks, ceilings = dict(levels), dict(peaks), self.model._ceilings()
        for name, gain in self.gains.items():
            # A level that the model has reached by itself is within its capacity, whatever that is.
            peaks[name] = jnp.where(levels[name] > peaks[name], levels[name], peaks[name])
            most = jnp.maximum(peaks[name], ceilings.get(name, 0.0))
            level = levels[name] * jnp.exp(gain * error)
            moved[name] = jnp.where(level > most, most, level)
        return moved, peaks
