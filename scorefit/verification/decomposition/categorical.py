"""Split a mean score of classes into reliability, resolution and uncertainty."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from scorefit.distributions import Categorical
from scorefit.numerics.domains import probability
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import heeding_labels
from scorefit.scores import brier_score
from scorefit.scores.rule import Score
from scorefit.verification.inputs.cases import Counted, case_scores, complete
from scorefit.verification.inputs.classes import class_cases, refuse_distribution
from scorefit.verification.inputs.options import check_choice, check_whole
from scorefit.verification.inputs.periods import label_codes

Bins = int | Literal["distinct", "isotonic"] | None


class Decomposition(Counted):
    """The terms of `score` = `reliability` − `resolution` + `uncertainty`.

    Attributes:
        score: The mean score.
        reliability: What recalibration would save. Lower is better.
        resolution: What the recalibrated forecast saves over climatology. Higher is better.
        uncertainty: The score of climatology, which depends on the observations alone.
    """

    score: float
    reliability: float
    resolution: float
    uncertainty: float

    @property
    def potential(self) -> float:
        """The score after recalibration."""
        return self.uncertainty - self.resolution


class CategoricalDecomposition(Decomposition):
    """A decomposition, and the groups of cases that it rests on.

    Attributes:
        climatology: How often each class occurred.
        probabilities: The mean forecast in each group, of shape (group, class).
        frequencies: How often each class occurred in each group, of the same shape.
        counts: The cases in each group.
    """

    climatology: np.ndarray
    probabilities: np.ndarray
    frequencies: np.ndarray
    counts: np.ndarray


@heeding_labels
def decompose_score(
    forecast: Any,
    y: ArrayLike,
    *,
    score: Score = brier_score,
    thresholds: ArrayLike | None = None,
    bins: Bins = None,
    by: Any = None,
) -> CategoricalDecomposition:
    """Bröcker's (2009) decomposition of any proper score of classes (Vrugt 2023, equation 100).

    With π the class frequencies among cases of the same forecast p, p̄ those of all cases, and d
    the score's divergence: reliability is E d(p, π), resolution E d(p̄, π), and uncertainty the
    entropy of p̄. If forecasts differ within a group, reliability is still the score less that of
    π, so the terms sum to the score, but it can be negative.

    Args:
        forecast: A `Categorical`; an array of probabilities that y is 1 and not 0; or, with
            `thresholds`, any distribution of one number or an array of point forecasts.
        y: The observations.
        score: Any proper score of a `Categorical`.
        thresholds: The rising bounds between classes, on the last axis. A value on a bound
            belongs to the class below it.
        bins: How to group the cases: by `"distinct"` forecasts, in a number of equal bins of each
            probability, or for two classes by `"isotonic"` regression. The default is distinct
            forecasts if n cases have at most max(11, 2√n) of them, and else up to 10 bins.
        by: A label for each case, to group by instead.

    Example:
        >>> import scorefit as sf
        >>> terms = decompose_score([0.5] * 4, [0, 1, 0, 1], score=sf.log_score)
        >>> round(terms.uncertainty, 4), terms.resolution, terms.reliability
        (0.6931, 0.0, 0.0)
    """

    def mean_score(probs: np.ndarray, classes: np.ndarray) -> float:
        return float(case_scores(score, Categorical(probs), classes, "decompose_score").mean())

    return _decompose(forecast, y, mean_score, thresholds, bins, by, "decompose_score")


@heeding_labels
def decompose_brier(
    forecast: Any, y: ArrayLike, *, threshold: ArrayLike | None = None, bins: Bins = None
) -> CategoricalDecomposition:
    """Murphy's (1973) decomposition of the mean `brier_score`.

    For an event that occurs with frequency π after a forecast p, and p̄ overall, reliability is
    E(p − π)², resolution E(π − p̄)², and uncertainty p̄(1 − p̄). A `Categorical` is scored over all
    of its classes.

    Args:
        forecast: An array of probabilities that y is 1 and not 0; a `Categorical`; or, with
            `threshold`, any distribution of one number or an array of point forecasts.
        y: The observations.
        threshold: Judge the event y > threshold. One number, or one for each case.
        bins: As in `decompose_score`.

    Example:
        >>> terms = decompose_brier([0.25, 0.25, 1.0, 1.0], [0, 0, 1, 1])
        >>> terms.reliability, terms.resolution, terms.uncertainty
        (0.03125, 0.25, 0.25)
    """
    every_class = isinstance(forecast, Categorical) and threshold is None
    if threshold is None and not every_class:
        refuse_distribution(forecast, "threshold", "decompose_brier")

    def mean_score(probs: np.ndarray, classes: np.ndarray) -> float:
        scored = range(0 if every_class else 1, probs.shape[-1])
        return float(sum(np.mean((probs[:, k] - (classes == k)) ** 2) for k in scored))

    bounds = None if threshold is None else as_floats(threshold, "threshold")[..., None]
    return _decompose(forecast, y, mean_score, bounds, bins, None, "decompose_brier")


def _decompose(
    forecast: Any, y: Any, mean_score: Callable, thresholds: Any, bins: Bins, by: Any, owner: str
) -> CategoricalDecomposition:
    probs, classes = _as_classes(forecast, y, thresholds, owner)
    if by is not None:
        if bins is not None:
            raise ValueError(f"{owner}: pass bins or by, not both")
        labels = label_codes(by, classes.shape, f"{owner}: by")[1]
        classes = np.where(labels < 0, np.nan, classes)
    found = complete(owner, y=classes, forecast=probs.sum(-1))
    count, classes = probs.shape[-1], found.arrays[0].astype(int)
    probs = np.broadcast_to(probs, (*found.kept.shape, count))[found.kept]
    groups = _groups(probs, classes, bins, owner) if by is None else labels[found.kept]
    groups = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(groups)
    table = np.bincount(groups * count + classes, minlength=len(counts) * count).reshape(-1, count)
    frequencies, climatology = table / counts[:, None], table.sum(0) / len(classes)
    score = mean_score(probs, classes)
    potential = mean_score(frequencies[groups], classes)
    uncertainty = mean_score(np.tile(climatology, (len(classes), 1)), classes)
    return CategoricalDecomposition(
        score=score,
        reliability=score - potential,
        resolution=uncertainty - potential,
        uncertainty=uncertainty,
        climatology=climatology,
        probabilities=np.stack([np.bincount(groups, p) / counts for p in probs.T], -1),
        frequencies=frequencies,
        counts=counts,
        **found.counts,
    )


def _as_classes(forecast: Any, y: Any, thresholds: Any, owner: str) -> tuple[np.ndarray, ...]:
    """`class_cases`, where an array with no thresholds holds the probabilities of an event."""
    if thresholds is not None or isinstance(forecast, Categorical):
        return class_cases(forecast, y, thresholds, owner)
    refuse_distribution(forecast, "thresholds", owner)
    event = np.asarray(as_floats(forecast, "the forecast"), float)
    probability.check(f"the probability passed to {owner}", event)
    return class_cases(Categorical(np.stack([1 - event, event], -1)), y, None, owner)


def _row_codes(columns: np.ndarray) -> np.ndarray:
    """A number for each distinct row. Sorting whole rows is many times slower."""
    codes = np.zeros(len(columns), int)
    for column in columns.T:
        values, place = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(values) + place, return_inverse=True)[1]
    return codes


def _groups(probs: np.ndarray, classes: np.ndarray, bins: Bins, owner: str) -> np.ndarray:
    # The same share of an ensemble can differ in its last bits from case to case.
    free = probs[:, 1:].round(12)
    if isinstance(bins, str):
        check_choice(owner, "bins, unless a number,", bins, ("distinct", "isotonic"))
    elif bins is not None:
        check_whole(owner, "bins", bins)
    if bins == "isotonic":
        if probs.shape[-1] != 2:
            raise ValueError(f"{owner}: isotonic bins need two classes, not {probs.shape[-1]}")
        codes = _row_codes(free)
        counts = np.bincount(codes)
        rates = np.bincount(codes, classes) / counts
        return optimize.isotonic_regression(rates, weights=counts).x[codes]
    if bins is None or bins == "distinct":
        codes, most = _row_codes(free), max(11, 2 * math.sqrt(len(probs)))
        if bins or codes.max() + 1 <= most:
            return codes
        bins = min(10, max(2, int(most ** (1 / free.shape[-1]))))
    return _row_codes(np.minimum(np.floor((free * bins).round(9)), bins - 1))
