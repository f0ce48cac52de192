"""Whether observations look like draws from their forecasts: the PIT and what is built on it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scorefit.distributions import Ensemble
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Complete, Counted, effective_size, univariate_cases
from scorefit.verification.inputs.options import check_fraction, check_whole
from scorefit.verification.inputs.probabilities import cdf_jump
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

R = TypeVar("R")

# Beyond this, SciPy's exact law of the Kolmogorov distance is slow and its limit is as good.
_MOST_EXACT = 1000


class PIT(Counted):
    """The result of `pit`.

    Attributes:
        values: One for each case, in the shape of the cases, and NaN where a case was skipped.
            For labelled input it is a DataArray.
        weights: Those of the cases in the same shape, or None.
    """

    values: np.ndarray
    weights: np.ndarray | None = None


class RankHistogram(Counted):
    """The result of `rank_histogram`.

    Attributes:
        counts: How often the observation had each rank, from below all members to above them all.
        statistic: Pearson's χ² against equal counts.
        p_value: Its p-value, for independent cases and about five or more of them a rank.
        effective: How many cases of equal weight the weighted ones are worth.
    """

    counts: np.ndarray
    statistic: float
    p_value: float
    effective: float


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


def pit(
    forecast: Any, y: ArrayLike, *, seed: int = 0, weights: Any = None, dim: Dims = None
) -> PIT:
    """The probability integral transform, which is uniform on [0, 1] for calibrated forecasts.

    It is F(y), the probability that the forecast put at or below the observation. Where y falls on
    a point mass, such as a dry day, it is a uniform draw between F(y−) and F(y), fixed by `seed`.

    An `Ensemble` is taken as a sample, since its own cdf takes only m + 1 values and so is never
    uniform: with b members below y and t equal to it, the value is drawn between b / (m + 1) and
    (b + t + 1) / (m + 1). That is uniform for a calibrated ensemble of any size, missing members or
    not; with unequal weights on the members, only approximately.

    Example:
        >>> import scorefit as sf
        >>> result = pit(sf.Normal(0.0, 1.0), [0.0, 1.0, float("nan")])
        >>> result.values.round(3).tolist(), result.skipped
        ([0.5, 0.841, nan], 1)
    """

    def summary(values: np.ndarray, found: Complete, totals: Totals) -> PIT:
        given = totals.labelled(found.in_place(found.weights)) if totals.weighted else None
        return PIT(values=totals.labelled(values), weights=given, **found.counts)

    return from_pit("pit", summary, forecast, y, seed, weights, dim)


def pit_values(tally: Tally, forecast: Any, y: Any, seed: int) -> np.ndarray:
    """The values of `pit` for a block of cases."""
    forecast, y = univariate_cases(forecast, y, tally.owner)
    if isinstance(forecast, Ensemble):
        low, high = members.over_members(members.rank_range, forecast, y)
    else:
        low, high = cdf_jump(forecast, y)
    return np.asarray(np.clip(low + tally.uniform(seed, y.shape) * (high - low), 0, 1))


def from_pit(
    owner: str,
    summary: Callable[[np.ndarray, Complete, Totals], R],
    forecast: Any,
    y: Any,
    seed: int,
    weights: Any,
    dim: Dims,
) -> R:
    """The `summary` of the PIT values, with NaN in each case that is left out, and of the rest."""

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        tally.hold(values=pit_values(tally, forecast, y, seed))

    def of_values(totals: Totals) -> R:
        found = totals.complete("values")
        return summary(found.in_place(found.arrays[0]), found, totals)

    return reduced(owner, count, of_values, {"forecast": forecast, "y": y}, weights, dim)


def _ecdf(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values that are not NaN in order, the share of the weight up to each, and their own."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    running = np.cumsum(weights[order])
    return values[order], running / running[-1], weights[order] / running[-1]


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


def rank_histogram(
    forecast: Any, y: ArrayLike, *, seed: int = 0, weights: Any = None, dim: Dims = None
) -> RankHistogram:
    """How often the observation has each rank among an ensemble's members (Hamill 2001).

    Ties are broken at random. A case with missing or weighted members is put on the ranks of the
    largest ensemble by its `pit`, so that calibrated forecasts still give a flat histogram. For
    labelled input, that size is the length of the members' dimension.

    Example:
        >>> rank_histogram(Ensemble([1.0, 2.0, 3.0]), [0.5, 2.5, 2.7, 9.0]).counts.tolist()
        [1, 0, 2, 1]
    """
    owner = "rank_histogram"

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        if not isinstance(forecast, Ensemble):
            name = type(forecast).__name__
            raise TypeError(f"{owner} needs an Ensemble, but got a {name}: use pit")
        found, size = (
            tally.keep(values=pit_values(tally, forecast, y, seed)),
            forecast.members.shape[-1],
        )
        if tally.whole:
            size = int(np.broadcast_to(members.sizes(forecast), y.shape)[found.mask].max(initial=1))
        tally.count("ranks", np.minimum((found.arrays[0] * (size + 1)).astype(int), size), size + 1)

    def summary(totals: Totals) -> RankHistogram:
        shares = totals.mean("ranks")
        statistic = float(totals.effective * np.sum((shares - shares.mean()) ** 2) / shares.mean())
        return RankHistogram(
            counts=totals.sums["ranks"].sum(0).astype(totals.count_type),
            statistic=statistic,
            p_value=float(stats.chi2.sf(statistic, len(shares) - 1)),
            effective=totals.effective,
            **totals.counts,
        )

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def probability_plot(
    forecast: Any,
    y: ArrayLike,
    *,
    alpha: float = 0.05,
    lead: int = 1,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> ProbabilityPlot:
    """The empirical cdf of the PIT with Kolmogorov's test of uniformity (Laio and Tamea 2007).

    The test assumes independent PIT values: see `kendall_test`.

    Args:
        forecast: Any forecast of one number.
        y: The observations.
        alpha: The chance that calibrated forecasts leave the bands.
        lead: How many steps ahead the forecasts of a series look. Their errors overlap, so
            each of that many interleaved sub-series is tested on its own, at alpha / lead.
            `kendall_test` says how the p-values are combined.
        seed: For the draws at point masses.

    Example:
        >>> import scorefit as sf
        >>> result = probability_plot(sf.Normal(0.0, 1.0), [2.0, 1.0, 3.0])
        >>> result.statistics.round(3).tolist(), result.bands.round(3).tolist()
        ([0.841], [0.708])
    """
    owner = "probability_plot"
    alpha, lead = check_fraction(owner, "alpha", alpha), check_whole(owner, "lead", lead)

    def summary(pits: np.ndarray, found: Complete, _: Totals) -> ProbabilityPlot:
        series, own = (
            sub_series(each, lead, owner) if lead > 1 else [each.ravel()]
            for each in (pits, found.in_place(found.weights))
        )
        if any(np.isnan(each).all() for each in series):
            raise ValueError(f"{owner}: with lead={lead}, a sub-series has no complete case")
        curves = [_ecdf(*pair) for pair in zip(series, own, strict=True)]
        distances = [max((level - u).max(), (u - level + step).max()) for u, level, step in curves]
        sizes = [round(effective_size(steps)) for _, _, steps in curves]
        p_values = np.array([_tail(*pair) for pair in zip(distances, sizes, strict=True)])
        return ProbabilityPlot(
            values=tuple(curve[0] for curve in curves),
            levels=tuple(curve[1] for curve in curves),
            bands=np.array([_band(alpha / lead, size) for size in sizes]),
            statistics=np.array(distances),
            p_values=p_values,
            p_value=bonferroni(p_values),
            alpha=alpha,
            **found.counts,
        )

    return from_pit(owner, summary, forecast, y, seed, weights, dim)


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


def reliability_index(
    forecast: Any, y: ArrayLike, *, seed: int = 0, weights: Any = None, dim: Dims = None
) -> ReliabilityIndex:
    """(2 / n) Σ |uₜ − t / n| over the sorted PIT values u (Vrugt 2023, Eq 19). Lower is better.

    It is about twice the area between the probability plot and its diagonal.

    Example:
        >>> import scorefit as sf
        >>> reliability_index(sf.Uniform(0.0, 1.0), [0.25, 0.75]).value
        0.5
    """

    def summary(_: np.ndarray, found: Complete, __: Totals) -> ReliabilityIndex:
        values, levels, steps = _ecdf(found.arrays[0], found.weights)
        return ReliabilityIndex(value=float(2 * steps @ np.abs(values - levels)), **found.counts)

    return from_pit("reliability_index", summary, forecast, y, seed, weights, dim)
