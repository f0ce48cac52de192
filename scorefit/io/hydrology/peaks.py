"""The greatest flow of each year, from a file of annual peaks or from a gauge's whole record."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scorefit.io.hydrology import gauge
from scorefit.io.hydrology.flow import is_gauge, read_station, table_gauge
from scorefit.io.hydrology.headings import Heading, flow_heading, heading
from scorefit.io.hydrology.source import Source, holds_basins
from scorefit.io.hydrology.steps import DATE_NAMES, dated
from scorefit.io.hydrology.usgs import is_rdb, rdb_table
from scorefit.io.hydrology.water_data import discharge_rows, is_water_data, read_water_data
from scorefit.io.tables.cells import reject, rows_of
from scorefit.io.tables.dates import date_column, holds_dates
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn

_OCTOBER = 10
_LEAST_COVERAGE = 0.9
_YEAR = re.compile(r"(?i)(water|hydro(logical)?)?[ _.-]?(year|yr)|wy|jahr|ann[ée]e|a[ñn]o")
_PEAK = re.compile(r"(?i)(annual[ _.]?)?(peak|max|amax|[hq]q?_?(max|peak))")
_NOT_FLOW = re.compile(r"(?i)stage|level|height|_ht|_cd|code|rain|prec")
# The USGS's qualifications of a peak, as the codes of RDB and the words of Water Data.
_LEFT_OUT = {
    "historic": {"7", "HISTORIC"},
    "measured by chance": {"O", "OPPORTUNISTIC"},
    "from a dam's failure": {"3", "DAMFAILURE"},
}
_DOUBTFUL = {
    "only a bound on the flow": {"4", "8", "LESSTHAN", "GREATERTHAN"},
    "a daily mean": {"1", "MAXDAILYMEAN"},
    "affected by regulation or land use": {*"56C", "UNKNOWNREGULATION", "REGULATED", "URBAN"},
}


class Peaks(NamedTuple):
    """A flow for each year, in order, in the unit of the file if that states one.

    Attributes:
        column: In a plain table, the column that was taken for the flow.
    """

    years: np.ndarray
    flows: np.ndarray
    unit: str | None
    id: str | None = None
    column: str | None = None


def read_peaks(
    path: Path,
    read: Callable[[Path], Table],
    site: str | None = None,
    column: str | None = None,
    year_start: int | None = None,
) -> Peaks:
    """Read annual peaks, or find them in a daily record.

    Args:
        path: A file of the USGS, GRDC or a data set of basins, or a plain table.
        read: Reads a table.
        site: The site, if the file has several.
        column: That of the flow in a plain table.
        year_start: The month in which years begin, by default October. A year has the number of
            the calendar year in which it ends.
    """
    if not (is_gauge(path) or holds_basins(path) or is_water_data(table := read(path))):
        if site is not None:
            raise ValueError(f"--basin is for a file of several sites, not for {path}")
        table = dated(table)
        flow = heading(table, column, "discharge") if column else _peak_heading(table)
        return _peaks_of_table(table, flow, year_start)._replace(column=flow.name)
    if column is not None:
        raise ValueError(f"the format of {path} settles the columns; drop --obs")
    if holds_basins(path):
        sheet = Source(path, read=read).sheet(site)
        record = table_gauge(sheet.table, "discharge")
        return _annual_maxima(dataclasses.replace(record, unit="mm/day", id=sheet.id), year_start)
    if is_rdb(path) and "peak_va" in (found := rdb_table(path, site))[0].columns:
        table, site = found
        flows, years = gauge.values_of(table, "peak_va"), _rdb_years(table)
        return _systematic_record(table, "peak_cd", Peaks(years, flows, "cfs", site), year_start)
    if is_gauge(path):
        return _annual_maxima(read_station(path, site), year_start)
    if not namesakes("water_year", table.columns):
        return _annual_maxima(read_water_data(table, site), year_start)
    table, unit, site = discharge_rows(table, site, daily=False)
    peaks = Peaks(_whole_years(table, "water_year"), table.numbers("value"), unit, site)
    return _systematic_record(table, "qualifier", peaks, year_start)


def _water_years(days: np.ndarray, start: int | None) -> np.ndarray:
    months = days.astype("M8[M]").astype(int) + (13 - (start or _OCTOBER)) % 12
    return 1970 + months // 12


def _rdb_years(table: Table) -> np.ndarray:
    """An old peak's month or day may be unknown, and is then 00 or left out."""
    texts = table.text("peak_dt").tolist()
    parts = [re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-00)?)?-*", text) for text in texts]
    years = np.array([int(p[1]) + (int(p[2] or 0) >= _OCTOBER) if p else 0 for p in parts])
    if (whole := years == 0).any():
        years[whole] = _water_years(gauge.local_days(rows_of(table, whole), "peak_dt"), None)
    return years


def _whole_years(table: Table, name: str) -> np.ndarray:
    years = table.numbers(name)
    reject(table, name, years != np.round(years), "is not a year like 2001")
    return years.astype(int)


def _systematic_record(table: Table, name: str, peaks: Peaks, year_start: int | None) -> Peaks:
    """The peaks of the systematic record, since a fit takes them as a sample of all years."""
    if year_start not in (None, _OCTOBER):
        raise ValueError(f"{table.source} has a peak for each year from October; drop --year-start")
    texts = table.text(name).tolist() if namesakes(name, table.columns) else [""] * len(table)
    codes, flows = [set(re.findall(r"\w+", text.upper())) for text in texts], peaks.flows.copy()
    for kinds, fate in ((_LEFT_OUT, "left out"), (_DOUBTFUL, "taken as it is")):
        for kind, marks in kinds.items():
            rows = np.array([bool(marks & each) for each in codes]) & ~np.isnan(flows)
            if rows.any():
                years = _years_in_words(peaks.years[rows])
                warn(f"{table.source}: a peak that is {kind} is {fate} ({years})")
                flows[rows & (kinds is _LEFT_OUT)] = np.nan
    return _in_order(table, peaks._replace(flows=flows))


def _in_order(table: Table, peaks: Peaks, advice: str = "") -> Peaks:
    flows = gauge.without_negatives(table, peaks.flows)
    rows = np.flatnonzero(~np.isnan(flows))
    rows = rows[np.argsort(peaks.years[rows], kind="stable")]
    if (twice := np.flatnonzero(np.diff(peaks.years[rows]) == 0)).size:
        first, second = rows[twice[0] : twice[0] + 2]
        raise ValueError(
            f"{table.source}, lines {table.lines[first]} and {table.lines[second]}: two peaks in "
            f"the year {peaks.years[first]}; there must be one a year{advice}"
        )
    return peaks._replace(years=peaks.years[rows], flows=flows[rows])


def _year_column(table: Table) -> str | None:
    return next(filter(_YEAR.fullmatch, table.columns), None)


def _peaks_of_table(table: Table, found: Heading, year_start: int | None) -> Peaks:
    year = _year_column(table)
    unit, date = found.unit or found.stated, date_column(table)
    if date is not None:
        days = gauge.local_days(table, date)
        if len(days) > 1 and np.median(np.diff(np.sort(days)).astype(int)) <= 1:
            record = dataclasses.replace(table_gauge(table, found.name), unit=unit)
            return _annual_maxima(record, year_start)
    if date is not None and (year is None or year_start is not None):
        peaks = Peaks(_water_years(days, year_start), table.numbers(found.name), unit)
        return _in_order(table, peaks, ". Give the month in which years begin with --year-start")
    if year is None:
        raise ValueError(
            f"{table.source} needs a column 'year' or 'date'; it has {listed(table.columns)}"
        )
    if year_start is not None:
        raise ValueError(f"--year-start needs a column 'date' in {table.source}")
    return _in_order(table, Peaks(_whole_years(table, year), table.numbers(found.name), unit))


def _peak_heading(table: Table) -> Heading:
    """The column named for peaks, or else for flow, or else the only one besides the times."""
    times = (_year_column(table), date_column(table), *DATE_NAMES)
    others = [name for name in table.columns if name and name not in times]
    others = [name for name in others if not (_NOT_FLOW.search(name) or holds_dates(table, name))]
    named = list(filter(_PEAK.match, others))
    if not named and (found := flow_heading(table, volume=True)):
        return found
    if len(named or others) != 1:
        raise ValueError(
            f"{table.source} has the columns {listed(table.columns)}; give --obs for the peaks"
        )
    return heading(table, (named or others)[0], "discharge")


def _annual_maxima(record: gauge.Gauge, year_start: int | None) -> Peaks:
    """The greatest flow of each year that has nearly all its flows."""
    every, seen = _water_years(record.days, year_start), ~np.isnan(record.flow)
    years, places = np.unique(every, return_inverse=True)
    flows = np.full(len(years), np.nan)
    np.fmax.at(flows, places, record.flow)
    days = np.bincount(places, seen) * record.timestep
    whole = days >= _LEAST_COVERAGE * 365
    if (short := ~whole & (days > 0)).any():
        warn(
            f"{record.source}: a year with under {_LEAST_COVERAGE:.0%} of its flows is left out "
            f"({_years_in_words(years[short])})"
        )
    if record.timestep == 1:
        warn(f"{record.source} has daily flows, whose maxima are below the peaks within the day")
    return Peaks(years[whole], flows[whole], record.unit, record.id)


def _years_in_words(years: np.ndarray) -> str:
    if len(years) > 5:
        return f"{len(years)} years from {years.min()} to {years.max()}"
    return ", ".join(map(str, np.sort(years)))
