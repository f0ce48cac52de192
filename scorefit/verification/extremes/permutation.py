"""Scores against those of shuffled observations (Taillardat et al. 2023, section 3.1)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.scores import crps
from scorefit.scores.rule import Score
from scorefit.verification.inputs.cases import (
    Complete,
    Counted,
    as_forecast,
    case_scores,
    observed,
)
from scorefit.verification.inputs.options import check_seed, check_whole
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

_LEVELS = 200


class PermutedScores(Counted):
    """The distribution of a forecast's scores, and that of its scores after a shuffle.

    Attributes:
        levels: Evenly spaced probabilities.
        quantiles: The quantiles of the scores at `levels`.
        permuted_quantiles: The same after each shuffle, of shape (shuffle, level).
        permuted_levels: The share of each shuffle's scores that are at most `quantiles`.
        own_levels: That share of the scores themselves. It exceeds `levels` where scores tie.
        mean: The mean score.
        permuted_means: The mean score after each shuffle.
        p_value: Of the hypothesis that forecasts say nothing of which observation is theirs,
            against a lower mean score. Its least value is 1 / (resamples + 1).
    """

    levels: np.ndarray
    quantiles: np.ndarray
    permuted_quantiles: np.ndarray
    permuted_levels: np.ndarray
    own_levels: np.ndarray
    mean: float
    permuted_means: np.ndarray
    p_value: float


def permuted_scores(
    forecast: Any,
    y: ArrayLike,
    *,
    score: Score = crps,
    resamples: int = 99,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> PermutedScores:
    """Compare the scores S = score(Fₜ, yₜ) with S* = score(Fₜ, y at a random other time).

    The two have one distribution for a climatological forecast. For calibrated forecasts, the
    further apart they are, the more the forecast knows (Taillardat et al. 2023, equation 7).
    The p-value is exact if the cases are exchangeable; a season or a trend counts as knowledge.

    Args:
        forecast: Any forecast.
        y: The observations.
        score: Any score.
        resamples: How many shuffles to make.
        seed: Fixes them.

    Example:
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> signal = rng.normal(size=100)
        >>> permuted_scores(sf.Normal(signal, 1.0), rng.normal(signal)).p_value
        0.01
    """
    owner = "permuted_scores"
    resamples = check_whole(owner, "resamples", resamples)
    seed = check_seed(owner, seed)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast = as_forecast(forecast)
        y = observed(forecast, y, owner)
        scores = case_scores(score, forecast, y, owner)
        # To join blocks, each parameter must have a value for every case.
        tally.hold(forecast=forecast if tally.whole else forecast[...], y=y, scores=scores)

    def summary(totals: Totals) -> PermutedScores:
        found = totals.complete("scores").equally_weighted(owner)
        return _shuffled(found, totals.held["forecast"], totals.held["y"], score, resamples, seed)

    return reduced(owner, count, summary, {"forecast": forecast, "y": y}, weights, dim)


def _shuffled(
    found: Complete, forecast: Any, y: np.ndarray, score: Score, resamples: int, seed: int
) -> PermutedScores:
    owner, rng = "permuted_scores", np.random.default_rng(seed)
    own, kept = np.sort(found.arrays[0]), found.mask
    count, present = len(own), y[kept]
    levels = (np.arange(min(count, _LEVELS)) + 0.5) / min(count, _LEVELS)
    ranks = (levels * count).astype(int)
    quantiles, shares, means = [], [], []
    for _ in range(resamples):
        shuffled = y.copy()
        shuffled[kept] = rng.permutation(present)
        scores = np.sort(case_scores(score, forecast, shuffled, owner)[kept])
        quantiles.append(scores[ranks])
        shares.append(np.searchsorted(scores, own[ranks], side="right") / count)
        means.append(scores.mean())
    mean = float(own.mean())
    # A shuffle that ties must not be lost to rounding, or climatology would seem to have skill.
    rounding = 1e-12 * np.abs(own).mean() if np.isfinite(mean) else 0.0
    as_good = np.count_nonzero(np.array(means) <= mean + rounding)
    return PermutedScores(
        levels=levels,
        quantiles=own[ranks],
        permuted_quantiles=np.array(quantiles),
        permuted_levels=np.array(shares),
        own_levels=np.searchsorted(own, own[ranks], side="right") / count,
        mean=mean,
        permuted_means=np.array(means),
        p_value=float((1 + as_good) / (1 + resamples)),
        **found.counts,
    )
