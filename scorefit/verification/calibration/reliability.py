"""Whether an event happens as often as it was forecast to."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import heeding_labels
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.classes import event_cases
from scorefit.verification.inputs.options import check_fraction, check_whole, generator

_RESAMPLES = 400
# The isotonic band is simulated on this many steps, so that its cost does not grow with the cases.
_STEPS = 500


class ReliabilityDiagram(Counted):
    """The result of `reliability_diagram`.

    The arrays have one entry for each bin that is not empty or, if isotonic, for each distinct
    forecast probability, in rising order.

    Attributes:
        probabilities: The mean forecast probability.
        frequencies: How often the event happened; if isotonic, the fitted frequency.
        counts: The number of cases.
        lower: With `upper`, the range in which calibrated forecasts of independent cases have
            their frequency with probability 1 − alpha, point by point.
        upper: See `lower`.
        base_rate: How often the event happened over all cases.
        isotonic: Whether the curve is the isotonic fit.
        alpha: The significance level of the range.
    """

    probabilities: np.ndarray
    frequencies: np.ndarray
    counts: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    base_rate: float
    isotonic: bool
    alpha: float


@heeding_labels
def reliability_diagram(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    bins: ArrayLike = 10,
    alpha: float = 0.05,
    seed: int = 0,
) -> ReliabilityDiagram:
    """The observed frequency of an event against its forecast probability.

    Args:
        forecast: Probabilities that y is 1 and not 0, or a `Categorical` of two classes; or, with
            `threshold`, any forecast of one number, in which case an array is a point forecast.
        y: The observations.
        threshold: Judge the event y > threshold. One number, or one for each case.
        bins: A number of equal bins, or their edges from 0 to 1. A bin includes its lower edge.
            `"isotonic"` gives the least-squares fit that never falls, which chooses its own bins
            (Dimitriadis, Gneiting and Jordan 2021).
        alpha: The chance that a point of calibrated forecasts lies outside `lower` and `upper`.
        seed: For the isotonic range, which is simulated.

    Example:
        >>> chance, rained = [0.1, 0.3, 0.6, 0.9], [0, 1, 0, 1]
        >>> reliability_diagram(chance, rained, bins="isotonic").frequencies.tolist()
        [0.0, 0.5, 0.5, 1.0]
    """
    owner = "reliability_diagram"
    alpha, edges = check_fraction(owner, "alpha", alpha), _edges(bins, owner)
    rng = generator(owner, seed)
    found = event_cases(forecast, y, threshold, owner)
    chance, happened = found.arrays
    levels = np.array([alpha / 2, 1 - alpha / 2])
    if edges is not None:
        group = np.searchsorted(edges[1:-1], chance, side="right")
        counts, probability, frequency = _means(group, chance, happened)
        # Unequal probabilities in a bin vary less than this binomial, so the range errs wide.
        lower, upper = stats.binom.ppf(levels[:, None], counts, probability) / counts
    else:
        probability, group = np.unique(chance, return_inverse=True)
        counts, frequency = _means(group, happened)
        frequency = optimize.isotonic_regression(frequency, weights=counts).x
        lower, upper = _isotonic_range(probability, counts, levels, rng)
    return ReliabilityDiagram(
        probabilities=probability,
        frequencies=frequency,
        counts=counts,
        lower=lower,
        upper=upper,
        base_rate=float(happened.mean()),
        isotonic=edges is None,
        alpha=alpha,
        **found.counts,
    )


def _edges(bins: Any, owner: str) -> np.ndarray | None:
    if isinstance(bins, str):
        if bins != "isotonic":
            raise ValueError(f"{owner}'s bins must be a number, edges or 'isotonic', not {bins!r}")
        return None
    if np.ndim(bins) == 0:
        count = check_whole(owner, "bins", bins)
        # linspace has 0.30000000000000004, which would put a forecast of 0.3 in the bin below.
        return np.arange(count + 1) / count
    edges = np.asarray(as_floats(bins, f"{owner}'s bins"), float)
    rising = edges.ndim == 1 and len(edges) > 1 and (np.diff(edges) > 0).all()
    if not rising or edges[0] != 0 or edges[-1] != 1:
        raise ValueError(f"{owner}'s bins must be edges that rise from 0 to 1, but are {bins}")
    return edges


def _means(group: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """The size of each group that is not empty, and its mean of each of the values."""
    counts = np.bincount(group)
    used = counts > 0
    return [counts[used], *(np.bincount(group, each)[used] / counts[used] for each in values)]


def _isotonic_range(
    probability: np.ndarray, counts: np.ndarray, levels: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Quantiles of the fit to events that are drawn with the forecast probabilities."""
    group = np.arange(len(probability))
    if len(probability) > _STEPS:
        # A step is short both in probability and in cases, wherever the forecasts crowd.
        group = (_STEPS / 2 * (probability + np.cumsum(counts) / counts.sum())).astype(int)
    sizes, centres = _means(np.repeat(group, counts), np.repeat(probability, counts))
    draws = rng.binomial(sizes, centres, (_RESAMPLES, len(sizes))) / sizes
    fits = [optimize.isotonic_regression(draw, weights=sizes).x for draw in draws]
    ends = np.quantile(fits, levels, axis=0, method="inverted_cdf")
    return [np.interp(probability, centres, end) for end in ends]
