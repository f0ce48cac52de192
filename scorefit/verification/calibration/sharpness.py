"""How narrow forecasts are, and how often their intervals hold the observation (Vrugt 2023, §4)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.numerics.domains import describe_first
from scorefit.runtime.labels import heeding_labels
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Counted, complete, univariate_cases
from scorefit.verification.inputs.options import check_fraction
from scorefit.verification.inputs.probabilities import cdf_jump, on_host, quantile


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


@heeding_labels
def interval_coverage(forecast: Any, y: ArrayLike, *, alpha: float = 0.1) -> IntervalCoverage:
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
    forecast, y = univariate_cases(forecast, y, owner)
    if isinstance(forecast, Ensemble):
        interval = functools.partial(members.central_interval, alpha=alpha)
        lower, upper, expected = members.over_members(interval, forecast, y)
    else:
        lower, upper = quantile(forecast, alpha / 2), quantile(forecast, 1 - alpha / 2)
        expected = cdf_jump(forecast, upper)[1] - cdf_jump(forecast, lower)[0]
    found = complete(owner, lower=lower, upper=upper, expected=expected, y=y)
    lower, upper, expected, y = found.arrays
    return IntervalCoverage(
        coverage=float(np.mean((lower <= y) & (y <= upper))),
        expected=float(expected.mean()),
        below=float(np.mean(y < lower)),
        above=float(np.mean(y > upper)),
        width=float(np.mean(upper - lower)),
        alpha=alpha,
        **found.counts,
    )


@heeding_labels
def coefficient_of_variation(forecast: Any, y: ArrayLike | None = None) -> CoefficientOfVariation:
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
    forecast, y = univariate_cases(forecast, 0.0 if y is None else y, owner)
    if isinstance(forecast, Ensemble):
        mean, sd = members.over_members(members.moments, forecast, y)
    else:
        mean, sd = on_host(lambda f: f.mean(), forecast), on_host(lambda f: f.std(), forecast)
    mean = np.where(np.isnan(y) | ((mean == 0) & (sd == 0)), np.nan, mean)
    if (wrong := (mean <= 0) | np.isinf(mean)).any():
        raise ValueError(
            f"{owner} needs forecasts with positive, finite means, but "
            f"{describe_first(mean, wrong)}; the width from interval_coverage needs neither"
        )
    found = complete(owner, ratio=sd / mean)
    return CoefficientOfVariation(value=float(found.arrays[0].mean()), **found.counts)
