"""Run a model under an ensemble of weather.

Members lie on axis 1 of the forcing and of what a run gives, and on axis 0 of a state.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Mixture
from scorefit.runtime.arrays import PyTree, as_floats, is_traced

from ..model import WatershedModel


def member_forcings(model: WatershedModel, x: Any, count: int | None = None) -> list[Any]:
    """The forcing of each member, of which there must be `count`; or just one if all share it."""
    if not isinstance(x, Mapping):
        return [x]
    columns = {k: as_floats(x[k], f"the forcing's {k}") for k in model.columns if k in x}
    wide = {name: column for name, column in columns.items() if column.ndim == 2}
    widths = {column.shape[1] for column in wide.values()}
    if not wide:
        return [x]
    if len(widths) > 1 or min(widths) < 2 or count not in (None, *widths):
        shapes = ", ".join(f"{name} has shape {column.shape}" for name, column in wide.items())
        raise ValueError(
            f"an ensemble of forcings needs shape (row, member) with "
            f"{count or 'the same two or more'} members, but {shapes}"
        )
    return [{**x, **{k: wide[k][:, i] for k in wide}} for i in range(widths.pop())]


def encoded_members(model: WatershedModel, forcings: list[Any]) -> PyTree:
    """What the model makes of each forcing, side by side."""
    encoded = []
    for member, forcing in enumerate(forcings):
        try:
            encoded.append(model.__encode__(forcing))
        except ValueError as error:
            raise ValueError(f"member {member}: " * (len(forcings) > 1) + str(error)) from None
    stack = jnp.stack if is_traced(encoded) else np.stack
    return jax.tree.map(lambda *columns: stack(columns, 1), *encoded)


def encoded_weather(model: WatershedModel, x: Any) -> PyTree:
    """The model's `__encode__`, with an axis of members only if `x` has one."""
    forcings = member_forcings(model, x)
    return encoded_members(model, forcings) if forcings[1:] else model.__encode__(x)


def weather_features(model: WatershedModel, inputs: PyTree) -> tuple[PyTree, Array]:
    """The model's `__features__` of such inputs."""
    if _width(inputs) is None:
        return model.__features__(inputs)
    features, usable = jax.vmap(model.__features__, 1, (1, 0))(inputs)
    return features, usable.all(0)


def first_member(series: PyTree) -> PyTree:
    """Series with or without members, as those of one run."""
    return series if _width(series) is None else jax.tree.map(lambda a: a[:, 0], series)


def levels_of(state: Any) -> Any:
    """The levels in a runoff model's state, which a subclass with its own call keeps under ""."""
    return state.get("", state) if isinstance(state, Mapping) else state


def members_in(model: WatershedModel, levels: Any) -> int | None:
    """How many runs the levels are of, or None if they are those of a plain run."""
    levels = levels_of(levels)
    name, plain = next(iter(model.initial_state().items()))
    if not isinstance(levels, Mapping) or np.ndim(levels.get(name, 0)) <= np.ndim(plain):
        return None
    return len(levels[name])


def over_members(run: Callable[..., Any], series: PyTree, state: PyTree, held: int | None) -> Any:
    """`run(series, state)`, for each member if the series or the state have members.

    `held` is how many members the state has, or None if it is that of a plain run.
    """
    width = _width(series)
    if width is None and held is None:
        return run(series, state)
    if width and held and width != held:
        raise ValueError(
            f"the state is of {held} members, but the forcing has {width}; go on from a state "
            "that was made with the observed weather"
        )
    axes = (1 if width else None, 0 if held else None)
    return jax.vmap(run, axes, (1, 0))(series, state)


def mixed(forecast: Distribution) -> Distribution:
    """One distribution for each row, from one for each row and perhaps member."""
    members = forecast.batch_shape[1:]
    return Mixture(jnp.full(members, 1 / members[0]), forecast) if members else forecast


def _width(series: PyTree) -> int | None:
    shape = np.shape(series["precip"] if isinstance(series, Mapping) else series)
    return shape[1] if shape[1:] else None
