"""The times of a basin's rows, which are a day apart or a whole part of one."""

import math
import re

import numpy as np

from scorefit.io.hydrology.gauge import days_of
from scorefit.io.tables.cells import reject, reject_repeats, with_column
from scorefit.io.tables.dates import check_daily, date_column, looks_like_date, read_times
from scorefit.io.tables.names import first_among, namesakes
from scorefit.io.tables.table import Table

# The second and third are airGR's and CAMELS-FR's.
DATE_NAMES = ("time", "datesr", "tsd_date", "dates", "date_time", "day")
_DAY = np.timedelta64(1, "D")


def dated(table: Table) -> Table:
    """A table with a column `date`, if it has its dates under another name or in two columns."""
    if (name := date_column(table)) is None:
        for name in (found for each in DATE_NAMES for found in namesakes(each, table.columns)):
            first = str(table.text(name)[0]).strip()
            # Digits such as 19700101 may be a date too.
            like = looks_like_date(first) or (first.isdigit() and len(first) >= 8)
            like |= table._spelling.dates == "excel"
            if like and read_times(table, name).dtype.kind == "M":
                return with_column(table, "date", table.text(name))
        return table
    clock, days = first_among(("time", "hour"), table.columns), table.text(name)
    # A column of hours belongs to the date only if the days repeat, and have no time of their own.
    if not clock or 2 * len(set(days.tolist())) > len(days) + 1 or ":" in days[0]:
        return table
    hours = np.strings.strip(table.text(clock))
    if not re.fullmatch(r"\d\d?(:\d\d){0,2}", hours[0]):
        return table
    return with_column(table, name, np.strings.strip(days) + " " + hours)


def timestep_of(table: Table, expected: float = 1.0) -> float:
    """The usual days from one row to the next if that is under a day, and otherwise 1.

    A single row cannot show its length, and so has the `expected` one.
    """
    if (name := date_column(table)) is None or (times := read_times(table, name)).dtype.kind != "M":
        return 1.0
    steps = np.diff(np.unique(times[~np.isnat(times)])) / _DAY
    usual = float(np.sort(steps)[(len(steps) - 1) // 2]) if steps.size else expected
    return usual if usual <= 0.5 else 1.0


def spacing(timestep: float) -> str:
    """How far apart rows are, in words."""
    hours = 24 * timestep
    count, unit = (timestep, "day") if timestep >= 1 else (hours, "hour")
    count, unit = (count, unit) if hours >= 1 else (60 * hours, "minute")
    return unit if math.isclose(count, 1) else f"{count:g} {unit}s"


def times_of(table: Table, timestep: float) -> np.ndarray:
    """The basin's own days or, of shorter rows, times in UTC. Each occurs once."""
    if timestep == 1:
        return days_of(table)
    name = date_column(table) or "date"
    times = read_times(table, name).astype("M8[s]")
    reject(table, name, np.isnat(times), "is not a time like 2001-12-31T12:00")
    reject_repeats(table, name, times, "repeats a time; use UTC, or give each time its zone")
    return times


def following_times(table: Table, timestep: float) -> np.ndarray | None:
    """`times_of` rows that must follow on, or None if they have no dates."""
    name, found = date_column(table), timestep_of(table, timestep)
    if name is None or (timestep == 1 and found == 1):
        return check_daily(table)
    if not math.isclose(found, min(timestep, 1), rel_tol=1e-3):
        raise ValueError(
            f"the model takes a row every {spacing(timestep)}, but {table.source} has one every "
            f"{spacing(found)}"
        )
    times = times_of(table, timestep)
    uneven = ~np.isclose(np.diff(times) / _DAY, timestep, rtol=1e-3)
    complaint = f"does not follow on; a run needs a row every {spacing(timestep)}, in order"
    reject(table, name, np.append(False, uneven), complaint)
    return times
