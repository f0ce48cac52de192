"""Whether an event happens as often as it was forecast to."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from scorefit.runtime.arrays import as_floats
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.classes import event_cases
from scorefit.verification.inputs.options import check_fraction, check_seed, check_whole, generator
from scorefit.verification.reduction.ledger import SQUARES, Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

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
        counts: The number of cases, or their weight.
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


def reliability_diagram(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    bins: ArrayLike = 10,
    alpha: float = 0.05,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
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
    seed = check_seed(owner, seed)

    def count(tally: Tally, forecast: Any, y: Any, threshold: Any) -> None:
        count_events(tally, forecast, y, threshold, edges)

    def summary(totals: Totals) -> ReliabilityDiagram:
        return diagram_of(totals, edges is None, alpha, seed)

    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    return reduced(owner, count, summary, inputs, weights, dim)


def count_events(tally: Tally, forecast: Any, y: Any, threshold: Any, edges: Any) -> None:
    """Add up the cases in each bin or, without edges, at each distinct probability."""
    chance, happened = event_cases(tally, forecast, y, threshold).arrays
    tally.split(chance=chance if edges is None else np.searchsorted(edges[1:-1], chance, "right"))
    tally.add("chance", chance)
    tally.add("events", happened)
    tally.add("others", 1 - happened)


def diagram_of(totals: Totals, isotonic: bool, alpha: float, seed: int) -> ReliabilityDiagram:
    """The result from the totals of `count_events`."""
    counts, levels = totals.weights, np.array([alpha / 2, 1 - alpha / 2])
    frequency = totals.sums["events"] / counts
    if isotonic:
        probability = totals.keys["chance"]
        frequency = optimize.isotonic_regression(frequency, weights=counts).x
        rng = generator(totals.owner, seed)
        lower, upper = _isotonic_range(probability, counts, totals.sums[SQUARES], levels, rng)
    else:
        probability = np.minimum(totals.sums["chance"] / counts, 1)
        sizes = np.round(counts**2 / totals.sums[SQUARES])
        # Unequal probabilities in a bin vary less than this binomial, so the range errs wide.
        lower, upper = stats.binom.ppf(levels[:, None], sizes, probability) / sizes
    return ReliabilityDiagram(
        probabilities=probability,
        frequencies=frequency,
        counts=counts,
        lower=lower,
        upper=upper,
        base_rate=totals.mean("events"),
        isotonic=isotonic,
        alpha=alpha,
        **totals.counts,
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


def _isotonic_range(
    probability: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    levels: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Quantiles of the fit to events that are drawn with the forecast probabilities."""
    group = np.arange(len(probability))
    if len(probability) > _STEPS:
        # A step is short both in probability and in cases, wherever the forecasts crowd.
        group = (_STEPS / 2 * (probability + np.cumsum(counts) / counts.sum())).astype(int)
    group = np.unique_inverse(group)[1]
    total, moment, squares = (
        np.bincount(group, a) for a in (counts, counts * probability, squares)
    )
    sizes, centres = np.round(total**2 / squares).astype(int), np.minimum(moment / total, 1)
    draws = rng.binomial(sizes, centres, (_RESAMPLES, len(sizes))) / sizes
    fits = [optimize.isotonic_regression(draw, weights=total).x for draw in draws]
    ends = np.quantile(fits, levels, axis=0, method="inverted_cdf")
    return [np.interp(probability, centres, end) for end in ends]
