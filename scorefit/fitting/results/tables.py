"""Lay out parameters and statuses as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_MOST_VALUES = 64


def parameter_table(
    columns: Mapping[str, Mapping[str, Any]], formats: Sequence[str] | None = None
) -> list[str]:
    """One line for each value. `columns` maps a heading to values by name; NaN is left blank."""
    rows = [("", *columns)]
    for name in next(iter(columns.values())):
        values = [np.asarray(column[name]) for column in columns.values()]
        if values[0].size > _MOST_VALUES:
            rows.append((name, f"({values[0].size:,} values)"))
            continue
        for index in np.ndindex(values[0].shape):
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            specs = zip(values, formats or [".7g"] * len(values), strict=True)
            rows.append(
                (label, *("" if np.isnan(v[index]) else f"{v[index]:{f}}" for v, f in specs))
            )
    width = max(len(row[0]) for row in rows)
    return [(row[0].ljust(width) + "".join(f"{x:>15}" for x in row[1:])).rstrip() for row in rows]


def range_table(values: Mapping[str, np.ndarray], fits: np.ndarray) -> list[str]:
    """The least, median and greatest of each value over some fits; nothing if there are none."""
    if fits.size == 0:
        return []
    columns = {
        heading: {name: np.quantile(v[fits], level, axis=0) for name, v in values.items()}
        for heading, level in (("least", 0), ("median", 0.5), ("greatest", 1))
    }
    return ["", *parameter_table(columns)]


def tally(status: np.ndarray, unit: str) -> str:
    """How many fits ended in each way, as in "3 stations: 2 converged, 1 stalled"."""
    kinds, counts = np.unique(status, return_counts=True)
    ends = ", ".join(f"{count:,} {kind}" for kind, count in zip(kinds, counts, strict=True))
    return f"{len(status):,} {unit}: {ends}"
