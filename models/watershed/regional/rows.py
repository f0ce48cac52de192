"""Find each basin's record in a long table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scorefit.fitting.subsets.labels import station_key
from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.calendars import check_steps, times_of

from ..forcing import naming, read_forcing

_ANY = Domain(closed=(True, True), missing=True)


class Rows(NamedTuple):
    """A long table, whose rows may be in any order.

    Attributes:
        ids: The basins, sorted.
        records: For each, the numbers of its rows in the order of time.
        forcing: The columns that a model reads, in the order of the table.
    """

    ids: list[str]
    records: list[np.ndarray]
    forcing: dict[str, np.ndarray]


def listed(names: Sequence[str], noun: str = "basin") -> str:
    """Some names for a message, as in "basins 1, 2 and 3"."""
    if len(names) == 1:
        return f"{noun} {names[0]}"
    last = names[-1] if len(names) <= 10 else f"{len(names) - 9:,} more"
    return f"{noun}s {', '.join(names[: min(9, len(names) - 1)])} and {last}"


def as_frame(table: Any, name: str, needed: Sequence[str]) -> pd.DataFrame:
    """A DataFrame from one or from a mapping, with any `needed` level of its index as a column."""
    if not hasattr(table, "columns") and not isinstance(table, Mapping):
        raise TypeError(
            f"the {name} must be a DataFrame or a mapping of columns, "
            f"but got {type(table).__name__}"
        )
    frame = pd.DataFrame({k: table[k] for k in table}) if isinstance(table, Mapping) else table
    frame = frame if hasattr(frame, "iloc") else pd.DataFrame({k: table[k] for k in table.columns})
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise ValueError(f"there are two columns {twice[0]!r} in the {name}")
    levels = [level for level in frame.index.names if level in needed and level not in frame]
    return frame.reset_index(levels) if levels else frame


def ids_in(frame: pd.DataFrame, basin: str, name: str) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the distinct ids, and those in order."""
    if basin not in frame:
        raise ValueError(
            f"there is no column {basin!r} for the basins' ids in the {name}, which has: "
            f"{', '.join(map(str, frame.columns))}. Name another with Regional(basin=...)"
        )
    codes, values = pd.factorize(frame[basin], use_na_sentinel=False)
    ids, places = np.unique([station_key(value).strip() for value in values], return_inverse=True)
    codes = places.astype(np.int32)[codes]
    if len(ids) and not ids[0]:
        raise ValueError(f"row {codes.argmin()} of the {name} has no {basin}")
    return codes, ids.tolist()


def read_rows(
    table: Any, basin: str, columns: Mapping[str, Domain], timestep: float, sole: str | None
) -> Rows:
    """Check a long table. That of a `sole` basin needs neither ids nor dates."""
    frame = as_frame(table, "forcing", (basin, "date"))
    if not len(frame):
        raise ValueError("the forcing has no rows")
    if sole is not None and basin not in frame:
        codes, ids = np.zeros(len(frame), np.int32), [sole]
    else:
        codes, ids = ids_in(frame, basin, "forcing")
    if (dates := times_of(frame)) is None and sole is None:
        raise ValueError("the forcing needs a column 'date', of dates or of text like 2001-12-31")
    if dates is not None and dates.hasnans:
        row = int(dates.isna().argmax())
        raise ValueError(f"row {row} of the forcing, of basin {ids[codes[row]]}, has no date")
    days = np.arange(len(frame)) if dates is None else pd.factorize(dates, sort=True)[0]
    order = np.lexsort((days, codes)).astype(np.int32)
    repeated = np.flatnonzero((np.diff(days[order]) == 0) & (np.diff(codes[order]) == 0))
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        more = f"; {repeated.size - 1:,} more rows repeat others" * (repeated.size > 1)
        raise ValueError(
            f"basin {ids[codes[first]]} has the date {str(dates[first]).removesuffix(' 00:00:00')} "
            f"twice, in rows {first} and {second} of the forcing{more}"
        )
    # Raises the usual message if a column is missing.
    read_forcing(frame[:1].drop(columns="date", errors="ignore"), dict.fromkeys(columns, _ANY))
    forcing = {
        name: np.asarray(as_floats(frame[name], f"the forcing's {name}")) for name in columns
    }
    records = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for name, rows in zip(ids, records, strict=True):
        with naming(f"basin {name}"):
            labels = None if dates is None else dates[rows]
            if labels is not None:
                check_steps(labels, timestep, "the forcing")
            if not all(columns[k].contains(values[rows]).all() for k, values in forcing.items()):
                read_forcing({k: pd.Series(v[rows], labels) for k, v in forcing.items()}, columns)
    return Rows(ids, records, forcing)
