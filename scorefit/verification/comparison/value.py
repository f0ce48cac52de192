"""What a forecast is worth to someone who acts on it (Laio and Tamea 2007)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.distributions.ensemble import is_point
from scorefit.runtime.arrays import as_floats
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.probabilities import finite_cases, quantiles_by_level
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class ExpectedCost(Counted):
    """An expected-cost curve. Each array has a value for each of `ratios`.

    Attributes:
        ratios: The cost of protecting against a unit of y, over the loss from a unit unprotected.
        cost: In the units of y.
        climatology: The cost of always acting on the mean observation. At every ratio it is the
            mean absolute deviation of y.
        relative: `cost` / `climatology`, below 1 where the forecast is worth having. It is NaN if
            y never varies.
    """

    ratios: np.ndarray
    cost: np.ndarray
    climatology: np.ndarray
    relative: np.ndarray


def expected_cost(
    forecast: Any,
    y: ArrayLike,
    *,
    ratios: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> ExpectedCost:
    """The mean cost of acting on a forecast, at each cost-loss ratio ξ.

    The best action is to protect up to the quantile q at level 1 − ξ, which costs
    |q − y| + (2ξ − 1)(q − y) (Laio and Tamea 2007, equation 9). The area under the curve is the
    mean CRPS. For a point forecast the curve is a straight line through its mean absolute error.
    Small ratios are those that matter for floods.

    As in the paper, the result's reference is to always act on the mean observation. For a harder
    one, draw `expected_cost(climatology(y), y)` beside the forecast.

    Args:
        forecast: Any distribution of one number, or an array of point forecasts.
        y: The observations.
        ratios: A list of ratios in (0, 1). The default is 0.01, 0.02, ..., 0.99.

    Example:
        >>> expected_cost([2.0, 5.0], [1.0, 3.0], ratios=[0.25, 0.5]).cost.tolist()
        [0.75, 1.5]
    """
    given = np.arange(1, 100) / 100 if ratios is None else as_floats(ratios, "ratios")
    ratios = np.array(given, float, ndmin=1)
    if ratios.ndim > 1 or not ratios.size or not np.all((ratios > 0) & (ratios < 1)):
        raise ValueError(f"expected_cost: ratios must be a list of numbers in (0, 1), not {ratios}")
    levels, place = np.unique(1 - ratios, return_inverse=True)

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, found = finite_cases(tally, forecast, y)
        (y,) = found.arrays
        tally.hold(y=found.in_place(y))
        if not (isinstance(forecast, Ensemble) and forecast.batch_shape):
            for i, quantile in enumerate(quantiles_by_level(forecast, found.mask, levels)):
                tally.add(i, _cost(quantile - y, levels[i]))
            return
        blocks = members.blocks(forecast, y, found.mask, len(levels))
        for among, (values, shares, outcomes) in members.numbered(blocks):
            acted_on = values if is_point(forecast) else members.quantiles(values, shares, levels)
            tally.add("cost", _cost(acted_on - outcomes[:, None], levels), among)

    def summary(totals: Totals) -> ExpectedCost:
        found = totals.complete("y")
        (y,), at_once = found.arrays, "cost" in totals.sums
        means = totals.mean("cost") if at_once else [totals.mean(i) for i in range(len(levels))]
        cost = np.asarray(means)[place]
        deviation = found.mean(np.abs(y - found.mean(y))) if np.ptp(y) > 0 else 0.0
        return ExpectedCost(
            ratios=ratios,
            cost=cost,
            climatology=np.full_like(cost, deviation),
            relative=cost / (deviation or np.nan),
            **found.counts,
        )

    return reduced("expected_cost", count, summary, {"forecast": forecast, "y": y}, weights, dim)


def _cost(errors: np.ndarray, levels: Any) -> np.ndarray:
    return 2 * ((errors > 0) - levels) * errors
