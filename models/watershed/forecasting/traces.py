"""Carry a model's state along a record, and branch off members of flow at each issue."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions import Ensemble
from scorefit.fitting import Model, advance
from scorefit.runtime.arrays import PyTree
from scorefit.runtime.compiled import Packed, compiled

from .weather import Outlook

# How many runs go side by side, and the most rows whose states are held at once.
_RUNS = 2048
_ROWS = 256


def issue_all(
    model: Model, record: dict[str, np.ndarray], state: PyTree, outlook: Outlook, levels: np.ndarray
) -> np.ndarray:
    """Flows of shape (issue, lead, member), block by block with one compilation."""
    rows, (count, leads) = outlook.rows, levels.shape
    first, last = rows[0], rows[-1]
    begun, state = advance(model, {k: v[: first + 1] for k, v in record.items()}, state)
    if (shape := getattr(begun, "batch_shape", None)) != (first + 1,):
        raise TypeError(
            f"a hindcast needs one distribution for each row, but {type(model).__name__} gives "
            + (f"{shape[1:]} of them" if shape else f"a {type(begun).__name__}")
        )
    traces = min(count, outlook.traces.max())
    size = int(np.clip(_RUNS // traces * (last - first + 1) // len(rows), 1, _ROWS))
    starts = np.arange(first, last + 1, size)
    ends = np.searchsorted(rows, [*starts, last + 1])
    flows = np.empty((len(rows), leads, count))
    for start, begin, end in zip(starts, ends[:-1], ends[1:], strict=True):
        at = np.minimum(begin + np.arange(np.diff(ends).max()), len(rows) - 1)
        following = np.minimum(start + 1 + np.arange(size), last)
        issues = (
            np.clip(rows[at] - start, 0, size - 1),
            {name: cube[:, :traces] for name, cube in outlook.weather(at).items()},
            np.arange(count) % outlook.traces[at, None],
        )
        state, found = _block(
            model, state, {k: v[following] for k, v in record.items()}, issues, levels
        )
        flows[begin:end] = np.asarray(found)[: end - begin]
    return flows


def shuffled_levels(members: int, leads: int, seed: int) -> np.ndarray:
    """Evenly spaced levels at each lead, of shape (member, lead), ranked as random walks are.

    An error builds up from the issue on, so that it is much alike at neighbouring leads.
    """
    walks = np.random.default_rng(seed).standard_normal((leads, members)).cumsum(0).T
    return (walks.argsort(0).argsort(0) + 0.5) / members


@compiled(keep_digits=True)
def _block(model: Model, state: PyTree, rows: Any, issues: Any, levels: Any) -> Any:
    """The state after `rows`, and the members of the issues, each from the state before a row."""
    places, weather, pairing = issues

    def step(state: PyTree, row: Any) -> Any:
        return advance(model, {name: value[None] for name, value in row.items()}, state)[1], state

    state, states = lax.scan(step, state, rows)
    states = jax.tree.map(lambda leaf: leaf[places], states)
    return state, jax.vmap(functools.partial(_members, model, levels))(states, weather, pairing)


def _members(model: Model, levels: Array, state: PyTree, weather: Any, pairing: Array) -> Array:
    """One issue's flows by lead and member. `pairing` gives each member its trace of weather."""
    gauge = model.__inputs__().observed
    unread = {gauge: jnp.full(levels.shape[1], jnp.nan)} if gauge else {}
    forecasts = jax.vmap(lambda trace: Packed(advance(model, trace | unread, state)[0]))(weather)

    def member(number: Array, trace: Array, level: Array) -> Array:
        forecast = jax.tree.map(lambda leaf: leaf[trace], forecasts).value
        if isinstance(forecast, Ensemble) and forecast.weights is None:
            return forecast.members[:, number % forecast.members.shape[1]]
        return forecast.quantile(level)

    return jax.vmap(member, out_axes=1)(jnp.arange(len(levels)), pairing, levels)
