"""The flow-duration curve, with a confidence band."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from .series import read_series


@dataclasses.dataclass(frozen=True, eq=False)
class DurationCurve:
    """A flow-duration curve, from the highest flow to the lowest.

    Attributes:
        flow: Each distinct flow of the record.
        exceedance: The share of the time for which that flow is equalled or exceeded.
        lower: The lower edge of the band around `exceedance`.
        upper: Its upper edge.
        cases: How many values the record has, gaps aside.
    """

    flow: np.ndarray
    exceedance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cases: int


def flow_duration_curve(
    flow: ArrayLike, *, alpha: float = 0.05, effective_size: float | None = None
) -> DurationCurve:
    """The empirical flow-duration curve, with its Dvoretzky-Kiefer-Wolfowitz band.

    For n independent values, the whole true curve lies within √(ln(2/α) / 2n) of the empirical
    one with probability at least 1 − α (Massart 1990).

    To compare two curves, take `scorefit.cramer_distance` of the two records as ensembles. It is
    the integral of the squared gap between the curves, in the unit of the flow, and equals
    E|X − Y| − ½ (E|X − X′| + E|Y − Y′|). Equations 83 and 84 of Vrugt (2023) misprint the last
    sign.

    Args:
        flow: A record of discharge. NaN marks a gap.
        alpha: The chance α that the true curve leaves the band anywhere.
        effective_size: The n of the band; by default the number of values. Daily flows depend on
            each other, so that default gives too narrow a band; pass a smaller one.

    Example:
        >>> curve = flow_duration_curve([1.0, 4.0, float("nan"), 1.0, 2.0])
        >>> curve.flow.tolist(), curve.exceedance.tolist()
        ([4.0, 2.0, 1.0], [0.25, 0.5, 1.0])
    """
    values = np.asarray(read_series(flow, "flow"), float)
    values = values[~np.isnan(values)]
    if not len(values):
        raise ValueError("flow has no value: all are missing")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, but got {alpha!r}")
    size = len(values) if effective_size is None else effective_size
    if not 0 < size < math.inf:
        raise ValueError(f"effective_size must be positive and finite, but got {size!r}")
    distinct, counts = np.unique(values, return_counts=True)
    exceedance = np.cumsum(counts[::-1]) / len(values)
    margin = math.sqrt(math.log(2 / alpha) / (2 * size))
    lower, upper = np.maximum(exceedance - margin, 0), np.minimum(exceedance + margin, 1)
    return DurationCurve(distinct[::-1], exceedance, lower, upper, len(values))
