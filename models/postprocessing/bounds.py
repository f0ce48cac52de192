"""Censor or truncate a model's forecast, and bring it back from a transformed scale."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from scorefit.distributions import Censored, Distribution, Transformed, Truncated
from scorefit.distributions.transforms import as_transform
from scorefit.runtime.arrays import as_floats, is_traced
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


def check_upper(transform: Any, upper: float | None) -> None:
    """Raise if the upper bound leaves no room above the least value of a transform."""
    if transform is None or upper is None or is_traced(transform):
        return
    if upper <= (least := transform.edge()[0]):
        raise ValueError(f"upper must be above {least:g}, where the transform begins")


def confine(
    base: Distribution, lower: float | None, upper: float | None, truncated: bool
) -> Distribution:
    """The distribution censored or truncated at whichever bounds are given."""
    if lower is None and upper is None:
        return base
    ends = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
    return Truncated(base, *ends) if truncated else Censored(base, *ends)


def on_scale(transform: Any, values: Any) -> Any:
    """Values on the scale of a transform, if there is one. Any below its range go to its edge."""
    if transform is None or values is None:
        return values
    return transform(jnp.maximum(values, transform.edge()[0]))


def in_data_units(model: Any, base: Distribution) -> Distribution:
    """A distribution on the scale of a model's `transform`, with its bounds and in y's units."""
    lower, upper = (on_scale(model.transform, bound) for bound in (model.lower, model.upper))
    base = confine(base, lower, upper, model.truncated)
    return base if model.transform is None else Transformed(base, model.transform)


def optional_transform(transform: Any) -> Any:
    """A `Transform` from itself or its name; None stays."""
    return None if transform is None else as_transform(transform)


def check_members(transform: Any, members: Any) -> None:
    """Raise if a transform would make a member infinite."""
    if transform is not None and members is not None and not is_traced((members, transform)):
        least, image = transform.edge()
        if np.isinf(image) and len(rows := np.argwhere(members <= float(least))):
            raise ValueError(
                f"the transform needs members above {float(least):g}, but row {rows[0, 0]} "
                "has one that is not; give it a shift, as in BoxCox(0, shift=0.1)"
            )


def censor(y: Any, lower: float | None, upper: float | None, truncated: bool) -> Any:
    """Move observations beyond a censoring bound onto it. An infinite one stays, to be reported."""
    bounds = [bound for bound in (lower, upper) if bound is not None]
    if y is None or not bounds:
        return y
    values = onto(np.asarray(as_floats(y, "y")), *bounds)
    if truncated:
        return values
    return np.where(np.isfinite(values), np.clip(values, lower, upper), values)
