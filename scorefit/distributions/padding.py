"""Work on a forecast's cases at a standard length, so that a similar number compiles nothing."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from scorefit.distributions.forecast import Forecast, has_undeclared_arrays
from scorefit.runtime.lengths import can_pad, lengthened, shortened, standard_length

# Fewer cases than this are padded to it, unless each has many numbers.
_LEAST = 64
_FEW_VALUES = 2**14


def is_paddable(forecast: Forecast, *others: Any) -> bool:
    """`can_pad`, unless an array that no field declares may have a value for each case."""
    if not can_pad((forecast, others)):
        return False
    return not has_undeclared_arrays(forecast, forecast._flat_parameters())


def resized(forecast: Forecast, back: int, size: int, resize: Callable[..., Any]) -> Any:
    """The forecast with `resize(value, axis=)` for each parameter that has an axis of its cases.

    That axis is number `-back` among those of the cases, so 1 is the last, and has the given size.
    """

    def change(value: Any, axes: int) -> Any:
        axis = np.ndim(value) - axes - back
        return resize(value, axis=axis) if axis >= 0 and np.shape(value)[axis] == size else value

    return forecast._map_parameters(change)


def first_cases(forecast: Any, count: int, length: int) -> Any:
    """The first `count` cases of a forecast, or of point forecasts, that was padded to `length`."""
    cut = functools.partial(shortened, length=count)
    if isinstance(forecast, Forecast):
        axes = len(forecast.batch_shape)
        return resized(forecast, axes, length, cut) if axes else forecast
    return jax.tree.map(lambda a: cut(a) if np.shape(a)[:1] == (length,) else a, forecast)


def at_standard_length(
    function: Callable[..., Any], forecast: Forecast, *points: Any, others: Any = ()
) -> Any:
    """`function(forecast, *points)`, which treats each case on its own.

    The longest axis of the cases is padded. `others` is all else that the function reads: if an
    option may have a value for each case, nothing is padded.
    """
    own = [point.shape[: point.ndim - forecast.event_ndim] for point in points]
    shape = np.broadcast_shapes(forecast.batch_shape, *own)
    if math.prod(shape) < 2 or not is_paddable(forecast, points, others):
        return function(forecast, *points)
    size, back = max(shape), len(shape) - int(np.argmax(shape))
    few = max(map(np.size, jax.tree.leaves((forecast, points)))) * _LEAST <= _FEW_VALUES * size
    length = standard_length(size, 4 if size < _FEW_VALUES else 8, _LEAST if few else 1)
    if length == size or any(size in np.shape(leaf) for leaf in jax.tree.leaves(others)):
        return function(forecast, *points)
    pad = functools.partial(lengthened, length=length)
    longer = [
        pad(point, axis=len(cases) - back)
        if cases[-back:][:1] == (size,) and len(cases) >= back
        else point
        for point, cases in zip(points, own, strict=True)
    ]
    found = function(resized(forecast, back, size, pad), *longer)
    return shortened(found, size, -back - (0 if points else forecast.event_ndim))
