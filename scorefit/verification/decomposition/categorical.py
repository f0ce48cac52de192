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
from scorefit.scores import brier_score
from scorefit.scores.rule import Score
from scorefit.verification.inputs.cases import Counted, NoCases, case_scores
from scorefit.verification.inputs.classes import class_cases, refuse_distribution
from scorefit.verification.inputs.options import check_choice, check_whole
from scorefit.verification.reduction.ledger import CASES, Tally, Totals, distinct_rows
from scorefit.verification.reduction.route import Dims, reduced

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


def decompose_score(
    forecast: Any,
    y: ArrayLike,
    *,
    score: Score = brier_score,
    thresholds: ArrayLike | None = None,
    bins: Bins = None,
    by: Any = None,
    weights: Any = None,
    dim: Dims = None,
) -> CategoricalDecomposition:
    """Bröcker's (2009) decomposition of any proper score of classes (Vrugt 2023, equation 100).

    With π the class frequencies among cases of the same forecast p, p̄ those of all cases, and d
    the score's divergence: reliability is E d(p, π), resolution E d(p̄, π), and uncertainty the
    entropy of p̄. If forecasts differ within a group, reliability is still the score less that of
    π, so the terms sum to the score, but it can be slightly negative. Small groups inflate both
    reliability and resolution.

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

    def scores(probs: np.ndarray, classes: np.ndarray, _: bool) -> np.ndarray:
        return case_scores(score, Categorical(probs), classes, "decompose_score")

    def classify(forecast: Any, y: Any, thresholds: Any) -> tuple[Any, ...]:
        return *_as_classes(forecast, y, thresholds, "decompose_score"), True

    inputs = {"forecast": forecast, "y": y, "thresholds": thresholds}
    return _decompose("decompose_score", inputs, classify, scores, bins, by, weights, dim)


def decompose_brier(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    bins: Bins = None,
    weights: Any = None,
    dim: Dims = None,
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
    owner = "decompose_brier"

    def scores(probs: np.ndarray, classes: np.ndarray, every_class: bool) -> np.ndarray:
        scored = range(0 if every_class else 1, probs.shape[-1])
        return np.sum([(probs[:, k] - (classes == k)) ** 2 for k in scored], 0)

    def classify(forecast: Any, y: Any, threshold: Any) -> tuple[Any, ...]:
        every_class = isinstance(forecast, Categorical) and threshold is None
        if threshold is None and not every_class:
            refuse_distribution(forecast, "threshold", owner)
        bounds = None if threshold is None else as_floats(threshold, "threshold")[..., None]
        return *_as_classes(forecast, y, bounds, owner), every_class

    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    return _decompose(owner, inputs, classify, scores, bins, None, weights, dim)


def _decompose(
    owner: str,
    inputs: dict[str, Any],
    classify: Callable[..., tuple[Any, ...]],
    scores: Callable[[np.ndarray, np.ndarray, bool], np.ndarray],
    bins: Bins,
    by: Any,
    weights: Any,
    dim: Dims,
) -> CategoricalDecomposition:
    """`classify` gives probabilities, classes, and whether the Brier score is over all of them."""
    if by is not None and bins is not None:
        raise ValueError(f"{owner}: pass bins or by, not both")

    def count(tally: Tally, **block: Any) -> None:
        probs, classes, every_class = classify(**block)
        found = tally.keep(y=classes, forecast=probs.sum(-1))
        probs = np.broadcast_to(probs, (*found.mask.shape, probs.shape[-1]))[found.mask]
        columns = {f"probability {k}": column for k, column in enumerate(probs.T)}
        tally.split(
            y=found.arrays[0].astype(int), every=np.full(len(probs), every_class), **columns
        )

    def summary(totals: Totals) -> CategoricalDecomposition:
        labelled = totals.keys["by"] >= 0 if by is not None else slice(None)
        keys = {name: column[labelled] for name, column in totals.keys.items()}
        classes, own = keys["y"], totals.weights[labelled]
        if not (cases := int(totals.sums[CASES][labelled].sum())):
            raise NoCases(owner)
        probs = np.stack([v for name, v in keys.items() if name.startswith("probability")], -1)
        groups = _groups(probs, classes, own, cases, bins, owner) if by is None else keys["by"]
        groups, count = np.unique_inverse(groups)[1], probs.shape[-1]
        counts = np.bincount(groups, own)
        table = np.bincount(groups * count + classes, own, len(counts) * count).reshape(-1, count)
        frequencies, climatology = table / table.sum(1, keepdims=True), table.sum(0) / table.sum()
        score, potential, uncertainty = (
            float(np.average(scores(each, classes, keys["every"][0]), weights=own))
            for each in (probs, frequencies[groups], np.tile(climatology, (len(classes), 1)))
        )
        return CategoricalDecomposition(
            score=score,
            reliability=score - potential,
            resolution=uncertainty - potential,
            uncertainty=uncertainty,
            climatology=climatology,
            probabilities=np.stack([np.bincount(groups, own * p) / counts for p in probs.T], -1),
            frequencies=frequencies,
            counts=counts.astype(totals.count_type),
            cases=cases,
            skipped=totals.size - cases,
        )

    return reduced(owner, count, summary, inputs, weights, dim, by=by)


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
    return distinct_rows(list(columns.T), len(columns))[0]


def _groups(
    probs: np.ndarray, classes: np.ndarray, weights: np.ndarray, cases: int, bins: Bins, owner: str
) -> np.ndarray:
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
        counts = np.bincount(codes, weights)
        rates = np.bincount(codes, weights * classes) / counts
        return optimize.isotonic_regression(rates, weights=counts).x[codes]
    if bins is None or bins == "distinct":
        codes, most = _row_codes(free), max(11, 2 * math.sqrt(cases))
        if bins or codes.max() + 1 <= most:
            return codes
        bins = min(10, max(2, int(most ** (1 / free.shape[-1]))))
    return _row_codes(np.minimum(np.floor((free * bins).round(9)), bins - 1))
