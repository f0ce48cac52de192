"""GR4J (Perrin, Michel and Andréassian 2003), as the R package airGR runs it."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.domains import Domain, interval, parameter, real
from scorefit.runtime.xla_hints import as_one_kernel

from ..model import Simulation
from ..recursion import Recursion
from ..stepping.integrator import Levels, Weather
from ..stepping.stores import floor_at_zero
from ..stepping.unit_hydrograph import delay
from ..stepping.varying import scan_varying

_LONGEST = 20
# By rows in a day: the percolation's scale over x1, and the exponent of the unit hydrographs.
_CONSTANTS = {1: (9 / 4, 2.5), 24: (21 / 4, 1.25)}


class GR4J(Recursion):
    """A production store, two unit hydrographs, and a routing store that exchanges groundwater.

    A run starts with the production store 30% full and the routing store half full. With
    `timestep=1/24` the model is GR4H; the parameters keep the units below.

    Attributes:
        x1: The capacity of the production store, in mm.
        x2: The groundwater gained (or, if negative, lost) at a full routing store, in mm/day.
        x3: The capacity of the routing store, in mm.
        x4: The time base of the unit hydrograph, in days; at most 20.

    Example:
        >>> run = GR4J(350, 0, 90, 2).simulate({"precip": [40.0, 0.0], "pet": [1.0, 3.0]})
        >>> round(float(run.stores["production"][0]), 1)
        139.2
    """

    x1: Any = parameter(interval(10, 20_000, log=True), default=350.0)
    x2: Any = parameter(interval(-20, 20), default=0.0)
    x3: Any = parameter(interval(1, 20_000, log=True), default=90.0)
    x4: Any = parameter(interval(0.5, _LONGEST, log=True), default=1.7)

    stores = ("production", "routing", "uh1", "uh2")
    _boundless = ("routing", "uh1", "uh2")
    _steady = ("x1", "x4")
    limits: ClassVar[Mapping[str, Domain]] = {
        "x2": real,
        "x4": Domain(0, _LONGEST, closed=(False, True)),
    }

    def __check_init__(self) -> None:
        if not any(math.isclose(self.timestep * rows, 1, rel_tol=1e-3) for rows in _CONSTANTS):
            raise ValueError(
                "GR4J has constants for daily and hourly rows only, so timestep must be 1 or "
                f"1/24, but got {self.timestep:g}"
            )

    def initial_state(self) -> Levels:
        size = _LONGEST * round(1 / self.timestep)
        return {
            "production": 0.3 * self.x1,
            "routing": 0.5 * self.x3,
            "uh1": jnp.zeros(size),
            "uh2": jnp.zeros(2 * size),
        }

    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        span = self.timestep
        scale, exponent = _CONSTANTS[round(1 / span)]
        precip, pet = forcing["precip"] * span, forcing["pet"] * span
        net = precip - pet
        production, taken, percolation = _produce(
            state["production"], jnp.tanh(net / self.x1), self.x1, scale * self.x1
        )
        effective = floor_at_zero(jnp.where(net > 0, net - taken, 0)) + percolation
        evaporation = jnp.where(net > 0, pet, precip - taken)

        first, second = _s_curves(self.x4 / span, exponent, len(state["uh1"]))
        routed, in_uh1, uh1 = delay(0.9 * effective, first, state["uh1"])
        direct, in_uh2, uh2 = delay(0.1 * effective, second, state["uh2"])

        routing, released, offered = _route(state["routing"], routed, self.x2 * span, self.x3)
        discharge = released + floor_at_zero(direct + offered)
        # Neither branch can lose more than it holds.
        before = jnp.append(state["routing"], routing[:-1])
        exchange = jnp.maximum(offered, -before - routed) + jnp.maximum(offered, -direct)
        return Simulation(
            discharge / span,
            evaporation / span,
            {"production": production, "routing": routing, "uh1": in_uh1, "uh2": in_uh2},
            {"production": production[-1], "routing": routing[-1], "uh1": uh1, "uh2": uh2},
            exchange / span,
        )


def _s_curves(base: Array, exponent: float, size: int) -> tuple[Array, Array]:
    """The share of a pulse that each unit hydrograph has released after 1, 2, ... rows."""

    def power(x: Array) -> Array:
        return jnp.where(x > 0, jnp.where(x > 0, x, 1) ** exponent, 0)

    u = jnp.arange(1, 2 * size + 1) / base
    rising = power(jnp.minimum(u, 1))
    return rising[:size], jnp.where(u < 1, rising / 2, 1 - power(2 - u) / 2)


def _kept(level: Array, inverse_scale: Array) -> Array:
    """What a store keeps of its level: level · (1 + (level / scale)⁴)^(−1/4)."""
    return level / jnp.sqrt(jnp.sqrt(1 + (level * inverse_scale) ** 4))


@as_one_kernel
def _produce(level: Array, doses: Array, x1: Array, scale: Array) -> tuple[Array, ...]:
    """The production store's level, its gain from the weather, and its percolation."""
    inverse, inverse_scale = 1 / x1, 1 / scale

    def row(level: Array, dose: Array) -> tuple[Array, tuple[Array, ...]]:
        s, wet = level * inverse, dose > 0
        reach = jnp.where(wet, x1 * (1 - s * s), level * (2 - s))
        taken = reach * dose / (1 + jnp.where(wet, s, s - 1) * dose)
        filled = floor_at_zero(level + taken)
        level = _kept(filled, inverse_scale)
        return level, (level, taken, floor_at_zero(filled - level))

    return lax.scan(row, level, doses)[1]


@as_one_kernel
def _route(level: Array, inflows: Array, x2: Array, x3: Array) -> tuple[Array, ...]:
    """The routing store's level, its outflow, and the exchange that each branch is offered."""

    def row(values: Any, level: Array, inflow: Array) -> tuple[Array, tuple[Array, ...]]:
        x2, inverse = values
        r = level * inverse
        offered = x2 * r**3 * jnp.sqrt(jnp.where(r > 0, r, 1))
        filled = floor_at_zero(level + inflow + offered)
        level = _kept(filled, inverse)
        return level, (level, floor_at_zero(filled - level), offered)

    return scan_varying(row, (x2, 1 / x3), level, inflows)[1]
