"""Work through cases a block at a time inside compiled code, so that memory stays bounded."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def map_cases(
    function: Callable[..., Array], arrays: Sequence[tuple[Any, int]], most: int
) -> Array:
    """One number for each case, from a function of blocks of at most `most` cases.

    Args:
        function: Takes a block of each array, with the cases on the first axis.
        arrays: Each array, with the number of its trailing axes that belong to one case. The other
            axes broadcast, but an array that cases share is copied only a block at a time.
        most: The size of the largest block. At least one case is taken.
    """
    own = [jnp.shape(array)[: jnp.ndim(array) - axes] for array, axes in arrays]
    shape = jnp.broadcast_shapes(*own)
    total = math.prod(shape)
    if total == 0:
        return jnp.zeros(shape)
    most = max(1, min(most, total))
    size = next((size for size in range(most, most // 2, -1) if total % size == 0), most)
    count = -(-total // size)

    def cut(rows: Array) -> Array:
        if count * size > total:
            rows = jnp.pad(rows, [(0, count * size - total)] + [(0, 0)] * (rows.ndim - 1), "edge")
        return rows.reshape(count, size, *rows.shape[1:])

    tables, blocks = [], []
    for (array, _), cases in zip(arrays, own, strict=True):
        rows = jnp.reshape(array, (math.prod(cases), *jnp.shape(array)[len(cases) :]))
        index = jnp.broadcast_to(jnp.arange(len(rows)).reshape(cases), shape).ravel()
        tables.append(None if len(rows) == total else jnp.asarray(rows))
        blocks.append(cut(rows if len(rows) == total else index))

    def on_block(parts: list[Array]) -> Array:
        pairs = zip(tables, parts, strict=True)
        return function(*(part if table is None else table[part] for table, part in pairs))

    values = on_block([part[0] for part in blocks]) if count == 1 else jax.lax.map(on_block, blocks)
    return values.ravel()[:total].reshape(shape)
