"""GR4J (Perrin, Michel and Andréassian 2003), as the R package airGR runs it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting import solvers
from scorefit.numerics.domains import Domain, interval, parameter, real
from scorefit.runtime.xla_hints import as_one_kernel
from scorefit.scores.rule import Score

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

    This is the model of Perrin, Michel and Andréassian (2003), as the R package airGR runs it. A
    run starts with the `production` store 30% full, the `routing` store half full, and the unit
    hydrographs `uh1` and `uh2` empty. In a run's stores a unit hydrograph is the mm in transit, and
    in its state a vector of the mm due in each coming row.

    With `timestep=1/24` the model is GR4H, which has its own percolation and unit hydrographs.
    Other time steps are refused. The parameters keep the units below, so multiply airGR's hourly X2
    by 24, and divide its X4 by 24. For a quick basin, pass `bounds={"x4": (0.02, 20)}`.

    Where −x2 is many times x3, such as x2 = −14 and x3 = 1.6, the daily step is unstable and
    gradients can be huge. `bounds={"x3": (10, 20000)}` keeps a search or a sampler away from there.

    Each parameter is listed with the bounds that a fit searches, and its default. The search takes
    18 starts.

    Attributes:
        x1: The capacity of the production store, in mm (10 to 20,000; default 350).
        x2: The groundwater gained at a full routing store, in mm/day (−20 to 20; default 0).
        x3: The capacity of the routing store, in mm (1 to 20,000; default 90).
        x4: The time base of the unit hydrograph, in days (0.5 to 20; default 1.7). It cannot be
            more than 20.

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

    def __solver__(self, score: Score) -> solvers.Newton:
        # The loss has a kink at each whole x4, often with a minimum between, and a run is cheap.
        return dataclasses.replace(super().__solver__(score), starts=4 * len(self.domains()) + 2)

    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        span = self.timestep
        scale, exponent = _CONSTANTS[round(1 / span)]
        precip, pet = forcing["precip"] * span, forcing["pet"] * span
        production, effective, evaporation = _produce(
            state["production"], (precip, pet), self.x1, scale * self.x1
        )
        size = len(state["uh1"])
        (routed, direct), (in_uh1, in_uh2), (uh1, uh2) = jax.vmap(delay)(
            np.array([[0.9], [0.1]], effective.dtype) * effective,
            _s_curves(self.x4 / span, exponent, size),
            jnp.stack([jnp.pad(state["uh1"], (0, size)), state["uh2"]]),
        )

        routing, discharge, exchange = _route(
            state["routing"], (routed, direct), self.x2 * span, self.x3
        )
        return Simulation(
            discharge / span,
            evaporation / span,
            {"production": production, "routing": routing, "uh1": in_uh1, "uh2": in_uh2},
            {"production": production[-1], "routing": routing[-1], "uh1": uh1[:size], "uh2": uh2},
            exchange / span,
        )


def _s_curves(base: Array, exponent: float, size: int) -> Array:
    """The share of a pulse that each unit hydrograph has released after 1, 2, ... rows."""

    def power(x: Array) -> Array:
        return jnp.where(x > 0, jnp.where(x > 0, x, 1) ** exponent, 0)

    u = jnp.arange(1, 2 * size + 1) / base
    rising = power(jnp.minimum(u, 1))
    return jnp.stack([rising, jnp.where(u < 1, rising / 2, 1 - power(2 - u) / 2)])


def _drained(level: Array, inverse_scale: Array) -> Array:
    """A store's level after its outflow: level · (1 + (level / scale)⁴)^(−1/4)."""
    # XLA would turn a division by a root into a reciprocal root, which takes four times as long.
    return level * jnp.sqrt(jnp.sqrt(1 / (1 + (level * inverse_scale) ** 4)))


@as_one_kernel
def _produce(level: Array, weather: Any, x1: Array, scale: Array) -> tuple[Array, ...]:
    """The production store's level, the rain that it passes on, and the evaporation."""

    def row(values: Any, level: Array, weather: Any) -> tuple[Array, tuple[Array, ...]]:
        (x1, inverse, inverse_scale), (precip, pet) = values, weather
        net = precip - pet
        s, dose, wet = level * inverse, jnp.tanh(net * inverse), net > 0
        reach = jnp.where(wet, x1 * (1 - s * s), level * (2 - s))
        taken = reach * dose / (1 + jnp.where(wet, s, s - 1) * dose)
        filled = floor_at_zero(level + taken)
        level = _drained(filled, inverse_scale)
        effective = floor_at_zero(jnp.where(wet, net - taken, 0)) + floor_at_zero(filled - level)
        return level, (level, effective, jnp.where(wet, pet, precip - taken))

    return scan_varying(row, (x1, 1 / x1, 1 / scale), level, weather)[1]


@as_one_kernel
def _route(level: Array, inflows: Any, x2: Array, x3: Array) -> tuple[Array, ...]:
    """The routing store's level, the discharge of both branches, and their exchange."""

    def row(values: Any, before: Array, inflows: Any) -> tuple[Array, tuple[Array, ...]]:
        (x2, inverse), (routed, direct) = values, inflows
        r = before * inverse
        offered = x2 * r**3 * jnp.sqrt(jnp.where(r > 0, r, 1))
        filled = floor_at_zero(before + routed + offered)
        level = _drained(filled, inverse)
        discharge = floor_at_zero(filled - level) + floor_at_zero(direct + offered)
        # Neither branch can lose more than it holds.
        exchange = jnp.maximum(offered, -before - routed) + jnp.maximum(offered, -direct)
        return level, (level, discharge, exchange)

    return scan_varying(row, (x2, 1 / x3), level, inflows)[1]
