"""Estimate distribution functions that fall as a forecast rises, and pack them into a table."""

import math
from typing import Any, NamedTuple

import numpy as np

# Of forecasts × observations × subsamples, which sets the time and memory of a fit.
MOST_WORK = 2**23
# Of the packed table, which then takes about 4 MB in a file.
MOST_STEPS = 150_000
FEWEST_BINS = math.isqrt(MOST_STEPS)
# Pooling the same cases in another order changes a probability by less than this.
_ROUNDING = 1e-13


class Table(NamedTuple):
    """Step functions, one for each run of training forecasts that share theirs.

    Attributes:
        thresholds: The rising values at which any of them may step.
        spans: The least and the greatest forecast of each run, of shape (run, 2).
        steps: The places in `thresholds` of each run's steps. Short rows repeat their last.
        levels: The distribution function at those.
    """

    thresholds: np.ndarray
    spans: np.ndarray
    steps: np.ndarray
    levels: np.ndarray


class Bins(NamedTuple):
    """Rising values, and the place among them of each case."""

    values: np.ndarray
    places: np.ndarray


def estimate(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, samples: list[np.ndarray]
) -> tuple[Table, bool]:
    """The mean of the fits to some samples of the cases, and whether values had to be binned."""
    distinct = [Bins(*np.unique(values, return_inverse=True)) for values in (x, y)]
    sizes = [len(each.values) for each in distinct]
    exact = math.prod(sizes) * len(samples) <= MOST_WORK
    most = max(sizes) if exact else max(FEWEST_BINS, math.isqrt(MOST_WORK // len(samples)) // 2)
    while True:
        forecasts, observations = (_binned(each, weights, most) for each in distinct)
        cdfs: Any = sum(_fitted(forecasts, observations, weights, rows) for rows in samples)
        table = _packed(forecasts.values, observations.values, cdfs / len(samples))
        if table.steps.size <= MOST_STEPS:
            return table, most < max(sizes)
        most = max(FEWEST_BINS, min(most, math.isqrt(MOST_WORK)) * 2 // 3)


def _binned(distinct: Bins, weights: np.ndarray, most: int) -> Bins:
    """At most so many bins, each at its weighted mean.

    They are spaced half by rank and half by value, so that neither the bulk nor a tail is coarse,
    and a common value such as no rain has a bin to itself.
    """
    values, places = distinct
    if len(values) <= most:
        return distinct
    mass = np.bincount(places, weights)
    rank = (np.cumsum(mass) - mass / 2) / mass.sum()
    position = (rank + (values - values[0]) / np.ptp(values)) / 2
    bins = np.minimum((position * most).astype(int), most - 1)
    _, first, bins = np.unique(bins, return_index=True, return_inverse=True)
    # Offsets leave a bin of one value exactly at it.
    offsets = np.bincount(bins, mass * (values - values[first][bins])) / np.bincount(bins, mass)
    return Bins(values[first] + offsets, bins[places])


def _fitted(
    forecasts: Bins, observations: Bins, weights: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The fit to some rows, at every threshold (first axis) and every forecast."""
    from scipy.optimize import isotonic_regression

    seen, places = np.unique(forecasts.places[rows], return_inverse=True)
    shape = len(observations.values), len(seen)
    cells = np.ravel_multi_index((observations.places[rows], places), shape)
    cdfs = np.bincount(cells, weights[rows], math.prod(shape)).reshape(shape)
    mass = np.cumsum(cdfs, 0, out=cdfs)[-1].copy()
    for cdf in cdfs:
        cdf[:] = isotonic_regression(cdf / mass, weights=mass, increasing=False).x
    if len(seen) == len(forecasts.values):
        return cdfs
    return np.array([np.interp(forecasts.values, forecasts.values[seen], cdf) for cdf in cdfs])


def _packed(forecasts: np.ndarray, thresholds: np.ndarray, cdfs: np.ndarray) -> Table:
    changes = (cdfs[:, :-1] - cdfs[:, 1:]).max(0) > _ROUNDING
    first, last = np.flatnonzero(np.r_[True, changes]), np.flatnonzero(np.r_[changes, True])
    cdfs = cdfs.T[first]
    rises = np.diff(cdfs, prepend=0.0) > _ROUNDING
    counts = rises.sum(1, keepdims=True)
    picks = np.cumsum(counts)[:, None] - counts + np.minimum(np.arange(counts.max()), counts - 1)
    steps = np.nonzero(rises)[1][picks].astype(np.int32)
    spans = np.column_stack([forecasts[first], forecasts[last]])
    return Table(thresholds, spans, steps, np.take_along_axis(cdfs, steps, 1))
