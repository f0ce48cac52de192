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

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..options import as_names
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
    """How a day is cut into `dry + wet * sqrt(precip)` sub-steps, rounded up.

    To check a model's pace, compare a run with one at `refine=4`.

    Attributes:
        dry: The number of sub-steps on a day without rain.
        wet: How many more there are for each √(mm/day) of rain.
        most: The largest number of sub-steps.
        taper: From 0, for equal sub-steps, to below 1. Their lengths grow from about 1 − taper to
            1 + taper times the mean, since stiff stores move fastest just after the weather
            changes.
    """

    dry: float = 6
    wet: float = 6
    most: int = 96
    taper: float = 0.5

    def __post_init__(self) -> None:
        if not (self.dry > 0 and self.wet >= 0 and self.most >= 1 and 0 <= self.taper < 1):
            raise ValueError(
                f"a pace needs dry > 0, wet >= 0, most >= 1 and 0 <= taper < 1, but got {self}"
            )

    def _scaled(self, factor: float) -> "Pace":
        """The pace with `factor` times as many sub-steps."""
        return Pace(self.dry * factor, self.wet * factor, math.ceil(self.most * factor), self.taper)


class Step:
    """One sub-step, in which a model moves each of its stores once, upstream ones first.

    The integrator makes it, and hands it to `WatershedModel.fluxes`.
    Inflows and outflows are rates in mm/day. The methods return mean rates over the sub-step,
    each of which the model must pass on to another store or to its `Fluxes`.
    """

    def __init__(self, levels: Levels, trends: Levels, span: Array) -> None:
        self._before, self._trends, self._span = levels, trends, span
        self._after: Levels = {}

    def store(self, name: str, inflow: Array, outflows: Outflows) -> list[Array]:
        """Move a store whose `outflows(level)` are a list of rates that vanish when it is empty."""

        def move(level: Array) -> list[Array]:
            rates = drain_nonlinear(level, inflow, lambda x: _listed(name, outflows(x)), self._span)
            return settle(level, inflow, rates, self._span)

        self._after[name], *rates = condensed(move, self._unmoved(name))
        return rates

    def exact(
        self, name: str, inflow: Array, mean_outflows: Callable[[Array, Array], Sequence[Array]]
    ) -> list[Array]:
        """Move a store whose `mean_outflows(level, span)` over `span` days are known."""
        level = self._unmoved(name)
        rates = _listed(name, mean_outflows(level, self._span))
        self._after[name], *rates = settle(level, inflow, rates, self._span)
        return rates

    def linear(self, names: str | Sequence[str], inflow: Array, rate: Array) -> Array:
        """Move a store that releases `rate * level`, or several in series, exactly."""
        names = as_names(names)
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
        return floor_at_zero(self._unmoved(name) + self._trends[name] * (self._span / 2))

    def _finish(self) -> Levels:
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


def _listed(name: str, rates: Any) -> Sequence[Array]:
    if jnp.isscalar(rates):
        raise TypeError(f"the outflows of the store {name!r} must be a list, even if there is one")
    return rates


def integrate(
    fluxes: Callable[[Step, Weather], Fluxes],
    levels: Levels,
    weather: Weather,
    duration: float,
    pace: Pace,
    refine: Array | float = 1.0,
) -> tuple[Levels, Fluxes]:
    """The levels after `duration` days of constant weather, and the mean fluxes meanwhile.

    `refine` multiplies the number of sub-steps. It may be traced, so that a rough run and an
    accurate one share a compilation.
    """
    # Each row starts with a jolt and with no trend to extrapolate, so short rows need more than
    # their share of a day's sub-steps.
    pace = pace._scaled(max(duration, math.sqrt(duration)))
    precip, refine = lax.stop_gradient((weather["precip"], refine))
    wanted = (pace.dry + pace.wet * jnp.sqrt(precip)) * refine
    # `fmin` turns NaN into a count, so that the sub-steps run and pass the NaN on.
    count = jnp.ceil(jnp.fmin(wanted, pace.most * refine))

    def share(index: Array) -> Array:
        """The part of the duration that a sub-step covers."""
        return (1 + pace.taper * ((2 * index + 1) / count - 1) if pace.taper else 1) / count

    def substep(index: Array, carry: Any) -> Any:
        levels, trends, mean = carry
        part = share(index.astype(count.dtype))
        span = duration * part
        step = Step(levels, trends, span)
        discharge, evaporation = fluxes(step, weather)
        after = step._finish()
        trends = {name: (after[name] - levels[name]) * (1 / span) for name in levels}
        mean = Fluxes(mean.discharge + discharge * part, mean.evaporation + evaporation * part)
        return after, trends, mean

    zero = jnp.zeros_like(count)
    trends, mean = tied((jax.tree.map(jnp.zeros_like, levels), Fluxes(zero, zero)), levels)
    levels, _, mean = lax.fori_loop(0, count.astype(int), substep, (levels, trends, mean))
    return levels, mean
