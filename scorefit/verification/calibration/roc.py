"""How well a forecast tells the occasions on which an event happens from the others."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.verification.calibration.reliability import count_events
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class ROC(Counted):
    """The result of `roc_curve`. The rates and the area are NaN unless both outcomes occurred.

    Attributes:
        probabilities: Infinity, and then each distinct forecast probability in falling order.
        hit_rates: The share of the events with a forecast of at least that probability.
        false_alarm_rates: The same share of the other cases.
        area: That under the curve: the chance that an event had a higher forecast than another
            case, with ties counted half. It is ½ without skill, and at most 1.
    """

    probabilities: np.ndarray
    hit_rates: np.ndarray
    false_alarm_rates: np.ndarray
    area: float


def roc_curve(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> ROC:
    """The relative operating characteristic: hits against false alarms, at every level of warning.

    It does not change if the probabilities are recalibrated, so it says nothing of calibration.

    Args:
        forecast: As in `reliability_diagram`.
        y: The observations.
        threshold: Judge the event y > threshold. One number, or one for each case.

    Example:
        >>> roc_curve([0.1, 0.4, 0.35, 0.8], [0, 0, 1, 1]).area
        0.75
    """

    def count(tally: Tally, forecast: Any, y: Any, threshold: Any) -> None:
        count_events(tally, forecast, y, threshold, None)

    def summary(totals: Totals) -> ROC:
        running = (np.cumsum(np.r_[0, totals.sums[name][::-1]]) for name in ("events", "others"))
        hits, alarms = (each / (each[-1] or np.nan) for each in running)
        return ROC(
            probabilities=np.r_[np.inf, totals.keys["chance"][::-1]],
            hit_rates=hits,
            false_alarm_rates=alarms,
            area=float(np.trapezoid(hits, alarms)),
            **totals.counts,
        )

    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    return reduced("roc_curve", count, summary, inputs, weights, dim)
