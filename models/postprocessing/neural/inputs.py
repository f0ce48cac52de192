"""Find the members, the other predictors and the station in a table, by name."""

from typing import Any

import numpy as np

from scorefit.fitting.inputs import column, is_table
from scorefit.fitting.subsets.labels import as_column, station_key
from scorefit.runtime.arrays import as_floats

from ..members import as_members


def as_names(names: Any) -> tuple[Any, ...] | None:
    """One column's name or several, as a tuple."""
    if names is None:
        return None
    names = [names] if isinstance(names, str) else names
    return tuple(name.item() if isinstance(name, np.generic) else name for name in names)


def as_table(x: Any) -> Any:
    """A DataFrame or a mapping as it is. Anything else is taken for the members."""
    return x if is_table(x) else {"members": x}


def numbers(table: Any, names: tuple[Any, ...]) -> np.ndarray | None:
    """Columns side by side. An entry of a mapping may itself hold several."""
    parts = []
    for name in names:
        part = column(table, name)
        if hasattr(part, "batch_shape"):
            part = as_members(part, "NeuralRegression")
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
