"""Recession analysis (Brutsaert and Nieber 1977), without fitting a line to the points."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, MultivariateEnsemble
from scorefit.runtime.arrays import whole_number
from scorefit.runtime.labels import heeding_labels
from scorefit.scores import multivariate_cramer_distance

from .series import read_series


@heeding_labels
def recession_cloud(
    flow: ArrayLike,
    precip: ArrayLike | None = None,
    *,
    skip: int = 1,
    dry: float = 0.1,
    timestep: float = 1.0,
) -> MultivariateEnsemble:
    """The points (log₁₀ Q, log₁₀ −dQ/dt) of a record's recessions, as an ensemble's members.

    A step from one row to the next recedes if the flow falls and stays positive. Q is the mean of
    the two flows and dQ/dt their difference over `timestep`. Under dQ/dt = −a Qᵇ the points lie on
    a line of slope b.

    Args:
        flow: A record of discharge. NaN marks a gap, which ends a recession.
        precip: If given, a step recedes only if its second row has at most `dry` of rain.
        skip: How many steps to leave out at the start of each recession, where storm flow is
            still draining.
        dry: See `precip`.
        timestep: The length of a row in days.

    Example:
        >>> recession_cloud([1.0, 30.0, 15.0, 5.0, 8.0]).members.tolist()
        [[1.0, 1.0]]
    """
    return _cloud("flow", read_series(flow, "flow"), precip, skip, dry, timestep)


@heeding_labels
def recession_divergence(
    forecast: Any,
    y: ArrayLike,
    precip: ArrayLike | None = None,
    *,
    skip: int = 1,
    dry: float = 0.1,
    timestep: float = 1.0,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> float:
    """The `multivariate_cramer_distance` between two records' recession clouds (Vrugt 2023).

    A gap in either record is made a gap in both. No line is fitted to the clouds. The integral is
    finite only over a box. Any other multivariate divergence takes two clouds too, as in
    `scorefit.divergence(scorefit.energy_score, one, other)`.

    Args:
        forecast: A model's discharge, or a forecast, which stands for its mean.
        y: The observed discharge on the same days.
        precip: The rain on those days.
        skip: As in `recession_cloud`.
        dry: As in `recession_cloud`.
        timestep: As in `recession_cloud`.
        lower: The lower corner of the box that is integrated over, in log₁₀ units. By default the
            box reaches a decade beyond the observed cloud, and so is the same for every model.
        upper: Its upper corner.

    Example:
        >>> days = np.arange(30)
        >>> recession_divergence(0.9**days, 0.9**days) < 1e-12
        True
        >>> recession_divergence(0.5**days, 0.9**days) > recession_divergence(0.8**days, 0.9**days)
        True
    """
    forecast = forecast.mean() if isinstance(forecast, Distribution) else forecast
    observed = np.asarray(read_series(y, "y"))
    simulated = np.asarray(read_series(forecast, "forecast", len(observed)))
    gap = np.isnan(simulated) | np.isnan(observed)
    truth, cloud = (
        _cloud(name, np.where(gap, np.nan, flow), precip, skip, dry, timestep)
        for name, flow in (("the observed flow", observed), ("the simulated flow", simulated))
    )
    lower = truth.members.min(0) - 1 if lower is None else lower
    upper = truth.members.max(0) + 1 if upper is None else upper
    return float(multivariate_cramer_distance(cloud, truth, lower=lower, upper=upper))


def _cloud(
    name: str, flow: Any, precip: Any, skip: int, dry: float, timestep: float
) -> MultivariateEnsemble:
    skip = whole_number("skip", skip, 0)
    if not 0 < timestep < math.inf:
        raise ValueError(f"timestep must be positive and finite, but got {timestep!r}")
    if not dry >= 0:
        raise ValueError(f"dry must be zero or positive, but got {dry!r}")
    flow = np.asarray(flow, float)
    before, after = flow[:-1], flow[1:]
    receding = (after < before) & (after > 0)
    if precip is not None:
        receding &= np.asarray(read_series(precip, "precip", len(flow)))[1:] <= dry
    steps = np.arange(len(receding))
    kept = steps - np.maximum.accumulate(np.where(receding, -1, steps)) > skip
    if not kept.any():
        raise ValueError(f"{name} has no recession of more than {skip} steps")
    points = np.stack([(before + after) / 2, (before - after) / timestep], -1)
    return MultivariateEnsemble(np.log10(points[kept]))
