"""Scores of a forecast's quantiles and central intervals."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import open_unit
from scorefit.scores.point import error_of, point_or_distribution, quantile_of
from scorefit.scores.rule import scoring_rule

ALPHAS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def _pinball(quantile: Array, y: Array, level: Any) -> Array:
    error, missing = error_of(quantile, y)
    # On a tie the slope is the mean of those on its two sides.
    return jnp.where(missing, jnp.nan, ((1 + jnp.sign(error)) / 2 - level) * error)


def _stacked(levels: Any, *shapes: tuple[int, ...]) -> Array:
    """The levels on an axis that leads those of all the shapes."""
    levels = jnp.asarray(levels)
    return jnp.expand_dims(levels, range(1, 2 + max(map(len, shapes)) - levels.ndim))


def _ends(forecast: Any, alpha: Any) -> list[Array]:
    levels = _stacked([alpha / 2, 1 - alpha / 2], forecast.batch_shape, jnp.shape(alpha))
    return list(quantile_of(forecast, levels))


def _levels(alphas: Any) -> Array:
    halves = jnp.atleast_1d(jnp.asarray(alphas)) / 2
    return jnp.concatenate([halves, jnp.array([0.5]), 1 - halves])


def _quantiles(forecast: Any, alphas: Any) -> list[Array]:
    return list(quantile_of(forecast, _stacked(_levels(alphas), forecast.batch_shape)))


@scoring_rule(
    point_or_distribution,
    kinks=lambda forecast, level: [quantile_of(forecast, level)],
    level=open_unit,
)
def quantile_score(forecast: Forecast | ArrayLike, y: Any, *, level: ArrayLike) -> Array:
    """The quantile score, or pinball loss: (1{y < q} − τ)(q − y) for the quantile q at level τ.

    Twice its integral over all levels is the CRPS (Gneiting and Raftery 2007, section 6).

    Args:
        forecast: A distribution, or plain numbers that are the quantiles themselves.
        y: The observations.
        level: τ, in (0, 1). It broadcasts against the cases.

    Example:
        >>> round(float(quantile_score(3.0, 5.0, level=0.9)), 6)
        1.8
    """
    return _pinball(quantile_of(forecast, level), y, level)


@scoring_rule(kinks=_ends, alpha=open_unit)
def interval_score(forecast: Forecast, y: Any, *, alpha: Any) -> Array:
    """The interval score: u − l, plus 2/α times the distance by which y misses [l, u].

    l and u are the quantiles at α/2 and 1 − α/2 (Gneiting and Raftery 2007, section 6.2). To score
    intervals that are given as numbers, pass their two ends as the members of an `Ensemble`.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        alpha: α, in (0, 1): 0.1 for a 90% interval. It broadcasts against the cases.

    Example:
        >>> import scorefit as sf
        >>> round(float(interval_score(sf.Ensemble([1.0, 3.0]), 4.0, alpha=0.1)), 6)
        22.0
    """
    low, high = _ends(forecast, alpha)
    return 2 / alpha * (_pinball(low, y, alpha / 2) + _pinball(high, y, 1 - alpha / 2))


@scoring_rule(kinks=_quantiles, lists=("alphas",), alphas=open_unit)
def weighted_interval_score(forecast: Forecast, y: Any, *, alphas: ArrayLike = ALPHAS) -> Array:
    """(|y − median| / 2 + Σ αₖ ISₖ / 2) / (K + ½), over the interval scores at K values of α.

    With many evenly spaced α it approaches the CRPS (Bracher, Ray, Gneiting and Reich 2021).

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        alphas: A list of α in (0, 1). The default is 0.02, 0.05, 0.1, 0.2, ..., 0.9.

    Example:
        >>> import scorefit as sf
        >>> round(float(weighted_interval_score(sf.Ensemble([1, 2, 3]), 4, alphas=[0.2])), 6)
        1.466667
    """
    levels = _stacked(_levels(alphas), forecast.batch_shape, y.shape)
    return 2 * _pinball(quantile_of(forecast, levels), y, levels).mean(0)
