"""Read the columns of a table as numbers, ids, categories, times and lead times."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.fitting.inputs import column, is_text
from scorefit.fitting.subsets.labels import (
    DAY,
    as_column,
    as_times,
    station_key,
)
from scorefit.runtime.arrays import as_floats

from ..members import as_members

_MOST_LEVELS = 50
# In a handful of cases, a column may follow the observations by chance.
_FEWEST_TO_JUDGE = 11


def as_names(names: Any) -> tuple[Any, ...] | None:
    """One column's name or several, as a tuple."""
    if names is None:
        return None
    names = [names] if isinstance(names, str) else names
    return tuple(name.item() if isinstance(name, np.generic) else name for name in names)


def numbers(table: Any, names: Iterable[Any]) -> np.ndarray | None:
    """Columns side by side. An entry of a mapping may itself hold several."""
    parts = []
    for name in names:
        part = column(table, name)
        if hasattr(part, "batch_shape"):
            part = as_members(part, "the model")
        parts.append(part := np.asarray(as_floats(part, f"column {name!r}")))
        if part.ndim not in (1, 2) or len(part) != len(parts[0]):
            raise ValueError(
                f"column {name!r} needs one row for each case, but has shape {part.shape}"
            )
    return np.column_stack(parts) if parts else None


def station_ids(values: Any) -> list[str]:
    """Each row's id as `station_key` spells it."""
    if np.ndim(values) != 1:
        raise ValueError(f"x needs one station for each case, but has shape {np.shape(values)}")
    return [station_key(item) for item in as_column(values, "station", None, len(values)).tolist()]


def places(values: Any, known: Sequence[str]) -> np.ndarray:
    """Each row's place among the known ids, or −1."""
    found = {name: place for place, name in enumerate(known)}
    return np.array([found.get(name, -1) for name in station_ids(values)], np.int32)


def _holds_text(values: Any) -> bool:
    return not hasattr(values, "batch_shape") and np.ndim(values) == 1 and is_text(values)


def holds_dates(values: Any) -> bool:
    """Whether a column holds dates, or text that spells them as ISO 8601 does."""
    try:
        return _holds_text(values) and as_times(values, None, len(values))[1]
    except ValueError:
        return False


def holds_categories(values: Any) -> bool:
    """Whether a column is categorical, or holds text of which none is a number."""
    return hasattr(getattr(values, "dtype", None), "categories") or _holds_text(values)


def common_levels(columns: Sequence[Any]) -> tuple[str, ...]:
    """The commonest categories. One that occurs only once has nothing to teach."""
    counts = collections.Counter(name for each in columns for name in station_ids(each) if name)
    ranked = sorted((-count, name) for name, count in counts.items() if count > 1)
    return tuple(sorted(name for _, name in ranked[:_MOST_LEVELS]))


def indicators(values: Any, levels: Sequence[str]) -> np.ndarray:
    """A column of 0 and 1 for each level. They are all NaN for any other."""
    codes = places(values, levels)[:, None]
    return np.where(codes < 0, np.nan, codes == np.arange(len(levels)))


def times(table: Any, name: Any) -> tuple[np.ndarray, bool]:
    """A column of times, and whether they are dates. Those are given in days from 1970."""
    values = column(table, name)
    try:
        found, dated = as_times(values, None, len(values))
    except ValueError as error:
        raise ValueError(f"column {name!r}: {error}") from None
    return found / DAY if dated else found, dated


def refuse_observations(
    columns: Mapping[Any, np.ndarray], y: np.ndarray, any_units: bool = False
) -> None:
    """A model that is shown its target learns nothing else, and looks perfect."""
    for name, block in columns.items():
        for values in block.reshape(len(y), -1).T:
            both = np.isfinite(values) & np.isfinite(y)
            if both.sum() < _FEWEST_TO_JUDGE or not (np.ptp(values[both]) and np.ptp(y[both])):
                continue
            same = np.abs(values - y)[both].max() < 1e-6 * np.ptp(y[both])
            if same or (any_units and abs(np.corrcoef(values[both], y[both])[0, 1]) > 1 - 1e-10):
                raise ValueError(
                    f"column {name!r} of x is y itself{'' if same else ', in other units'}; drop "
                    "it, or name the columns to use"
                )
