"""Murphy diagrams: a forecast under every score that is consistent for one of its summaries."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions.boundary import evaluate
from scorefit.runtime.arrays import as_floats
from scorefit.scores.expectile import best_point
from scorefit.verification.inputs.cases import Counted, univariate_cases
from scorefit.verification.inputs.classes import event_cases
from scorefit.verification.inputs.options import check_choice, check_fraction
from scorefit.verification.inputs.probabilities import means, on_host, quantiles
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

_POINTS = 201


class MurphyDiagram(Counted):
    """The result of `murphy_diagram`.

    Attributes:
        thresholds: The values θ at which someone decides, in rising order.
        scores: The mean elementary score at each.
    """

    thresholds: np.ndarray
    scores: np.ndarray


def murphy_diagram(
    forecast: Any,
    y: ArrayLike,
    *,
    functional: Literal["expectile", "quantile"] = "expectile",
    level: float = 0.5,
    threshold: ArrayLike | None = None,
    at: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> MurphyDiagram:
    """The mean loss of acting whenever a point forecast x is above θ, for each θ.

    The loss is 0 unless min(x, y) ≤ θ < max(x, y). There it is 1 − τ if x is too high and τ if it
    is too low, and for an expectile also times |y − θ| (Ehm, Gneiting, Jordan and Krüger 2016). A
    forecast whose curve is nowhere higher than another's is better by every consistent score; if
    two curves cross, the ranking depends on the score. The area under the curve is the mean
    `quantile_score`, or half the mean `expectile_score`.

    Args:
        forecast: Any forecast of one number. An array holds the points x themselves.
        y: The observations.
        functional: What x is. The default, the expectile at ½, is the mean.
        level: τ.
        threshold: Let x be the probability of y > threshold, and y whether that happened.
        at: The values of θ. By default 201 of them span the forecasts and the observations, which
            for that are kept in memory.

    Example:
        >>> murphy_diagram([3.0], [1.0], at=[0.0, 2.0, 2.5]).scores.tolist()
        [0.0, 0.5, 0.75]
    """
    owner = "murphy_diagram"
    check_choice(owner, "functional", functional, ("expectile", "quantile"))
    level = check_fraction(owner, "level", level)
    if threshold is not None and (functional, level) != ("expectile", 0.5):
        raise ValueError(
            f"{owner}: with a threshold x is a probability, so leave out its functional"
        )
    if at is None and threshold is not None:
        at = np.arange(_POINTS) / (_POINTS - 1)
    given = None if at is None else np.unique(np.asarray(as_floats(at, f"{owner}'s at"), float))
    if given is not None and not (given.size and np.isfinite(given).all()):
        raise ValueError(f"{owner}: at must be a list of finite numbers")

    def count(tally: Tally, forecast: Any, y: Any, threshold: Any) -> None:
        if threshold is None:
            forecast, y = univariate_cases(forecast, y, owner)
            found = tally.keep(forecast=_point(forecast, y, functional, level), y=y)
        else:
            found = event_cases(tally, forecast, y, threshold)
        if np.isinf(found.arrays).any():
            raise ValueError(f"{owner}: a forecast or an observation is infinite")
        if given is None:
            tally.hold(x=found.in_place(found.arrays[0]), y=found.in_place(found.arrays[1]))
            return
        # Each case adds a straight line between two of the thresholds.
        x, y = found.arrays
        first, last = (np.searchsorted(given, end) for end in (np.minimum(x, y), np.maximum(x, y)))
        tilt = np.where(x > y, 1 - level, level)
        slope = tilt * np.sign(x - y) * (functional == "expectile")
        start = slope * (given[0] - y) if functional == "expectile" else tilt
        for name, values in {"start": start, "slope": slope}.items():
            tally.count(name, first, len(given) + 1, values)
            tally.count(name, last, len(given) + 1, -values)

    def summary(totals: Totals) -> MurphyDiagram:
        if given is None:
            x, y, own = (totals.held[name] for name in ("x", "y", "weights"))
            ends = totals.complete("x", "y").arrays
            points = np.linspace(np.min(ends), np.max(ends), _POINTS)
            return murphy_diagram(x, y, functional=functional, level=level, at=points, weights=own)
        start, slope = (np.cumsum(totals.mean(name))[:-1] for name in ("start", "slope"))
        scores = np.maximum(start + slope * (given - given[0]), 0)
        return MurphyDiagram(thresholds=given, scores=scores, **totals.counts)

    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    return reduced(owner, count, summary, inputs, weights, dim)


def _point(forecast: Any, y: np.ndarray, functional: str, level: float) -> np.ndarray:
    if functional == "quantile":
        return quantiles(forecast, np.array([level]), y.shape)[0]
    if level == 0.5:
        return means(forecast, y)
    return on_host(lambda f: evaluate(_expectile, f, y, {"level": level}, "x"), forecast)


def _expectile(forecast: Any, _: Any, level: Any) -> Any:
    return best_point(forecast, level)
