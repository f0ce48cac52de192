"""Differences and quadrature, for what a component of BMA has no formula for."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

# From logarithms of shape (parameter, member, 1) to a value, its slopes and its curvatures.
Expand = Callable[[np.ndarray], tuple[Any, list, dict]]

# The logarithm of the ratio of two widths over which a pair changes places in a quadrature.
_CHANGEOVER = 0.25


def by_differences(function: Callable[[np.ndarray], Any], logs: np.ndarray) -> tuple:
    """Value, slopes and curvatures. A member's value depends on its own column alone."""
    step, value = 1e-4, function(logs)
    moves = step * np.eye(len(logs))[:, :, None, None]
    up, down = ([function(logs + sign * move) for move in moves] for sign in (1, -1))
    slopes = [(high - low) / (2 * step) for high, low in zip(up, down, strict=True)]
    bends = {(i, i): (up[i] + down[i] - 2 * value) / step**2 for i in range(len(logs))}
    for i, j in itertools.combinations(range(len(logs)), 2):
        both = function(logs + moves[i] + moves[j])
        bends[i, j] = (both - up[i] - up[j] + value) / step**2
    return value, slopes, bends


def gamma_rule(shape: Any) -> tuple[Any, Any]:
    """Logarithms of nodes, and weights, for the mean over a gamma variable; on a new last axis."""
    steps = np.arange(-22, 19) / 4
    logs = steps - np.exp(-steps)
    weights = np.exp(shape[..., None] * logs - np.exp(logs)) * (1 + np.exp(-steps))
    return logs, weights / weights.sum(-1, keepdims=True)


def over_narrower(rule: Callable[..., Any], ratio: Any, ours: tuple, theirs: tuple) -> Any:
    """A quadrature over the narrower of each pair, across which the wider is smooth.

    Pairs are on the first axis, and `ratio` is our width over theirs. The two orders differ by the
    rule's error, so they are blended: a search would stall on a jump from one to the other.
    """
    t = np.clip(np.log(ratio) / _CHANGEOVER, 0, 1)
    swapped, total = t * t * (3 - 2 * t), np.zeros(np.shape(ours[0]))
    for share, sides in ((1 - swapped, (ours, theirs)), (swapped, (theirs, ours))):
        rows = share[:, 0] != 0
        total[rows] += share[rows] * rule(*([p[rows, :, None] for p in side] for side in sides))
    return total
