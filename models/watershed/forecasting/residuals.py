"""The errors that are left once the stores are updated, and how they fade with the lead."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.domains import declared_domains, interval, parameter

from ..options import check_number

Memory = dict[str, Array]

# A flow that counts as next to none, as a share of the mean flow.
_TRICKLE = 0.02
_MEMORY = ("flow", "gauged", "error", "fast", "slow", "surprise", "swing", "freshness")


def _within(lower: float, upper: float, default: float, log: bool = False) -> Any:
    return parameter(interval(lower, upper, log=log), default=default)


class Residuals(eqx.Module):
    """The location and scale of a forecast, from the simulated flow and the gauge's past.

    Water is measured in mean flows, so no parameter has a unit. Each decay is for one row.

    Attributes:
        carry: The share of the latest error that starts the fast correction.
        rebound: The same for the error before it.
        fast_decay: What is kept of the fast correction.
        power: 0 if that correction is a depth of water, and 1 if it is a share of the flow.
        slow_gain: The weight of the latest relative error in the slow correction.
        slow_decay: What is kept of the slow correction.
        lag: The share of each simulated change that is held back.
        first_lag: A further share of it, divided by the lead.
        damping: A further share of each rise.
        runoff: The share of the rain that is added on a wet basin.
        floor: The scale at zero flow, far ahead.
        slope: The growth of that scale with the flow.
        first_share: The share of those two that there is one row ahead.
        half_lead: The further rows in which half of the rest comes in.
        surprise: The weight in the scale of the recent absolute errors.
        surprise_decay: What is kept of their mean.
        rise: What a simulated rise adds to the scale.
        rain: What rain adds to it on a wet basin.
        swing_decay: What is kept of those two.
        swing_kept: The share of them that a reading of the gauge leaves.
    """

    carry: Any = _within(0, 2, 0.7)
    rebound: Any = _within(-1, 1, 0.0)
    fast_decay: Any = _within(0, 0.98, 0.7)
    power: Any = _within(0, 1, 0.3)
    slow_gain: Any = _within(0, 0.5, 0.05)
    slow_decay: Any = _within(0.8, 0.999, 0.97)
    lag: Any = _within(-0.5, 0.5, 0.0)
    first_lag: Any = _within(-0.5, 1, 0.1)
    damping: Any = _within(-0.5, 0.5, 0.0)
    runoff: Any = _within(-0.1, 0.1, 0.0)
    floor: Any = _within(1e-3, 1, 0.02, log=True)
    slope: Any = _within(0, 1, 0.15)
    first_share: Any = _within(0.01, 1, 0.2)
    half_lead: Any = _within(0.3, 100, 5.0, log=True)
    surprise: Any = _within(0, 1.5, 0.3)
    surprise_decay: Any = _within(0, 0.99, 0.7)
    rise: Any = _within(0, 1, 0.15)
    rain: Any = _within(0, 0.3, 0.01)
    swing_decay: Any = _within(0, 0.98, 0.6)
    swing_kept: Any = _within(0, 1, 0.5)

    def __check_init__(self) -> None:
        for name, domain in declared_domains(self).items():
            check_number(name, getattr(self, name), domain)

    @staticmethod
    def blank() -> Memory:
        """The memory of a gauge that has never been read. A negative flow means none yet."""
        return {name: jnp.zeros(()) for name in _MEMORY} | {"flow": -jnp.ones(())}

    def run(self, memory: Memory, flow: Array, rain: Array, gauged: Array) -> tuple[Any, Any]:
        """The final memory, and each row's location and scale. Water is in mean flows."""
        return lax.scan(lambda *args: self._row(*args), memory, (flow, rain, gauged))

    def _row(self, old: Memory, one: tuple[Array, Array, Array]) -> tuple[Memory, Any]:
        """The memory after a row, and that row's location and scale."""
        flow, rain, gauged = one
        fresh, change = old["freshness"], jnp.where(old["flow"] < 0, 0.0, flow - old["flow"])
        rising = _positive(change, _TRICKLE * (flow + _TRICKLE))
        loc = flow + old["slow"] * (flow + _TRICKLE) + old["fast"] * self._size(flow, old["gauged"])
        loc -= (self.lag + self.first_lag * fresh) * change + self.damping * rising
        loc += self.runoff * rain * flow / (flow + 1)
        level = _positive(loc, _TRICKLE)
        swing = old["swing"] + self.rise * rising + self.rain * rain * level / (level + 1)
        # The freshness is 1 / lead, and 0 before the first reading.
        stale = (1 - fresh) / (1 - fresh + self.half_lead * fresh)
        share = self.first_share + (1 - self.first_share) * stale
        reach = jnp.sqrt(level + _TRICKLE)
        scale = share * (self.floor + self.slope * level) + swing
        scale += self.surprise * old["surprise"] * reach

        seen = ~jnp.isnan(gauged)
        gauged = jnp.where(seen, gauged, flow)
        relative = (gauged - flow) / ((gauged + flow) / 2 + _TRICKLE)
        slow = old["slow"] + self.slow_gain * (relative - old["slow"])
        error = (gauged - flow - slow * (flow + _TRICKLE)) / self._size(flow, gauged)
        miss = jnp.sqrt((gauged - loc) ** 2 + (_TRICKLE * level) ** 2) / jnp.sqrt(
            (level + gauged) / 2 + _TRICKLE
        )
        unread = {
            "flow": flow,
            "gauged": old["gauged"],
            "error": self.fast_decay * old["error"],
            "fast": self.fast_decay * old["fast"],
            "slow": self.slow_decay * old["slow"],
            "surprise": self.surprise_decay * old["surprise"],
            "swing": self.swing_decay * swing,
            "freshness": fresh / (1 + fresh),
        }
        read = {
            "flow": flow,
            "gauged": gauged,
            "error": error,
            "fast": self.carry * error + self.rebound * old["error"],
            "slow": self.slow_decay * slow,
            "surprise": unread["surprise"] + (1 - self.surprise_decay) * miss,
            "swing": self.swing_kept * unread["swing"],
            "freshness": 1.0,
        }
        return {k: jnp.where(seen, read[k], unread[k]) for k in _MEMORY}, (loc, scale)

    def _size(self, flow: Array, gauged: Array) -> Array:
        return jnp.exp(self.power * jnp.log((flow + gauged) / 2 + _TRICKLE))


def _positive(value: Array, width: Array | float) -> Array:
    """The positive part, rounded off so that the loss has no kink."""
    return (value + jnp.sqrt(value**2 + width**2)) / 2
