"""The station and the time of each row."""

import datetime
import math
import re
from typing import Any

import numpy as np

from scorefit.runtime.arrays import unmasked
from scorefit.runtime.labels import check_labels

DAY = 86400.0
_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY, "w": 7 * DAY}


def as_column(values: Any, name: str, x: Any, rows: int) -> np.ndarray:
    """A label of any kind for each row of `x`."""
    check_labels("matching rows", {"x": x, name: values})
    # A list that mixes text and NaN would otherwise become all text.
    column = np.asarray(values, object) if isinstance(values, list | tuple) else unmasked(values)
    if column.shape != (rows,):
        raise ValueError(
            f"{name} needs one value for each of {rows} rows, but has shape {column.shape}"
        )
    return column


def is_missing(value: Any) -> bool:
    """Whether a label is None, NaN, NaT or NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value.
        return True


def station_key(value: Any) -> str:
    """What ids are matched by: 7, 7.0 and "7" are one station, "007" another, and "" none."""
    if is_missing(value):
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return value.decode() if isinstance(value, bytes) else str(value)


def find_stations(station: Any, x: Any, rows: int) -> np.ndarray:
    """The distinct ids, sorted: as numbers if all are, and otherwise as text."""
    ids = list(filter(station_key, set(as_column(station, "station", x, rows).tolist())))
    if not ids:
        raise ValueError("station holds no id: all are missing")
    if all(isinstance(value, int | float | np.number) for value in ids):
        numbers = np.array(sorted(ids))
        if numbers.dtype.kind in "if":
            return numbers
    return np.array(sorted(set(map(station_key, ids))))


def match_stations(stations: np.ndarray, station: Any, x: Any, rows: int) -> np.ndarray:
    """Each row's place in `stations`, or −1."""
    places = {station_key(value): place for place, value in enumerate(stations.tolist())}
    values = as_column(station, "station", x, rows).tolist()
    found = {value: places.get(station_key(value), -1) for value in set(values)}
    return np.array([found[value] for value in values], int)


def as_times(time: Any, x: Any, rows: int) -> tuple[np.ndarray, bool]:
    """Times as numbers, with NaN for a gap, and whether they are dates, in seconds from 1970."""
    column = as_column(time, "time", x, rows)
    if column.dtype.kind in "iuf":
        return _finite(column.astype(float)), False
    if column.dtype.kind != "M":
        items = [None if is_missing(item) or item == "" else item for item in column.tolist()]
        if all(item is None or isinstance(item, int | float | np.number) for item in items):
            return _finite(np.array(items, float)), False
        moments = {item: _moment(item) for item in set(items)}
        column = np.array([moments[item] for item in items], "datetime64[us]")
    return (column.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"), True


def _finite(times: np.ndarray) -> np.ndarray:
    if np.isinf(times).any():
        raise ValueError(f"time is infinite at row {np.isinf(times).argmax()}")
    return times


def _moment(item: Any) -> np.datetime64:
    moment = item
    try:
        if hasattr(item, "start_time"):  # A period of pandas.
            moment = item.start_time
        elif hasattr(item, "calendar"):  # A date of a climate model.
            moment = datetime.datetime.fromisoformat(item.isoformat())
        elif isinstance(item, str):
            moment = datetime.datetime.fromisoformat(item.strip())
        if not (moment is None or isinstance(moment, datetime.date | np.datetime64)):
            raise ValueError
    except ValueError:
        raise ValueError(
            f"time must hold numbers, or dates like 2001-12-31, but has {item!r}"
        ) from None
    if isinstance(moment, datetime.datetime) and moment.tzinfo is not None:
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(moment, "us")


def as_span(value: Any, name: str, dates: bool) -> float:
    """A length of time in the units of `as_times`. With dates, a plain number counts days."""
    amount, unit = value, None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        amount, unit = np.timedelta64(value) / np.timedelta64(1, "s"), 1.0
    elif isinstance(value, str) and (
        found := re.fullmatch(r"(.+?) *(s|min|h|d|w)", value.strip().lower())
    ):
        amount, unit = found[1], _UNITS[found[2]]
    try:
        span = float(amount)
    except (TypeError, ValueError):
        span = math.nan
    if not span > 0:
        raise ValueError(
            f"{name} must be a positive number, or a duration such as '36h', but got {value!r}"
        )
    if unit is not None and not dates:
        raise ValueError(f"the times are numbers, so {name} must be one too, but got {value!r}")
    return span * (unit or (DAY if dates else 1.0))
