"""Hymod, as the differential equations of Vrugt (2023, appendix H)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.domains import Domain, interval, nonnegative, parameter

from ..model import WatershedModel
from ..stepping.derivatives import usual_jvp
from ..stepping.integrator import Fluxes, Pace, Step, Weather
from ..stepping.stores import floor_at_zero

# The relative wetness at which the soil evaporates at about half the potential rate.
_WILTING = 0.01


class Hymod(WatershedModel):
    """A soil store whose runoff is shared between a slow store and three fast ones in series.

    With x = soil / su_max, runoff is precip · (1 − (1 − x)^b) and evaporation is
    pet · 1.01 x / (x + 0.01). The stores start empty.

    These are the differential equations of Vrugt (2023, appendix H), as printed. The soil moves by
    closed forms for the rain and for the evaporation.

    Each parameter is listed with the bounds that a fit searches, and its default.

    Attributes:
        su_max: The capacity of the soil, in mm (50 to 1,000; default 250).
        b: The shape of the runoff curve (0.1 to 10; default 0.5).
        a: The share of the runoff that goes to the fast stores (0 to 1; default 0.7).
        ks: The rate of the slow store, per day (0.0001 to 1; default 0.02).
        kf: The rate of each fast store, per day (0.1 to 5; default 0.8).

    Example:
        >>> run = Hymod(su_max=100, b=1).simulate({"precip": [100.0, 0.0], "pet": [0.0, 0.0]})
        >>> round(float(run.state["soil"]), 2)  # 100 (1 - 1/e)
        63.21
    """

    su_max: Any = parameter(interval(50, 1000, log=True), default=250.0)
    b: Any = parameter(interval(0.1, 10, log=True), default=0.5)
    a: Any = parameter(interval(0, 1), default=0.7)
    ks: Any = parameter(interval(1e-4, 1, log=True), default=0.02)
    kf: Any = parameter(interval(0.1, 5, log=True), default=0.8)

    stores = ("soil", "slow", "fast1", "fast2", "fast3")
    _boundless = ("slow", "fast1", "fast2", "fast3")
    limits: ClassVar[Mapping[str, Domain]] = {"ks": nonnegative, "kf": nonnegative}
    pace = Pace(dry=1, wet=1.2, most=24, taper=0)

    def fluxes(self, step: Step, weather: Weather) -> Fluxes:
        precip, pet = weather["precip"], weather["pet"]

        # Rain alone and evaporation alone have closed forms; taking them symmetrically is of
        # second order, and copes with the runoff's unbounded slope at a full store for b < 1.
        def from_soil(level: Array, span: Array) -> tuple[Array, Array]:
            half = precip * span / 2
            wetted = _wetted(level, half, self.su_max, self.b)
            evaporated = self._evaporated(wetted, pet * span)
            gained = _wetted(wetted - evaporated, half, self.su_max, self.b) + evaporated - level
            return floor_at_zero(precip - gained / span), evaporated / span

        runoff, evaporation = step.exact("soil", precip, from_soil)
        slow = step.linear("slow", (1 - self.a) * runoff, self.ks)
        fast = step.linear(("fast1", "fast2", "fast3"), self.a * runoff, self.kf)
        return Fluxes(slow + fast, evaporation)

    def _evaporated(self, level: Array, demand: Array) -> Array:
        """The mm lost to a potential evaporation of `demand` mm: x + 0.01 ln x falls linearly."""
        x, fall = level / self.su_max, (1 + _WILTING) * demand / self.su_max
        # The Padé approximant of exp leaves a quadratic in ln(x₁ / x₀); Newton polishes its root.
        middle = x + _WILTING - fall / 2
        log_ratio = -2 * fall / (middle + jnp.sqrt(middle**2 + 2 * _WILTING * fall))
        left = x * jnp.exp(log_ratio)
        log_ratio -= (left - x + _WILTING * log_ratio + fall) / (left + _WILTING)
        return level * floor_at_zero(1 - jnp.exp(log_ratio))


def _wet(level: Array, rain: Array, su_max: Array, b: Array) -> Array:
    """The soil's level after `rain` mm: (1 − x)^(1 − b) changes linearly until it is full."""
    room = 1 - level / su_max
    full = room <= 0
    room = jnp.where(full, 1, room)
    dose = rain / su_max * jnp.exp((b - 1) * jnp.log(room))
    change = (b - 1) * dose
    full |= change <= -1
    exponent = dose * _log1p_ratio(jnp.where(full, 0, change))
    return jnp.where(full, su_max, level + su_max * room * (1 - jnp.exp(-exponent)))


@jax.custom_jvp
def _dry(level: Array, rain: Array, su_max: Array, b: Array) -> Array:
    """`_wet` with no rain, which needs no logarithm unless its slope in the rain is wanted."""
    return jnp.where(level >= su_max, su_max, level)


def _dry_jvp(args: Any, tangents: Any) -> Any:
    return usual_jvp(_dry.fun if isinstance(tangents[1], SymbolicZero) else _wet, args, tangents)


_dry.defjvp(_dry_jvp, symbolic_zeros=True)


def _wetted(level: Array, rain: Array, su_max: Array, b: Array) -> Array:
    return jax.lax.cond(rain == 0, _dry, _wet, level, rain, su_max, b)


def _log1p_ratio(x: Array) -> Array:
    """`log1p_ratio` with a shorter series and a plain logarithm, for the innermost loop."""
    small = jnp.abs(x) < jnp.finfo(x.dtype).eps ** 0.2
    safe = jnp.where(small, 1, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(small, series, jnp.log(1 + safe) / safe)
