"""Turn the table that a sequential model reads into the rows of a journal, and back."""

import ast
from typing import Any

import numpy as np

from scorefit.fitting.inputs import Inputs, column, is_table, names_in
from scorefit.fitting.online.journal import OBSERVED, Journal
from scorefit.fitting.subsets.labels import as_keys, as_times, read_leads, with_gaps
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.calendars import times_of

_DATE = "date"


def table_of(wanted: Inputs, x: Any) -> Any:
    """The part of `x` that has a row for each forecast."""
    return column(x, "forcing") if wanted.series else x


def times_in(wanted: Inputs, x: Any) -> tuple[np.ndarray, bool] | None:
    """The valid times as `as_times` gives them, if the rows have any."""
    if not is_table(x) or not is_table(table := table_of(wanted, x)):
        return None
    values = column(table, wanted.time) if wanted.time else times_of(table)
    if values is None or (len(values) and hasattr(next(iter(values)), "calendar")):
        return None
    if getattr(values, "tz", None) is not None:
        values = values.tz_convert(None)
    return as_times(values, None, len(values))


def _place_of(wanted: Inputs) -> str | None:
    return wanted.series or next(iter(wanted.labels), None)


def _key(name: Any) -> str:
    return f"column {name!r}"


def as_rows(wanted: Inputs, x: Any, y: Any = None, whole: bool = True) -> Journal:
    """The rows of `x`. `y` stands in for its column of observations.

    Without `whole`, `x` may lack all the inputs, and so give just observations.
    """
    if (found := times_in(wanted, x)) is None:
        raise ValueError(f"the rows need their dates, in a column {_DATE!r} or as the index")
    (time, dates), table, place = found, table_of(wanted, x), _place_of(wanted)
    members = () if isinstance(wanted.members, bool) else wanted.members
    keys, present = (wanted.time or _DATE, place, wanted.observed), names_in(table)
    needed = [name for name in (*wanted.columns, *members, *wanted.labels) if name not in keys]
    if not whole and not set(needed) - {wanted.lead} & set(present):
        needed = []
    elif wanted.others:
        needed += [name for name in present if name not in keys and isinstance(name, str)]
    columns = {_key(name): _plain(column(table, name), name in wanted.labels) for name in needed}
    if wanted.observed and (y is not None or wanted.observed in present):
        observed = table[wanted.observed] if y is None else y
        columns[OBSERVED] = np.array(as_floats(observed, "the observations"), float)
    lead, ids = np.zeros(len(time)), np.full(len(time), "")
    if wanted.lead and needed:
        lead = read_leads(column(table, wanted.lead), wanted.lead)[0]
    if place is not None:
        ids = as_keys(column(table, place))
    if wrong := [name for name, values in columns.items() if values.shape[:1] != time.shape]:
        raise ValueError(f"{wrong[0]} needs a value for each of the {len(time)} rows")
    return Journal(time, ids, lead, columns, dates, apart=not wanted.time)


def _plain(values: Any, label: bool) -> np.ndarray:
    """A copy as numbers, or else as text."""
    array = np.asarray(getattr(values, "members", values))
    if array.dtype.kind == "m":
        seconds = as_keys(array / np.timedelta64(1, "s"))
        return np.where(np.isnat(array), "", np.strings.add(seconds, "s"))
    if array.dtype.kind == "M":
        return np.where(np.isnat(array), "", np.datetime_as_string(array, "s"))
    if label or array.dtype.kind in "UST" or any(type(item) is str for item in _objects(array)):
        return as_keys(values)
    try:
        return np.array(as_floats(array if array.ndim > 1 else values, "a column"), float)
    except TypeError:
        return as_keys(values)


def _objects(array: np.ndarray) -> set[Any]:
    return set(array.ravel().tolist()) if array.dtype.kind == "O" else set()


def as_x(wanted: Inputs, rows: Journal, x: Any) -> Any:
    """Undo `as_rows`. `x` supplies what has no rows, which is the attributes of basins."""
    table: dict[Any, Any] = {}
    for key, values in rows.columns.items():
        name = wanted.observed if key == OBSERVED else _name(key)
        table[name] = with_gaps(values) if values.dtype.kind == "U" else values
    table[wanted.time or _DATE] = rows.time
    if rows.dates:
        moments = np.round(np.nan_to_num(rows.time) * 1e6).astype("M8[us]")
        table[wanted.time or _DATE] = np.where(
            np.isnan(rows.time), np.datetime64("NaT", "us"), moments
        )
    if (place := _place_of(wanted)) is not None:
        table[place] = with_gaps(rows.place)
    return {**x, "forcing": table} if wanted.series else table


def _name(key: str) -> Any:
    return ast.literal_eval(key.removeprefix("column "))
