"""The Dawid-Sebastiani score."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.multivariate import Multivariate
from scorefit.distributions.multivariate_ensemble import MultivariateEnsemble
from scorefit.numerics.elementary import finite_or
from scorefit.numerics.matrices import is_definite, log_determinant, squared_length
from scorefit.runtime.precision import float_info
from scorefit.scores.kernel_rule import any_dimension, split_infinite
from scorefit.scores.rule import scoring_rule


@scoring_rule(any_dimension)
def dawid_sebastiani_score(forecast: Any, y: Any) -> Array:
    """The score ln det Σ + (y − μ)ᵀ Σ⁻¹ (y − μ) of Dawid and Sebastiani (1999).

    It sees only the forecast's mean μ and covariance Σ, so it is proper but not strictly so. Those
    of an ensemble are the moments of its members as they are, with divisor m and not m − 1.

    For one variable, an infinite variance scores infinity, and a variance of 0 scores the limit:
    −∞ at the mean and ∞ elsewhere. For several, a singular covariance scores NaN.

    Args:
        forecast: A `MultivariateEnsemble` with more members than variables, a
            `MultivariateNormal`, or any distribution of one number.
        y: The observations.

    Example:
        >>> import scorefit as sf
        >>> float(dawid_sebastiani_score(sf.Normal(0.0, 1.0), 2.0))
        4.0
    """
    y, infinite = split_infinite(forecast, y)
    score = _of_several if isinstance(forecast, Multivariate) else _of_one
    return jnp.where(infinite, jnp.inf, score(forecast, y))


def _of_one(forecast: Any, y: Array) -> Array:
    error, variance = y - finite_or(forecast.mean(), 0.0), forecast.variance()
    regular = (variance > 0) & jnp.isfinite(variance)
    limit = jnp.where(variance == 0, jnp.where(error == 0, -jnp.inf, jnp.inf), variance)
    variance = jnp.where(regular, variance, 1.0)
    return jnp.where(regular, jnp.log(variance) + error**2 / variance, limit)


def _of_several(forecast: Multivariate, y: Array) -> Array:
    (count,) = forecast.event_shape
    margin, enough = 0.0, jnp.asarray(True)
    if isinstance(forecast, MultivariateEnsemble):
        if (members := forecast.members.shape[-2]) <= count:
            raise ValueError(
                f"dawid_sebastiani_score needs more members than variables, but {members} members "
                f"of {count} variables have a singular covariance; use energy_score"
            )
        # Rounding can make a singular sample covariance look definite.
        margin = 4 * count * float(float_info().eps)
        enough = jnp.sum(forecast._shares()[1] > 0, -1) > count
    mean, covariance = forecast._moments()
    regular = enough & is_definite(covariance, margin)
    factor = jnp.linalg.cholesky(jnp.where(regular[..., None, None], covariance, jnp.eye(count)))
    value = log_determinant(factor) + squared_length(factor, y - finite_or(mean, 0.0))
    return jnp.where(regular, value, jnp.nan)
