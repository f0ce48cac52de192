"""A fitted model as one row of numbers, and the forecasts that such rows give."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from scorefit.fitting.holders import settle
from scorefit.fitting.problem.coordinates import path_name
from scorefit.fitting.problem.records import stack_inputs
from scorefit.fitting.results.fit_result import predict_each
from scorefit.io.labelled.inputs import as_x
from scorefit.labelled.chunks import Operand
from scorefit.labelled.coordinates import is_dated
from scorefit.labelled.forecast import Forecast
from scorefit.runtime.arrays import is_array
from scorefit.runtime.calendars import check_steps
from scorefit.runtime.compiled import double_precision


def arrays_of(model: Any) -> dict[str, Any]:
    """A model's arrays, by their paths within it."""
    leaves = jax.tree.leaves_with_path(model)
    return {path_name(path): leaf for path, leaf in leaves if is_array(leaf)}


def with_arrays(model: Any, arrays: dict[str, Any]) -> Any:
    """The model with other arrays at those paths."""
    supply = iter([arrays[name] for name in arrays_of(model)])
    return jax.tree.map(lambda leaf: next(supply) if is_array(leaf) else leaf, model)


def is_casewise(model: Any) -> bool:
    """Whether each case can be forecast on its own."""
    return model.paddable and not model.sequential


def check_times(model: Any, x: xr.DataArray, dim: Hashable) -> None:
    """Raise unless the dates of a forcing follow each other at the model's step."""
    step = model.__inputs__().timestep
    if step is not None and dim in x.indexes and is_dated(x[dim]):
        check_steps(x.indexes[dim], step, "the forcing")


@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """What the fits at all points share.

    Attributes:
        model: A fitted model with zeros in its arrays.
        layout: The paths of those arrays, in the order in which a row of `state` holds them.
        inputs: The names of the variables in `x`, or None if it is one array.
        dates: Those of them that hold dates.
    """

    model: Any
    layout: tuple[str, ...]
    inputs: tuple[str, ...] | None
    dates: tuple[str, ...] = ()

    def as_x(self, arrays: Sequence[np.ndarray]) -> Any:
        """What the model takes as `x`."""
        return as_x(self.inputs, self.dates, arrays)

    @property
    def size(self) -> int:
        """The length of a row."""
        return sum(array.size for array in arrays_of(self.model).values())

    def models(self, state: np.ndarray) -> Any:
        """The models in rows of `state`, with its leading axes on each of their arrays."""
        blank, arrays, start = arrays_of(self.model), {}, 0
        for name in self.layout:
            part = state[..., start : (start := start + blank[name].size)]
            shape = state.shape[:-1] + blank[name].shape
            arrays[name] = part.reshape(shape).astype(blank[name].dtype)
        return with_arrays(self.model, arrays)


class Prediction(Forecast):
    """The forecast of a fit at each point."""

    def __init__(
        self, outline: Outline, operands: list[Operand], series: Hashable | None, units: str | None
    ) -> None:
        self._operands, self._series, self._units = operands, series, units
        self._build = functools.partial(_forecast, outline, len(operands[0].core), series is None)
        # Forecasting one made-up series finds mistakes now, and the parameters' shapes.
        self._probe = [*map(_made_up, operands[:-1]), np.ones((1, outline.size))]
        *x, state = (block[0] for block in self._probe)
        settle(outline.models(state), [outline.as_x(x)])

    def _example(self) -> Any:
        """A plain forecast of this kind, for made-up inputs."""
        with double_precision():
            return self._build(*self._probe)

    def parameters(self) -> xr.Dataset:
        shapes = {name: value.shape[2:] for name, value in _parameters(self._example()).items()}
        size = sum(map(math.prod, shapes.values()))
        flat, found, start = self._apply(_flat_parameters, out={"_value": size}), {}, 0
        for name, shape in shapes.items():
            part = flat.isel(_value=slice(start, start := start + math.prod(shape)))
            several = part.sizes["_value"] > 1
            found[name] = part.rename(_value="component") if several else part.squeeze("_value")
        return xr.Dataset(found)


def _made_up(operand: Operand) -> np.ndarray:
    """Two cases of an input. Members differ, so that they have a spread, and dates are real."""
    if operand.name is None:
        return np.full((1, 2), float(operand.array.min()))
    shape = operand.shape
    return np.ones((1, 2, *shape)) * np.linspace(1, 2, math.prod(shape)).reshape(shape)


def _forecast(outline: Outline, axes: int, casewise: bool, *blocks: np.ndarray) -> Any:
    """The forecast of a block of inputs and states. A row is one case, or a series of them."""
    *x, state = blocks
    if state.ndim == 3:  # In a rolling fit, each case of a series has a state of its own.
        cases = (block.reshape(-1, *block.shape[2:]) for block in blocks)
        places = np.arange(math.prod(state.shape[:2])).reshape(state.shape[:2])
        return _forecast(outline, axes, casewise, *cases)[places]
    first = outline.models(state[0])
    if not casewise:
        rows = settle(first, [outline.as_x(row) for row in zip(*x, strict=True)])[1]
        return predict_each(outline.models(state), stack_inputs(rows, None))
    split = x[0].ndim - axes
    (inputs,) = settle(first, [outline.as_x([a.reshape(-1, *a.shape[split:]) for a in x])])[1]
    inputs = jax.tree.map(lambda a: np.reshape(a, (len(state), -1, *a.shape[1:])), inputs)
    forecast = predict_each(outline.models(state), inputs)
    if split == 2:
        return forecast
    return forecast._map_parameters(lambda value, _: np.asarray(value))[:, 0]


def _parameters(forecast: Any) -> dict[str, np.ndarray]:
    """Each parameter at its full shape. An absent bound is no parameter."""
    found = {}
    for name, value, axes, _ in forecast._parameters():
        if np.ndim(value):
            own = np.shape(value)[np.ndim(value) - axes :]
            found[name] = np.broadcast_to(value, forecast.batch_shape + own)
    return found


def _flat_parameters(forecast: Any) -> np.ndarray:
    values = _parameters(forecast).values()
    return np.concatenate([value.reshape(*forecast.batch_shape, -1) for value in values], -1)
