"""Scores of the density, or of the mass, that a forecast gives to the observation.

On a point mass, p is that mass, and it enters ∫ p^η as a term of a sum. So these scores take
continuous, discrete, censored, categorical and multivariate forecasts alike. The reference is
Gneiting and Raftery (2007), section 4.1, with the signs turned so that lower is better.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import Domain
from scorefit.numerics.elementary import finite_or
from scorefit.scores.rule import scoring_rule, univariate

_ABOVE_ONE = Domain(1.0)


def univariate_density(forecast: Any, score: str) -> Forecast:
    """Accept a distribution of one number that has a density or a mass function."""
    if isinstance(forecast, Ensemble):
        raise TypeError(
            f"an Ensemble has no density for {score}; wrap its members in "
            "KernelDensity(members), or use crps"
        )
    return univariate(forecast, score)


def any_density(forecast: Any, score: str) -> Forecast:
    """Accept a forecast of one or more variables that has a density or a mass function."""
    if not (isinstance(forecast, Forecast) and forecast.event_ndim):
        return univariate_density(forecast, score)
    if not hasattr(forecast, "log_prob"):
        raise TypeError(
            f"a {type(forecast).__name__} has no density for {score}; use energy_score, "
            "or a MultivariateNormal"
        )
    return forecast


def log_density(forecast: Any, y: Array) -> Array:
    """ln p(y), also for an infinite y."""
    infinite = jnp.isinf(y).any(tuple(range(-forecast.event_ndim, 0)))
    return jnp.where(infinite, -jnp.inf, forecast.log_prob(jnp.where(jnp.isinf(y), 0.0, y)))


def _raised(log_base: Array, exponent: Any) -> Array:
    """base^exponent for a positive exponent, with slope 0 where the base is 0 or infinite."""
    value = jnp.exp(exponent * jnp.where(jnp.isinf(log_base), 0.0, log_base))
    return jnp.where(jnp.isinf(log_base), jnp.where(log_base < 0, 0.0, jnp.inf), value)


def _power(forecast: Any, y: Array, power: Any) -> Array:
    norm = forecast._power_integral(power)
    value = (power - 1) * finite_or(norm, 0.0) - power * _raised(
        log_density(forecast, y), power - 1
    )
    return jnp.where(jnp.isfinite(norm), value, norm)


def _pseudospherical(forecast: Any, y: Array, power: Any) -> Array:
    norm = forecast._power_integral(power)
    log_ratio = log_density(forecast, y) - jnp.log(jnp.where(jnp.isinf(norm), 1.0, norm)) / power
    return jnp.where(jnp.isinf(norm), 0.0, -_raised(log_ratio, power - 1))


@scoring_rule(any_density)
def log_score(forecast: Forecast, y: Any) -> Array:
    """The logarithmic score, −ln p(y). Minimising it is maximum likelihood.

    On a point mass, p is that mass. An impossible outcome scores infinity, since probabilities are
    never clipped. An ensemble has no density; wrap it in `KernelDensity`.

    Example:
        >>> import scorefit as sf
        >>> round(float(log_score(sf.Normal(0.0, 1.0), 40.0)), 6)
        800.918939
    """
    return -log_density(forecast, y)


@scoring_rule(any_density)
def quadratic_score(forecast: Forecast, y: Any) -> Array:
    """The quadratic score, ∫ p² − 2 p(y). It is infinite if p² has no finite integral.

    Example:
        >>> import scorefit as sf
        >>> round(float(quadratic_score(sf.Normal(0.0, 1.0), 0.0)), 6)
        -0.51579
    """
    return _power(forecast, y, 2.0)


@scoring_rule(any_density, power=_ABOVE_ONE)
def power_score(forecast: Forecast, y: Any, *, power: ArrayLike = 2.0) -> Array:
    """The power score, (η − 1) ∫ p^η − η p(y)^(η − 1), for η = `power` > 1.

    At η = 2 it is the quadratic score.

    Example:
        >>> import scorefit as sf
        >>> round(float(power_score(sf.Normal(0.0, 1.0), 0.0, power=3)), 6)
        -0.293689
    """
    return _power(forecast, y, power)


@scoring_rule(any_density)
def spherical_score(forecast: Forecast, y: Any) -> Array:
    """The spherical score, −p(y) / √∫ p². It is 0, its worst, if p² has no finite integral.

    Example:
        >>> import scorefit as sf
        >>> round(float(spherical_score(sf.Normal(0.0, 1.0), 0.0)), 6)
        -0.751126
    """
    return _pseudospherical(forecast, y, 2.0)


@scoring_rule(any_density, power=_ABOVE_ONE)
def pseudospherical_score(forecast: Forecast, y: Any, *, power: ArrayLike = 2.0) -> Array:
    """The pseudospherical score, −(p(y) / ‖p‖)^(η − 1), with ‖p‖^η = ∫ p^η and η = `power` > 1.

    At η = 2 it is the spherical score.

    Example:
        >>> import scorefit as sf
        >>> round(float(pseudospherical_score(sf.Normal(0.0, 1.0), 0.0, power=3)), 4)
        -0.7816
    """
    return _pseudospherical(forecast, y, power)


@scoring_rule(any_density)
def linear_score(forecast: Forecast, y: Any) -> Array:
    """The linear score, −p(y). It is improper, so do not fit or rank forecasts by it.

    A forecast that piles its probability on the mode beats the true distribution.

    Example:
        >>> import scorefit as sf
        >>> round(float(linear_score(sf.Normal(0.0, 1.0), 0.0)), 6)
        -0.398942
    """
    return -_raised(log_density(forecast, y), 1.0)
