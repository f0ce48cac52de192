"""A part of a state whose length depends on the data, such as one with an entry for each basin."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from scorefit.runtime.arrays import PyTree, is_traced


class Entries(eqx.Module):
    """Arrays with entries on their first axis, of which only some still count.

    Compiled code cannot shorten an array. So `__advance__` appends its new entries and marks those
    that they replace, and `advance` drops these afterwards.

    Attributes:
        live: Which entries count. The others hold any finite values.
        values: A pytree of the arrays.
    """

    live: Any
    values: Any


def trimmed(state: PyTree) -> PyTree:
    """The live entries first, and others up to a power of 2, so that states share compilations."""

    def trim(part: Any) -> Any:
        if not isinstance(part, Entries) or is_traced(part):
            return part
        live = np.asarray(part.live)
        count = int(live.sum())
        size = 1 << (count - 1).bit_length() if len(live) else 0
        order = np.resize(np.argsort(~live, kind="stable"), size)
        values = jax.tree.map(lambda array: np.asarray(array)[order], part.values)
        return Entries(np.arange(size) < count, values)

    return jax.tree.map(trim, state, is_leaf=lambda part: isinstance(part, Entries))
