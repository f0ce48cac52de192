"""Exchangeable groups and missing members, for NumPy arrays and traced ones alike."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.fitting.solvers import Record
from scorefit.runtime.arrays import namespace

from ..members import as_members, by_name, member_names

Groups = tuple[int, ...] | None


def repeat(step: Callable[[Any], Any], value: Any, count: int) -> Any:
    """`step` applied `count` times, and traced only once."""
    if namespace(value) is jnp:
        return jax.lax.fori_loop(0, count, lambda _, value: step(value), value)
    for _ in range(count):
        value = step(value)
    return value


def as_groups(labels: Sequence[Any] | None) -> Groups:
    """Each member's group, numbered in order of appearance."""
    if labels is None:
        return None
    if np.ndim(labels) != 1 or len(labels) == 0:
        raise ValueError(f"groups must hold one label for each member, but got {labels!r}")
    numbers: dict[Any, int] = {}
    return tuple(numbers.setdefault(label, len(numbers)) for label in labels)


def group_index(groups: Groups, count: int) -> np.ndarray:
    """The group of each of `count` members. A single group may have any number."""
    if groups is None:
        return np.arange(count)
    return np.array(groups) if any(groups) else np.zeros(count, int)


def names_that_matter(x: Any, groups: Groups) -> tuple[str, ...] | None:
    """The members' names, unless all are exchangeable."""
    return member_names(x) if groups is None or any(groups) else None


def read_members(x: Any, owner: str, groups: Groups, shares: Any, names: Any) -> Any:
    """The members, checked against the groups and against the fitted weights, if any."""
    members = by_name(as_members(x, owner), x, names, owner)
    count = members.shape[1]
    if groups is None and shares is not None and count != len(shares):
        raise ValueError(f"this {owner} was fitted to {len(shares)} members, but x has {count}")
    if groups is not None and any(groups) and count != len(groups):
        raise ValueError(f"groups has labels for {len(groups)} members, but x has {count}")
    return members


def member_weights(shares: Any, index: np.ndarray) -> Any:
    """Each group's share, split evenly among its members."""
    return (shares / np.bincount(index))[index]


def case_weights(weights: Any, absent: Any) -> Any:
    """The weights of each case's members that are present: equal if all are 0, NaN if none is."""
    weights = jnp.where(absent, 0.0, weights)
    weights = jnp.where(weights.sum(1, keepdims=True) > 0, weights, 1.0 - absent)
    return weights / weights.sum(1, keepdims=True)


class Pool:
    """Weighted means over the cases and the members of each group."""

    def __init__(self, members: Any, weights: Any, index: np.ndarray) -> None:
        self.xp, self.index = namespace(members), index
        self._counts = self.xp.where(self.xp.isnan(members), 0.0, weights[:, None])
        self._groups = np.eye(index.max() + 1)[index]
        self.total = self._counts.sum(0) @ self._groups

    def mean(self, values: Any) -> Any:
        """The mean of values of shape (..., case, member); 0 for a group that is never present."""
        sums = self.xp.where(self._counts > 0, self._counts * values, 0.0).sum(-2) @ self._groups
        return sums / self.xp.where(self.total > 0, self.total, 1.0)

    def shares(self) -> Any:
        """Equal weights for the members that are ever present, summed by group."""
        sizes = self.xp.where(self.total > 0, self._groups.sum(0), 0.0)
        return sizes / sizes.sum()


class Line(NamedTuple):
    """A least-squares line for each group, with the mean and sd (1 if constant) of its members."""

    intercept: Any
    slope: Any
    mean: Any
    sd: Any


def least_squares(pool: Pool, x: Any, y: Any) -> Line:
    """The regression of y on each group's members."""
    xp, mean, level = pool.xp, pool.mean(x), pool.mean(y[:, None])
    offsets = x - mean[pool.index]
    sd = xp.sqrt(pool.mean(offsets**2))
    varies = sd > 64 * np.finfo(sd.dtype).eps * abs(mean)
    sd = xp.where(varies, sd, 1.0)
    slope = xp.where(varies, pool.mean(offsets * (y[:, None] - level[pool.index])) / sd**2, 0.0)
    return Line(level - slope * mean, slope, mean, sd)


def unit_of(y: Any, weights: Any) -> Any:
    """The sd of the observations, or a stand-in if they are constant."""
    xp, mean = namespace(y), weights @ y / weights.sum()
    sd = xp.sqrt(weights @ (y - mean) ** 2 / weights.sum())
    varies = sd > 64 * np.finfo(sd.dtype).eps * abs(mean)
    return xp.where(varies, sd, xp.where(mean == 0, 1.0, abs(mean)))


def scored_cases(record: Record, least: int) -> tuple[Any, Any, Any] | None:
    """The members, observations and weights of the cases that count; None if they are too few."""
    x, y = np.asarray(record.inputs, float), np.asarray(record.y, float)
    rows = record.observed() & ~np.isnan(x).all(1)
    data = np.asfortranarray(x[rows]), y[rows], record.known_weights()[rows].astype(float)
    return None if rows.sum() < least else data
