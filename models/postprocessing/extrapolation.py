"""Keep what has a logarithmic link from blowing up outside the range of the training data.

A short record fixes a slope loosely, and the exponential turns a small step beyond the record into
a factor of 100. Within the range, nothing here has any effect.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

# How far a logarithm may move on from its value at the edge of the range.
LEVEL_LIMIT = math.log(10)
SPREAD_LIMIT = math.log(2)


def training_range(values: Array, weights: Array) -> Array:
    """The least and the greatest of each column among the cases that have weight, stacked."""
    seen = (weights > 0) & ~jnp.isnan(values)
    least = jnp.where(seen, values, jnp.inf).min(0)
    most = jnp.where(seen, values, -jnp.inf).max(0)
    return jnp.where(least <= most, jnp.stack([least, most]), 0.0)


def beyond(values: Array, ends: Any) -> Array | None:
    """How far each value lies outside a `training_range`; None for a model that has none.

    A fit computes its features before it knows the range, and so spends nothing on this.
    """
    return None if ends is None else values - jnp.clip(values, ends[0], ends[1])


def excess(change: Array, most: Any, least: Any = None) -> Array:
    """What must be taken off a change in a logarithm for it to stay within limits."""
    return change - jnp.clip(change, -most if least is None else least, most)
