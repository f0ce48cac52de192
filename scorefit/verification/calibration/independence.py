"""Tests on a series of forecasts in time order: do their errors come in runs?"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from scorefit.verification.calibration.pit import bonferroni, from_pit, sub_series
from scorefit.verification.inputs.cases import Complete, Counted, Record
from scorefit.verification.inputs.options import (
    ALTERNATIVES,
    check_choice,
    check_fraction,
    generator,
)
from scorefit.verification.reduction.ledger import Totals
from scorefit.verification.reduction.route import Dims

# Laio and Tamea give the normal law for more than 10 values.
_FEWEST_PAIRS = 10


class KendallTest(Counted):
    """The result of `kendall_test`. The arrays have one entry for each sub-series.

    Attributes:
        taus: Kendall's τ between each PIT value and the next.
        statistics: τ standardised, which is about standard normal under independence.
        p_values: Their p-values.
        p_value: That of all sub-series together.
    """

    taus: np.ndarray
    statistics: np.ndarray
    p_values: np.ndarray
    p_value: float


class LikelihoodRatio(Record):
    """One of Christoffersen's tests. The arrays have one entry for each sub-series.

    Attributes:
        statistics: Twice the log likelihood ratio.
        p_values: Their p-values, from the χ² limit.
        p_value: That of all sub-series together.
    """

    statistics: np.ndarray
    p_values: np.ndarray
    p_value: float


class ChristoffersenTest(Counted):
    """The result of `christoffersen_test`.

    Attributes:
        unconditional: Is the share of misses alpha?
        independence: Is a miss as likely after a miss as after a hit?
        conditional: Both at once.
        misses: How many observations fell outside their interval.
    """

    unconditional: LikelihoodRatio
    independence: LikelihoodRatio
    conditional: LikelihoodRatio
    misses: int


def kendall_test(
    forecast: Any,
    y: ArrayLike,
    *,
    lead: int = 1,
    alternative: Literal["two-sided", "less", "greater"] = "greater",
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> KendallTest:
    """Kendall's test that successive PIT values are independent (Laio and Tamea 2007, Eq 15, 16).

    With d discordances among the n − 1 pairs of neighbours, τ = 1 − 4d / ((n − 1)(n − 2)), and
    the statistic is τ √(9n(n − 1) / (2(2n + 5))). Leave gaps in as NaN: no pair of neighbours
    reaches across one.

    With h = `lead` sub-series, `p_value` is h times the least of their `p_values`, which holds the
    overall level (Bonferroni). The paper tests each at the full level, which rejects more often;
    for that, read `p_values`.

    Args:
        forecast: Forecasts of one number, at equal steps in time.
        y: The observations.
        lead: How many steps ahead the forecasts look. Their errors overlap, so each of that
            many interleaved sub-series is tested on its own.
        alternative: "greater" for errors that persist, as in the paper; "less"; or "two-sided".
        seed: For the draws at point masses, and for breaking ties.

    Example:
        >>> import scorefit as sf
        >>> kendall_test(sf.Normal(0.0, 1.0), np.sin(np.arange(50) / 5)).p_value < 0.001
        True
    """
    owner = "kendall_test"
    check_choice(owner, "alternative", alternative, ALTERNATIVES)

    def summary(u: np.ndarray, found: Complete, totals: Totals) -> KendallTest:
        found.equally_weighted(owner)
        rng = generator(owner, seed, stream=1)
        series = sub_series(u, totals.steps(lead), owner)
        pairs = [_neighbours(_untied_ranks(each, rng), owner) for each in series]
        taus = np.array([stats.kendalltau(*pair, method="asymptotic").statistic for pair in pairs])
        n = np.array([len(first) + 1.0 for first, _ in pairs])
        z = taus * np.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5)))
        if alternative == "two-sided":
            p_values = 2 * special.ndtr(-np.abs(z))
        else:
            p_values = special.ndtr(-z if alternative == "greater" else z)
        return KendallTest(
            taus=taus,
            statistics=z,
            p_values=p_values,
            p_value=bonferroni(p_values),
            **found.counts,
        )

    return from_pit(owner, summary, forecast, y, seed, weights, dim)


def _untied_ranks(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Forecasts that are too narrow have many values of just 0 or 1, and Eq 16 allows no ties."""
    shuffled = rng.permutation(len(values))
    ranks = np.empty(len(values))
    ranks[shuffled[np.argsort(values[shuffled], kind="stable")]] = np.arange(len(values))
    return np.where(np.isnan(values), np.nan, ranks)


def _neighbours(series: np.ndarray, owner: str) -> tuple[np.ndarray, np.ndarray]:
    both = ~np.isnan(series[:-1] + series[1:])
    if both.sum() < _FEWEST_PAIRS:
        raise ValueError(
            f"{owner} needs at least {_FEWEST_PAIRS} pairs of successive complete cases in each "
            f"sub-series, but one has {both.sum()}"
        )
    return series[:-1][both], series[1:][both]


def christoffersen_test(
    forecast: Any,
    y: ArrayLike,
    *,
    alpha: float = 0.1,
    lead: int = 1,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> ChristoffersenTest:
    """Christoffersen's (1998) likelihood-ratio tests of the central 1 − alpha intervals.

    The unconditional test sets independent misses of probability alpha against those of any
    probability, and the independence test sets the latter against a Markov chain. Each has one
    degree of freedom; the conditional test is their sum, with two.

    A miss is a `pit` outside [alpha / 2, 1 − alpha / 2]. For a continuous forecast that is an
    observation outside the interval; with point masses or an ensemble, it keeps the chance of a
    miss at alpha. The χ² limit needs long series: about 5 / alpha² cases in each sub-series.

    Args:
        forecast: Forecasts of one number, at equal steps in time.
        y: The observations, with NaN in any gap.
        alpha: The probability outside the interval. It is not the level of the tests.
        lead: As in `kendall_test`.
        seed: For the draws at point masses.

    Example:
        >>> import scorefit as sf
        >>> result = christoffersen_test(sf.Normal(0.0, 1.0), [0.0] * 90 + [3.0] * 10)
        >>> round(result.unconditional.p_value, 3), result.independence.p_value < 0.001
        (1.0, True)
    """
    owner = "christoffersen_test"
    alpha = check_fraction(owner, "alpha", alpha)

    def summary(u: np.ndarray, found: Complete, totals: Totals) -> ChristoffersenTest:
        found.equally_weighted(owner)
        missed = np.where(np.isnan(u), np.nan, (u < alpha / 2) | (u > 1 - alpha / 2))
        rate, runs = [], []
        for series in sub_series(missed, totals.steps(lead), owner):
            first, second = _neighbours(series, owner)
            counts = np.array([np.sum(series == 0), np.sum(series == 1)])
            rate.append(_deviance(counts, counts.sum() * np.array([1 - alpha, alpha])))
            moves = np.bincount((2 * first + second).astype(int), minlength=4).reshape(2, 2)
            runs.append(_deviance(moves, np.outer(moves.sum(1), moves.sum(0) / moves.sum())))
        return ChristoffersenTest(
            unconditional=_ratio(np.array(rate), 1),
            independence=_ratio(np.array(runs), 1),
            conditional=_ratio(np.add(rate, runs), 2),
            misses=int(np.nansum(missed)),
            **found.counts,
        )

    return from_pit(owner, summary, forecast, y, seed, weights, dim)


def _deviance(counts: np.ndarray, expected: np.ndarray) -> float:
    return max(0.0, 2 * float(special.rel_entr(counts, expected).sum()))


def _ratio(statistics: np.ndarray, freedom: int) -> LikelihoodRatio:
    p_values = special.chdtrc(freedom, statistics)
    return LikelihoodRatio(statistics=statistics, p_values=p_values, p_value=bonferroni(p_values))
