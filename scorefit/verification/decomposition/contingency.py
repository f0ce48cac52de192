"""Forecasts of yes or no, or of one class among several, counted against what happened."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Categorical
from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import as_floats
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.classes import class_cases, event_cases, refuse_distribution
from scorefit.verification.inputs.options import check_fraction
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

# An index beyond this is a measurement passed by mistake, and its table might not fit in memory.
_INDICES = Domain(0.0, 999.0, (True, True), integer=True)


class ContingencyTable(Counted):
    """The result of `contingency_table`. A score whose divisor is 0 is NaN.

    Attributes:
        table: The counts or weights, with forecast classes in rows and observed ones in columns.
        proportion_correct: The share on the diagonal.
        heidke_skill: (correct − chance) / (1 − chance), with chance from the table's margins.
        peirce_skill: (correct − chance) / (1 − Σ observed share²).
        goodman_kruskal_gamma: (concordant − discordant) / their sum, over pairs of cases. It is
            for ordered classes.
        pearson_contingency: √(χ² / (χ² + n)), a measure of association for unordered classes.
    """

    table: np.ndarray
    proportion_correct: float
    heidke_skill: float
    peirce_skill: float
    goodman_kruskal_gamma: float
    pearson_contingency: float


class EventTable(ContingencyTable):
    """The result of `event_table`: a `ContingencyTable` of no (0) and yes (1), with more scores.

    Attributes:
        hits: a, the events that were forecast.
        false_alarms: b, the warnings with no event.
        misses: c, the events with no warning.
        correct_negatives: d, the rest.
        hit_rate: a / (a + c), the probability of detection.
        false_alarm_rate: b / (b + d).
        false_alarm_ratio: b / (a + b).
        frequency_bias: (a + b) / (a + c).
        threat_score: a / (a + b + c), the critical success index.
        equitable_threat_score: The same, less the (a + b)(a + c) / n hits due to chance.
    """

    hits: int
    false_alarms: int
    misses: int
    correct_negatives: int
    hit_rate: float
    false_alarm_rate: float
    false_alarm_ratio: float
    frequency_bias: float
    threat_score: float
    equitable_threat_score: float


def event_table(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    probability: float = 0.5,
    weights: Any = None,
    dim: Dims = None,
) -> EventTable:
    """Hits, misses and false alarms for an event, and the scores made from them.

    Args:
        forecast: As in `reliability_diagram`. Plain yes and no are the probabilities 1 and 0.
        y: The observations.
        threshold: Judge the event y > threshold. One number, or one for each case.
        probability: A warning is given when the forecast probability is above this.

    Example:
        >>> result = event_table([5.0, 4.0, 0.0, 1.0], [6.0, 0.0, 0.0, 0.0], threshold=2.0)
        >>> result.hit_rate, result.false_alarm_ratio
        (1.0, 0.5)
    """
    probability = check_fraction("event_table", "probability", probability)

    def count(tally: Tally, forecast: Any, y: Any, threshold: Any) -> None:
        chance, happened = event_cases(tally, forecast, y, threshold).arrays
        tally.split(forecast=chance > probability, y=happened)

    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    return reduced("event_table", count, _event_scores, inputs, weights, dim)


def _event_scores(totals: Totals) -> EventTable:
    table = _table(totals, 2)
    (d, c), (b, a) = table.tolist()
    lucky = (a + b) * (a + c) / (a + b + c + d)
    return EventTable(
        hits=a,
        false_alarms=b,
        misses=c,
        correct_negatives=d,
        hit_rate=_ratio(a, a + c),
        false_alarm_rate=_ratio(b, b + d),
        false_alarm_ratio=_ratio(b, a + b),
        frequency_bias=_ratio(a + b, a + c),
        threat_score=_ratio(a, a + b + c),
        equitable_threat_score=_ratio(a - lucky, a + b + c - lucky),
        **_scores(table),
        **totals.counts,
    )


def contingency_table(
    forecast: Any,
    y: ArrayLike,
    *,
    thresholds: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> ContingencyTable:
    """Forecast classes against observed ones, with their scores (Laio and Tamea 2007, §2.1).

    A probabilistic forecast stands for its most probable class, the lowest if several are.

    Args:
        forecast: Class indices or a `Categorical`; or, with `thresholds`, any forecast of one
            number, in which case an array is a point forecast.
        y: The observations.
        thresholds: The rising bounds between classes, on the last axis. A value on a bound belongs
            to the class below it.

    Example:
        >>> contingency_table([0.0, 3.0, 8.0], [0.5, 9.0, 7.0], thresholds=[1, 5]).table.tolist()
        [[1, 0, 0], [0, 0, 1], [0, 0, 1]]
    """
    owner = "contingency_table"

    def count(tally: Tally, forecast: Any, y: Any, thresholds: Any) -> None:
        if thresholds is None and not isinstance(forecast, Categorical):
            refuse_distribution(forecast, "thresholds", owner)
            chosen, y = tally.keep(forecast=forecast, y=(given := y)).arrays
            for name, value in (("the forecast", forecast), ("y", given)):
                _INDICES.check(f"{owner}: with no thresholds {name}", as_floats(value, name))
            last = np.maximum(chosen, y)
        else:
            shares, y = class_cases(forecast, y, thresholds, owner)
            # Rounding must not decide between classes that are equally probable.
            chosen = np.where(np.isnan(shares).any(-1), np.nan, shares.round(12).argmax(-1))
            chosen, y = tally.keep(forecast=chosen, y=y).arrays
            last = np.full(len(y), shares.shape[-1] - 1)
        tally.split(forecast=chosen.astype(int), y=y.astype(int), last=last.astype(int))

    def summary(totals: Totals) -> ContingencyTable:
        table = _table(totals, totals.keys["last"].max() + 1)
        return ContingencyTable(**_scores(table), **totals.counts)

    inputs = {"forecast": forecast, "y": y, "thresholds": thresholds}
    return reduced(owner, count, summary, inputs, weights, dim)


def _table(totals: Totals, size: int) -> np.ndarray:
    cells = (totals.keys["forecast"] * size + totals.keys["y"]).astype(int)
    sums = np.bincount(cells, totals.weights, size * size)
    return sums.reshape(size, size).astype(totals.count_type)


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else math.nan


def _scores(table: np.ndarray) -> dict[str, Any]:
    counts = table.astype(float)
    n, forecast, seen = counts.sum(), counts.sum(1), counts.sum(0)
    gain = n * np.trace(counts) - forecast @ seen
    earlier = np.cumsum(counts, 0) - counts
    concordant = np.sum(counts * (np.cumsum(earlier, 1) - earlier))
    discordant = np.sum(counts * (earlier.sum(1, keepdims=True) - np.cumsum(earlier, 1)))
    expected = np.outer(forecast, seen) / n
    chi_square = np.sum((counts - expected) ** 2 / np.where(expected > 0, expected, 1.0))
    return {
        "table": table,
        "proportion_correct": float(np.trace(counts) / n),
        "heidke_skill": _ratio(gain, n * n - forecast @ seen),
        "peirce_skill": _ratio(gain, n * n - seen @ seen),
        "goodman_kruskal_gamma": _ratio(concordant - discordant, concordant + discordant),
        "pearson_contingency": math.sqrt(chi_square / (chi_square + n)),
    }
