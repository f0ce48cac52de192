"""Metrics of a whole series, which lies on the last axis.

They compare plain numbers, or a forecast's mean, with the observations. A pair with a NaN in it is
skipped, and a weight of 2 counts a pair twice. A series without any pair gives NaN.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.forecast import Forecast
from scorefit.distributions.padding import is_paddable, resized
from scorefit.numerics.domains import nonnegative
from scorefit.numerics.elementary import safe_sqrt
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import check_labels
from scorefit.runtime.lengths import lengthened, standard_length
from scorefit.scores.point import point_or_distribution
from scorefit.scores.rule import Score

F = TypeVar("F", bound=Score)
Formula = Callable[..., Array]
Version = Literal[2009, 2012]


def _mean(values: Array, shares: Array) -> Array:
    return jnp.vecdot(shares, values, precision="highest")


def _centered(values: Array, shares: Array) -> tuple[Array, Array]:
    """The mean, and the deviations from it, which are exactly 0 for a constant series."""
    origin = jnp.take_along_axis(values, jnp.argmax(shares, -1, keepdims=True), -1)
    offset = _mean(values - origin, shares)[..., None]
    return (origin + offset)[..., 0], values - origin - offset


def _variance(values: Array, shares: Array) -> Array:
    return _mean(_centered(values, shares)[1] ** 2, shares)


def _rmse(simulated: Array, y: Array, shares: Array) -> Array:
    return safe_sqrt(_mean((simulated - y) ** 2, shares))


def _nse_loss(simulated: Array, y: Array, shares: Array) -> Array:
    variance = _variance(y, shares)
    loss = _mean((simulated - y) ** 2, shares) / jnp.where(variance > 0, variance, 1.0)
    return jnp.where(variance > 0, loss, jnp.nan)


def _kge_loss(simulated: Array, y: Array, shares: Array, version: int) -> Array:
    (mean, swings), (y_mean, y_swings) = _centered(simulated, shares), _centered(y, shares)
    sd, y_sd = (safe_sqrt(_mean(part**2, shares)) for part in (swings, y_swings))
    flat, undefined = sd == 0, (y_sd == 0) | (y_mean == 0)
    y_sd, y_mean = jnp.where(undefined, 1.0, y_sd), jnp.where(undefined, 1.0, y_mean)
    z, y_z = swings / jnp.where(flat, y_sd, sd)[..., None], y_swings / y_sd[..., None]
    # This form of 1 − r keeps its digits near a perfect fit. The other gives a constant series
    # r = 0, and a slope along which a fit can leave it.
    timing = jnp.where(flat, 1 - _mean(z * y_z, shares), _mean((z - y_z) ** 2, shares) / 2)
    bias, spread = mean / y_mean, sd / y_sd
    if version == 2012:
        undefined |= (bias == 0) & ~flat
        spread /= jnp.where(bias == 0, 1.0, bias)
    loss = safe_sqrt(timing**2 + (spread - 1) ** 2 + (bias - 1) ** 2)
    return jnp.where(undefined, jnp.nan, loss)


@compiled
def _over_pairs(
    formula: Formula, efficiency: bool, forecast: Any, y: Array, weights: Array, *options: Any
) -> Array:
    simulated, y, weights = jnp.broadcast_arrays(forecast.mean(), y, weights)
    counted = ~jnp.isnan(simulated) & ~jnp.isnan(y) & (weights > 0)
    sound = counted.any(-1) & ~(weights < 0).any(-1)
    simulated, y, weights = (jnp.where(counted, part, 0.0) for part in (simulated, y, weights))
    shares = weights / jnp.where(sound, weights.sum(-1), 1.0)[..., None]
    loss = formula(simulated, y, shares, *options)
    return jnp.where(sound, 1 - loss if efficiency else loss, jnp.nan)


def _metric(
    name: str,
    formula: Formula,
    forecast: Any,
    y: Any,
    weights: Any,
    *options: Any,
    efficiency: bool = False,
) -> Array:
    """The loss `formula(simulated, y, shares, *options)`; or, as an `efficiency`, 1 less that."""
    check_labels(name, {"the forecast": forecast, "y": y, "weights": weights}, broadcast=True)
    forecast, y = point_or_distribution(forecast, name), as_floats(y, "y")
    weights = as_floats(1.0 if weights is None else weights, f"{name}'s weights")
    nonnegative.check(f"{name}'s weights", weights)
    shapes = {"the forecast": forecast.batch_shape, "y": y.shape, "weights": weights.shape}
    length = broadcast_shape(shapes, name)[-1:]
    if length in ((), (0,)) or y.shape[-1:] != length:
        raise ValueError(f"{name} needs a series on the last axis of y, which has shape {y.shape}")
    if forecast.batch_shape[-1:] == (1,) != length and forecast.batch_shape[-2:-1] == length:
        raise ValueError(
            f"{name} needs the series on the last axis, but the forecast has shape "
            f"{forecast.batch_shape} and y has shape {y.shape}"
        )
    return _over_pairs(formula, efficiency, *_padded(forecast, y, weights), *options)


def _padded(forecast: Any, y: Any, weights: Any) -> tuple[Any, ...]:
    """The same at a standard length, with NaN for y in the added pairs."""
    if not is_paddable(forecast, y, weights) or y.shape[-1] < 2:
        return forecast, y, weights
    count, length = y.shape[-1], standard_length(y.shape[-1])
    y, weights = (lengthened(a, length, -1) if a.ndim else a for a in (y, weights))
    y[..., count:] = np.nan
    return resized(forecast, 1, count, functools.partial(lengthened, length=length)), y, weights


def _checked_version(name: str, version: int) -> int:
    if version not in (2009, 2012):
        raise ValueError(f"{name}'s version must be 2009 or 2012, but got {version!r}")
    return int(version)


def _loss(*, root: bool, units: bool = False) -> Callable[[F], F]:
    """Mark a loss of a whole series for `fit`.

    Args:
        root: Whether it is the root of a smooth function.
        units: Whether it has the units of y.
    """

    def assess(score: Score, forecast: Any, y: Array, weights: Array) -> tuple[Array, Array]:
        """The loss to minimise, and a size against which to judge its changes."""
        simulated = point_or_distribution(forecast, "fit").mean()
        loss = size = score(simulated, y, weights=weights)
        if root:
            # A root has the tip of a cone at a perfect fit. This keeps its value and slope, but
            # gives Newton's method the step that it would take on the square.
            fixed = jax.lax.stop_gradient(loss)
            loss += (loss - fixed) ** 2 / (2 * jnp.where(fixed > 0, fixed, 1.0))
            # At a perfect fit, the loss of the mean as a forecast still gives a size.
            size += 1e-3 * (safe_sqrt(_variance(y, weights / weights.sum())) if units else 2**0.5)
        # A model must not gain by failing on the cases that are hard for it.
        return jnp.where((jnp.isnan(simulated) & (weights > 0)).any(), jnp.nan, loss), size

    def mark(score: F) -> F:
        vars(score).update(whole_series=True, assess=assess)
        return score

    return mark


def _one_minus(loss: Score) -> Callable[[F], F]:
    """Mark an efficiency, which `fit` maximises by minimising its loss."""

    def mark(efficiency: F) -> F:
        vars(efficiency).update(whole_series=True, loss=loss)
        return efficiency

    return mark


@_loss(root=True, units=True)
def rmse(forecast: Forecast | ArrayLike, y: ArrayLike, *, weights: Any = None) -> Array:
    """The root mean squared error over the last axis, skipping pairs with a NaN.

    Args:
        forecast: Plain numbers, or a distribution, whose mean is used.
        y: The observations.
        weights: A weight for each pair.

    Example:
        >>> round(float(rmse([2, 4, 6], [1, 2, float("nan")])), 6)
        1.581139
    """
    return _metric("rmse", _rmse, forecast, y, weights)


@_loss(root=False)
def nse_loss(forecast: Forecast | ArrayLike, y: ArrayLike, *, weights: Any = None) -> Array:
    """1 − `nse`: the mean squared error over the variance of the observations.

    Example:
        >>> round(float(nse_loss([2, 4, 6], [1, 2, 3])), 6)
        7.0
    """
    return _metric("nse_loss", _nse_loss, forecast, y, weights)


@_one_minus(nse_loss)
def nse(forecast: Forecast | ArrayLike, y: ArrayLike, *, weights: Any = None) -> Array:
    """The Nash-Sutcliffe efficiency. Higher is better, 1 is perfect, and `fit` maximises it.

    The arguments are those of `rmse`. It is NaN if the observations are constant.

    Example:
        >>> round(float(nse([2, 4, 6], [1, 2, 3])), 6)
        -6.0
    """
    return _metric("nse", _nse_loss, forecast, y, weights, efficiency=True)


@_loss(root=True)
def kge_loss(
    forecast: Forecast | ArrayLike, y: ArrayLike, *, weights: Any = None, version: Version = 2009
) -> Array:
    """1 − `kge`.

    Example:
        >>> round(float(kge_loss([2, 4, 6], [1, 2, 3], version=2012)), 6)
        1.0
    """
    year = _checked_version("kge_loss", version)
    return _metric("kge_loss", _kge_loss, forecast, y, weights, year)


@_one_minus(kge_loss)
def kge(
    forecast: Forecast | ArrayLike, y: ArrayLike, *, weights: Any = None, version: Version = 2009
) -> Array:
    """The Kling-Gupta efficiency. Higher is better, 1 is perfect, and `fit` maximises it.

    It is 1 − √((r − 1)² + (α − 1)² + (β − 1)²), for the correlation r and the ratio of means β.
    A constant forecast has r = 0. It is NaN if the observations are constant or have mean 0.

    Args:
        forecast: Plain numbers, or a distribution, whose mean is used.
        y: The observations, with the series on the last axis. Pairs with a NaN are skipped.
        weights: A weight for each pair.
        version: With 2009 (Gupta et al.), α is the ratio of standard deviations. With 2012
            (Kling et al.), it is the ratio of coefficients of variation.

    Example:
        >>> round(float(kge([2, 4, 6], [1, 2, 3])), 6)
        -0.414214
    """
    year = _checked_version("kge", version)
    return _metric("kge", _kge_loss, forecast, y, weights, year, efficiency=True)
