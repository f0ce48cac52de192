"""Scores of a single number taken from the forecast."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Ensemble, Forecast
from scorefit.numerics.arrays import as_floats
from scorefit.scores.rule import scoring_rule, univariate


def point_or_distribution(forecast: Any, score: str) -> Forecast:
    """Accept a distribution, or plain numbers as an ensemble of one member."""
    if isinstance(forecast, Forecast | type) or hasattr(forecast, "cdf"):
        return univariate(forecast, score)
    return Ensemble(as_floats(forecast, f"the forecast passed to {score}")[..., None])


@scoring_rule(point_or_distribution)
def squared_error(forecast: Any, y: Any) -> Array:
    """(mean − y)², for a distribution or for plain numbers.

    Example:
        >>> float(squared_error(3.0, 1.0))
        4.0
    """
    mean = forecast.mean()
    return jnp.where(jnp.isnan(mean), jnp.nan, (jnp.where(jnp.isnan(mean), y, mean) - y) ** 2)
