"""The mean distance between the members of an ensemble."""

import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.elementary import magnitude

# Up to this many members, all pairs written out beat a sort, and still compile quickly.
FEW_MEMBERS = 16


def pair_sum_of_columns(values: list[Array], weights: list[Array]) -> Array:
    """Σ wᵢ wⱼ |xᵢ − xⱼ| over i < j. Separate columns let XLA vectorise across cases."""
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
