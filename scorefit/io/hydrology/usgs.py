"""Daily values and annual peaks of the U.S. Geological Survey, in its tab-separated RDB format."""

import csv
import re
from pathlib import Path

from scorefit.io.hydrology import gauge
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn

# A series is named by its number, its parameter (00060: discharge in ft³/s) and its statistic
# (00003: the daily mean).
_MEAN_DISCHARGE = re.compile(r"(\w+_)?00060_00003")
# A spreadsheet may have changed the tabs to commas or semicolons.
_HEADER = re.compile(r'(?i)agency_cd[ "]*([\t,;])[ "]*site_no[ "]*\1[ "]*(datetime|peak_dt)')
_COLUMN_TYPE = re.compile(r"\d*[sdn]", re.IGNORECASE)
# In place of a value: Ice, Eqp (equipment), Ssn (out of season), *** (unavailable) and others.
_REMARK = re.compile(r"[A-Za-z]{2,3}|\*+|--")

_Rows = list[tuple[int, list[str]]]


def is_rdb(path: Path) -> bool:
    """Whether a file has the header of an RDB table of values."""
    return bool(_HEADER.search(gauge.opening(path)))


def rdb_table(path: Path, site: str | None) -> tuple[Table, str]:
    """The rows and number of a site, which must be named if the file has several."""
    if not (sites := _sites(path)):
        raise ValueError(f"{path} has no rows of data")
    site = gauge.chosen_site(sites, site and gauge.usgs_number(site), str(path))
    return gauge.tabulate(path, *sites[site]), site


def read_rdb(path: Path, site: str | None = None) -> gauge.Gauge:
    """The mean daily discharge of a site."""
    table, site = rdb_table(path, site)
    series = [name for name in table.columns if _MEAN_DISCHARGE.fullmatch(name)]
    if not series:
        raise ValueError(
            f"{path} has no mean daily discharge (a column ending in 00060_00003) for site {site}; "
            f"download daily values of parameter 00060. Its columns are {listed(table.columns)}"
        )
    if len(series) > 1:
        warn(f"{path} has the discharge series {listed(series)}; the first is used")
    remarks = [cell for cell in set(table.text(series[0]).tolist()) if _REMARK.fullmatch(cell)]
    flow = gauge.without_negatives(table, gauge.values_of(table, series[0], remarks))
    return gauge.Gauge(str(path), gauge.days_of(table), flow, "cfs", site)


def _sites(path: Path) -> dict[str, tuple[list[str], _Rows]]:
    """The header and rows of each site. In a download of several, each has its own header."""
    sites: dict[str, tuple[list[str], _Rows]] = {}
    header: list[str] = []
    separator = found[1] if (found := _HEADER.search(gauge.opening(path))) else "\t"
    for line, text in gauge.lines_of(path):
        cells = text.rstrip(f" {separator}").split(separator)
        if '"' in text and separator != "\t":  # A list of codes has commas of its own.
            cells = next(csv.reader([separator.join(cells)], delimiter=separator))
        cells = [cell.strip(' "') for cell in cells]
        if cells[0].lower() == "agency_cd":
            header = [cell.lower() for cell in cells]
        elif header and not cells[0].startswith("#") and not _COLUMN_TYPE.fullmatch(cells[0]):
            if len(cells) < 3:
                raise ValueError(f"{path}, line {line}: not an agency, a site and a date")
            names, rows = sites.setdefault(cells[1], (header, []))
            if names != header:
                raise ValueError(f"{path}, line {line}: site {cells[1]} returns with other columns")
            # The empty cells that end a row may be left out.
            rows.append((line, cells + [""] * (len(header) - len(cells))))
    return sites
