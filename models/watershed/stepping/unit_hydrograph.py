"""Delay a whole record of flow by a unit hydrograph."""

import jax.numpy as jnp
from jax import Array, lax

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
    padded = jnp.pad(inflow, (len(ordinates) - 1, size))

    def add(total: Array, part: tuple[Array | int, Array]) -> tuple[Array, None]:
        first, shares = part
        window = lax.dynamic_slice_in_dim(padded, first, len(total) + block - 1)
        for i in range(block):
            total += shares[i] * window[i : i + len(total)]
        return total, None

    blocks = ordinates[::-1].reshape(-1, block)
    due = jnp.pad(queue, (0, rows))
    if rows <= block:  # A forecast's few rows are quicker to take one by one.
        for row in range(rows):
            due += inflow[row] * jnp.pad(ordinates[:size], (row, rows - row))
    elif len(blocks) == 1:  # Under `vmap`, a loop would transpose the records.
        due = add(due, (0, blocks[0]))[0]
    else:
        due = lax.scan(add, due, (block * jnp.arange(len(blocks)), blocks))[0]
    outflow = due[:rows]
    return outflow, floor_at_zero(queue.sum() + jnp.cumsum(inflow - outflow)), due[rows:]
