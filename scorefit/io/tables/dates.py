"""The dates of a table's rows."""

import dataclasses
import datetime
import re

import numpy as np

from scorefit.io.tables.cells import TEXT, C, Cells, reject, with_column
from scorefit.io.tables.numerals import is_number
from scorefit.runtime.calendars import leap_days_left_out
from scorefit.runtime.messages import option, warn

STYLES = ("dmy", "mdy", "ymd", "excel", "numbers")

_NAMES = ("date", "datetime", "timestamp", "datum", "fecha")
_PARTS = (("year", "yr", "yyyy"), ("month", "mnth", "mon", "mo", "mm"), ("day", "dy", "dd"))
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(
    rf"{_PART}([-/.]|\.? ){_PART}(?:[-/.]|[.,]? )(\d{{1,4}})"
    r"(?:(?:t|,? +)(\d\d?)(?::(\d\d)(:\d\d(?:\.\d+)?)?)? ?([ap]m)? ?(z|utc|gmt|[+-][\d:]{2,5})?)?"
)
_COMPACT = re.compile(r"((?:1[89]|2[012])\d{6})((?:\d\d){0,3})(?:\.0+)?")
# Day 0 of spreadsheets' 1900 system, for dates from March 1900: it counts a 29 February 1900.
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)

_Moments = dict[str, datetime.datetime | None]


def date_column(table: Cells) -> str | None:
    """The name of the column that dates the rows, if there is one."""
    return _named(table, _NAMES)


def date_parts(table: Cells) -> list[str]:
    """The columns of year, month, day and any hour, if the table has them."""
    parts = [name for names in _PARTS if (name := _named(table, names))]
    hour = _named(table, ("hour", "hr", "hh"))
    return [*parts, *filter(None, [hour])] if len(parts) == 3 else []


def with_date(table: C) -> C:
    """Give a column `date` to a table that has only its parts, or has it without a name."""
    if date_column(table) is not None:
        return table
    if not (parts := date_parts(table)):
        # That is how pandas and R write an index of dates.
        columns = list(table.columns)
        for place in (place for place, name in enumerate(columns) if not name):
            if all(looks_like_date(str(cell).strip()) for cell in table.cells[:100, place]):
                columns[place] = "date"
                return dataclasses.replace(table, columns=tuple(columns))
        return table
    texts = [np.strings.strip(table.text(name)) for name in parts]
    texts = [np.where(np.strings.endswith(t, ".0"), _before_point(t), t) for t in texts]
    year, month, day, *hour = (np.strings.rjust(text, 2, "0") for text in texts)
    dates = year + "-" + month + "-" + day
    if hour:
        dates = dates + "T" + hour[0] + ":00"
    dates[np.any([table.missing(name) for name in parts], axis=0)] = ""
    return with_column(table, "date", dates)


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date in some order of day, month and year."""
    return not is_number(cell) and any(_moment(cell, order) for order in STYLES[:3])


def holds_dates(table: Cells, name: str) -> bool:
    """Whether a column is meant as dates, by its name or by most of its first values."""
    cells = [cell.strip() for cell in table.text(name)[~table.missing(name)][:100].tolist()]
    if name == date_column(table) and all(map(is_number, cells)):
        return True
    return 2 * sum(map(looks_like_date, cells)) > len(cells)


def read_times(table: Cells, name: str) -> np.ndarray:
    """A column of dates, in UTC where they have a zone, or else of numbers. Gaps are NaT or NaN.

    Digits such as 20011231 or 2001123112 are dates, if the whole column is.
    """
    cells = table.labels(name).tolist()
    if (moments := _moments(table, name, cells)) is None:
        return table.numbers(name)
    places = {cell: i for i, cell in enumerate([*moments, None])}
    local = [moment and moment.replace(tzinfo=None) for moment in moments.values()]
    offsets = [(moment and moment.utcoffset()) or 0 for moment in moments.values()]
    times = np.array([*local, None], "datetime64[us]") - np.array([*offsets, 0], "timedelta64[us]")
    return times[[places[cell] for cell in cells]]


def check_daily(table: Cells) -> np.ndarray | None:
    """The rows' days, if they have dates. A table whose days do not follow on is refused."""
    name = date_column(table)
    if name is None:
        if (gaps := np.flatnonzero(np.diff(table.lines) > 1)).size:
            warn(
                f"{table.source} has empty rows (the first after line {table.lines[gaps[0]]}) and "
                "no date column; the other rows are taken as consecutive days"
            )
        return None
    cells = table.labels(name).tolist()
    if (moments := _moments(table, name, cells)) is None:
        warn(
            f"column {name!r} of {table.source} holds no dates, so it was not checked; "
            "the rows are taken as consecutive days"
        )
        return None
    reject(table, name, table.missing(name), "is not a date like 2001-12-31")
    days = np.array([moment.date() for cell in cells if (moment := moments[cell])], "M8[D]")
    steps = np.diff(days).astype(int) - leap_days_left_out(days)
    reject(
        table,
        name,
        np.append(False, steps != 1),
        "is not the day after the row above; a run needs one row a day, in order",
    )
    return days


def _named(table: Cells, names: tuple[str, ...]) -> str | None:
    return next((c for name in names for c in table.columns if c.casefold() == name), None)


def _before_point(cells: np.ndarray) -> np.ndarray:
    return np.strings.partition(cells, np.array(".", TEXT))[0]


def _moments(table: Cells, name: str, cells: list[str | None]) -> _Moments | None:
    """The date of each distinct cell, read in one order; None for a column of plain numbers."""
    distinct, style = [c for c in dict.fromkeys(cells) if c is not None], table._spelling.dates
    if style == "numbers":
        return None
    compact = sum(bool(_COMPACT.fullmatch(cell)) for cell in distinct)
    if 2 * compact <= len(distinct) and all(map(is_number, distinct)):
        return _serial(table, name, cells)
    first = style if style in STYLES[:3] else None
    # Nobody writes the month first with dots, and 04-Jan-00 is how spreadsheets write dmy.
    day_first = re.match(r"\d\d?(\.\d\d?\.|\W+[A-Za-z])", distinct[0])
    orders = ["dmy"] if day_first else None
    readings = {}
    for order in [first] if first else orders or STYLES[:3]:
        readings[order] = {cell: _moment(cell, order) for cell in distinct}
        if all(cell[:4].isdigit() for cell in distinct):
            break
    unread = {order: list(reading.values()).count(None) for order, reading in readings.items()}
    best, *rivals = (order for order in unread if unread[order] == min(unread.values()))
    moments = readings[best]
    if unread[best]:
        wrong = np.array([cell is not None and moments[cell] is None for cell in cells])
        like = f" in the order {best}" if first or 0 < unread[best] < max(unread.values()) else ""
        reject(table, name, wrong, f"is not a date{like}; 2001-12-31 and 2001-12-31T12:00 are")
    for rival in rivals:
        if differing := {cell for cell in distinct if readings[rival][cell] != moments[cell]}:
            reject(
                table,
                name,
                np.array([cell in differing for cell in cells]),
                f"can be read as {best} or as {rival}; give the order with {option('dates')}",
            )
    if not re.search(r"\d{4}", distinct[0]):
        years = [moment.year for moment in moments.values() if moment]
        warn(f"{table.source}: two-digit years are taken as {min(years)} to {max(years)}")
    return moments


def _serial(table: Cells, name: str, cells: list[str | None]) -> _Moments | None:
    """A spreadsheet's day numbers, which show where a date has lost its format."""
    told = table._spelling.dates == "excel"
    if not told and name.casefold() not in _NAMES:
        return None
    days = table.numbers(name)
    if told:
        reject(table, name, (days < 61) | (days > 2_958_465), "is not a spreadsheet's day number")
    elif np.isnan(days).all() or np.any((days < 10_000) | (days > 73_050)):
        return None
    else:
        warn(
            f"{table.source}: column {name!r} is taken as a spreadsheet's day numbers (36526 is "
            f"2000-01-01); say 'excel' or 'numbers' with {option('dates')}"
        )
    reject(table, name, np.isnan(days) & ~table.missing(name), "is not a date")
    return {
        cell: _EXCEL_EPOCH + datetime.timedelta(seconds=round(day * 86400))
        for cell, day in dict(zip(cells, days.tolist(), strict=True)).items()
        if cell is not None
    }


def _moment(cell: str, order: str) -> datetime.datetime | None:
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]}T{compact[2] or '00'}"
    elif re.fullmatch(r"\d{4}-\d\d", cell):
        cell += "-01"
    elif re.fullmatch(r"\d*\.?\d*", cell):
        return None
    try:
        return datetime.datetime.fromisoformat(cell)
    except ValueError:
        pass
    try:
        return datetime.datetime.fromisoformat(_as_iso(cell.lower(), order))
    except ValueError:
        return None


def _as_iso(cell: str, order: str) -> str:
    if (match := _DATE.fullmatch(cell)) is None:
        return ""
    a, _, b, c, hour, minute, second, half, zone = match.groups()
    if a.isalpha():
        order = "mdy"
    elif len(a) == 4:
        order = "ymd"
    elif b.isalpha() and (order != "ymd" or len(c) == 4):
        order = "dmy"
    year, month, day = ((a, b, c)[order.index(part)] for part in "ymd")
    if len(year) == 2:
        # Records reach far back, and forecasts at most into next year.
        latest = datetime.date.today().year + 1
        year = str(latest - (latest - int(year)) % 100)
    hours = int(hour or 0)
    if half and hours > 12:
        return ""
    hours = hours % 12 + 12 * (half == "pm") if half else hours
    zone = "Z" if zone in ("z", "utc", "gmt") else zone or ""
    time = f"{hours:02}:{minute or '00'}{second or ''}{zone}"
    return f"{year}-{int(_MONTH.get(month, month)):02}-{int(day):02}T{time}"
