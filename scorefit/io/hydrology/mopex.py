"""A basin's `.dly` file of MOPEX (Duan et al. 2006), which has no header and is in mm/day."""

import re
from pathlib import Path

import numpy as np

from scorefit.io.hydrology import gauge

_COLUMNS = ("year", "mnth", "day", "precip", "pet", "discharge", "tmax", "tmin")
# The date fills eight places, with blanks for the leading zeros of the month and the day.
_ROW = re.compile(r"\s*\d{4}[ \d]\d[ \d]\d([ \t]+-?\d+\.\d+){5}[ \t]*(?:[\r\n]|$)")
_NO_VALUE = -99


def is_mopex(path: Path) -> bool:
    """Whether a file starts with a date and five numbers, as MOPEX lays them out."""
    return bool(_ROW.match(gauge.opening(path)))


def read_mopex(path: Path) -> gauge.Sheet:
    """A basin's series over the days that have forcing."""
    lines = ((line, text.strip()) for line, text in gauge.lines_of(path))
    rows = [(line, [text[:4], text[4:6], text[6:8], *text[8:].split()]) for line, text in lines]
    table = gauge.tabulate(path, _COLUMNS, rows)
    series = {name: gauge.values_of(table, name) for name in _COLUMNS[3:]}
    series = {name: np.where(each == _NO_VALUE, np.nan, each) for name, each in series.items()}
    series["temperature"] = (series.pop("tmax") + series.pop("tmin")) / 2
    series["discharge"] = gauge.without_negatives(table, series["discharge"])
    series = {"date": gauge.days_from_parts(table)} | series
    return gauge.Sheet(gauge.forced_table(path, series, table.lines), path.stem)
