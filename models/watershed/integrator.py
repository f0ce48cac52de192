"""The integrator that serves every watershed model written as differential equations.

Each row of the forcing is cut into sub-steps. Within one, the stores move in turn from upstream
to downstream, each fed at the mean rate at which the ones above it released water. That is of
second order, and conserves water because what leaves one store is the very number that enters
the next. Each store is then a scalar problem, which is solved however stiff it is.

The number of sub-steps depends on the rain and never on parameters or storage. Error control
would make the discharge a slightly jagged function of the parameters; here it is smooth, its
gradient is that of the computed values, and parameter sets under `vmap` move in step.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .derivatives import condensed, tied
from .stores import Outflows, drain_linear, drain_nonlinear, floor_at_zero, settle

Levels = dict[str, Array]
Weather = Mapping[str, Array]


class Fluxes(NamedTuple):
    """The water that leaves the watershed, as mean rates in mm/day."""

    discharge: Array
    evaporation: Array


@dataclasses.dataclass(frozen=True)
class Pace:
    """How many sub-steps a day needs: `dry + wet * sqrt(precip)`, rounded up, at most `most`."""

    dry: float = 6
    wet: float = 4
    most: int = 48

    def scaled(self, factor: float) -> "Pace":
        """The pace with `factor` times as many sub-steps."""
        return Pace(self.dry * factor, self.wet * factor, math.ceil(self.most * factor))


class Step:
    """One sub-step, in which a model moves each of its stores once, upstream ones first.

    Inflows and outflows are rates in mm/day. The methods return mean rates over the sub-step,
    each of which the model must pass on to another store or to its `Fluxes`.
    """

    def __init__(self, levels: Levels, earlier: Levels, span: Array) -> None:
        self._before, self._earlier, self._span = levels, earlier, span
        self._after: Levels = {}

    def store(self, name: str, inflow: Array, outflows: Outflows) -> list[Array]:
        """Move a store whose `outflows(level)` are any rates that vanish when it is empty."""

        def move(level: Array) -> list[Array]:
            rates = drain_nonlinear(level, inflow, outflows, self._span)
            return settle(level, inflow, rates, self._span)

        self._after[name], *rates = condensed(move, self._unmoved(name))
        return rates

    def exact(
        self, name: str, inflow: Array, mean_outflows: Callable[[Array, Array], Sequence[Array]]
    ) -> list[Array]:
        """Move a store whose `mean_outflows(level, span)` over `span` days are known."""
        level = self._unmoved(name)
        rates = mean_outflows(level, self._span)
        self._after[name], *rates = settle(level, inflow, rates, self._span)
        return rates

    def linear(self, names: str | Sequence[str], inflow: Array, rate: Array) -> Array:
        """Move a store that releases `rate * level`, or several in series, exactly."""
        names = [names] if isinstance(names, str) else names
        levels = [self._unmoved(name) for name in names]
        levels, outflow = drain_linear(levels, inflow, rate, self._span)
        self._after.update(zip(names, levels, strict=True))
        return outflow

    def level(self, name: str) -> Array:
        """A store's level in the middle of the sub-step, for the fluxes of another to depend on.

        It is extrapolated if that store has not moved yet.
        """
        if name in self._after:
            return (self._before[name] + self._after[name]) / 2
        return floor_at_zero(1.5 * self._unmoved(name) - 0.5 * self._earlier[name])

    def finish(self) -> Levels:
        """The levels at the end of the sub-step."""
        if idle := [name for name in self._before if name not in self._after]:
            raise ValueError(f"the model's fluxes never move the store {idle[0]!r}")
        return self._after

    def _unmoved(self, name: str) -> Array:
        if name not in self._before:
            raise ValueError(f"{name!r} is not one of the stores: {', '.join(self._before)}")
        if name in self._after:
            raise ValueError(f"the model's fluxes move the store {name!r} twice")
        return self._before[name]


def integrate(
    fluxes: Callable[[Step, Weather], Fluxes],
    levels: Levels,
    weather: Weather,
    duration: float,
    pace: Pace,
) -> tuple[Levels, Fluxes]:
    """The levels after `duration` days of constant weather, and the mean fluxes meanwhile."""
    pace = pace.scaled(duration)
    wanted = pace.dry + pace.wet * jnp.sqrt(lax.stop_gradient(weather["precip"]))
    # `fmin` turns NaN into a count, so that the sub-steps run and pass the NaN on.
    count = jnp.fmin(jnp.ceil(wanted), pace.most)
    span = duration / count

    def substep(_: Array, carry: Any) -> Any:
        levels, earlier, total = carry
        step = Step(levels, earlier, span)
        discharge, evaporation = fluxes(step, weather)
        total = Fluxes(total.discharge + discharge, total.evaporation + evaporation)
        return step.finish(), levels, total

    zero = jnp.zeros_like(span)
    start = (levels, levels, tied(Fluxes(zero, zero), levels))
    levels, _, total = lax.fori_loop(0, count.astype(int), substep, start)
    return levels, Fluxes(total.discharge / count, total.evaporation / count)
