"""Ensembles as samples, on the host: where an observation falls among the members.

If m members and the observation are draws from one law, each of the m + 1 ranks is equally likely.
So the observation is counted as one more member. Among unequal weights it gets Σw² / Σw, which
makes m the effective size (Σw)² / Σw²; the law of its rank then holds only approximately.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from scorefit.distributions import Ensemble

_BLOCK = 2**18


def over_members(function: Callable[..., Any], ensemble: Ensemble, y: np.ndarray) -> np.ndarray:
    """The results of `function(members, weights, y)` on a leading axis, a block of cases at a time.

    A member that is NaN or has no weight arrives as NaN with weight 0, and the largest weight of a
    case is 1. Cases with no members or no y are not passed on, and give NaN.
    """
    size = ensemble.members.shape[-1]
    shape, flat = (*(y.shape or (1,)), size), y.ravel()
    all_members = np.broadcast_to(np.asarray(ensemble.members), shape)
    given = None if ensemble.weights is None else np.asarray(ensemble.weights)
    step, blocks = max(1, _BLOCK // size), []
    for start in range(0, max(1, y.size), step):
        rows = np.arange(start, min(start + step, y.size))
        index = np.unravel_index(rows, shape[:-1]) if y.size else (rows,) * y.ndim
        members = all_members[index].astype(float, copy=False)
        weights = (~np.isnan(members)).astype(float)
        if given is not None:
            weights *= np.broadcast_to(given, shape)[index]
            members[weights == 0] = np.nan
            largest = weights.max(-1, keepdims=True)
            weights /= np.where(largest > 0, largest, 1.0)
        kept = (row_sums(weights) > 0) & ~np.isnan(flat[rows])
        values = function(members[kept], weights[kept], flat[rows[kept]])
        blocks.append(np.full((len(values), len(rows)), np.nan))
        blocks[-1][:, kept] = values
    return np.concatenate(blocks, -1).reshape(len(values), *y.shape)


def row_sums(weights: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Σ weight · value for each case. On short rows einsum is several times faster than sum."""
    return np.einsum("ij->i", weights) if values is None else np.einsum("ij,ij->i", weights, values)


def _pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observation's weight, and the total with it."""
    total = row_sums(weights)
    own = row_sums(weights, weights) / total
    return own, total + own


def rank_range(members: np.ndarray, weights: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    """The shares of members and observation together that are < y and ≤ y."""
    own, total = _pooled(weights)
    below, reached = (row_sums(weights, op(members, y[:, None])) for op in (np.less, np.less_equal))
    return below / total, (reached + own) / total


def share_above(members: np.ndarray, weights: np.ndarray, x: np.ndarray) -> tuple[Any, ...]:
    """P(X > x), rounded so that the order of summation does not split equal probabilities."""
    return (np.round(row_sums(weights, members > x[:, None]) / row_sums(weights), 14),)


def moments(members: np.ndarray, weights: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
    """The mean, and the standard deviation with m − 1. One member has no spread."""
    members, total = np.where(weights > 0, members, 0.0), row_sums(weights)
    mean = row_sums(weights, members) / total
    free = total - row_sums(weights, weights) / total
    squares = row_sums(weights, (members - mean[:, None]) ** 2)
    return mean, np.sqrt(squares / np.where(free > 0, free, np.inf))


def central_interval(
    members: np.ndarray, weights: np.ndarray, y: np.ndarray, alpha: float
) -> tuple[Any, ...]:
    """The quantiles at α/2 and 1 − α/2, and how often a calibrated ensemble has y between them.

    The last is the share of the m + 1 values that lie within the interval of the other m, which is
    (j − i) / (m + 1) for the ith and jth members if nothing is tied.
    """
    order = np.argsort(members, -1)
    members, weights = (np.take_along_axis(part, order, -1) for part in (members, weights))
    rows, last = np.arange(len(y)), (weights > 0).sum(-1) - 1
    # As in Ensemble.quantile, rounding must not push a level such as 3/10 on to the next member.
    reached = np.cumsum(weights, -1) / row_sums(weights)[:, None] * (1 + 16 * np.finfo(float).eps)
    i, j = (np.minimum((reached < level).sum(-1), last) for level in (alpha / 2, 1 - alpha / 2))
    lower, upper = members[rows, i], members[rows, j]
    # With y among the members, a value is outside if it is beyond the next one inward.
    low = np.clip(y, lower, np.where(i < last, members[rows, np.minimum(i + 1, last)], np.inf))
    high = np.clip(y, np.where(j > 0, members[rows, j - 1], -np.inf), upper)
    own, total = _pooled(weights)
    outside = row_sums(weights, members < low[:, None]) + own * (y < low)
    outside += row_sums(weights, members > high[:, None]) + own * (y > high)
    return lower, upper, np.maximum(1 - outside / total, 0.0)
