"""Least-squares fits that never fall along a partial order, for one threshold after another.

A set of points with mean a is split into the upper set that most exceeds a and the rest, by a
minimum cut (Picard 1976), until no set can be split. The fit is then the mean of each set.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

# SciPy's flows are 32-bit integers.
_ALL_FLOW = 2**30


def is_chain(points: np.ndarray) -> bool:
    """Whether each row is at most the next, in every column."""
    return bool((points[:-1] <= points[1:]).all())


def _covers(points: np.ndarray) -> np.ndarray:
    """The pairs (i, j) of distinct rows with i below j in every column and no row between them."""
    below = ~np.eye(len(points), dtype=bool)
    for column in points.T:
        below &= column[:, None] <= column
    steps = below.astype(np.float32)
    return np.array(np.nonzero(below & (steps @ steps == 0)))


def _upper_sets(gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The points of the upper set with the largest total gain, where `pairs` give the order."""
    size = len(gains)
    amounts = np.rint(gains * (_ALL_FLOW / np.abs(gains).sum())).astype(np.int32)
    points, source, sink = np.arange(size), size, size + 1
    starts = np.r_[pairs[0], np.where(amounts > 0, source, points)].astype(np.int32)
    ends = np.r_[pairs[1], np.where(amounts > 0, points, sink)].astype(np.int32)
    room = np.r_[np.full(pairs.shape[1], _ALL_FLOW, np.int32), np.abs(amounts)]
    graph = sparse.csr_array((room, (starts, ends)), shape=(size + 2, size + 2))
    left = graph - csgraph.maximum_flow(graph, source, sink).flow
    reached = np.zeros(size + 2, bool)
    reached[csgraph.breadth_first_order(left > 0, source, return_predecessors=False)] = True
    return reached[:size]


def _among(pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return (np.cumsum(chosen) - 1)[pairs[:, chosen[pairs[0]] & chosen[pairs[1]]]]


def _solve(sums: np.ndarray, weights: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    fitted, places = np.empty(len(sums)), np.arange(len(sums))
    sets = np.zeros(len(sums), int)
    while len(places):
        fitted[places] = means = (np.bincount(sets, sums) / np.bincount(sets, weights))[sets]
        gains = sums - means * weights
        gains[np.abs(gains) < 1e-13 * weights] = 0
        if not gains.any():
            break
        # Each set gets an equal part of the integers' range.
        gains /= np.maximum(np.bincount(sets, np.abs(gains)), 1e-300)[sets]
        upper = _upper_sets(gains, pairs)
        split = (np.bincount(sets, gains * upper) > 1e-10) & (np.bincount(sets, ~upper) > 0)
        chosen = split[sets]
        pairs = _among(pairs[:, upper[pairs[0]] == upper[pairs[1]]], chosen)
        sets = np.unique_inverse((2 * sets + upper)[chosen])[1]
        places, sums, weights = places[chosen], sums[chosen], weights[chosen]
    return fitted


def rising_fits(
    points: np.ndarray, weights: np.ndarray, events: Iterator[tuple[np.ndarray, np.ndarray]]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each batch of events: their weight so far at each point, and the fit to its share.

    Args:
        points: Distinct rows in lexical order, which are compared column by column.
        weights: The total weight of each.
        events: The places of some points, and the weight that each gains.
    """
    pairs = None if is_chain(points) else _covers(points)
    sums, fitted = np.zeros((2, len(points)))
    for places, gained in events:
        np.add.at(sums, places, gained)
        if pairs is None:
            yield sums, optimize.isotonic_regression(sums / weights, weights=weights).x
            continue
        # A fit only rises, and not below the points that gained. So it is redone in a band of its
        # old values, which is widened if the new ones pass its top.
        low, high, old = fitted[places].min() - 1e-12, fitted[places].max(), fitted.copy()
        while True:
            band = (old >= low) & (old <= high + 1e-12)
            fitted[band] = _solve(sums[band], weights[band], _among(pairs, band))
            top = fitted[band].max()
            if not ((old > high + 1e-12) & (old < top)).any():
                break
            high = top
        yield sums, fitted
