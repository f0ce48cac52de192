"""The dates of a table's rows."""

import datetime
import re
import warnings

import numpy as np

from scorefit.io.table import Table


def date_column(table: Table) -> str | None:
    """The name of the column that dates the rows, if there is one."""
    return next((name for name in table.columns if name.casefold() == "date"), None)


def read_times(table: Table, name: str) -> np.ndarray:
    """A column of dates, in UTC where they have a zone, or else of numbers. Gaps are NaT or NaN.

    Digits such as 20011231 or 2001123112 are dates, if the whole column is.
    """
    cells = table.labels(name).tolist()
    moments = {cell: _time(cell) for cell in set(cells) - {None}}
    dated = sum(moment is not None for moment in moments.values())
    if 2 * dated <= len(moments) and all(re.fullmatch(r"[+-]?\d*\.?\d*", cell) for cell in moments):
        return table.numbers(name)
    unread = np.array([cell is not None and moments[cell] is None for cell in cells])
    table.reject(name, unread, "is not a date like 2001-12-31 or 2001-12-31T12:00")
    return np.array([moments.get(cell) for cell in cells], "datetime64[us]")


def _time(cell: str) -> datetime.datetime | None:
    if re.fullmatch(r"(1[89]|2[012])\d{6}(\d\d){0,3}", cell):
        cell = f"{cell[:8]}T{cell[8:] or '00'}"
    elif re.fullmatch(r"[\d.]+", cell):
        return None
    moment = _moment(cell)
    if moment is None or moment.tzinfo is None:
        return moment
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)


def check_daily(table: Table) -> None:
    """Refuse a table whose dates show that its rows are not consecutive days."""
    name = date_column(table)
    if name is None:
        if (gaps := np.flatnonzero(np.diff(table.lines) > 1)).size:
            warnings.warn(
                f"{table.source} has empty rows (the first after line {table.lines[gaps[0]]}) and "
                "no date column; the other rows are taken as consecutive days",
                stacklevel=2,
            )
        return
    moments = [_moment(cell) for cell in table.text(name).tolist()]
    unread = np.array([moment is None for moment in moments])
    if unread.all():
        warnings.warn(
            f"the dates of {table.source} are not written like 2001-12-31, so they were not "
            "checked; the rows are taken as consecutive days",
            stacklevel=2,
        )
        return
    table.reject(name, unread, "is not a date like 2001-12-31")
    days = np.array([moment.toordinal() for moment in moments if moment is not None])
    table.reject(
        name,
        np.diff(days, prepend=days[0] - 1) != 1,
        "is not the day after the row above; a run needs one row a day, in order",
    )


def _moment(cell: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(cell.strip())
    except ValueError:
        return None
