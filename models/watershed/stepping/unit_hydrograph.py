"""Delay a whole record of flow by a unit hydrograph."""

import jax.numpy as jnp
from jax import Array, lax

from scorefit.runtime.lanes import in_any_lane, lanes_first

from .stores import floor_at_zero

# The ordinates that are applied in one pass over the record; more would be slow to compile.
_BLOCK = 10


def delay(inflow: Array, curve: Array, queue: Array) -> tuple[Array, Array, Array]:
    """Spread each row's inflow over that row and the following ones.

    Args:
        inflow: The mm that enter in each row.
        curve: The share of them that has left after 1, 2, ... rows, ending at one.
        queue: The mm already on their way, due in the first row, the second, and so on. It has
            the length of `curve`.

    Returns:
        The outflow in each row, the water in transit after each row, and the final queue.
    """
    rows, size = len(inflow), len(curve)
    block = min(size, _BLOCK)
    ordinates = jnp.pad(floor_at_zero(jnp.diff(curve, prepend=0)), (0, -size % block))
    padded = lanes_first(jnp.pad(inflow, (len(ordinates) - 1, size)))

    def add(total: Array, first: Array | int, shares: Array) -> Array:
        window = lax.dynamic_slice_in_dim(padded, first, len(total) + block - 1)
        for i in range(block):
            total += shares[i] * window[i : i + len(total)]
        return total

    def add_if_due(total: Array, part: tuple[Array, Array]) -> tuple[Array, None]:
        # A row after the curve has reached one, neither the ordinates nor their slopes count.
        lag = len(ordinates) - block - part[0]
        needed = (lag < 2) | ~(curve[jnp.clip(lag - 2, 0, size - 1)] >= 1)
        return lax.cond(in_any_lane(needed), add, lambda total, *_: total, total, *part), None

    blocks = ordinates[::-1].reshape(-1, block)
    due = jnp.pad(queue, (0, rows))
    if rows <= block:  # A forecast's few rows are quicker to take one by one.
        for row in range(rows):
            due += inflow[row] * jnp.pad(ordinates[:size], (row, rows - row))
    elif len(blocks) == 1:  # Under `vmap`, a loop would transpose the records.
        due = add(due, 0, blocks[0])
    else:
        due = lax.scan(add_if_due, due, (block * jnp.arange(len(blocks)), blocks))[0]
    outflow = due[:rows]
    return outflow, floor_at_zero(queue.sum() + jnp.cumsum(inflow - outflow)), due[rows:]
