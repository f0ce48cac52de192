"""What a forecast is worth to someone who acts on it (Laio and Tamea 2007)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.distributions.ensemble import is_point
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import heeding_labels
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.probabilities import finite_cases, quantiles_by_level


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


@heeding_labels
def expected_cost(forecast: Any, y: ArrayLike, *, ratios: ArrayLike | None = None) -> ExpectedCost:
    """The mean cost of acting on a forecast, at each cost-loss ratio ξ.

    The best action is to protect up to the quantile q at level 1 − ξ, which costs
    |q − y| + (2ξ − 1)(q − y) (Laio and Tamea 2007, equation 9). The area under the curve is the
    mean CRPS. For a point forecast the curve is a straight line through its mean absolute error.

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
    forecast, found = finite_cases(forecast, y, "expected_cost")
    (y,) = found.arrays
    levels, place = np.unique(1 - ratios, return_inverse=True)
    over, under = np.zeros((2, len(levels)))
    if isinstance(forecast, Ensemble) and forecast.batch_shape:
        for values, weights, outcomes in members.blocks(forecast, y, found.kept, len(levels)):
            acted_on = values if is_point(forecast) else members.quantiles(values, weights, levels)
            errors = acted_on - outcomes[:, None]
            over += np.maximum(errors, 0).sum(0)
            under -= np.minimum(errors, 0).sum(0)
    else:
        for i, quantile in enumerate(quantiles_by_level(forecast, found.kept, levels)):
            errors = quantile - y
            over[i], under[i] = np.maximum(errors, 0).sum(), -np.minimum(errors, 0).sum()
    cost = 2 * (ratios * over[place] + (1 - ratios) * under[place]) / len(y)
    deviation = np.abs(y - y.mean()).mean() if np.ptp(y) > 0 else 0.0
    return ExpectedCost(
        ratios=ratios,
        cost=cost,
        climatology=np.full_like(cost, deviation),
        relative=cost / (deviation or np.nan),
        **found.counts,
    )
