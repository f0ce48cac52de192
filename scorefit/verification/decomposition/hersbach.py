"""Hersbach's (2000) decomposition of the CRPS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.scores import crps
from scorefit.verification.decomposition.categorical import Decomposition
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Complete, case_scores
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.inputs.probabilities import finite_cases, quantiles_by_level
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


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


def decompose_crps(
    forecast: Any, y: ArrayLike, *, quantiles: int = 100, weights: Any = None, dim: Dims = None
) -> CRPSDecomposition:
    """Hersbach's (2000) reliability, resolution and uncertainty of the mean CRPS.

    With a level p, width g and frequency o for each gap between sorted members, reliability is
    Σ g (o − p)² and the potential CRPS is Σ g o (1 − o). Uncertainty is the CRPS of the
    observations' own distribution. Resolution, uncertainty less the potential, can be negative.

    Args:
        forecast: Any distribution of one number, or an array of point forecasts. Where members
            are missing, gaps of the same level are pooled.
        y: The observations.
        quantiles: How many evenly spaced quantiles stand in for the members of anything but an
            unweighted ensemble. The score stays exact: reliability takes up the difference, and
            can then be slightly negative.

    Example:
        >>> terms = decompose_crps(Ensemble([[0.0, 2.0], [4.0, 6.0]]), [1.0, 5.0])
        >>> terms.score, terms.reliability, terms.resolution, terms.uncertainty
        (0.5, 0.0, 0.5, 1.0)
    """
    owner = "decompose_crps"
    size = check_whole(owner, "quantiles", quantiles)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, found = finite_cases(tally, forecast, y)
        tally.hold(y=(y := found.in_place(found.arrays[0])))
        if isinstance(forecast, Ensemble):
            _add_gaps_of_members(tally, forecast, found, size)
        else:
            _add_gaps_of_quantiles(tally, forecast, found, size)
        if not isinstance(forecast, Ensemble) or forecast.weights is not None:
            tally.add("score", case_scores(crps, forecast, y, owner)[found.mask])

    return reduced(owner, count, _summary, {"forecast": forecast, "y": y}, weights, dim)


def _summary(totals: Totals) -> CRPSDecomposition:
    found, sums = totals.complete("y"), dict[float, Any]()
    # The sums of gaps are named by their levels.
    for name in (key for key in totals.sums if isinstance(key, tuple)):
        parts = totals.mean(name).reshape(-1, 2)
        for level, part in zip(name, parts, strict=True):
            sums[level] = sums.get(level, 0) + part
    levels = np.array(sorted(sums))
    below, above = np.array([sums[level] for level in levels]).T
    widths, shares = below + above, np.array([totals.mean("under"), totals.mean("over")])
    frequencies = above / np.where(widths > 0, widths, np.nan)
    frequencies[[0, -1]] = shares[0], 1 - shares[1]
    widths[[0, -1]] /= np.where(shares > 0, shares, 1.0)
    potential = float(np.nansum(widths * frequencies * (1 - frequencies)))
    score = float(np.sum(below * levels**2 + above * (1 - levels) ** 2))
    score = totals.mean("score") if "score" in totals.sums else score
    uncertainty = uncertainty_of(found.arrays[0], found.weights)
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


def uncertainty_of(y: np.ndarray, weights: np.ndarray) -> float:
    """The mean CRPS of the observations' own distribution."""
    order = np.argsort(y)
    passed = np.cumsum(weights[order])[:-1] / weights.sum()
    return float(np.sum(np.diff(y[order]) * passed * (1 - passed)))


def midpoints(count: int) -> np.ndarray:
    """The levels of so many quantiles that stand for a distribution."""
    return (np.arange(count) + 0.5) / count


def _parts(lower: np.ndarray, upper: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The length of each gap that lies below y, and above it."""
    cut = np.clip(y, lower, upper)
    return np.stack([cut - lower, upper - cut], -1)


def _full_ensembles(
    forecast: Ensemble, found: Complete, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of sorted members of which none is missing, and their places among the cases."""
    blocks = members.blocks(forecast, found.arrays[0], found.mask, count)
    for among, (values, weights, _) in members.numbered(blocks):
        places = np.arange(among.start, among.stop)
        if forecast.weights is not None:
            yield members.quantiles(values, weights, midpoints(count)), places
            continue
        values.sort(-1)
        sizes = np.count_nonzero(weights, -1)
        for size in np.unique(sizes):
            yield values[sizes == size, :size], places[sizes == size]


def _add_gaps_of_members(tally: Tally, forecast: Ensemble, found: Complete, count: int) -> None:
    for values, among in _full_ensembles(forecast, found, count):
        y, size = found.arrays[0][among], values.shape[-1]
        edges = np.column_stack([np.minimum(values[:, 0], y), values, np.maximum(values[:, -1], y)])
        levels = tuple(i / size for i in range(size + 1))
        tally.add(levels, _parts(edges[:, :-1], edges[:, 1:], y[:, None]), among)
        tally.add("under", y < values[:, 0], among)
        tally.add("over", y > values[:, -1], among)


def _add_gaps_of_quantiles(tally: Tally, forecast: Any, found: Complete, count: int) -> None:
    (y,) = found.arrays
    columns = quantiles_by_level(forecast, found.mask, midpoints(count))
    lower = next(columns)
    tally.add((0.0,), _parts(np.minimum(lower, y), lower, y))
    tally.add("under", y < lower)
    for i, upper in enumerate(columns, 1):
        tally.add((i / count,), _parts(lower, upper, y))
        lower = upper
    tally.add((1.0,), _parts(lower, np.maximum(lower, y), y))
    tally.add("over", y > lower)
