"""The decomposition of the CRPS by isotonic distributional regression (Arnold et al. 2024)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.scores import crps
from scorefit.verification.decomposition.categorical import Decomposition
from scorefit.verification.decomposition.hersbach import midpoints, uncertainty_of
from scorefit.verification.decomposition.partial_order import is_chain, rising_fits
from scorefit.verification.inputs import probabilities
from scorefit.verification.inputs.cases import case_scores
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

_MOST_UNORDERED, _MOST_ORDERED, _MOST_CASES = 4000, 20_000, 100_000
_ADVICE = "take one station or lead at a time, or use decompose_crps"


class IsotonicDecomposition(Decomposition):
    """A decomposition whose terms are never negative."""

    @property
    def miscalibration(self) -> float:
        """MCB, another name for `reliability`."""
        return self.reliability

    @property
    def discrimination(self) -> float:
        """DSC, another name for `resolution`."""
        return self.resolution


def decompose_isotonic(
    forecast: Any, y: ArrayLike, *, quantiles: int = 100, weights: Any = None, dim: Dims = None
) -> IsotonicDecomposition:
    """Mean CRPS = miscalibration − discrimination + uncertainty (Arnold et al. 2024).

    The forecasts are recalibrated by the best distributions that keep their stochastic order.
    Miscalibration is what that saves, and discrimination what the result saves over the
    observations' own distribution. The fit is exact, needs no bins, and makes no term negative.
    Both terms are too large on short records, where it follows the observations closely.

    It takes up to 4,000 distinct forecasts, or 20,000 if no two of their distribution functions
    cross, as with point forecasts; and up to 100,000 cases. Thousands of ensembles take minutes.

    Args:
        forecast: Any distribution of one number, or an array of point forecasts.
        y: The observations.
        quantiles: How many decide the order of anything but an unweighted ensemble.

    Example:
        >>> terms = decompose_isotonic([1.0, 2.0, 3.0], [0.0, 4.0, 2.0])
        >>> round(terms.miscalibration, 4), round(terms.discrimination, 4)
        (1.0, 0.5556)
    """
    owner = "decompose_isotonic"
    size = check_whole(owner, "quantiles", quantiles)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, found = probabilities.finite_cases(tally, forecast, y)
        if (cases := max(tally.size, len(found.weights))) > _MOST_CASES:
            raise ValueError(
                f"{owner} takes up to {_MOST_CASES:,} cases, but got {cases:,}; {_ADVICE}"
            )
        y = found.in_place(found.arrays[0])
        if isinstance(forecast, Ensemble) and forecast.weights is None:
            rows = np.sort(
                np.broadcast_to(forecast.members, (*y.shape, forecast.members.shape[-1]))
            )
        else:
            rows = np.moveaxis(probabilities.quantiles(forecast, midpoints(size), y.shape), 0, -1)
        tally.hold(y=y, score=case_scores(crps, forecast, y, owner), rows=rows)

    def summary(totals: Totals) -> IsotonicDecomposition:
        found = totals.complete("y", "score")
        (y, scores), rows = found.arrays, _comparable(totals.held["rows"][found.mask])
        score, potential = found.mean(scores), _recalibrated_crps(rows, y, found.weights, owner)
        uncertainty = uncertainty_of(y, found.weights)
        return IsotonicDecomposition(
            score=score,
            reliability=score - potential,
            resolution=uncertainty - potential,
            uncertainty=uncertainty,
            **found.counts,
        )

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def _comparable(rows: np.ndarray) -> np.ndarray:
    """Sorted members, of which some may be missing, as quantiles between all their steps."""
    sizes = np.count_nonzero(~np.isnan(rows), -1)
    steps = np.unique(np.concatenate([np.arange(size + 1) / size for size in np.unique(sizes)]))
    return np.take_along_axis(rows, (sizes[:, None] * (steps[1:] + steps[:-1]) / 2).astype(int), -1)


def _recalibrated_crps(rows: np.ndarray, y: np.ndarray, weights: np.ndarray, owner: str) -> float:
    """The Brier score of the fit to y ≥ t, integrated over t."""
    points, places = np.unique(rows, axis=0, return_inverse=True)
    if len(points) > (most := _MOST_ORDERED if is_chain(points) else _MOST_UNORDERED):
        raise ValueError(
            f"{owner} takes up to {most:,} distinct forecasts of this kind, but got "
            f"{len(points):,}; {_ADVICE}"
        )
    order, totals = np.argsort(-y), np.bincount(places := places.ravel(), weights)
    gaps = -np.diff(y[order])
    batches = np.split(order, np.flatnonzero(gaps) + 1)[:-1]
    fits = rising_fits(points, totals, ((places[batch], weights[batch]) for batch in batches))
    briers = [events @ (1 - fit) ** 2 + (totals - events) @ fit**2 for events, fit in fits]
    return float(gaps[gaps > 0] @ briers / totals.sum())
