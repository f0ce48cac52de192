"""Check that the rows of a record follow each other, on any calendar."""

from typing import Any

import numpy as np

from scorefit.runtime.arrays import is_traced


def leap_days_left_out(dates: Any) -> np.ndarray:
    """For each step of a record on the 365-day calendar, whether it passes a 29 February.

    Climate models use that calendar. A record that has any 29 February is not on it.
    """
    days = np.asarray(dates, "M8[D]")
    march = (days.astype("M8[Y]") + np.timedelta64(2, "M")).astype("M8[D]")
    leap = march - days.astype("M8[Y]") == np.timedelta64(60, "D")
    if (leap & (days == march - np.timedelta64(1, "D"))).any():
        return np.zeros(len(days) - 1, bool)
    return leap[:-1] & (days[:-1] < march[:-1]) & (days[1:] >= march[:-1])


def check_steps(dates: Any, timestep: float | None, name: str) -> None:
    """Raise unless a pandas index of dates rises by `timestep` days, or else by any one step."""
    if len(dates) < 2:
        return
    if dates.hasnans:
        raise ValueError(f"{name} has no readable date at row {dates.isna().argmax()}")
    if dates.dtype.kind == "O":
        steps = np.array([step.total_seconds() for step in np.diff(dates.to_numpy())]) / 86400
    else:
        steps = np.asarray((dates[1:] - dates[:-1]).total_seconds()) / 86400
    expected = timestep or float(np.median(np.abs(steps)))
    # A change to or from summer time makes a day an hour shorter or longer.
    slack = 1.01 / 24 if expected >= 1 else 1e-3 * expected
    uneven = np.abs(steps - expected) > slack
    if uneven.any() and dates.dtype.kind != "O":
        uneven &= np.abs(steps - leap_days_left_out(dates.tz_localize(None)) - expected) > slack
    for wrong, fault in (
        (steps < 0, "are not in order"),
        (steps == 0, "repeat"),
        (uneven, "do not match the model's timestep" if uneven.all() else "skip or are uneven"),
    ):
        if wrong.any():
            row = int(wrong.argmax()) + 1
            raise ValueError(
                f"{name}'s dates {fault}: row {row} is {dates[row]}, after {dates[row - 1]}; "
                f"a run needs one row every {expected:g} day{'s' * (expected != 1)}"
            )


def times_of(forcing: Any) -> Any:
    """The rows' times as an index of dates, or None if there are none that can be read."""
    named = [key for key in forcing if isinstance(key, str) and key.casefold() == "date"]
    columns = (forcing,) if hasattr(forcing, "columns") else forcing.values()
    indexes = (column.index for column in columns if hasattr(column, "iloc"))
    values = forcing[named[0]] if named else next(indexes, None)
    if values is None or is_traced(values):
        return None
    import pandas as pd

    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) or (len(index) and hasattr(index[0], "calendar")):
        return index
    if not named and index.inferred_type not in ("string", "date"):
        return None
    text = index.astype(str)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    # A year or a day's number on its own would pass for a date.
    return dates if (dates.notna() & (text.str.len() >= 8)).mean() > 0.5 else None
