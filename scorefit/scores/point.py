"""Scores of a single number taken from the forecast."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.base import Distribution
from scorefit.distributions.ensemble import Ensemble, is_point
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.elementary import magnitude
from scorefit.runtime.arrays import as_floats
from scorefit.scores.rule import scoring_rule, univariate


def point_or_distribution(forecast: Any, score: str) -> Distribution:
    """Accept a distribution, or plain numbers as an ensemble of one member."""
    if isinstance(forecast, Forecast | type) or hasattr(forecast, "cdf"):
        return univariate(forecast, score)
    return Ensemble(as_floats(forecast, f"the forecast passed to {score}")[..., None])


def quantile_of(forecast: Any, level: Any) -> Array:
    """A quantile. Plain numbers are their own, and need no sorting."""
    if is_point(forecast):
        shape = jnp.broadcast_shapes(forecast.batch_shape, jnp.shape(level))
        return jnp.broadcast_to(forecast.members[..., 0], shape)
    return forecast.quantile(level)


def error_of(point: Array, y: Array) -> tuple[Array, Array]:
    """point − y with 0 for a missing point, whose NaN would reach gradients, and where that is."""
    missing = jnp.isnan(point)
    return jnp.where(missing, 0.0, point - y), missing


@scoring_rule(point_or_distribution)
def squared_error(forecast: Any, y: Any) -> Array:
    """(mean − y)², for a distribution or for plain numbers.

    Example:
        >>> float(squared_error(3.0, 1.0))
        4.0
    """
    error, missing = error_of(forecast.mean(), y)
    return jnp.where(missing, jnp.nan, error**2)


@scoring_rule(point_or_distribution, kinks=lambda forecast: [quantile_of(forecast, 0.5)])
def absolute_error(forecast: Forecast | ArrayLike, y: Any) -> Array:
    """|median − y|, for a distribution or for plain numbers.

    The median is `forecast.quantile(0.5)`: of an even number of members, the lower middle one.

    Example:
        >>> float(absolute_error(3.0, 1.0))
        2.0
    """
    error, missing = error_of(quantile_of(forecast, 0.5), y)
    return jnp.where(missing, jnp.nan, magnitude(error))
