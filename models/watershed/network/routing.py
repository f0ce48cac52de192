"""Pass water down a network, a whole record at a time. All amounts are volumes in one row."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from scorefit.runtime.xla_hints import as_one_kernel

from ..stepping.stores import floor_at_zero
from .reaches import Passage


def route(
    runoff: Array, joins: Sequence[tuple[int, int]], passages: Passage, water: Array
) -> tuple[Array, Array, Array]:
    """Send each sub-basin's runoff through the reaches below it.

    Args:
        runoff: By sub-basin and row.
        joins: The sub-basins at the two ends of each reach. Upstream reaches come first.
        passages: Of all reaches, stacked.
        water: For each reach, what is in its pool, and then what is due there in each coming row.
            That must be two rows more than the longest whole delay.

    Returns:
        The flow at each outlet, the water in the reach below it after each row, and the final
        `water`.
    """

    # A loop that JAX runs, so that a large network compiles as quickly as a small one.
    def reach(flows: Array, one: tuple[Array, Passage, Array]) -> tuple[Array, Any]:
        (source, target), passage, before = one
        arrivals, on_the_way, queue = _delayed(flows[source], passage.delay, before[1:])
        outflow, pool = _pooled(arrivals, passage.held, passage.released, before[0])
        return flows.at[target].add(outflow), (on_the_way + pool, jnp.append(pool[-1], queue))

    ends = jnp.array(joins)
    flows, (stored, after) = lax.scan(reach, runoff, (ends, passages, water))
    return flows, jnp.zeros_like(flows).at[ends[:, 0]].set(stored), after


def _delayed(inflow: Array, delay: Array, queue: Array) -> tuple[Array, Array, Array]:
    """What arrives in each row, what is on its way after it, and the final queue."""
    rows, whole = len(inflow), jnp.floor(delay)
    late = delay - whole
    shifted = jnp.roll(jnp.pad(inflow, (0, len(queue))), whole.astype(int))
    due = jnp.pad(queue, (0, rows)) + (1 - late) * shifted + late * jnp.roll(shifted, 1)
    # Rounding in the sum can leave an empty reach a trace below zero.
    return due[:rows], floor_at_zero(queue.sum() + jnp.cumsum(inflow - due[:rows])), due[rows:]


@as_one_kernel
def _pooled(arrivals: Array, held: Array, released: Array, level: Array) -> tuple[Array, Array]:
    """The outflow in each row, and the pool's content after it."""

    def row(level: Array, arrival: Array) -> tuple[Array, tuple[Array, Array]]:
        after = (1 - released) * level + held * arrival
        return after, (released * level + (1 - held) * arrival, after)

    return lax.scan(row, level, arrivals)[1]
