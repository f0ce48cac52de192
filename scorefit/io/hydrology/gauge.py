"""What the readers of hydrological formats share."""

import codecs
import dataclasses
import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from scorefit.io.tables.cells import TEXT, reject, reject_repeats
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.numerals import reads_both_ways
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn

NO_VALUE = (-999.0, -9999.0, -999999.0)
_ZONE = re.compile(r"(\d:\d\d(?:\.\d+)?) ?[+-][\d:]{2,5}\s*$")


@dataclasses.dataclass(frozen=True, eq=False)
class Gauge:
    """Flow in the unit of its file, with what the file says of the station."""

    source: str
    days: np.ndarray
    flow: np.ndarray
    unit: str | None
    id: str | None = None
    area: float | None = None
    latitude: float | None = None
    timestep: float = 1.0

    def on(self, days: np.ndarray, forcing: str) -> np.ndarray:
        """The flow on these days, with NaN where there is none."""
        order = np.argsort(self.days)
        rows = order[np.searchsorted(self.days[order], days).clip(max=len(order) - 1)]
        if not (found := self.days[rows] == days).any():
            raise ValueError(
                f"{self.source} ({self.days.min()} to {self.days.max()}) and {forcing} "
                f"({days.min()} to {days.max()}) have no day in common"
            )
        return np.where(found, self.flow[rows], np.nan)


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    """A basin's table, with what its files say of the basin.

    Attributes:
        names: The columns of a plain table that were taken for the usual ones.
        unit: The unit that a plain table states for its flow.
        timestep: The days from one row to the next.
        notes: What was found or assumed, for the user to check.
    """

    table: Table
    id: str | None = None
    area: float | None = None
    latitude: float | None = None
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    unit: str | None = None
    timestep: float = 1.0
    notes: tuple[str, ...] = ()


def text_of(path: Path, size: int = -1) -> str:
    """A file's text, or its start. Only ASCII carries meaning in these formats."""
    with path.open("rb") as file:
        content = file.read(size)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    return content.decode("utf-8-sig", "replace")


def opening(path: Path) -> str:
    """Enough of a file to tell its format. A pipe is left unread, since it can be read but once."""
    return text_of(path, 1 << 18) if path.is_file() else ""


def lines_of(path: Path) -> list[tuple[int, str]]:
    """The lines that hold something, numbered from 1."""
    lines = text_of(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t;,\x1a")]


def tabulate(path: Path, names: Sequence[str], rows: Sequence[tuple[int, list[str]]]) -> Table:
    """A table of numbered rows."""
    if not rows:
        raise ValueError(f"{path} has no rows of data")
    for line, row in rows:
        if len(row) != len(names):
            raise ValueError(
                f"{path}, line {line}: {len(row)} cells, but there should be {len(names)} "
                f"({', '.join(names)})"
            )
    cells = np.strings.strip(np.array([row for _, row in rows], dtype=TEXT))
    return Table(str(path), tuple(names), cells, np.array([line for line, _ in rows]))


def values_of(table: Table, name: str, gaps: Collection[str] = ()) -> np.ndarray:
    """A column of a format in which a point is the decimal mark, and -999 or the like a gap."""
    cells = table.text(name)
    missing = table.missing(name) | np.isin(cells, np.array(list(gaps), dtype=TEXT))
    values = np.array([number(cell) for cell in cells.tolist()], float)
    reject(table, name, ~missing & np.isnan(values), "is not a number like 1234.5")
    return np.where(missing | np.isin(values, NO_VALUE), np.nan, values)


def number(text: str) -> float:
    """A finite number, or else NaN."""
    try:
        value = float(text)
    except ValueError:
        return np.nan
    return value if abs(value) < np.inf and "_" not in text else np.nan


def local_days(table: Table, name: str) -> np.ndarray:
    """A column of dates, without their times of day."""
    # Days are the basin's own: in UTC, midnight east of Greenwich would be the day before.
    local = np.array([[_ZONE.sub(r"\1", cell)] for cell in table.text(name).tolist()], dtype=TEXT)
    times = read_times(dataclasses.replace(table, columns=(name,), cells=local), name)
    undated = np.isnat(times) if times.dtype.kind == "M" else np.ones(len(table), bool)
    reject(table, name, undated, "is not a date like 2001-12-31")
    return times.astype("datetime64[D]")


def days_of(table: Table, otherwise: str = "date") -> np.ndarray:
    """The dates of the rows, each of which occurs once."""
    name = date_column(table) or otherwise
    days = local_days(table, name)
    reject_repeats(table, name, days, "repeats a day; there must be one row a day")
    return days


def days_from_parts(table: Table) -> np.ndarray:
    """The dates in the columns `year`, `mnth` and `day`, each of which occurs once."""
    days: dict[datetime.date, None] = {}
    texts = (table.text(name).tolist() for name in ("year", "mnth", "day"))
    for line, *parts in zip(table.lines, *texts, strict=True):
        try:
            day = datetime.date(*map(int, parts))
        except (ValueError, OverflowError):
            raise ValueError(f"{table.source}, line {line}: {' '.join(parts)} is no date") from None
        if day in days:
            raise ValueError(f"{table.source}, line {line}: {day} occurs twice")
        days[day] = None
    return np.datetime64("0001-01-01") + np.array([day.toordinal() - 1 for day in days], "m8[D]")


def usgs_number(site: str) -> str:
    """A site's number, without the prefix that the Water Data service gives it."""
    return site.upper().removeprefix("USGS-")


def chosen_site(sites: Collection[str], site: str | None, source: str) -> str:
    """The site that was asked for, or the only one in a file."""
    if site is None and len(sites) > 1:
        raise ValueError(f"{source} holds the sites {listed(sites)}; choose one with --basin")
    if site is not None and site not in sites:
        raise ValueError(f"{source} has no site {site!r}; it holds {listed(sites)}")
    return next(iter(sites)) if site is None else site


def without_negatives(table: Table, flow: np.ndarray) -> np.ndarray:
    """The flow without its negative values, which tidal gauges report and no model can give."""
    if (rows := np.flatnonzero(flow < 0)).size:
        warn(
            f"{table.source} has {rows.size} negative flows (the first on line "
            f"{table.lines[rows[0]]}); they are taken as gaps"
        )
    return np.where(flow < 0, np.nan, flow)


def _as_cells(values: np.ndarray) -> np.ndarray:
    """Dates or numbers as text that reads back exactly, with empty cells for gaps."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values).astype(TEXT)
    return np.array(["" if v != v else repr(v) for v in values.tolist()], dtype=TEXT)


def with_numbers(table: Table, name: str, values: np.ndarray) -> Table:
    """A table with a last column of numbers, in place of any of that name in any case."""
    others = [i for i, column in enumerate(table.columns) if column.lower() != name.lower()]
    columns = (*(table.columns[i] for i in others), name)
    mark = table._spelling.decimal or table._spelling.found_decimal or "."
    # A fourth decimal keeps 1.728 from reading as thousands.
    texts = [cell + "0" * reads_both_ways(cell) for cell in _as_cells(values).tolist()]
    added = np.strings.replace(np.array(texts, dtype=TEXT), ".", mark)
    cells = np.column_stack([table.cells[:, others], added])
    return dataclasses.replace(table, columns=columns, cells=cells)


def table_of(source: str, columns: Mapping[str, np.ndarray], lines: np.ndarray) -> Table:
    """A table of dates and numbers, whose messages point at the lines of the original file."""
    cells = np.stack([_as_cells(values) for values in columns.values()], axis=1)
    return Table(source, tuple(columns), cells, lines)


def forced_table(path: Path, series: Mapping[str, np.ndarray], lines: np.ndarray) -> Table:
    """`table_of` the rows from the first to the last that has forcing."""
    forced = np.flatnonzero(~np.isnan(series["precip"] + series.get("pet", 0)))
    if forced.size == 0:
        raise ValueError(f"{path} has no day with forcing")
    rows = slice(forced[0], forced[-1] + 1)
    return table_of(str(path), {name: values[rows] for name, values in series.items()}, lines[rows])
