"""The station, the time and the lead time of each row."""

import datetime
import math
import re
import warnings
from typing import Any

import numpy as np

from scorefit.runtime.arrays import as_floats, unmasked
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


def as_keys(values: Any) -> np.ndarray:
    """`station_key` of each value, as an array of text."""
    items = as_column(values, "a column of ids or text", None, len(values)).tolist()
    found = {item: station_key(item) for item in set(items)}
    return np.array([found[item] for item in items], str)


def with_gaps(keys: np.ndarray) -> np.ndarray:
    """Undo `as_keys`: None for an empty text."""
    return np.array([key or None for key in keys.tolist()], object)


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


def read_leads(values: Any, name: Any) -> tuple[np.ndarray, bool]:
    """A column of lead times, and whether they are durations such as "36h". Those are in days."""
    values = np.asarray(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), True
    if values.dtype.kind not in "OUT":
        return np.asarray(as_floats(values, f"column {name!r}")), False
    found, kinds = {}, set()
    for item in set(items := [None if is_missing(item) else item for item in values.tolist()]):
        amount, unit = np.nan if item is None else item, None
        if isinstance(item, datetime.timedelta):
            amount, unit = item / datetime.timedelta(1), "d"
        elif isinstance(item, str) and (parts := re.fullmatch(r"(.*\d) *([a-z]+)", item.strip())):
            amount, unit = parts.groups()
        try:
            found[item] = float(amount)
            found[item] *= as_span(f"1{unit}", "", True) / DAY if unit else 1.0
        except (TypeError, ValueError):
            raise ValueError(
                f"column {name!r} must hold numbers, or durations such as '36h', but has {item!r}"
            ) from None
        kinds |= set() if item is None else {bool(unit)}
    if len(kinds) > 1:
        raise ValueError(f"column {name!r} mixes plain numbers and durations such as '36h'")
    return np.array([found[item] for item in items]), True in kinds


def counts_hours(values: Any, name: Any) -> bool:
    """Whether the plain numbers in a column of lead times are hours, by its name or its values."""
    leads, durations = read_leads(values, name)
    words, leads = set(re.findall("[a-z]+", str(name).casefold())), leads[leads > 0]
    if durations or words & {"d", "day", "days"}:
        return False
    if words & {"h", "hr", "hrs", "hour", "hours", "fhr", "fhour"}:
        return True
    # Steps of 3, 6 or 12 are usual for hours, and those of 30 for days.
    if (leads % 3).any() or (leads % 12).all() or not (leads % 30).any():
        return False
    warnings.warn(
        f"the lead times in column {name!r} are taken as hours; to say which unit they have, write "
        f"them as {leads.max():g}h or {leads.max():g}d, or end the name in _hours or _days",
        stacklevel=1,
    )
    return True


def as_leads(values: Any, name: Any, dates: bool, hours: bool) -> np.ndarray:
    """A column of lead times in the units of `as_times`. Plain numbers are days, or `hours`."""
    leads, durations = read_leads(values, name)
    if (wrong := (leads < 0) | np.isinf(leads)).any():
        raise ValueError(f"column {name!r} has a lead time of {leads[wrong][0]:g}")
    if durations and not dates:
        raise ValueError(f"the times are numbers, so column {name!r} must hold numbers too")
    return np.round(leads * (3600 if hours and not durations else DAY), 3) if dates else leads


def match_leads(known: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Each row's place among sorted lead times, or −1, with a warning of those that are new."""
    found = np.where(np.isin(leads, known), np.searchsorted(known, leads), -1)
    if new := np.count_nonzero((found < 0) & ~np.isnan(leads)):
        warnings.warn(
            f"{new:,} rows have a lead time that the fit did not see, and get no forecast",
            stacklevel=3,
        )
    return found


def issue_times(times: np.ndarray, leads: Any) -> np.ndarray:
    """The latest time whose observation each row may use.

    It is a few roundings late, since 0.3 − 0.1 falls just short of 0.2; and at a lead of 0 as many
    early, since a forecast must not see its own observation.
    """
    slack = 4 * np.spacing(np.abs(times) + leads)
    return times - leads + np.where(leads > 0, np.minimum(slack, leads / 2), -slack)


def warn_of_repeats(times: np.ndarray, places: np.ndarray, leads: np.ndarray) -> None:
    """Rows alike in all three often come from several lead times, or from a file added twice."""
    keys = np.column_stack(np.broadcast_arrays(times, places, leads))
    rows = np.flatnonzero(~np.isnan(keys).any(1))
    order = rows[np.lexsort(keys[rows].T)]
    if len(again := order[1:][(np.diff(keys[order], axis=0) == 0).all(1)]):
        warnings.warn(
            f"{len(again):,} rows repeat the station, time and lead of an earlier one (the first "
            f"is row {again.min()}), and each counts as a case; if they are forecasts of several "
            "lead times, give the column of those as the lead",
            stacklevel=3,
        )
