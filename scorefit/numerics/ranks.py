"""Hold the ranks that fix the gradient of an unweighted ensemble's CRPS in little memory.

A rank here is a balance, as in `spread`: the members below a point less those above it. One more
than the number of members marks a missing member.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def _layout(count: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The word, shift and mask of each member's rank, of y's, and of the number missing."""
    fields, word, shift = [], 0, 0
    for bits in [(2 * count).bit_length()] * (count + 1) + [count.bit_length()]:
        if shift + bits > 8 * dtype.itemsize:
            word, shift = word + 1, 0
        fields.append((word, shift, 2**bits - 1))
        shift += bits
    words, shifts, masks = np.array(fields, dtype).T
    return words, shifts, masks


def packed_ranks(x: Array, y: Array, word_bytes: int) -> list[Array]:
    """The ranks of a few members and of y, as bit fields of one word or more for each case.

    XLA vectorises across cases only a loop that writes one number for each.
    """
    count, dtype = x.shape[-1], np.dtype(f"u{word_bytes}")
    words, shifts, _ = _layout(count, dtype)
    points = [*(x[..., i] for i in range(count)), y]

    def where(condition: Array, number: int) -> Array:
        return jnp.where(condition, dtype.type(number % 256**dtype.itemsize), dtype.type(0))

    def word(number: int) -> Array:
        unit = [int(at == number) << int(shift) for at, shift in zip(words, shifts, strict=True)]
        total = jnp.full(y.shape, dtype.type(count * sum(unit[:-1])))
        for i, point in enumerate(points):
            if i < count and (step := (count + 1) * unit[i] + unit[-1]):
                total += where(jnp.isnan(point), step)
            for j in range(i):
                # y has a rank among the members, but does not count in theirs.
                if step := unit[i] - (unit[j] if i < count else 0):
                    total += where(point > points[j], step) - where(point < points[j], step)
        return total

    return [word(number) for number in range(words[-1] + 1)]


def unpacked_ranks(packed: list[Array], count: int) -> tuple[Array, Array, Array]:
    """The ranks of the members, the rank of y, and how many members are present."""
    words, shifts, masks = _layout(count, packed[0].dtype)

    def field(word: Array, index: Any) -> Array:
        return ((word >> shifts[index]) & masks[index]).astype(np.int32) - count

    chosen = packed[0][..., None]
    for number in range(1, words[count - 1] + 1):
        chosen = jnp.where(words[:count] == number, packed[number][..., None], chosen)
    return field(chosen, slice(count)), field(packed[words[-2]], -2), -field(packed[-1], -1)
