"""Split a mean score of classes into reliability, resolution and uncertainty."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy import optimize

from scorefit.distributions import Categorical, Distribution, Forecast
from scorefit.numerics.arrays import as_floats
from scorefit.numerics.compiled import double_precision
from scorefit.numerics.domains import Domain, probability, real
from scorefit.scores import brier_score
from scorefit.verification.cases import Counted, as_forecast, complete, observed
from scorefit.verification.options import check_whole
from scorefit.verification.periods import label_codes

Bins = int | Literal["distinct", "isotonic"] | None


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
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


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CategoricalDecomposition(Decomposition):
    """A decomposition, and the groups of cases that it rests on.

    Attributes:
        climatology: How often each class occurred.
        forecasts: The mean forecast in each group, of shape (group, class).
        frequencies: How often each class occurred in each group, of the same shape.
        counts: The cases in each group.
    """

    climatology: np.ndarray
    forecasts: np.ndarray
    frequencies: np.ndarray
    counts: np.ndarray


def decompose_score(
    forecast: Any,
    y: Any,
    *,
    score: Callable[..., Any] = brier_score,
    thresholds: Any = None,
    bins: Bins = None,
    given: Any = None,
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
        thresholds: The increasing bounds between classes, on the last axis. A value on a bound
            belongs to the class below it.
        bins: How to group the cases: by `"distinct"` forecasts, in a number of equal bins of each
            probability, or for two classes by `"isotonic"` regression. The default is distinct
            forecasts if n cases have at most max(11, 2√n) of them, and else up to 10 bins.
        given: A label for each case, to group by instead.

    Example:
        >>> import scorefit as sf
        >>> terms = decompose_score([0.5] * 4, [0, 1, 0, 1], score=sf.log_score)
        >>> round(terms.uncertainty, 4), terms.resolution, terms.reliability
        (0.6931, 0.0, 0.0)
    """

    def mean_score(probs: np.ndarray, classes: np.ndarray) -> float:
        with double_precision():
            return float(np.mean(np.asarray(score(Categorical(probs), classes), float)))

    return _decompose(forecast, y, mean_score, thresholds, bins, given, "decompose_score")


def decompose_brier(
    forecast: Any, y: Any, *, threshold: Any = None, bins: Bins = None
) -> CategoricalDecomposition:
    """Murphy's (1973) decomposition of the mean `brier_score`.

    For an event that occurs with frequency π after a forecast p, and p̄ overall, reliability is
    E(p − π)², resolution E(π − p̄)², and uncertainty p̄(1 − p̄). A `Categorical` is scored over all
    of its classes.

    Args:
        forecast: An array of probabilities that y is 1 and not 0; a `Categorical`; or, with
            `threshold`, any distribution of one number or an array of point forecasts.
        y: The observations.
        threshold: The event is y > threshold.
        bins: As in `decompose_score`.

    Example:
        >>> terms = decompose_brier([0.25, 0.25, 1.0, 1.0], [0, 0, 1, 1])
        >>> terms.reliability, terms.resolution, terms.uncertainty
        (0.03125, 0.25, 0.25)
    """
    first = 0 if isinstance(forecast, Categorical) and threshold is None else 1

    def mean_score(probs: np.ndarray, classes: np.ndarray) -> float:
        scored = range(first, probs.shape[-1])
        return float(sum(np.mean((probs[:, k] - (classes == k)) ** 2) for k in scored))

    bounds = None if threshold is None else as_floats(threshold, "threshold")[..., None]
    return _decompose(forecast, y, mean_score, bounds, bins, None, "decompose_brier")


def _decompose(
    forecast: Any, y: Any, mean_score: Callable, thresholds: Any, bins: Bins, given: Any, owner: str
) -> CategoricalDecomposition:
    probs, classes = _as_classes(forecast, y, thresholds, owner)
    if given is not None:
        if bins is not None:
            raise ValueError(f"{owner}: pass bins or given, not both")
        labels = label_codes(given, classes.shape, f"{owner}: given")[1]
        classes = np.where(labels < 0, np.nan, classes)
    found = complete(owner, y=classes, forecast=probs.sum(-1))
    count, classes = probs.shape[-1], found.arrays[0].astype(int)
    probs = np.broadcast_to(probs, (*found.kept.shape, count))[found.kept]
    groups = _groups(probs, classes, bins, owner) if given is None else labels[found.kept]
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
        forecasts=np.stack([np.bincount(groups, p) / counts for p in probs.T], -1),
        frequencies=frequencies,
        counts=counts,
        **found.counts,
    )


def _as_classes(forecast: Any, y: Any, thresholds: Any, owner: str) -> tuple[np.ndarray, ...]:
    """The probability of each class on a last axis, and the class that occurred or NaN."""
    distribution = as_forecast(forecast)
    if not isinstance(distribution, Distribution):
        raise TypeError(f"{owner} needs a forecast of one number, not {type(forecast).__name__}")
    y = np.atleast_1d(observed(distribution, y, owner))
    if thresholds is not None:
        bounds = np.array(as_floats(thresholds, f"{owner}'s thresholds"), float, ndmin=1)
        real.check(f"{owner}'s thresholds", bounds)
        if not bounds.size or (np.diff(bounds) <= 0).any():
            raise ValueError(f"{owner}: the thresholds must be a list of increasing numbers")
        if bounds.ndim > 1 and not _fits(bounds.shape[:-1], y.shape):
            raise ValueError(f"{owner}: the thresholds do not match cases of shape {y.shape}")
        columns = [np.atleast_1d(column) for column in np.moveaxis(bounds, -1, 0)]
        with double_precision():
            below = np.stack([np.asarray(distribution.cdf(c), float) for c in columns], -1)
            above = np.asarray(distribution.sf(columns[-1]), float)[..., None]
        probs = np.concatenate([np.maximum(np.diff(below, prepend=0.0), 0), above], -1)
        return probs, np.where(np.isnan(y), np.nan, np.sum(y[..., None] > bounds, -1))
    if isinstance(forecast, Categorical):
        probs = np.asarray(forecast.probs, float)
    elif isinstance(forecast, Forecast) or hasattr(forecast, "cdf"):
        raise TypeError(f"{owner} needs a threshold to make classes of {type(forecast).__name__}")
    else:
        event = np.asarray(as_floats(forecast, "the forecast"), float)
        probability.check(f"the probability passed to {owner}", event[~np.isnan(event)])
        probs = np.stack([1 - event, event], -1)
    indices = Domain(0.0, probs.shape[-1] - 1.0, (True, True), integer=True)
    indices.check(f"{owner}: y is a class index, so it", y)
    return probs, y


def _fits(shape: tuple[int, ...], cases: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], cases[::-1], strict=False)
    return len(shape) <= len(cases) and all(size in (1, full) for size, full in pairs)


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
    bins = check_whole(owner, "bins, unless 'distinct' or 'isotonic',", bins)
    return _row_codes(np.minimum(np.floor((free * bins).round(9)), bins - 1))
