"""Run records of different lengths side by side, each to its own last row and no further."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# From a state and some rows to the results of those rows, and the state after them.
Sweep = Callable[[Any, Any], tuple[Any, Any]]

# Up to this many rows, taking them one at a time costs less than compiling the sweep twice.
_FEW_ROWS = 64


def sweep_ragged(sweep: Sweep, state: Any, series: Any, lengths: Array) -> tuple[Any, Any]:
    """`sweep(state, series)`, but with each record's state as it is after `lengths` rows.

    A model gives its state only at the end of a sweep, and sweeps of one row are slow. So each
    record goes in stretches of about √rows as far as they fit, and from there row by row.

    Rows are on the first axis of the series and results, and records on the last of all arrays.
    """
    rows = len(jax.tree.leaves(series)[0])
    if rows <= _FEW_ROWS:
        return _stretches(sweep, state, series, 0 * lengths, lengths, 1, rows)
    size = math.isqrt(rows)
    early, state = _stretches(sweep, state, series, 0 * lengths, lengths, size, rows // size)
    reached = lengths // size * size
    late, state = _stretches(sweep, state, series, reached, lengths, 1, size - 1)
    times = jnp.arange(rows)[:, None]
    places = jnp.where(times < reached, times, rows // size * size + times - reached)
    return jax.tree.map(lambda *both: _at(jnp.concatenate(both), places), early, late), state


def _stretches(
    sweep: Sweep, state: Any, series: Any, first: Array, lengths: Array, size: int, count: int
) -> tuple[Any, Any]:
    """Sweep `count` times `size` rows. A stretch that passes a record's end leaves its state."""

    def stretch(before: Any, number: Array) -> tuple[Any, Any]:
        times = first + number * size + jnp.arange(size)[:, None]
        results, after = sweep(before, jax.tree.map(lambda each: _at(each, times), series))
        within = times[-1] < lengths
        return jax.tree.map(lambda a, b: jnp.where(within, a, b), after, before), results

    state, results = lax.scan(stretch, state, jnp.arange(count))
    return jax.tree.map(lambda each: each.reshape(count * size, -1), results), state


def _at(table: Array, times: Array) -> Array:
    return jnp.take_along_axis(table, times, 0, mode="clip")
