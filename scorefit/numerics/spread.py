"""The mean distance between the members of an ensemble."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.elementary import magnitude

# Up to this many members, all pairs written out beat a sort, and still compile quickly.
FEW_MEMBERS = 16


def _comparisons(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge-exchange sorting network (Knuth, TAOCP 3, algorithm 5.2.2M)."""
    top = p = 1 << max(0, (count - 1).bit_length() - 1)
    while p:
        q, r, d = top, 0, p
        while d:
            yield from ((i, i + d) for i in range(count - d) if i & p == r)
            q, r, d = q // 2, p, q - p
        p //= 2


@jax.custom_jvp
def pair_sum_of_columns(values: list[Array]) -> Array:
    """Σ |xᵢ − xⱼ| over i < j. Separate columns let XLA vectorise across cases."""
    values, count = list(values), len(values)
    for i, j in _comparisons(count):
        # `minimum` would spend three more instructions on NaN.
        a, b = values[i], values[j]
        values[i], values[j] = lax.select(a < b, a, b), lax.select(b < a, a, b)
    gaps = ((count - 1 - 2 * i) * (values[-1 - i] - values[i]) for i in range(count // 2))
    return sum(gaps, jnp.zeros_like(values[0]))


@pair_sum_of_columns.defjvp
def _pair_sum_of_columns_jvp(primals: Any, tangents: Any) -> Any:
    values = [lax.stop_gradient(column) for column in primals[0]]
    ranks = [sum(jnp.sign(x - other) for other in values) for x in values]
    slope = sum(rank * tangent for rank, tangent in zip(ranks, tangents[0], strict=True))
    return pair_sum_of_columns(*primals), slope


def weighted_pair_sum_of_columns(values: list[Array], weights: list[Array]) -> Array:
    """Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j."""
    total = jnp.zeros_like(values[0])
    for i in range(1, len(values)):
        total += weights[i] * sum(weights[j] * magnitude(values[i] - values[j]) for j in range(i))
    return total


def pair_sum(values: Array, weights: Array) -> Array:
    """Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j on the last axis, in memory linear in the members.

    It equals Σ wᵢ xᵢ (weight below xᵢ − weight above xᵢ). Ties count on neither side, which
    gives tied members equal gradients.
    """
    values, weights = jnp.broadcast_arrays(values, weights)
    axis = values.ndim - 1
    order = jnp.argsort(lax.stop_gradient(values), axis=axis)
    values, weights = (jnp.take_along_axis(part, order, axis) for part in (values, weights))
    index = jnp.arange(values.shape[-1])
    first = lax.cummax(jnp.where(values > jnp.roll(values, 1, axis), index, 0), axis)
    last = jnp.where(values < jnp.roll(values, -1, axis), index, index[-1])
    last = lax.cummin(last, axis, reverse=True)
    through = jnp.cumsum(weights, axis)
    below = jnp.take_along_axis(through - weights, first, axis)
    above = through[..., -1:] - jnp.take_along_axis(through, last, axis)
    return jnp.sum(weights * values * (below - above), axis)
