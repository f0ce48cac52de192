"""Evaluate a function of two forecasts, as a user's call."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Forecast
from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.boundary import is_inside, run_inside
from scorefit.runtime.arrays import broadcast_shape
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import check_labels


def compare(formula: Callable[..., Array], forecast: Any, truth: Any, *args: Any) -> Array:
    """`formula(forecast, truth, *args)` compiled, with NaN where either is invalid."""
    forecast, truth = (
        value if isinstance(value, Forecast) else as_distribution(value, name)
        for name, value in (("the forecast", forecast), ("the truth", truth))
    )
    if forecast.event_shape != truth.event_shape:
        counts = [(*value.event_shape, 1)[0] for value in (forecast, truth)]
        raise ValueError(
            "the forecast and the truth must be of the same variables, but are a "
            f"{type(forecast).__name__} of {counts[0]} and a {type(truth).__name__} of {counts[1]}"
        )
    ours, theirs = forecast._classes, truth._classes
    if ours and theirs and ours != theirs:
        raise ValueError(
            f"the forecast has {ours.upper + 1:g} classes, but the truth has {theirs.upper + 1:g}"
        )
    check_labels("comparing two forecasts", {"the forecast": forecast, "truth": truth}, True)
    shapes = {"the forecast": forecast.batch_shape, "the truth": truth.batch_shape}
    broadcast_shape(shapes, "comparing two forecasts")
    if is_inside():
        return formula(forecast, truth, *args)
    return _guarded(formula, forecast, truth, *args)


@compiled
def _guarded(formula: Callable[..., Array], forecast: Any, truth: Any, *args: Any) -> Array:
    value = run_inside(formula, forecast, truth, *args)
    shape = jnp.broadcast_shapes(forecast.batch_shape, truth.batch_shape)
    return jnp.where(
        jnp.broadcast_to(forecast._is_valid() & truth._is_valid(), shape), value, jnp.nan
    )
