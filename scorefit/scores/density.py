"""Scores of the density, or of the mass, that a forecast gives to the observation."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.scores.rule import scoring_rule


@scoring_rule()
def log_score(forecast: Any, y: Any) -> Array:
    """The logarithmic score, −ln p(y). Minimising it is maximum likelihood.

    On a point mass, p is that mass. An impossible outcome scores infinity.

    Example:
        >>> import scorefit as sf
        >>> round(float(log_score(sf.Normal(0.0, 1.0), 40.0)), 6)
        800.918939
    """
    if isinstance(forecast, Ensemble):
        raise TypeError("an Ensemble has no density for log_score; use crps")
    return jnp.where(jnp.isinf(y), jnp.inf, -forecast.log_prob(jnp.where(jnp.isinf(y), 0.0, y)))
