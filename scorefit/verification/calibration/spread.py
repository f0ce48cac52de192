"""Whether a forecast's spread matches the error of its mean."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, Ensemble
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Counted, univariate_cases
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.inputs.probabilities import moments
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

# Cases are summed in narrow classes of variance, so that one pass can give bins of equal weight.
_CLASSES_IN_AN_OCTAVE = 16


class SpreadError(Counted):
    """The result of `spread_error`.

    Attributes:
        spread: The root mean variance of the forecasts, corrected for the size of an ensemble.
        error: The root mean squared error of their means.
        ratio: `spread` / `error`: 1 if calibrated, and less if too narrow.
        spreads: The spread within each bin, in rising order.
        errors: The error within each.
        counts: The weight of each.
    """

    spread: float
    error: float
    ratio: float
    spreads: np.ndarray
    errors: np.ndarray
    counts: np.ndarray


@np.errstate(invalid="ignore")  # A member may be infinite.
def error_and_variance(forecast: Distribution, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The error of the mean, and the square that a calibrated forecast expects it to have."""
    if isinstance(forecast, Ensemble):
        mean, variance = members.over_members(members.expected_error, forecast, y)
        return mean - y, variance
    mean, sd = moments(forecast, y)
    return mean - y, np.broadcast_to(sd**2, y.shape)


def spread_error(
    forecast: Any, y: ArrayLike, *, bins: int = 10, weights: Any = None, dim: Dims = None
) -> SpreadError:
    """The spread of forecasts against the error of their means, overall and in bins of spread.

    The variance of m members has m − 1 in its divisor and is multiplied by (m + 1) / m, so that a
    calibrated ensemble of any size has a ratio of 1 (Fortin et al. 2014). A case with one member is
    skipped.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        bins: At most so many, of about equal weight.

    Example:
        >>> result = spread_error(Ensemble([[0.0, 2.0], [3.0, 5.0]]), [2.0, 3.0])
        >>> round(result.spread**2, 6), result.error
        (3.0, 1.0)
    """
    owner = "spread_error"
    bins = check_whole(owner, "bins", bins)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        error, variance = error_and_variance(*univariate_cases(forecast, y, owner))
        error, variance = tally.keep(error=error, spread=variance).arrays
        with np.errstate(divide="ignore"):
            tally.split(size=np.floor(_CLASSES_IN_AN_OCTAVE * np.log2(variance)))
        tally.add("squares", np.stack([variance, error**2], -1))

    def summary(totals: Totals) -> SpreadError:
        own, (spread, error) = totals.weights, np.sqrt(totals.mean("squares")).tolist()
        places = np.unique_inverse((bins * (np.cumsum(own) - own / 2) / own.sum()).astype(int))[1]
        counts = np.bincount(places, own)
        spreads, errors = (
            np.sqrt(np.bincount(places, s) / counts) for s in totals.sums["squares"].T
        )
        return SpreadError(
            spread=spread,
            error=error,
            ratio=spread / error if error else np.nan,
            spreads=spreads,
            errors=errors,
            counts=counts.astype(totals.count_type),
            **totals.counts,
        )

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)
