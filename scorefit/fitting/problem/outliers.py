"""Find values so far from all others that they would upset a fit.

One observation of 1e9 among temperatures sets the units in which a model starts, and the size
against which the test for convergence measures what is left to gain. So such a problem is solved a
second time, with both taken from its other cases, and the fit with the lower loss is kept.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from scorefit.fitting.problem.records import Record
from scorefit.runtime.blocks import extremes

# In units of the spread of the central four fifths of the distinct values.
_FAR = 1e4
_SAMPLE = 64
# A sample gives the spread only roughly, so it clears a record only well within that reach.
_SUSPECT = _FAR / 10


def _fences(ordered: np.ndarray, reach: float = _FAR) -> tuple[np.ndarray, np.ndarray]:
    tail = max(1, len(ordered) // 10)
    low, high = ordered[tail], ordered[-1 - tail]
    return low - reach * (high - low), high + reach * (high - low)


@np.errstate(all="ignore")
def _far_out(values: np.ndarray) -> np.ndarray | None:
    """Which values of a column lie far out; None if none does."""
    ordered = np.sort(values)
    if len(ordered) < 5:
        return None
    low, high = _fences(ordered)
    if low <= ordered[0] and ordered[-1] <= high:
        return None
    # Most of a record of rain may be zero.
    if len(distinct := np.unique(ordered[np.isfinite(ordered)])) < 5:
        return None
    low, high = _fences(distinct)
    far = ((values < low) | (values > high)) & np.isfinite(values)
    return far if far.any() else None


@np.errstate(all="ignore")
def far_cases(records: Sequence[Record]) -> dict[int, np.ndarray]:
    """For each record that has any, by its place, the scored cases whose y lies far out."""
    if any(record.y.ndim != 1 for record in records):
        return {}
    # As in `_suspect_columns`, a sample rules most records out.
    values = np.concatenate([record.y for record in records]) if records[1:] else records[0].y
    lengths = np.array([len(record.y) for record in records])
    starts = lengths.cumsum() - lengths
    sample = values[starts + lengths * np.arange(_SAMPLE)[:, None] // _SAMPLE]
    low, high = _fences(np.sort(sample, 0), _SUSPECT)
    calm = (low <= np.fmin.reduceat(values, starts)) & (np.fmax.reduceat(values, starts) <= high)
    found = {i: _far_out(_scored(records[i], records[i].y)) for i in np.flatnonzero(~calm).tolist()}
    return {place: far for place, far in found.items() if far is not None}


def _scored(record: Record, column: np.ndarray) -> np.ndarray:
    return np.where(record.observed(), column, np.nan)


@np.errstate(all="ignore")
def _suspect_columns(leaf: np.ndarray) -> Iterator[np.ndarray]:
    """Sorting every column would cost as much as a quick fit, so a sample rules most out."""
    table = leaf.reshape(len(leaf), -1)
    low, high = _fences(np.sort(table[:: len(table) // _SAMPLE + 1], 0), _SUSPECT)
    least, most = extremes(table)
    calm = (low <= least) & (most <= high)
    return (table[:, place] for place in np.flatnonzero(~calm))


def _first_far(record: Record, arrays: Sequence[Any]) -> tuple[float, int] | None:
    """A far value in the first of the arrays' columns that has one, and its row."""
    rows = len(record.y)
    for array in map(np.asarray, arrays):
        if rows < 5 or array.dtype.kind != "f" or array.shape[:1] != (rows,) or not array.size:
            continue
        for column in _suspect_columns(array):
            if (far := _far_out(_scored(record, column))) is not None:
                return column[far.argmax()], int(far.argmax())
    return None


def remarks(record: Record) -> list[str]:
    """What to tell the user about the first far value in y, and in x."""
    data = {"y": [record.y] if record.y.ndim == 1 else [], "x": jax.tree.leaves(record.inputs)}
    return [
        f"{name} has {found[0]:g} at row {found[1]}, which is over {_FAR:,.0f} times further out "
        "than the other values spread, and may decide the fit; if it is an error, mark it with NaN"
        for name, arrays in data.items()
        if (found := _first_far(record, arrays))
    ]
