"""Scores of a forecast's expectiles and Huber means."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.ensemble import Ensemble, is_point
from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import open_unit, positive
from scorefit.numerics.elementary import last_axis_first, magnitude
from scorefit.numerics.roots import first_nonnegative
from scorefit.scores.point import error_of, point_or_distribution
from scorefit.scores.rule import scoring_rule


def _tilt(error: Array, level: Any) -> Array:
    return jnp.where(error > 0, 1 - level, level)


def best_point(forecast: Any, level: Any, delta: Any = None) -> Array:
    """The expectile or, with `delta`, the Huber functional. Plain numbers are their own."""
    shape = jnp.broadcast_shapes(
        forecast.batch_shape, jnp.shape(level), () if delta is None else jnp.shape(delta)
    )
    if is_point(forecast):
        return jnp.broadcast_to(forecast.members[..., 0], shape)

    def slope(error: Array) -> Array:
        return _tilt(error, level) * (error if delta is None else jnp.clip(error, -delta, delta))

    if isinstance(forecast, Ensemble):
        members, shares, undefined = forecast._shares()
        members, shares = (last_axis_first(each, shape) for each in (members, shares))

        def mean_slope(point: Array) -> Array:
            return jnp.sum(shares * slope(point - members), 0)
    else:
        undefined = ~jnp.asarray(delta is not None or forecast._has_moment(1))

        def mean_slope(point: Array) -> Array:
            kinks = [point] if delta is None else [point - delta, point, point + delta]
            return forecast._expect(lambda x: slope(point - x), shape, kinks)

    return jnp.where(undefined, jnp.nan, first_nonnegative(mean_slope, shape))


def _huber_kinks(forecast: Any, delta: Any, level: Any) -> list[Array]:
    point = best_point(forecast, level, delta)
    return [point - delta, point, point + delta]


@scoring_rule(
    point_or_distribution,
    kinks=lambda forecast, level: [best_point(forecast, level)],
    level=open_unit,
)
def expectile_score(forecast: Forecast | ArrayLike, y: Any, *, level: ArrayLike) -> Array:
    """|1{y < e} − τ| (e − y)², for the expectile e at level τ (Newey and Powell 1987).

    At τ = ½ the expectile is the mean, and the score is half the squared error.

    Args:
        forecast: A distribution, or plain numbers that are the expectiles themselves.
        y: The observations.
        level: τ, in (0, 1). It broadcasts against the cases.

    Example:
        >>> float(expectile_score(3.0, 5.0, level=0.75))
        3.0
    """
    error, missing = error_of(best_point(forecast, level), y)
    return jnp.where(missing, jnp.nan, _tilt(error, level) * error**2)


@scoring_rule(point_or_distribution, kinks=_huber_kinks, delta=positive, level=open_unit)
def huber_score(
    forecast: Forecast | ArrayLike, y: Any, *, delta: Any, level: ArrayLike = 0.5
) -> Array:
    """Huber's (1964) loss of an error u: u² / 2 up to |u| = δ, and δ (|u| − δ / 2) beyond.

    A distribution is judged by its Huber mean, the least point with the least expected loss.

    Args:
        forecast: A distribution, or plain numbers.
        y: The observations.
        delta: δ, in the units of y.
        level: τ weighs a forecast that is too low by 2τ, and one that is too high by 2 (1 − τ)
            (Taggart 2022).

    Example:
        >>> huber_score([1.0, 4.0], 0.0, delta=2.0).tolist()
        [0.5, 6.0]
    """
    error, missing = error_of(best_point(forecast, level, delta), y)
    size = magnitude(error)
    within = jnp.where(size < delta, size, delta)
    return jnp.where(missing, jnp.nan, 2 * _tilt(error, level) * within * (size - within / 2))
