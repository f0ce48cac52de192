"""Regression trees as plain arrays, and the sum of their values in JAX."""

import re
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.runtime.lengths import standard_length

_TREES_AT_ONCE = 16
_FIELDS = "split_feature", "threshold", "left_child", "right_child", "leaf_value"


class Trees(eqx.Module):
    """The nodes of all trees in one list.

    A case moves from a node to `child`, or to the node after that if its input `feature` is above
    `value`. A leaf is its own child, has the feature −1, and adds its `value`. The last tree adds
    nothing, so it can be repeated.
    """

    roots: Any
    feature: Any
    value: Any
    child: Any

    def __call__(self, inputs: Array, depth: int) -> Array:
        """The sum over the trees, for inputs of shape (case, input)."""
        feature, value, child = map(jnp.asarray, (self.feature, self.value, self.child))
        columns, cases = jnp.transpose(inputs), jnp.arange(len(inputs))

        def descend(_: Array, nodes: Array) -> Array:
            split = feature[nodes]
            return child[nodes] + ((split >= 0) & (columns[split, cases] > value[nodes]))

        def values(roots: Array) -> Array:
            nodes = jnp.broadcast_to(roots[:, None], (len(roots), len(inputs)))
            return value[jax.lax.fori_loop(0, depth, descend, nodes)].sum(0)

        def add(total: Array, roots: Array) -> tuple[Array, None]:
            is_padding = roots[0] == self.roots[-1]
            return jax.lax.cond(is_padding, lambda: total, lambda: total + values(roots)), None

        roots = jnp.pad(self.roots, (0, -len(self.roots) % _TREES_AT_ONCE), mode="edge")
        return jax.lax.scan(add, jnp.zeros(len(inputs)), roots.reshape(-1, _TREES_AT_ONCE))[0]


def from_text(text: str, columns: np.ndarray, factor: float) -> Trees:
    """The trees in a model file of LightGBM, with their leaves multiplied by a factor.

    Args:
        text: The file, in which a child −1 − i is leaf i, and any other is a split.
        columns: Which input each of LightGBM's features is.
        factor: The factor.
    """
    # The last tree has no split, and one leaf of 0.
    text = "\n".join([text, *(f"{name}=" for name in _FIELDS)]) + "0"
    lines = [re.findall(f"\n{name}=(.*)", text) for name in _FIELDS]
    feature, threshold, left, right, leaf = (np.array(" ".join(p).split(), float) for p in lines)
    splits = np.array([line.count(" ") for line in lines[-1]])
    first = np.cumsum(splits) - splits
    roots, tree = 2 * first + np.arange(len(splits)), np.repeat(np.arange(len(splits)), splits)
    # A tree's root comes first, and then the two children of each of its splits.
    children = 2 * np.arange(len(tree)) + tree + 1
    codes = np.zeros(2 * len(tree) + len(splits), int)
    codes[roots], codes[children], codes[children + 1] = np.where(splits, 0, -1), left, right
    owner = np.repeat(np.arange(len(splits)), 2 * splits + 1)
    inner, nodes = codes >= 0, np.arange(len(codes))
    split = (first[owner] + codes)[inner]
    value, read = np.zeros(len(codes)), np.full(len(codes), -1)
    value[~inner] = factor * leaf[(first[owner] + owner - 1 - codes)[~inner]]
    value[inner], nodes[inner] = threshold[split], children[split]
    read[inner] = columns[feature[split].astype(int)]
    return Trees(roots.astype(np.int32), read.astype(np.int32), value, nodes.astype(np.int32))


def in_standard_sizes(each: Sequence[Trees]) -> tuple[Trees, ...]:
    """The trees of all outputs, lengthened so that fits of about one size share a compilation."""
    longest = jax.tree.map(lambda *arrays: max(map(len, arrays)), *each)

    def padded(array: np.ndarray, most: int) -> np.ndarray:
        return np.pad(
            array, (0, standard_length(max(len(array), most // 4), 1) - len(array)), "edge"
        )

    return tuple(jax.tree.map(padded, trees, longest) for trees in each)
