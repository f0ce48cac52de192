"""Censor or truncate a model's forecast."""

import math
from typing import Any

import numpy as np

from scorefit.distributions import Censored, Distribution, Truncated
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.precision import as_written, onto


def as_bound(value: Any) -> float | None:
    """A bound as a number, or None if there is none."""
    if value is None:
        return None
    if math.isnan(bound := float(as_written(value))):
        raise ValueError("a bound must be a number or None, but got nan")
    return bound if math.isfinite(bound) else None


def check_bounds(lower: float | None, upper: float | None, truncated: bool) -> None:
    """Raise unless the bounds leave some room, and truncation has a bound to act at."""
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(f"lower must be less than upper, but got {lower:g} and {upper:g}")
    if truncated and lower is None and upper is None:
        raise ValueError("truncation needs a lower or an upper bound")


def confine(
    base: Distribution, lower: float | None, upper: float | None, truncated: bool
) -> Distribution:
    """The distribution censored or truncated at whichever bounds are given."""
    if lower is None and upper is None:
        return base
    ends = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
    return Truncated(base, *ends) if truncated else Censored(base, *ends)


def censor(y: Any, lower: float | None, upper: float | None, truncated: bool) -> Any:
    """Move observations beyond a censoring bound onto it. An infinite one stays, to be reported."""
    bounds = [bound for bound in (lower, upper) if bound is not None]
    if y is None or not bounds:
        return y
    values = onto(np.asarray(as_floats(y, "y")), *bounds)
    if truncated:
        return values
    return np.where(np.isfinite(values), np.clip(values, lower, upper), values)
