"""Evaluate a function of a forecast and a value for each case, as a user's call.

Formulas are written for valid parameters and for points that are not NaN. This is where anything
else becomes NaN, and where the work is compiled and cut into blocks. When one formula calls
another, none of that is repeated.
"""

import contextvars
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.forecast import Forecast, has_undeclared_arrays
from scorefit.distributions.padding import at_standard_length
from scorefit.numerics.elementwise_slopes import by_slopes, is_eager, with_slopes
from scorefit.runtime.arrays import as_floats, broadcast_shape, is_array, is_traced
from scorefit.runtime.blocks import CACHED_CASES, map_rows, rows_in_block
from scorefit.runtime.compiled import compiled
from scorefit.runtime.jit import at_top_level
from scorefit.runtime.labels import check_labels
from scorefit.runtime.precision import EDGES, onto

_inside = contextvars.ContextVar("inside_a_formula", default=False)

# With fewer cases, a derivative takes longer to set up than to run.
_LEAST_FOR_SLOPES = 2**15


def is_inside() -> bool:
    """Whether the caller is itself a formula."""
    return _inside.get()


def run_inside(formula: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Run a formula, so that the methods and scores which it calls skip their guards."""
    token = _inside.set(True)
    try:
        return formula(*args, **kwargs)
    finally:
        _inside.reset(token)


def case_shape(forecast: Forecast, y: Any, name: str, owner: str) -> tuple[int, ...]:
    """The shape of the cases that a forecast and its observations make together."""
    event = forecast.event_shape
    cases = y.shape[: max(0, y.ndim - len(event))]
    if y.shape[len(cases) :] != event:
        raise ValueError(
            f"{owner}: the forecast has {event[0]} variables, so that must be the length of the "
            f"last axis of {name}, which has shape {y.shape}"
        )
    return broadcast_shape({"the forecast": forecast.batch_shape, name: cases}, owner)


def evaluate(
    formula: Callable[..., Array], forecast: Forecast, y: Any, options: dict, name: str = "y"
) -> Array:
    """`formula(forecast, y, **options)`, with NaN where y is NaN or a parameter is invalid."""
    if is_inside():
        return formula(forecast, jnp.asarray(y, float), **options)
    check_labels(formula.__name__, {"the forecast": forecast, name: y}, not forecast.event_ndim)
    y = as_floats(y, name)
    shape = case_shape(forecast, y, name, formula.__name__)
    if name == "y" and (classes := forecast._classes) is not None:
        classes.check(f"{formula.__name__}: y is a class index, so it", y)
        y = jnp.where(classes.contains(y), y, jnp.nan) if is_traced(y) else y
    single = None if name == "the level" else bool(y.dtype == np.float32)
    guarded = functools.partial(_guarded, formula, options=options, single=single)
    traced = functools.partial(guarded, for_gradients=True)
    large = math.prod(shape) > 64 and not any(
        is_array(leaf) and leaf.ndim for leaf in jax.tree.leaves(options)
    )
    if at_top_level():
        padded = functools.partial(at_standard_length, guarded, others=(formula, options))
        return _in_blocks(guarded, forecast, y, shape, padded) if large else padded(forecast, y)
    if large and math.prod(shape) >= _LEAST_FOR_SLOPES and _suits_slopes(forecast, y, options):

        def find(forecast: Forecast, y: Any, moving: tuple[bool, ...]) -> list[Array]:
            both = functools.partial(_with_slopes, formula, moving=moving, **guarded.keywords)
            return _in_blocks(both, forecast, y, shape, both)

        return by_slopes(traced, find, forecast, y)
    return traced(forecast, y)


def _suits_slopes(forecast: Forecast, y: Any, options: dict) -> bool:
    """Whether this is a derivative, outside `jit`, in parameters that are one number a case."""
    if is_traced(options) or any(map(callable, jax.tree.leaves(options))):
        return False
    return jax.default_backend() == "cpu" and _is_pointwise(forecast) and is_eager((forecast, y))


def _is_pointwise(forecast: Forecast) -> bool:
    """Whether it is of one variable, and all that it holds are parameters of one number a case."""
    axes = [axes for _, axes in forecast._flat_parameters()]
    return not (forecast.event_ndim or any(axes)) and len(axes) == len(jax.tree.leaves(forecast))


def _on_edges(forecast: Forecast, y: Array, options: dict, single: bool) -> Array:
    """y, with the float32 roundings of the forecast's bounds and the score's moved on to them."""
    if y.dtype == np.float32 or forecast.event_ndim:
        return y
    for edges in forecast._edges():
        y = onto(y, *jnp.moveaxis(edges, -1, 0), single=single)
    given = [options[name] for name in EDGES if is_array(options.get(name))]
    return onto(y, *given, single=single)


def _stand_in(y: Array) -> Array:
    """A value to put for a missing observation: another case's, which a formula can likely take."""
    largest = jnp.max(jnp.where(jnp.isfinite(y), y, -jnp.inf))
    return jax.lax.stop_gradient(jnp.where(jnp.isfinite(largest), largest, 1.0))


@compiled
def _guarded(
    formula: Callable[..., Array],
    forecast: Forecast,
    y: Array,
    options: dict,
    single: bool | None,
    for_gradients: bool = False,
) -> Array:
    """`single` says whether y was given in float32, and is None if y is no outcome."""
    missing = jnp.isnan(y).any(tuple(range(-forecast.event_ndim, 0)))
    if for_gradients and y.size:
        # A NaN would reach the gradient of any parameter that cases share.
        y = jnp.where(jnp.isnan(y), 1.0 if forecast._takes_any_value else _stand_in(y), y)
    y = y if single is None else _on_edges(forecast, y, options, single)
    value = run_inside(formula, forecast, y, **options)
    sound = jnp.broadcast_to(
        forecast._is_valid() & ~missing, jnp.broadcast_shapes(forecast.batch_shape, missing.shape)
    )
    return jnp.where(sound, value, jnp.nan)


@compiled
def _with_slopes(
    formula: Callable[..., Array],
    forecast: Forecast,
    y: Array,
    options: dict,
    single: bool | None,
    moving: tuple[bool, ...],
) -> list[Array]:
    """The value of each case, then its slope in each moving leaf of the forecast and y."""
    shape = jnp.broadcast_shapes(forecast.batch_shape, y.shape)
    function = functools.partial(inspect.unwrap(_guarded), formula, options=options, single=single)
    value, slopes = with_slopes(function, (forecast, y), moving, shape)
    return [value, *(jnp.where(jnp.isnan(y), 0.0, slope) for slope in slopes)]


def _in_blocks(
    function: Callable[..., Any],
    forecast: Forecast,
    y: Any,
    shape: tuple[int, ...],
    whole: Callable[..., Any],
) -> Any:
    """`function(forecast, y)`, by blocks of rows; or `whole` if the input is small or unsuited."""
    if jax.default_backend() != "cpu":
        return whole(forecast, y)

    def has_rows(value: Any, axes: int) -> bool:
        return np.ndim(value) - axes == len(shape) and np.shape(value)[0] == shape[0] > 1

    parameters = forecast._flat_parameters()
    if has_undeclared_arrays(forecast, parameters):
        return whole(forecast, y)
    long = [v for v, axes in (*parameters, (y, forecast.event_ndim)) if has_rows(v, axes)]
    if not long or any(len(a.devices()) > 1 for a in long if isinstance(a, jax.Array)):
        return whole(forecast, y)
    long = [np.asarray(array) for array in long]
    pointwise, short = _is_pointwise(forecast), forecast._short_formulas
    if pointwise:
        rows = max(1, CACHED_CASES * (2 if short else 1) // math.prod(shape[1:]))
    else:
        rows = rows_in_block(long)
    if shape[0] <= rows:
        return whole(forecast, y)

    def on_block(*blocks: np.ndarray) -> Any:
        supply = iter(blocks)

        def pick(value: Any, axes: int) -> Any:
            return next(supply) if has_rows(value, axes) else value

        block = forecast._map_parameters(pick)
        return function(block, pick(y, forecast.event_ndim))

    return map_rows(on_block, long, rows, threads=pointwise and not short)
