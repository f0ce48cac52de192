"""The states of many runs of one model, as one state."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from scorefit.fitting.online.entries import Entries, trimmed
from scorefit.runtime.arrays import PyTree


def as_one_state(states: PyTree) -> PyTree:
    """Trim states that are stacked on their first axis. An entry stays while any run needs it."""

    def turned(part: Entries) -> Entries:
        return Entries(np.any(part.live, 0), _swapped((part.live, part.values)))

    return trimmed(_with_entries(turned, jax.device_get(states)))


def by_run(state: PyTree, runs: int) -> PyTree:
    """Undo `as_one_state`."""
    states = _with_entries(lambda part: Entries(*_swapped(part.values)), state)
    if any(np.shape(leaf)[:1] != (runs,) for leaf in jax.tree.leaves(states)):
        raise ValueError(f"the state is not that of this result's {runs:,} runs")
    return states


def _with_entries(change: Callable[[Entries], Entries], state: PyTree) -> PyTree:
    def is_entries(part: Any) -> bool:
        return isinstance(part, Entries)

    return jax.tree.map(lambda v: change(v) if is_entries(v) else v, state, is_leaf=is_entries)


def _swapped(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda array: np.swapaxes(array, 0, 1), arrays)
