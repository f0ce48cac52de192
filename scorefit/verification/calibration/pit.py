"""Whether observations look like draws from their forecasts: the PIT and what is built on it."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scorefit.distributions import Ensemble
from scorefit.runtime.labels import heeding_labels
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Complete, Counted, complete, univariate_cases
from scorefit.verification.inputs.options import check_fraction, check_whole, generator
from scorefit.verification.inputs.probabilities import cdf_jump

# Beyond this, SciPy's exact law of the Kolmogorov distance is slow and its limit is as good.
_MOST_EXACT = 1000


class PIT(Counted):
    """The result of `pit`.

    Attributes:
        values: One for each case, in the shape of the cases, and NaN where a case was skipped.
    """

    values: np.ndarray


class RankHistogram(Counted):
    """The result of `rank_histogram`.

    Attributes:
        counts: How often the observation had each rank, from below all members to above them all.
        statistic: Pearson's χ² against equal counts.
        p_value: Its p-value, for independent cases and about five or more of them a rank.
    """

    counts: np.ndarray
    statistic: float
    p_value: float


class ProbabilityPlot(Counted):
    """The result of `probability_plot`. The first five have one entry for each sub-series.

    Attributes:
        values: The sorted PIT values.
        levels: Their empirical cdf, i / n.
        bands: The distance from the diagonal to the Kolmogorov bands, at level alpha / lead.
        statistics: The Kolmogorov distance from the uniform cdf.
        p_values: Its p-value.
        p_value: That of all sub-series together. It is below `alpha` if any leaves its bands.
        alpha: The significance level.
    """

    values: tuple[np.ndarray, ...]
    levels: tuple[np.ndarray, ...]
    bands: np.ndarray
    statistics: np.ndarray
    p_values: np.ndarray
    p_value: float
    alpha: float


class ReliabilityIndex(Counted):
    """The result of `reliability_index`.

    Attributes:
        value: From 0, the most reliable, to 1.
    """

    value: float


@heeding_labels
def pit(forecast: Any, y: ArrayLike, *, seed: int = 0) -> PIT:
    """The probability integral transform, which is uniform on [0, 1] for calibrated forecasts.

    It is F(y), or where y falls on a point mass a uniform draw between F(y−) and F(y).

    An `Ensemble` is taken as a sample, since its own cdf takes only m + 1 values and so is never
    uniform: with b members below y and t equal to it, the value is drawn between b / (m + 1) and
    (b + t + 1) / (m + 1). With unequal weights that is uniform only approximately.

    Example:
        >>> import scorefit as sf
        >>> result = pit(sf.Normal(0.0, 1.0), [0.0, 1.0, float("nan")])
        >>> result.values.round(3).tolist(), result.skipped
        ([0.5, 0.841, nan], 1)
    """
    values, found = transform(forecast, y, seed, "pit")
    return PIT(values=values, **found.counts)


def transform(forecast: Any, y: Any, seed: int, owner: str) -> tuple[np.ndarray, Complete]:
    """The values of `pit` and its complete cases, with errors in the name of `owner`."""
    forecast, y = univariate_cases(forecast, y, owner)
    if isinstance(forecast, Ensemble):
        low, high = members.over_members(members.rank_range, forecast, y)
    else:
        low, high = cdf_jump(forecast, y)
    values = np.asarray(np.clip(low + generator(owner, seed).random(y.shape) * (high - low), 0, 1))
    return values, complete(owner, values=values)


def sub_series(values: np.ndarray, lead: int, owner: str) -> list[np.ndarray]:
    """Every hth value, from each of the first h. Gaps stay in, so that the spacing holds."""
    lead = check_whole(owner, "lead", lead)
    if sum(size > 1 for size in values.shape) > 1:
        raise ValueError(
            f"{owner} needs one series in time order, but the cases have shape {values.shape}: "
            "pass one station or lead time at a time"
        )
    if lead > values.size:
        raise ValueError(f"{owner}'s lead is {lead}, but there are {values.size} cases")
    return [values.ravel()[start::lead] for start in range(lead)]


def bonferroni(p_values: Any) -> float:
    """One p-value from those of the sub-series. It holds however they depend on each other."""
    return float(min(1.0, len(p_values) * np.min(p_values)))


@heeding_labels
def rank_histogram(forecast: Any, y: ArrayLike, *, seed: int = 0) -> RankHistogram:
    """How often the observation has each rank among an ensemble's members (Hamill 2001).

    Ties are broken at random. A case with missing or weighted members is put on the ranks of the
    largest ensemble by its `pit`, so that calibrated forecasts still give a flat histogram.

    Example:
        >>> rank_histogram(Ensemble([1.0, 2.0, 3.0]), [0.5, 2.5, 2.7, 9.0]).counts.tolist()
        [1, 0, 2, 1]
    """
    forecast, y = univariate_cases(forecast, y, "rank_histogram")
    if not isinstance(forecast, Ensemble):
        raise TypeError(
            f"rank_histogram needs an Ensemble, but got a {type(forecast).__name__}: use pit"
        )
    _, found = transform(forecast, y, seed, "rank_histogram")
    size = int(np.broadcast_to(members.sizes(forecast), y.shape)[found.kept].max())
    ranks = np.minimum((found.arrays[0] * (size + 1)).astype(int), size)
    counts = np.bincount(ranks, minlength=size + 1)
    statistic = float(np.sum((counts - counts.mean()) ** 2) / counts.mean())
    return RankHistogram(
        counts=counts,
        statistic=statistic,
        p_value=float(stats.chi2.sf(statistic, size)),
        **found.counts,
    )


@heeding_labels
def probability_plot(
    forecast: Any, y: ArrayLike, *, alpha: float = 0.05, lead: int = 1, seed: int = 0
) -> ProbabilityPlot:
    """The empirical cdf of the PIT with Kolmogorov's test of uniformity (Laio and Tamea 2007).

    The test assumes independent PIT values: see `kendall_test`.

    Args:
        forecast: Any forecast of one number.
        y: The observations.
        alpha: The chance that calibrated forecasts leave the bands.
        lead: How many steps ahead the forecasts of a series look. Their errors overlap, so
            each of that many interleaved sub-series is tested on its own, at alpha / lead.
        seed: For the draws at point masses.

    Example:
        >>> import scorefit as sf
        >>> result = probability_plot(sf.Normal(0.0, 1.0), [2.0, 1.0, 3.0])
        >>> result.statistics.round(3).tolist(), result.bands.round(3).tolist()
        ([0.841], [0.708])
    """
    owner = "probability_plot"
    alpha, lead = check_fraction(owner, "alpha", alpha), check_whole(owner, "lead", lead)
    pits, found = transform(forecast, y, seed, owner)
    series = sub_series(pits, lead, owner) if lead > 1 else [pits]
    values = tuple(np.sort(each[~np.isnan(each)]) for each in series)
    if not all(map(len, values)):
        raise ValueError(f"{owner}: with lead={lead}, a sub-series has no complete case")
    levels = tuple(np.arange(1, len(u) + 1) / len(u) for u in values)
    gaps = [level - u for level, u in zip(levels, values, strict=True)]
    distances = [max(gap.max(), 1 / len(gap) - gap.min()) for gap in gaps]
    p_values = np.array([_tail(d, len(u)) for d, u in zip(distances, values, strict=True)])
    return ProbabilityPlot(
        values=values,
        levels=levels,
        bands=np.array([_band(alpha / lead, len(u)) for u in values]),
        statistics=np.array(distances),
        p_values=p_values,
        p_value=bonferroni(p_values),
        alpha=alpha,
        **found.counts,
    )


def _tail(distance: float, n: int) -> float:
    if n <= _MOST_EXACT:
        return float(stats.kstwo.sf(distance, n))
    # The shift by 1 / 6n removes the limit's error of order 1 / √n.
    return float(stats.kstwobign.sf(n**0.5 * (distance + 1 / (6 * n))))


@functools.lru_cache(maxsize=256)
def _band(alpha: float, n: int) -> float:
    if n <= _MOST_EXACT:
        return float(stats.kstwo.isf(alpha, n))
    return float(stats.kstwobign.isf(alpha) / n**0.5 - 1 / (6 * n))


@heeding_labels
def reliability_index(forecast: Any, y: ArrayLike, *, seed: int = 0) -> ReliabilityIndex:
    """(2 / n) Σ |uₜ − t / n| over the sorted PIT values u (Vrugt 2023, Eq 19). Lower is better.

    It is about twice the area between the probability plot and its diagonal.

    Example:
        >>> import scorefit as sf
        >>> reliability_index(sf.Uniform(0.0, 1.0), [0.25, 0.75]).value
        0.5
    """
    _, found = transform(forecast, y, seed, "reliability_index")
    values = np.sort(found.arrays[0])
    value = 2 * np.mean(np.abs(values - np.arange(1, len(values) + 1) / len(values)))
    return ReliabilityIndex(value=float(value), **found.counts)
