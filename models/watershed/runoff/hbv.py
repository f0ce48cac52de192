"""HBV, with the standard structure of HBV-light (Seibert and Vis 2012) and no snow routine."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from scorefit.fitting import solvers
from scorefit.numerics.domains import Domain, interval, nonnegative, parameter, probability
from scorefit.runtime.xla_hints import as_one_kernel
from scorefit.scores.rule import Score

from ..model import Simulation
from ..recursion import Recursion
from ..stepping.integrator import Levels, Weather
from ..stepping.stores import floor_at_zero
from ..stepping.unit_hydrograph import delay
from ..stepping.varying import scan_varying

_LONGEST = 10


class HBV(Recursion):
    """A soil that recharges an upper and a lower store, whose outflow a triangle spreads in time.

    In each row, in turn: a share (soil / fc)^beta of the rain, and any that the soil cannot hold,
    recharges the upper store; the soil evaporates pet · min(soil / (lp · fc), 1); up to `perc`
    percolates to the lower store; and the stores release
    k0 · max(upper − uzl, 0) + k1 · upper + k2 · lower. No store gives more than it holds. A run
    starts with the soil half full.

    This is the structure of HBV-light (Seibert and Vis 2012), with `CemaNeige(HBV())` in place of
    its snow routine. It is tested against a plain loop of these equations, and has not been
    compared with the HBV-light program. Its loss has kinks, on which a fit can converge, and many
    local minima, so the search takes 24 starts.

    Each parameter is listed with the bounds that a fit searches, and its default.

    Attributes:
        fc: The capacity of the soil, in mm (50 to 1,000; default 250).
        lp: The share of `fc` above which evaporation is potential (0.2 to 1; default 0.7).
        beta: The shape of the recharge curve (0.5 to 8; default 2).
        perc: The largest percolation, in mm/day (0 to 8; default 1.5).
        uzl: The level of the upper store's quick outlet, in mm (0 to 100; default 20).
        k0: The rate of the quick outlet, per day (0.02 to 0.6; default 0.2).
        k1: The rate of the upper store's other outlet, per day (0.005 to 0.4; default 0.1).
        k2: The rate of the lower store, per day (0.0005 to 0.2; default 0.02).
        maxbas: The base of the triangle, in days (1 to 10; default 2.5). It cannot be more than 10.

    Example:
        >>> run = HBV(fc=200, beta=2).simulate({"precip": [40.0], "pet": [0.0]})
        >>> float(run.state["soil"])  # A quarter of the rain has passed through.
        130.0
    """

    fc: Any = parameter(interval(50, 1000, log=True), default=250.0)
    lp: Any = parameter(interval(0.2, 1, log=True), default=0.7)
    beta: Any = parameter(interval(0.5, 8, log=True), default=2.0)
    perc: Any = parameter(interval(0, 8), default=1.5)
    uzl: Any = parameter(interval(0, 100), default=20.0)
    k0: Any = parameter(interval(0.02, 0.6, log=True), default=0.2)
    k1: Any = parameter(interval(0.005, 0.4, log=True), default=0.1)
    k2: Any = parameter(interval(0.0005, 0.2, log=True), default=0.02)
    maxbas: Any = parameter(interval(1, _LONGEST, log=True), default=2.5)

    stores = ("soil", "upper", "lower", "routing")
    _boundless = ("upper", "lower", "routing")
    _steady = ("maxbas",)
    limits: ClassVar[Mapping[str, Domain]] = {
        "lp": Domain(0, 1, closed=(False, True)),
        "perc": nonnegative,
        "uzl": nonnegative,
        "k0": probability,
        "k1": probability,
        "k2": probability,
        "maxbas": Domain(0, _LONGEST, closed=(False, True)),
    }

    def initial_state(self) -> Levels:
        queue = jnp.zeros(math.ceil(_LONGEST / self.timestep))
        empty = jnp.zeros(())
        return {"soil": self.fc / 2, "upper": empty, "lower": empty, "routing": queue}

    def __solver__(self, score: Score) -> solvers.Newton:
        # Its thresholds make many local minima, and a run is cheap.
        return dataclasses.replace(super().__solver__(score), starts=2 * len(self.domains()) + 6)

    def _sweep(self, forcing: Weather, state: Levels, keep_stores: bool) -> Simulation:
        span = self.timestep
        rates = (rate * span for rate in (self.perc, self.k0, self.k1, self.k2))
        values = (self.fc, 1 / self.fc, 1 / (self.lp * self.fc), self.beta, self.uzl, *rates)

        def row(values: Any, levels: Levels, weather: tuple[Array, Array]) -> Any:
            (fc, per_fc, per_moist, beta, uzl, perc, k0, k1, k2), (rain, demand) = values, weather
            soil, wet = levels["soil"], levels["soil"] > 0
            passing = jnp.where(wet, jnp.exp(beta * jnp.log(jnp.where(wet, soil * per_fc, 1))), 0)
            wetted = _least(soil + rain * floor_at_zero(1 - passing), fc)
            recharged = levels["upper"] + floor_at_zero(rain - (wetted - soil))
            evaporated = _least(demand * _least(wetted * per_moist, 1), wetted)
            percolated = _least(recharged, perc)
            upper, lower = recharged - percolated, levels["lower"] + percolated
            quick = _least(k0 * jnp.where(upper > uzl, upper - uzl, 0) + k1 * upper, upper)
            slow = _least(k2, 1) * lower
            after = {"soil": wetted - evaporated, "upper": upper - quick, "lower": lower - slow}
            after = {name: floor_at_zero(level) for name, level in after.items()}
            return after, (quick + slow, evaporated, after)

        start = {name: state[name] for name in ("soil", "upper", "lower")}
        run = as_one_kernel(functools.partial(scan_varying, row))
        end, (runoff, evaporation, stores) = run(
            values, start, (forcing["precip"] * span, forcing["pet"] * span)
        )
        u = _least(jnp.arange(1, len(state["routing"]) + 1) * span / self.maxbas, 1)
        curve = jnp.where(u < 0.5, 2 * u**2, 1 - 2 * (1 - u) ** 2)
        discharge, stores["routing"], end["routing"] = delay(runoff, curve, state["routing"])
        return Simulation(discharge / span, evaporation / span, stores, end, jnp.zeros_like(runoff))


def _least(value: Array, cap: Array | float) -> Array:
    """The minimum, with the whole slope of `value` at a tie, and NaN if `value` is."""
    return jnp.where(value > cap, cap, value)
