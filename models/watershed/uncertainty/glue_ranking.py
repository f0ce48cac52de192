"""Rank GLUE's runs by a likelihood measure, and say which of them may be behavioural."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from scorefit.fitting.model import FitWarning

from .run_losses import RunLoss


class Ranking(NamedTuple):
    """The runs by merit.

    Attributes:
        order: Their numbers, best first.
        log_measure: In that order, the logarithm of the likelihood measure, or −inf.
        eligible: How many of the first may be behavioural.
    """

    order: np.ndarray
    log_measure: np.ndarray
    eligible: int


def by_squared_errors(sums: np.ndarray) -> Ranking:
    """The measure is the inverse of the sum of squared errors."""
    log_sums = _log(np.where(np.isnan(sums), np.inf, sums))
    order = np.argsort(log_sums, kind="stable")
    return Ranking(order, -log_sums[order], _count_sound(sums, "discharge"))


def by_loss(values: np.ndarray, loss: RunLoss, threshold: float | None, power: float) -> Ranking:
    """The measure is an efficiency itself, or the inverse of a loss's excess over its least."""
    eligible = _count_sound(values, f"discharge or {loss.name}")
    sign = _sign(values[np.isfinite(values)], loss)
    costs = np.where(np.isfinite(values), sign * values, np.inf)
    order = np.argsort(costs, kind="stable")
    costs, limit = costs[order], threshold
    if math.isinf(loss.perfect):
        if power:
            raise ValueError(
                f"{loss.name} is {loss.perfect} for a perfect run, so it gives no weights; pass "
                "power=0 for equal ones"
            )
        log_measure = -costs
    elif sign < 0 < loss.perfect:
        # A measure must be positive, so with a threshold below zero it counts from there.
        limit = threshold or 0.0
        excess = -costs - min(limit, 0.0)
        log_measure = np.where(excess > 0, _log(excess), -np.inf)
    else:
        log_measure = -_log(costs - sign * loss.perfect)
    if limit is not None and not (eligible := int((costs < sign * limit).sum())):
        raise ValueError(
            f"no run is behavioural: {loss.name} must be {'above' if sign < 0 else 'below'} "
            f"{limit:g}, but the best of {len(values):,} runs has {sign * costs[0]:.4g}. Ease the "
            "threshold, draw more runs, or narrow the model's bounds"
        )
    return Ranking(order, log_measure, eligible)


def _log(values: np.ndarray) -> np.ndarray:
    """A perfect run takes all the weight, but as a finite number."""
    return np.log(np.maximum(values, math.ulp(0.0)))


def _count_sound(values: np.ndarray, what: str) -> int:
    runs, sound = len(values), int(np.isfinite(values).sum())
    if sound == 0:
        raise ValueError(f"none of the {runs:,} runs has a finite {what}")
    if sound < runs:
        message = f"{runs - sound:,} of {runs:,} runs have no finite {what}, and are left out"
        warnings.warn(message, FitWarning, stacklevel=4)
    return sound


def _sign(values: np.ndarray, loss: RunLoss) -> int:
    """1 if lower is better and −1 if higher is, as the value of a perfect run shows."""
    if math.isnan(loss.perfect):
        raise ValueError(f"{loss.name} is NaN even for a run that equals the observations")
    rounding = 1e-6 * np.median(np.abs(values))
    above, below = (bool((side * (values - loss.perfect) > rounding).any()) for side in (1, -1))
    if above and below:
        raise ValueError(
            f"{loss.name} is {loss.perfect:g} for a run that equals the observations, and "
            f"{values.min():.4g} to {values.max():.4g} for the others, so neither lower nor higher "
            "is better. Of a bias, take the absolute value"
        )
    return -1 if below else 1
