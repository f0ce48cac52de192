"""Hersbach's (2000) decomposition of the CRPS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.runtime.labels import heeding_labels
from scorefit.scores import crps
from scorefit.verification.decomposition.categorical import Decomposition
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Complete, case_scores
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.inputs.probabilities import finite_cases, quantiles_by_level


class CRPSDecomposition(Decomposition):
    """A decomposition, and the gaps between sorted members that it rests on.

    Attributes:
        levels: The forecast's cdf in each gap. The first and last are outside the ensemble.
        frequencies: How often y was below the gap, weighted by its width: near `levels` if the
            forecast is reliable, and NaN for a gap that was always empty.
        widths: The mean width of each gap; outside the ensemble, the mean distance of an outlier.
    """

    levels: np.ndarray
    frequencies: np.ndarray
    widths: np.ndarray


@heeding_labels
def decompose_crps(forecast: Any, y: ArrayLike, *, quantiles: int = 100) -> CRPSDecomposition:
    """Hersbach's (2000) reliability, resolution and uncertainty of the mean CRPS.

    With a level p, width g and frequency o for each gap between sorted members, reliability is
    Σ g (o − p)² and the potential CRPS is Σ g o (1 − o). Uncertainty is the CRPS of the
    observations' own distribution. Resolution, uncertainty less the potential, can be negative.

    Args:
        forecast: Any distribution of one number, or an array of point forecasts. Where members
            are missing, gaps of the same level are pooled.
        y: The observations.
        quantiles: How many evenly spaced quantiles stand in for the members of anything but an
            unweighted ensemble. The score stays exact: reliability takes up the difference.

    Example:
        >>> terms = decompose_crps(Ensemble([[0.0, 2.0], [4.0, 6.0]]), [1.0, 5.0])
        >>> terms.score, terms.reliability, terms.resolution, terms.uncertainty
        (0.5, 0.0, 0.5, 1.0)
    """
    owner = "decompose_crps"
    count = check_whole(owner, "quantiles", quantiles)
    forecast, found = finite_cases(forecast, y, owner)
    (y,) = found.arrays
    equal = isinstance(forecast, Ensemble) and forecast.weights is None
    if isinstance(forecast, Ensemble):
        count = forecast.members.shape[-1] if equal else count
        sums, outliers = _gaps_of_members(forecast, found, count)
    else:
        sums, outliers = _gaps_of_quantiles(forecast, found, count)
    levels = np.array(sorted(sums))
    below, above = np.array([sums[level] for level in levels]).T / len(y)
    widths = below + above
    frequencies = above / np.where(widths > 0, widths, np.nan)
    shares = outliers / len(y)
    frequencies[[0, -1]] = shares[0], 1 - shares[1]
    widths[[0, -1]] /= np.where(shares > 0, shares, 1.0)
    potential = float(np.nansum(widths * frequencies * (1 - frequencies)))
    if equal:
        score = float(np.sum(below * levels**2 + above * (1 - levels) ** 2))
    else:
        outcomes = np.full(found.kept.shape, np.nan)
        outcomes[found.kept] = y
        score = float(case_scores(crps, forecast, outcomes, owner)[found.kept].mean())
    passed = np.arange(1, len(y)) / len(y)
    uncertainty = float(np.sum(np.diff(np.sort(y)) * passed * (1 - passed)))
    return CRPSDecomposition(
        score=score,
        reliability=score - potential,
        resolution=uncertainty - potential,
        uncertainty=uncertainty,
        levels=levels,
        frequencies=frequencies,
        widths=widths,
        **found.counts,
    )


def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _parts(lower: np.ndarray, upper: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The total length of gaps that lies below y, and above it."""
    cut = np.clip(y, lower, upper)
    return np.stack([(cut - lower).sum(0), (upper - cut).sum(0)], -1)


def _full_ensembles(
    forecast: Ensemble, found: Complete, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of sorted members of which none is missing, and their observations."""
    for values, weights, y in members.blocks(forecast, found.arrays[0], found.kept, count):
        if forecast.weights is not None:
            yield members.quantiles(values, weights, _midpoints(count)), y
            continue
        values.sort(-1)
        sizes = np.count_nonzero(weights, -1)
        for size in np.unique(sizes):
            yield values[sizes == size, :size], y[sizes == size]


def _gaps_of_members(
    forecast: Ensemble, found: Complete, count: int
) -> tuple[dict[float, np.ndarray], np.ndarray]:
    """The `_parts` at each level, and how often y fell below and above all members."""
    by_size: dict[int, Any] = {}
    outliers = np.zeros(2)
    for values, y in _full_ensembles(forecast, found, count):
        edges = np.column_stack([np.minimum(values[:, 0], y), values, np.maximum(values[:, -1], y)])
        size = values.shape[-1]
        by_size[size] = by_size.get(size, 0) + _parts(edges[:, :-1], edges[:, 1:], y[:, None])
        outliers += np.sum(y < values[:, 0]), np.sum(y > values[:, -1])
    sums: dict[float, Any] = {}
    for size, parts in by_size.items():
        for i, part in enumerate(parts):
            sums[i / size] = sums.get(i / size, 0) + part
    return sums, outliers


def _gaps_of_quantiles(
    forecast: Any, found: Complete, count: int
) -> tuple[dict[float, np.ndarray], np.ndarray]:
    (y,) = found.arrays
    columns = quantiles_by_level(forecast, found.kept, _midpoints(count))
    lower = next(columns)
    sums, under = {0.0: _parts(np.minimum(lower, y), lower, y)}, np.sum(y < lower)
    for i, upper in enumerate(columns, 1):
        sums[i / count], lower = _parts(lower, upper, y), upper
    sums[1.0] = _parts(lower, np.maximum(lower, y), y)
    return sums, np.array([under, np.sum(y > lower)])
