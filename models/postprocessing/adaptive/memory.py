"""Sums that decay with time, for each series of rows, as they stood when each row was issued.

Every row makes two events in its series: at its issue it reads the sums, and at its valid time it
adds to them. One pass over the events, in order of series and time, so serves any rows at all, and
no row can read what was added after its issue.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from scorefit.fitting.online.entries import Entries


class Events(NamedTuple):
    """The entries of any state, each row's addition and each row's reading, by series and time.

    Attributes:
        order: The permutation that sorts them so.
        series: For each event, two whole numbers that name its series.
        time: When each happens.
        first: Whether each begins its series.
        readings: The place of each row's reading.
    """

    order: Array
    series: Array
    time: Array
    first: Array
    readings: Array

    @classmethod
    def of(cls, series: Array, time: Array, issued: Array, state: Entries | None) -> Self:
        """The events of some rows, after those that a state holds."""
        # An observation made at the time of issue is known, unless it is the row's own.
        parts = [(series, time, jnp.ones(len(time), int)), (series, issued, 2 * (issued < time))]
        if state is not None:
            stored = state.values
            parts.insert(0, (stored["series"], stored["time"], jnp.ones(len(state.live), int)))
        series, times, rank = (jnp.concatenate(each) for each in zip(*parts, strict=True))
        order = jnp.lexsort((rank, times, *series.T))
        first = jnp.append(True, (jnp.diff(series[order], axis=0) != 0).any(1))
        places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
        return cls(order, series[order], times[order], first, places[len(order) - len(time) :])


class Memory:
    """Runs sums through some events, and gathers the state that they leave."""

    def __init__(self, events: Events, lead: Array, state: Entries | None) -> None:
        self._events, self._lead, self._state = events, lead, state
        self._added: dict[str, tuple[Array, Array]] = {}

    def recall(self, **terms: tuple[Array, Any]) -> list[Array]:
        """For each named pair of values and half-life, the sum that each row knows of at issue.

        Each value in it has decayed until that row's valid time.
        """
        events, state = self._events, self._state
        added = jnp.stack([values for values, _ in terms.values()], 1)
        rates = jnp.log(2) / jnp.stack([half_life for _, half_life in terms.values()])
        parts = [added, jnp.zeros_like(added)]
        if state is not None:
            before = jnp.stack([state.values[name] for name in terms], 1)
            parts.insert(0, jnp.where(state.live[:, None], before, 0.0))
        added = jnp.concatenate(parts)[events.order]
        gaps = jnp.where(events.first, 0.0, jnp.diff(events.time, prepend=0.0))
        decay = jnp.where(events.first[:, None], 0.0, jnp.exp(-gaps[:, None] * rates))

        def step(total: Array, event: tuple[Array, Array]) -> tuple[Array, Array]:
            return (total := event[0] * total + event[1]), total

        sums = lax.scan(step, jnp.zeros_like(added[0]), (decay, added))[1]
        self._added |= {name: (added[:, i], sums[:, i]) for i, name in enumerate(terms)}
        return list((sums[events.readings] * jnp.exp(-self._lead[:, None] * rates)).T)

    def state(self) -> Entries:
        """Each series' sums at its last issue, and the additions that were still to come then."""
        events = self._events
        places, series = jnp.arange(len(events.order)), jnp.cumsum(events.first) - 1
        readings = jnp.full(len(places), -1).at[events.readings].set(events.readings)
        last = jax.ops.segment_max(readings, series, len(places), indices_are_sorted=True)[series]
        values = {k: jnp.where(places == last, *pair[::-1]) for k, pair in self._added.items()}
        live = (places >= last) & (jnp.stack(list(values.values())) != 0).any(0)
        return Entries(live, values | {"series": events.series, "time": events.time})
