"""The Sacramento model, as the differential equations of Vrugt (2023, appendix H)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.domains import Domain, interval, nonnegative, parameter, positive

from ..model import WatershedModel
from ..stepping.integrator import Fluxes, Pace, Step, Weather
from ..stepping.stores import cap_at_one

_LOWER_ZONE = ("lower_tension", "lower_primary", "lower_supplemental")
_CHANNEL = ("channel1", "channel2", "channel3")


class SacSma(WatershedModel):
    """Upper and lower zones of tension and free water, routed through three stores in series.

    The stores start empty. One overflows by a smooth step at 95% of its capacity, so it can end a
    little above that. Percolation is
    (lzpk · lzfpm + lzsk · lzfsm) (1 + zperc · d^rexp) · upper_free / uzfwm, where d is the share of
    the lower zone that is empty. The discharge is the same if (lzfpm, lzpk) and (lzfsm, lzsk) swap.

    These are the differential equations of Vrugt (2023, appendix H), with four changes:

    - Percolation follows the upper free water. As printed, it follows the upper tension water over
      the capacity for free water.
    - Its demand grows with the lower zone's relative deficit, so that a dry zone draws more. As
      printed, it grows with the relative content.
    - The appendix sends the channel two overflows that it does not define. Here they are those of
      the two baseflow stores, into which the lower tension water overflows.
    - Each of the two evaporation ratios is capped at 1. As printed, they have no cap.

    Each parameter is listed with the bounds that a fit searches, and its default.

    Attributes:
        uztwm: The capacity for upper tension water, in mm (50 to 500; default 150).
        uzfwm: The capacity for upper free water, in mm (10 to 500; default 50).
        lztwm: The capacity for lower tension water, in mm (10 to 500; default 100).
        lzfpm: The capacity for lower primary free water, in mm (10 to 1,000; default 100).
        lzfsm: The capacity for lower supplemental free water, in mm (10 to 1,000; default 40).
        zperc: How many times more an empty lower zone draws than a full one (1 to 250; default 50).
        rexp: The exponent of percolation (1 to 5; default 2).
        uzk: The interflow from a full upper free store, in mm/day (0.01 to 100; default 20).
        kappa: The share of the percolation for lower tension water (0.05 to 0.95; default 0.5).
        lzpk: The rate of primary baseflow, per day (0.001 to 0.25; default 0.01).
        lzsk: The rate of supplemental baseflow, per day (0.001 to 0.25; default 0.1).
        acm: The largest share of the area that is saturated (0.05 to 0.95; default 0.2).
        kf: The rate of each channel store, per day (0.1 to 5; default 1).

    Example:
        >>> run = SacSma(uztwm=100, acm=0.5).simulate({"precip": [50.0], "pet": [0.0]})
        >>> round(float(run.state["upper_tension"]), 1)  # 200 (1 - exp(-1/4))
        44.2
    """

    uztwm: Any = parameter(interval(50, 500, log=True), default=150.0)
    uzfwm: Any = parameter(interval(10, 500, log=True), default=50.0)
    lztwm: Any = parameter(interval(10, 500, log=True), default=100.0)
    lzfpm: Any = parameter(interval(10, 1000, log=True), default=100.0)
    lzfsm: Any = parameter(interval(10, 1000, log=True), default=40.0)
    zperc: Any = parameter(interval(1, 250, log=True), default=50.0)
    rexp: Any = parameter(interval(1, 5), default=2.0)
    uzk: Any = parameter(interval(0.01, 100, log=True), default=20.0)
    kappa: Any = parameter(interval(0.05, 0.95), default=0.5)
    lzpk: Any = parameter(interval(0.001, 0.25, log=True), default=0.01)
    lzsk: Any = parameter(interval(0.001, 0.25, log=True), default=0.1)
    acm: Any = parameter(interval(0.05, 0.95), default=0.2)
    kf: Any = parameter(interval(0.1, 5, log=True), default=1.0)

    stores = ("upper_tension", "upper_free", *_LOWER_ZONE, *_CHANNEL)
    _boundless = _CHANNEL
    limits: ClassVar[Mapping[str, Domain]] = {
        **dict.fromkeys(("zperc", "uzk", "lzpk", "lzsk", "kf"), nonnegative),
        **dict.fromkeys(("kappa", "acm"), interval(0, 1)),
        "rexp": positive,
    }
    pace = Pace(dry=5, wet=1, most=48, taper=0.7)

    def fluxes(self, step: Step, weather: Weather) -> Fluxes:
        precip, pet = weather["precip"], weather["pet"]

        def from_upper_tension(level: Array) -> tuple[Array, Array, Array]:
            x = level / self.uztwm
            surface = self.acm * x * precip
            return pet * cap_at_one(x), surface, (precip - surface) * _spill(x)

        upper_evaporation, surface, soaked = step.store("upper_tension", precip, from_upper_tension)
        demand = self._demand(sum(step.level(name) for name in _LOWER_ZONE))

        def from_upper_free(level: Array) -> tuple[Array, Array, Array]:
            x = level / self.uzfwm
            return demand * x, self.uzk * x, soaked * _spill(x)

        percolation, interflow, overflow = step.store("upper_free", soaked, from_upper_free)
        held = self.kappa * percolation

        def from_lower_tension(level: Array) -> tuple[Array, Array]:
            x = level / self.lztwm
            return (pet - upper_evaporation) * cap_at_one(x), held * _spill(x)

        lower_evaporation, released = step.store("lower_tension", held, from_lower_tension)
        recharge = (percolation - held + released) / 2

        def baseflow(name: str, capacity: Array, rate: Array) -> Array:
            return step.store(
                name, recharge, lambda level: [recharge * _spill(level / capacity) + rate * level]
            )[0]

        primary = baseflow("lower_primary", self.lzfpm, self.lzpk)
        supplemental = baseflow("lower_supplemental", self.lzfsm, self.lzsk)
        inflow = surface + overflow + interflow + primary + supplemental
        return Fluxes(step.linear(_CHANNEL, inflow, self.kf), upper_evaporation + lower_evaporation)

    def _demand(self, lower_zone: Any) -> Array:
        """The percolation from a full upper free store."""
        deficit = 1 - lower_zone / (self.lztwm + self.lzfpm + self.lzfsm)
        dry = deficit > 0
        thirst = jnp.where(dry, jnp.exp(self.rexp * jnp.log(jnp.where(dry, deficit, 1))), 0)
        return (self.lzpk * self.lzfpm + self.lzsk * self.lzfsm) * (1 + self.zperc * thirst)


def _spill(fullness: Array) -> Array:
    """The share of its inflow that a store passes on."""
    return lax.logistic(100 * fullness - 95)
