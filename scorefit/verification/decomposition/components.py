"""The parts of the interval score, and those of the Kling-Gupta efficiency."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scorefit.runtime.arrays import as_floats
from scorefit.scores.quantile import ALPHAS
from scorefit.verification.inputs.cases import Counted, univariate_cases
from scorefit.verification.inputs.options import check_fraction
from scorefit.verification.inputs.probabilities import means, quantiles
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

PARTS = ("dispersion", "overprediction", "underprediction")


class IntervalComponents(Counted):
    """The terms of `score` = `dispersion` + `overprediction` + `underprediction`.

    Attributes:
        score: The mean interval score, or weighted interval score.
        dispersion: What the width of the intervals costs.
        overprediction: The penalty for observations below them.
        underprediction: That for observations above them.
    """

    score: float
    dispersion: float
    overprediction: float
    underprediction: float


class KGEComponents(Counted):
    """The terms of `kge` = 1 − √((correlation − 1)² + (variability − 1)² + (bias − 1)²).

    Attributes:
        kge: The efficiency.
        correlation: r, which is 0 for a constant forecast.
        variability: The forecast's standard deviation over the observed one; in the version of
            2012, the same ratio of their coefficients of variation.
        bias: The forecast's mean over the observed one.
    """

    kge: float
    correlation: float
    variability: float
    bias: float


def decompose_interval_score(
    forecast: Any,
    y: ArrayLike,
    *,
    alpha: float | None = None,
    alphas: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> IntervalComponents:
    """Split the mean `interval_score`, or `weighted_interval_score` (Bracher et al. 2021).

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        alpha: For the score of one interval: 0.1 for 90%.
        alphas: Instead, for the weighted score of these intervals and the median. Without either,
            they are those of `weighted_interval_score`.

    Example:
        >>> import scorefit as sf
        >>> parts = decompose_interval_score(sf.Ensemble([1.0, 3.0]), 4.0, alpha=0.1)
        >>> parts.dispersion, parts.overprediction, parts.underprediction
        (2.0, 0.0, 20.0)
    """
    owner = "decompose_interval_score"
    if alpha is not None and alphas is not None:
        raise ValueError(f"{owner}: pass alpha or alphas, not both")
    given = alpha if alpha is not None else ALPHAS if alphas is None else alphas
    halves = np.sort(
        [check_fraction(owner, "alpha", a) / 2 for a in np.ravel(as_floats(given, "alphas"))]
    )

    if alpha is None:
        halves = np.r_[halves, 0.5]

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        ends = quantiles(forecast, np.r_[halves, 1 - halves[::-1]], y.shape)
        found = tally.keep(forecast=ends[0], y=y)
        for name, values in interval_parts(ends[:, found.mask], found.arrays[1], halves).items():
            tally.add(name, values)

    def summary(totals: Totals) -> IntervalComponents:
        parts = {k: totals.mean(k) for k in PARTS}
        return IntervalComponents(score=sum(parts.values()), **parts, **totals.counts)

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def interval_parts(ends: np.ndarray, y: np.ndarray, halves: np.ndarray) -> dict[str, np.ndarray]:
    """The parts in each case: of the weighted score if the last of `halves` is the median.

    Args:
        ends: The quantiles at the rising levels `halves`, and at their mirror images, in rows.
        y: The observations.
        halves: α / 2 of each interval.
    """
    # The median is an interval of no width that counts half.
    weighted = np.where(halves < 0.5, 1.0, 0.5) / (len(halves) - 0.5)
    factors = weighted if halves[-1] == 0.5 else 1 / halves
    lower, upper = ends[: len(halves)], ends[::-1][: len(halves)]
    terms = halves[:, None] * (upper - lower), np.maximum(lower - y, 0), np.maximum(y - upper, 0)
    return {name: factors @ term for name, term in zip(PARTS, terms, strict=True)}


def decompose_kge(
    forecast: Any,
    y: ArrayLike,
    *,
    version: Literal[2009, 2012] = 2009,
    weights: Any = None,
    dim: Dims = None,
) -> KGEComponents:
    """The correlation, variability and bias behind `scorefit.kge`. A ratio to 0 is NaN.

    Example:
        >>> parts = decompose_kge([2, 4, 6], [1, 2, 3])
        >>> round(parts.correlation, 6), parts.variability, parts.bias
        (1.0, 2.0, 2.0)
    """
    owner = "decompose_kge"
    if version not in (2009, 2012):
        raise ValueError(f"{owner}'s version must be 2009 or 2012, but got {version!r}")

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        tally.hold(forecast=means(forecast, y), y=y)

    def summary(totals: Totals) -> KGEComponents:
        found = totals.complete("forecast", "y")
        terms = kge_terms(*found.arrays, found.weights, np.zeros(len(found.weights), int), 1)
        correlation, variability, bias = (float(term[0]) for term in terms)
        if version == 2012 and variability:
            variability /= bias or np.nan
        kge = 1 - float(np.linalg.norm(np.array([correlation, variability, bias]) - 1))
        return KGEComponents(
            kge=kge, correlation=correlation, variability=variability, bias=bias, **found.counts
        )

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient, or NaN in place of a division by 0."""
    return above / np.where(below == 0, np.nan, below)


def group_means(values: np.ndarray, weights: np.ndarray, codes: np.ndarray, size: int) -> Any:
    """The weighted mean in each of so many groups."""
    return ratio(np.bincount(codes, weights * values, size), np.bincount(codes, weights, size))


def anomalies(values: np.ndarray, weights: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Each value less the mean of its group."""
    # Without a value of the group's own taken off first, a constant would keep its rounding.
    origin = np.zeros(size)
    origin[codes] = values
    values = values - origin[codes]
    return values - group_means(values, weights, codes, size)[codes]


@np.errstate(invalid="ignore")  # A heavy tail has an infinite mean.
def kge_terms(simulated: np.ndarray, y: np.ndarray, *groups: Any) -> tuple[np.ndarray, ...]:
    """r, α and β of 2009 in each of the `groups`, which are as for `group_means`."""
    ours, theirs = anomalies(simulated, *groups), anomalies(y, *groups)
    spread, variance, shared = (
        group_means(a, *groups) for a in (ours**2, theirs**2, ours * theirs)
    )
    correlation = np.where(spread == 0, 0, ratio(shared, (spread * variance) ** 0.5))
    bias = ratio(group_means(simulated, *groups), group_means(y, *groups))
    return correlation, ratio(spread, variance) ** 0.5, bias
