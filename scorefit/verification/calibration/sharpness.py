"""How narrow forecasts are, and how often their intervals hold the observation (Vrugt 2023, §4)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.numerics.domains import describe_first
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Counted, univariate_cases
from scorefit.verification.inputs.options import check_fraction
from scorefit.verification.inputs.probabilities import cdf_jump, moments, quantile
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class IntervalCoverage(Counted):
    """The result of `interval_coverage`.

    Attributes:
        coverage: The share of observations in the interval, ends included.
        expected: The coverage that these forecasts would have if calibrated. It is 1 − alpha for
            continuous ones, more with a point mass on an end, and mostly less for an ensemble.
        below: The share of observations below the interval.
        above: The share above it.
        width: The mean width, in the unit of the observations.
        alpha: The interval runs from the quantile at alpha / 2 to that at 1 − alpha / 2.
    """

    coverage: float
    expected: float
    below: float
    above: float
    width: float
    alpha: float


class CoefficientOfVariation(Counted):
    """The result of `coefficient_of_variation`.

    Attributes:
        value: The mean of standard deviation / mean. Lower is sharper.
    """

    value: float


def interval_coverage(
    forecast: Any, y: ArrayLike, *, alpha: float = 0.1, weights: Any = None, dim: Dims = None
) -> IntervalCoverage:
    """The coverage and mean width of the central 1 − alpha intervals (Vrugt 2023, Table 1).

    Compare `coverage` with `expected` rather than with 1 − alpha. If a dry day is likely, no
    observation can fall below the interval; and the whole range of 11 calibrated members holds the
    observation only 10 times in 12.

    Example:
        >>> import scorefit as sf
        >>> rain = sf.Censored(sf.Normal(0.0, 1.0), lower=0)
        >>> result = interval_coverage(rain, [0.0, 0.0, 1.0, 2.0])
        >>> result.coverage, round(result.expected, 3), round(result.width, 3)
        (0.75, 0.95, 1.645)
    """
    owner = "interval_coverage"
    alpha = check_fraction(owner, "alpha", alpha)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        lower, upper, expected = central_interval(forecast, y, alpha)
        lower, upper, expected, y = tally.keep(
            lower=lower, upper=upper, expected=expected, y=y
        ).arrays
        tally.add("coverage", (lower <= y) & (y <= upper))
        tally.add("expected", expected)
        tally.add("below", y < lower)
        tally.add("above", y > upper)
        tally.add("width", upper - lower)

    def summary(totals: Totals) -> IntervalCoverage:
        means = {
            name: totals.mean(name) for name in ("coverage", "expected", "below", "above", "width")
        }
        return IntervalCoverage(alpha=alpha, **means, **totals.counts)

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def central_interval(forecast: Any, y: np.ndarray, alpha: float) -> Any:
    """Its ends, and how often a calibrated forecast has y between them."""
    if isinstance(forecast, Ensemble):
        interval = functools.partial(members.central_interval, alpha=alpha)
        return members.over_members(interval, forecast, y)
    lower, upper = quantile(forecast, alpha / 2), quantile(forecast, 1 - alpha / 2)
    return lower, upper, cdf_jump(forecast, upper)[1] - cdf_jump(forecast, lower)[0]


def coefficient_of_variation(
    forecast: Any, y: ArrayLike | None = None, *, weights: Any = None, dim: Dims = None
) -> CoefficientOfVariation:
    """The mean over cases of standard deviation / mean (Vrugt 2023, Table 1).

    It is for positive quantities with a true zero, such as discharge. An ensemble's standard
    deviation has m − 1 in its divisor. A forecast that is certain of 0 has no ratio and is skipped.

    Args:
        forecast: Any forecast of one number.
        y: If given, cases with no observation are skipped, as they are by the other measures.

    Example:
        >>> coefficient_of_variation(Ensemble([[1.0, 2.0, 3.0], [0.0, 0.0, 0.0]]))
        CoefficientOfVariation(cases=1, skipped=1, value=0.5)
    """
    owner = "coefficient_of_variation"

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        mean, sd = moments(forecast, y)
        mean = np.where(np.isnan(y) | ((mean == 0) & (sd == 0)), np.nan, mean)
        if (wrong := (mean <= 0) | np.isinf(mean)).any():
            raise ValueError(
                f"{owner} needs forecasts with positive, finite means, but "
                f"{describe_first(mean, wrong)}; the width from interval_coverage needs neither"
            )
        tally.add("ratio", tally.keep(ratio=sd / mean).arrays[0])

    def summary(totals: Totals) -> CoefficientOfVariation:
        return CoefficientOfVariation(value=totals.mean("ratio"), **totals.counts)

    inputs = {"forecast": forecast, "y": 0.0 if y is None else y}
    return reduced(owner, count, summary, inputs, weights, dim)
