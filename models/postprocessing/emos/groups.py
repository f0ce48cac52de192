"""Groups of exchangeable members, each of which gets one coefficient in EMOS."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

Groups = str | tuple[Any, ...] | None


def as_groups(groups: Any) -> Groups:
    """None, `"member"`, or a tuple of plain labels, which can be hashed and saved."""
    if groups is None or (isinstance(groups, str) and groups == "member"):
        return groups
    if np.ndim(groups) != 1 or len(groups) == 0:
        raise ValueError(
            f"groups must be None, 'member' or a list with a label for each member, not {groups!r}"
        )
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in groups)
    if not all(isinstance(label, str | int | float) and label == label for label in labels):
        raise ValueError(f"each label in groups must be text or a number, but got {groups!r}")
    return labels


def group_means(members: Array, groups: Groups) -> Array:
    """A column for each group, in order of first appearance; NaN where all of it is missing."""
    if not isinstance(groups, tuple):
        return members
    belongs = np.array([[label == group for group in dict.fromkeys(groups)] for label in groups])
    absent = jnp.isnan(members)
    return (jnp.where(absent, 0.0, members) @ belongs) / (jnp.where(absent, 0.0, 1.0) @ belongs)


def fill_gaps(means: Array, usual: Array) -> Array:
    """Put a missing group as far from its usual value as the other groups are from theirs."""
    return jnp.where(jnp.isnan(means), usual + jnp.nanmean(means - usual, 1, keepdims=True), means)
