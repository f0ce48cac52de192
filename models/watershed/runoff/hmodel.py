"""Hmodel, as the differential equations of Vrugt (2023, appendix H)."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from scorefit.numerics.domains import Domain, interval, nonnegative, parameter

from ..model import WatershedModel
from ..stepping.integrator import Fluxes, Pace, Step, Weather
from ..stepping.stores import cap_at_one

# The shape of the canopy's curves, which is so steep that 1 − exp(−50) rounds to 1.
_STEEP = 50


class Hmodel(WatershedModel):
    """A canopy over a soil that feeds a fast and a slow store.

    With f(x, α) = (1 − exp(−α x)) / (1 − exp(−α)) and x = soil / s_max, runoff is the throughfall
    times f(x, alpha_f), the soil meets the share f(x, alpha_e) of the demand for evaporation that
    the canopy leaves, and percolation is q_max · x. The stores start empty.

    These are the differential equations of Vrugt (2023, appendix H), with three changes:

    - The printed f has exp(−x) in its denominator. Here it is exp(−α), so that f(1, α) = 1.
    - The printed percolation is q_max · f(x, alpha_f).
    - The appendix caps the exponent at 300. Here x is capped at 1, so that cap is never reached.

    Each parameter is listed with the bounds that a fit searches, and its default.

    Attributes:
        i_max: The capacity of the canopy, in mm (0.1 to 10; default 3).
        s_max: The capacity of the soil, in mm (10 to 1,000; default 200).
        q_max: The percolation from a full soil, in mm/day (0.1 to 100; default 1).
        alpha_e: The shape of the evaporation curve (0 to 100; default 10).
        alpha_f: The shape of the runoff curve (−10 to 10; default −2).
        kf: The residence time of the fast store, in days (0.1 to 10; default 3).
        ks: The residence time of the slow store, in days (1 to 150; default 50).

    Example:
        >>> run = Hmodel(i_max=3).simulate({"precip": [2.0], "pet": [0.0]})
        >>> round(float(run.state["canopy"]), 3)  # The canopy holds all of a shower.
        2.0
    """

    i_max: Any = parameter(interval(0.1, 10, log=True), default=3.0)
    s_max: Any = parameter(interval(10, 1000, log=True), default=200.0)
    q_max: Any = parameter(interval(0.1, 100, log=True), default=1.0)
    alpha_e: Any = parameter(interval(0, 100), default=10.0)
    alpha_f: Any = parameter(interval(-10, 10), default=-2.0)
    kf: Any = parameter(interval(0.1, 10, log=True), default=3.0)
    ks: Any = parameter(interval(1, 150, log=True), default=50.0)

    stores = ("canopy", "soil", "fast", "slow")
    _boundless = ("fast", "slow")
    limits: ClassVar[Mapping[str, Domain]] = {
        "q_max": nonnegative,
        "alpha_e": nonnegative,
        "alpha_f": interval(-_STEEP, _STEEP),
    }
    pace = Pace(dry=4, wet=1.5, most=48, taper=0.7)

    def fluxes(self, step: Step, weather: Weather) -> Fluxes:
        precip, pet = weather["precip"], weather["pet"]
        drying, draining = _curve(self.alpha_e), _curve(self.alpha_f)

        def from_canopy(level: Array) -> tuple[Array, Array]:
            x = cap_at_one(level / self.i_max)
            dripping = jnp.exp(_STEEP * (x - 1)) - math.exp(-_STEEP)
            return pet * (1 - jnp.exp(-_STEEP * x)), precip * dripping

        intercepted, throughfall = step.store("canopy", precip, from_canopy)

        def from_soil(level: Array) -> tuple[Array, Array, Array]:
            x = level / self.s_max
            wet = cap_at_one(x)
            return (pet - intercepted) * drying(wet), throughfall * draining(wet), self.q_max * x

        transpired, runoff, percolation = step.store("soil", throughfall, from_soil)
        fast = step.linear("fast", runoff, 1 / self.kf)
        slow = step.linear("slow", percolation, 1 / self.ks)
        return Fluxes(fast + slow, intercepted + transpired)


def _curve(alpha: Array) -> Callable[[Array], Array]:
    """x ↦ (1 − exp(−α x)) / (1 − exp(−α)), with its series at α = 0."""
    small = jnp.abs(alpha) < jnp.finfo(alpha.dtype).eps ** 0.25
    safe = jnp.where(small, 1, alpha)
    scale = 1 / (1 - jnp.exp(-safe))

    def curve(x: Array) -> Array:
        series = x + alpha * x * (1 - x) * (1 / 2 + alpha * (1 - 2 * x) * (1 / 12))
        return jnp.where(small, series, (1 - jnp.exp(-safe * x)) * scale)

    return curve
