"""Ensembles as samples, on the host and a block of cases at a time.

If m members and the observation are draws from one law, each of the m + 1 ranks is equally likely.
So the observation is counted as one more member. Among unequal weights it gets Σw² / Σw, which
makes m the effective size (Σw)² / Σw²; the law of its rank then holds only approximately.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scorefit.distributions import Ensemble
from scorefit.runtime.precision import as_stored_in

_BLOCK = 2**18
# Rounding must not push a level such as 3/10 on to the next member.
_SLACK = 1 + 1e-12


def sizes(ensemble: Ensemble) -> np.ndarray:
    """How many members each case has, less those that are NaN or have no weight."""
    present = ~np.isnan(np.asarray(ensemble.members))
    if ensemble.weights is not None:
        present = present & (np.asarray(ensemble.weights) > 0)
    return present.sum(-1)


def blocks(
    ensemble: Ensemble, y: np.ndarray, kept: np.ndarray, width: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The members, weights and observations of the kept cases, a block at a time.

    A member that is NaN or has no weight arrives as NaN with weight 0, and the largest weight of a
    case is 1. `width` is how many values the caller will make of each case.
    """
    size, kept = ensemble.members.shape[-1], np.atleast_1d(kept)
    shape, places = (*kept.shape, size), np.nonzero(kept)
    all_members = np.broadcast_to(np.asarray(ensemble.members), shape)
    given = None if ensemble.weights is None else np.broadcast_to(ensemble.weights, shape)
    step = max(1, _BLOCK // max(size, width))
    for start in range(0, max(1, len(y)), step):
        rows = tuple(place[start : start + step] for place in places)
        members = all_members[rows].astype(float, copy=False)
        weights = (~np.isnan(members)).astype(float)
        if given is not None:
            weights *= given[rows]
            members[weights == 0] = np.nan
            weights /= weights.max(-1, keepdims=True)
        yield members, weights, y[start : start + step]


def numbered(parts: Iterator[Any]) -> Iterator[tuple[slice, Any]]:
    """Each of the `blocks`, after its place among the kept cases."""
    start = 0
    for block in parts:
        yield slice(start, start := start + len(block[-1])), block


def over_members(function: Callable[..., Any], ensemble: Ensemble, y: np.ndarray) -> np.ndarray:
    """The results of `function(members, weights, y)` on a leading axis; NaN for a missing case."""
    x = np.asarray(ensemble.members)
    full = ensemble.weights is None and x.ndim == 2 and x.shape[:-1] == y.shape and x.size
    if full and function in _OF_FULL and not np.isnan(x.min()):
        steps = range(0, len(y), step := max(1, _BLOCK // x.shape[-1] // 2))
        parts = [_OF_FULL[function](x[i : i + step], y[i : i + step]) for i in steps]
        return np.where(np.isnan(y), np.nan, np.hstack(parts))
    kept = (sizes(ensemble) > 0) & ~np.isnan(y)
    values = np.hstack([function(*block) for block in blocks(ensemble, y[kept], kept)])
    results = np.full((len(values), *y.shape), np.nan)
    results[:, kept] = values
    return results


def _row_sums(weights: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Σ weight · value for each case. On short rows einsum is several times faster than sum."""
    return np.einsum("ij->i", weights) if values is None else np.einsum("ij,ij->i", weights, values)


def in_order(members: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members of a block sorted, with NaN last, and their weights."""
    if np.all((weights == 1) | (weights == 0)):
        members = np.sort(members, -1)
        return members, (~np.isnan(members)).astype(float)
    order = np.argsort(members, -1)
    return np.take_along_axis(members, order, -1), np.take_along_axis(weights, order, -1)


def _reached(weights: np.ndarray) -> np.ndarray:
    running = np.cumsum(weights, -1)
    return running * (_SLACK / running[:, -1:])


def quantiles(members: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles of a block at rising levels, a row a case."""
    members, weights = in_order(members, weights)
    repeats = np.diff(np.searchsorted(levels, _reached(weights), "right"), axis=-1, prepend=0)
    return np.repeat(members.ravel(), repeats.ravel()).reshape(len(members), len(levels))


def _pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observation's weight, and the total with it."""
    total = _row_sums(weights)
    own = _row_sums(weights, weights) / total
    return own, total + own


def rank_range(members: np.ndarray, weights: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    """The shares of members and observation together that are < y and ≤ y."""
    own, total = _pooled(weights)
    below, reached = (
        _row_sums(weights, op(members, y[:, None])) for op in (np.less, np.less_equal)
    )
    return below / total, (reached + own) / total


def share_above(members: np.ndarray, weights: np.ndarray, x: np.ndarray) -> tuple[Any, ...]:
    """P(X > x), rounded so that the order of summation does not split equal probabilities."""
    above = members > as_stored_in(members, x)[:, None]
    return (np.round(_row_sums(weights, above) / _row_sums(weights), 14),)


def moments(members: np.ndarray, weights: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
    """The mean, and the standard deviation with m − 1. One member has no spread."""
    members, total = np.where(weights > 0, members, 0.0), _row_sums(weights)
    mean = _row_sums(weights, members) / total
    free = total - _row_sums(weights, weights) / total
    squares = _row_sums(weights, (members - mean[:, None]) ** 2)
    return mean, np.sqrt(squares / np.where(free > 0, free, np.inf))


def expected_error(members: np.ndarray, weights: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    """The mean, and the squared error that it has if y is one more draw; NaN for one member."""
    mean, sd = moments(members, weights, y)
    own, total = _pooled(weights)
    return mean, np.where(np.count_nonzero(weights, -1) > 1, sd**2 * total / (total - own), np.nan)


def central_interval(
    members: np.ndarray, weights: np.ndarray, y: np.ndarray, alpha: float
) -> tuple[Any, ...]:
    """The quantiles at α/2 and 1 − α/2, and how often a calibrated ensemble has y between them.

    The last is the share of the m + 1 values that lie within the interval of the other m, which is
    (j − i) / (m + 1) for the ith and jth members if nothing is tied.
    """
    members, weights = in_order(members, weights)
    rows, last, reached = np.arange(len(y)), (weights > 0).sum(-1) - 1, _reached(weights)
    i, j = (np.minimum((reached < level).sum(-1), last) for level in (alpha / 2, 1 - alpha / 2))
    lower, upper = members[rows, i], members[rows, j]
    # With y among the members, a value is outside if it is beyond the next one inward.
    low = np.clip(y, lower, np.where(i < last, members[rows, np.minimum(i + 1, last)], np.inf))
    high = np.clip(y, np.where(j > 0, members[rows, j - 1], -np.inf), upper)
    own, total = _pooled(weights)
    outside = _row_sums(weights, members < low[:, None]) + own * (y < low)
    outside += _row_sums(weights, members > high[:, None]) + own * (y > high)
    return lower, upper, np.maximum(1 - outside / total, 0.0)


def _full_rank_range(members: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    size, members = members.shape[-1] + 1, members.astype(float, copy=False)
    kind = np.min_scalar_type(size)
    below, reached = (op(members, y[:, None]).sum(-1, kind) for op in (np.less, np.less_equal))
    return below / size, (reached + 1.0) / size


def _full_expected_error(members: np.ndarray, _: np.ndarray) -> tuple[Any, ...]:
    size, centred = members.shape[-1], members.astype(float)
    centred -= (mean := centred.sum(-1) / size)[:, None]
    return mean, _row_sums(centred, centred) * ((size + 1) / (size * (size - 1) or np.nan))


# The same without weights or gaps, several times faster, for what `verify` needs of large grids.
_OF_FULL: dict[Any, Any] = {rank_range: _full_rank_range, expected_error: _full_expected_error}
