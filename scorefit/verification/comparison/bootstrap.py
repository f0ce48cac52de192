"""Intervals for mean scores that depend on each other in time.

A mean, a mean difference and a skill score are each a ratio of two sums over time, so one
studentised bootstrap of ratios serves all three.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, stats

from scorefit.verification.comparison.skill import count_scores
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.options import (
    check_choice,
    check_fraction,
    check_seed,
    check_whole,
)
from scorefit.verification.inputs.periods import independent_pieces
from scorefit.verification.reduction.ledger import Totals
from scorefit.verification.reduction.route import Dims, reduced

_FEWEST_TIMES = 8
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 200
_VALUES_AT_ONCE = 2**21


class BootstrapInterval(Counted):
    """The result of `block_bootstrap`.

    Attributes:
        estimate: The mean score, mean difference or skill.
        lower: The lower end of its confidence interval.
        upper: The upper end.
        alpha: The interval is meant to cover with chance 1 − `alpha`.
        block_length: How many times made a block.
    """

    estimate: float
    lower: float
    upper: float
    alpha: float
    block_length: int


def block_bootstrap(
    scores: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    statistic: Literal["mean", "difference", "skill"] | None = None,
    time: Any = None,
    lead: int = 1,
    block_length: int | None = None,
    resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> BootstrapInterval:
    """A confidence interval from the circular block bootstrap (Politis and Romano 1992).

    Each resample is divided by its own standard error (Götze and Künsch 1996), which allows for
    skewed scores. With few blocks that could stretch the interval without limit, so each end stays
    within the range of the scores, and within twice Student's interval for the blocks. Gaps in
    time are closed up. For strongly persistent scores the interval is somewhat too narrow.

    The interval is NaN for fewer than 8 times, for at most 2 · `lead` times, or for an infinite
    score. So is a skill score, unless the scores are nonnegative.

    Args:
        scores: The forecast's score in each case, with time on the first axis.
        reference: Another forecast's, resampled at the same times.
        statistic: The `"mean"` score; the mean `"difference"` scores − reference, which is the
            default if there is a reference; or the `"skill"` 1 − mean / mean reference.
        time: A label for each case that sorts in time. Cases of one time are resampled together.
        lead: How many time steps ahead the forecasts are.
        block_length: In times. By default it grows with their number, autocorrelation and `lead`,
            by the rule with which `diebold_mariano` chooses its cosine components.
        resamples: How many to draw.
        alpha: 0.05 for a 95% interval.
        seed: Of the resampling.

    Example:
        >>> scores = np.random.default_rng(0).exponential(size=500)
        >>> interval = block_bootstrap(scores, scores + 1, statistic="skill")
        >>> round(interval.lower, 2), round(interval.estimate, 2), round(interval.upper, 2)
        (0.46, 0.48, 0.5)
    """
    owner = "block_bootstrap"
    kind = statistic or ("mean" if reference is None else "difference")
    check_choice(owner, "statistic", kind, ("mean", "difference", "skill"))
    if (kind == "mean") != (reference is None):
        wanted = "needs a" if reference is None else "takes no"
        raise ValueError(f"{owner}: the {kind} {wanted} reference")
    alpha, lead = check_fraction(owner, "alpha", alpha), check_whole(owner, "lead", lead)
    check_resamples(owner, resamples, alpha)
    seed = check_seed(owner, seed)
    if block_length is not None:
        block_length = check_whole(owner, "block_length", block_length)
    inputs = {"scores": scores} | ({} if reference is None else {"reference": reference})

    def summary(totals: Totals) -> BootstrapInterval:
        sums, counts = totals.by_time(*inputs)
        if block_length is not None and 2 * block_length > len(counts):
            raise ValueError(
                f"{owner}: block_length must be at most half of the {len(counts)} times, "
                f"but got {block_length}"
            )
        if kind == "skill":
            ratio = skill_ratio(sums[0], sums[1])
        else:
            with np.errstate(invalid="ignore"):
                ratio = (sums[0] if kind == "mean" else sums[0] - sums[1]), counts
        table, length = ratio_intervals(
            [ratio], totals.steps(lead), alpha, resamples, seed, block_length
        )
        estimate, lower, upper = table[:, 0].tolist()
        return BootstrapInterval(
            estimate=estimate,
            lower=lower,
            upper=min(upper, 1.0) if kind == "skill" else upper,
            alpha=alpha,
            block_length=length,
            **totals.counts,
        )

    return reduced(owner, count_scores, summary, inputs, weights, dim, time=time)


def check_resamples(owner: str, resamples: int, alpha: float) -> None:
    """Raise unless the resamples reach the tails that `alpha` asks for."""
    if (check_whole(owner, "resamples", resamples) + 1) * alpha < 2:
        raise ValueError(f"{owner}: {resamples} resamples are too few for alpha = {alpha:g}")


def enough_times(times: int, lead: int) -> bool:
    """Whether a record is long enough for an interval or a test."""
    return times >= max(_FEWEST_TIMES, 2 * lead + 1)


def skill_ratio(totals: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms of a skill score, which are NaN unless 0 is the least that the score can be."""
    # Rounding can leave the score of a perfect forecast just below 0.
    least = -1e-6 * abs(reference).mean()
    if min(totals.min(), reference.min()) < least or not 0 < reference.sum() < np.inf:
        return np.full_like(totals, np.nan), np.ones_like(totals)
    return reference - totals, reference


def ratio_intervals(
    ratios: list[tuple[np.ndarray, np.ndarray]],
    lead: int,
    alpha: float,
    resamples: int,
    seed: int,
    length: int | None = None,
) -> tuple[np.ndarray, int]:
    """Rows of the estimate, lower and upper end of each Σa / Σb, and the length of a block."""
    times = len(ratios[0][0])
    table = np.full((3, len(ratios)), np.nan)
    with np.errstate(invalid="ignore"):
        table[0] = [a.sum() / b.sum() for a, b in ratios]
    finite = np.flatnonzero(np.isfinite(table[0]))
    if not enough_times(times, lead) or not len(finite):
        return table, length or 1
    residuals = np.array([ratios[i][0] - table[0, i] * ratios[i][1] for i in finite])
    if length is None:
        pieces = np.clip(independent_pieces(residuals, lead).min(), _FEWEST_BLOCKS, _MOST_BLOCKS)
        length = round(times / pieces)
    step = max(1, _VALUES_AT_ONCE // (5 * times))
    for start in range(0, len(finite), step):
        chosen = finite[start : start + step]
        weights = np.array([ratios[i][1] for i in chosen])
        shifts = _shifts(residuals[start : start + step], weights, length, alpha, resamples, seed)
        table[1:, chosen] = table[0, chosen] + shifts
    return table, length


def _block_sums(series: np.ndarray, length: int) -> np.ndarray:
    """The sum of the block that starts at each time, round the circle; a row a start."""
    running = np.cumsum(np.concatenate([series[:, -1:], series, series[:, : length - 1]], -1), -1)
    return (running[:, length:] - running[:, :-length]).T


def _shifts(
    residuals: np.ndarray, weights: np.ndarray, length: int, alpha: float, resamples: int, seed: int
) -> np.ndarray:
    """How far the ends of each interval lie from its estimate."""
    times = residuals.shape[-1]
    blocks = round(times / length)
    u, b = _block_sums(residuals, length), _block_sums(weights, length)
    error = np.sqrt(np.sum(u**2, 0) / length) / weights.sum(-1)
    limits = _limits(residuals, weights, u / np.where(b > 0, b, np.nan), error, blocks, alpha)
    terms = np.ascontiguousarray(np.hstack([u, b, u * u, u * b, b * b]))
    random, sums = np.random.default_rng(seed), []
    step = math.ceil(_VALUES_AT_ONCE / blocks)
    for done in range(0, resamples, step):
        rows = min(step, resamples - done)
        starts = random.integers(times, size=rows * blocks)
        picks = np.ones(len(starts)), starts, blocks * np.arange(rows + 1)
        sums.append(sparse.csr_array(picks, shape=(rows, times)) @ terms)
    u, b, uu, ub, bb = np.hsplit(np.vstack(sums), 5)
    shift = u / np.where(b > 0, b, np.inf)
    squares = uu - 2 * shift * ub + shift**2 * bb
    varied = squares > 1e-9 * uu
    t = np.where(varied, u / np.sqrt(np.where(varied, squares, 1.0)), np.copysign(np.inf, u))
    rank = max(1, int((resamples + 1) * alpha / 2 + 1e-9)) - 1
    ends = np.sort(t, 0)[[-1 - rank, rank]]
    # Where scores are nearly all alike, many resamples have no spread to divide by.
    percentiles = np.sort(shift, 0)[[rank, -1 - rank]]
    usable = np.isfinite(ends).all(0)
    return np.clip(np.where(usable, -error * np.where(usable, ends, 0.0), percentiles), *limits)


@np.errstate(all="ignore")
def _limits(
    residuals: np.ndarray,
    weights: np.ndarray,
    by_block: np.ndarray,
    error: np.ndarray,
    blocks: int,
    alpha: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The furthest that the ends may lie from the estimate.

    Of a few blocks, a resample may draw only calm ones, and its tiny standard error then stretches
    the interval without limit. So an end goes beyond Student's interval only as far as the mean of
    some block does, and at most twice as far. It never passes the most extreme single time.
    """
    student = stats.t.isf(alpha / 2, blocks - 1) * error * math.sqrt(blocks / (blocks - 1))
    by_time = residuals / weights

    def reach(side: int) -> np.ndarray:
        far = np.clip(np.fmax.reduce(side * by_block, 0), student, 2 * student)
        return np.fmin(far, np.maximum(np.fmax.reduce(side * by_time, 1), 0.0))

    return -reach(-1), reach(1)
