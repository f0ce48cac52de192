"""Run a runoff model with many sets of parameters, a block of them at a time."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from scorefit.distributions.ensemble import is_point
from scorefit.fitting.holders import advanced, features_of, forecast_of
from scorefit.fitting.model import Model, as_model
from scorefit.fitting.problem.coordinates import free_parameters, with_values
from scorefit.runtime.arrays import Data, PyTree
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, compiled
from scorefit.runtime.devices import Grid

from ..model import WatershedModel

Values = Mapping[str, np.ndarray]

# How many runs a device takes at once: a CPU, and an accelerator.
_BLOCK_RUNS = 64
_RUNS_TOGETHER = 1024


def check_runoff(model: Model, x: Data, caller: str) -> None:
    """Refuse a model that does not give one flow a row."""
    is_runoff = isinstance(as_model(model), WatershedModel)
    if not (is_runoff or (as_model(model).sequential and is_point(model(x)))):
        raise TypeError(
            f"{caller} needs a runoff model such as Hymod(), but got a {type(model).__name__}"
        )


def dimensions(model: Model) -> int:
    """How many numbers a set of parameters has."""
    return sum(np.size(value) for value, _ in free_parameters(model).values())


def from_cube(model: Model, cube: np.ndarray, log: bool, caller: str) -> dict[str, np.ndarray]:
    """By name, the parameters at points of the unit cube, which spans their search intervals."""
    values = {}
    for name, (value, domain) in free_parameters(model).items():
        lower, upper = domain.lower, domain.upper
        if not math.isfinite(upper - lower):
            raise ValueError(f"{caller} needs finite bounds for {name}: pass bounds= or fixed=")
        unit, cube = cube[:, : np.size(value)], cube[:, np.size(value) :]
        if log and domain.log and lower > 0:
            spread = lower * (upper / lower) ** unit
        else:
            spread = lower + (upper - lower) * unit
        values[name] = np.clip(spread, lower, upper).reshape(len(cube), *np.shape(value))
    return values


def take(sets: PyTree, runs: Any) -> PyTree:
    """Some of the runs, which are on the first axis of all arrays."""
    return jax.tree.map(lambda array: array[runs], sets)


def run_all(
    run: Callable[[Model, Any, Any, Grid], Any],
    model: Model,
    sets: PyTree,
    inputs: Any,
    keep: Callable[[slice, Any], None],
) -> None:
    """Hand `keep` each block of runs and its result, from any thread.

    `run` is `discharge`, for sets of parameters, or `continued`, for those and their states.
    """
    runs = len(jax.tree.leaves(sets)[0])
    grid = Grid.of(runs)
    size = grid.problems * (_RUNS_TOGETHER if grid.together else _BLOCK_RUNS)

    def block(start: int) -> None:
        stop = min(start + size, runs)
        filled = np.minimum(np.arange(start, start + size), stop - 1)
        found = jax.device_get(run(model, take(sets, filled), inputs, grid))
        keep(slice(start, stop), take(found, slice(stop - start)))

    in_threads(block, range(0, runs, size))


@compiled(keep_digits=True)
def discharge(model: Model, values: Values, inputs: Any, grid: Grid) -> Array:
    """The flow by run and row."""

    def one(model: Model, features: Any, own: Values) -> Array:
        return forecast_of(with_values(model, own), features).members[:, 0]

    return _side_by_side(one, model, values, inputs, grid)


@compiled(keep_digits=True)
def continued(model: Model, sets: tuple[Values, PyTree], inputs: Any, grid: Grid) -> Any:
    """The flow by run and row, from each run's state or else None; and the final states."""

    def one(model: Model, features: Any, own: tuple[Values, PyTree]) -> tuple[Array, PyTree]:
        forecast, state = advanced(with_values(model, own[0]), features, own[1])
        return forecast.members[:, 0], state

    return _side_by_side(one, model, sets, inputs, grid)


def _side_by_side(
    one: Callable[[Model, Any, Any], Any], model: Model, sets: PyTree, inputs: Any, grid: Grid
) -> Any:
    def part(shared: Packed, sets: PyTree) -> Any:
        model, inputs = shared.value
        features = features_of(model, inputs)[0]
        return jax.vmap(lambda own: one(model, features, own))(sets)

    return grid.split(part, (), ("problem",), result=("problem",))(Packed((model, inputs)), sets)
