"""Score the ensembles made of the best 1, 2, 5, ... runs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scorefit.distributions import Ensemble, KernelDensity
from scorefit.fitting.problem.objective import is_whole_series, score_name, underlying
from scorefit.runtime.blocks import in_threads
from scorefit.scores import crps, log_score, quadratic_score, spherical_score

_BLOCK_VALUES = 2**19


def default_sizes(runs: int) -> list[int]:
    """1, 2, 5, 10, 20, 50, ... and all runs."""
    steps = [first * 10**power for power in range(len(str(runs))) for first in (1, 2, 5)]
    return [size for size in steps if size < runs] + [runs]


def check_daily_score(score: Any) -> None:
    """Refuse a score that cannot judge an ensemble's size."""
    if not callable(score):
        raise TypeError(f"score must be a function such as scorefit.crps, but got {score!r}")
    if is_whole_series(score):
        raise TypeError(
            f"{score_name(score)} judges a whole series, but the ensemble's size needs a score of "
            "each day's forecast, such as scorefit.crps. To rank the runs by it, pass it as loss="
        )
    if underlying(score) in (quadratic_score, spherical_score):
        raise TypeError(
            f"{score_name(score)} needs a density; use log_score, or pass a function that scores "
            "scorefit.KernelDensity(ensemble)"
        )


def total_scores(
    score: Callable[..., Any],
    flows: np.ndarray,
    y: np.ndarray,
    best: np.ndarray,
    weights: np.ndarray,
    sizes: Sequence[int],
) -> np.ndarray:
    """For each of the rising `sizes`, the sum of the days' scores.

    Args:
        score: The score.
        flows: Discharge, of shape (run, day).
        y: The observation of each day.
        best: The rows of `flows` to use, best first.
        weights: The weight of each of those.
        sizes: The numbers of members.
    """
    # Blocks are of one length, since each shape is compiled; the last may overlap.
    length = min(len(y), max(1, _BLOCK_VALUES // len(best)))

    def block(start: int) -> list[float]:
        first = min(start, len(y) - length)
        days = slice(first, first + length)
        members = np.ascontiguousarray(flows[best, days].T)
        if score is crps:
            scores = _nested_crps(members - y[days, None], weights, sizes)
        else:
            scores = [_scored(score, members[:, :k], weights[:k], y[days]) for k in sizes]
        return [each[start - first :].sum() for each in scores]

    return np.sum(in_threads(block, range(0, len(y), length)), axis=0)


def _scored(score: Any, members: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    forecast = Ensemble(members, weights)
    scores = score(KernelDensity(forecast) if underlying(score) is log_score else forecast, y)
    if np.shape(scores)[:1] != y.shape:
        raise ValueError(
            f"{score_name(score)} must give one value a day, but gave shape {np.shape(scores)}"
        )
    return np.asarray(scores, float).reshape(len(y), -1).mean(1)


def _nested_crps(errors: np.ndarray, weights: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    """The CRPS as 2 Σ wᵢ eᵢ (1{eᵢ > 0} − Fᵢ), with Fᵢ the middle of the cdf's step at eᵢ.

    The ensembles are nested, so one sort serves them all and nothing is compiled.
    """
    ranks = np.argsort(errors, axis=1)
    errors, scores = np.take_along_axis(errors, ranks, 1), []
    for size in reversed(sizes):
        if size < ranks.shape[1]:
            kept = np.flatnonzero(ranks < size)
            errors, ranks = (part.ravel()[kept].reshape(-1, size) for part in (errors, ranks))
        shares = (weights[:size] / weights[:size].sum())[ranks]
        slope = (errors > 0) - (np.cumsum(shares, axis=1) - shares / 2)
        scores.append(2 * np.einsum("dm,dm,dm->d", shares, errors, slope))
    return scores[::-1]
