"""Daily station files of the Global Runoff Data Centre."""

import re
from pathlib import Path

import numpy as np

from scorefit.io.hydrology import gauge

_NOT_RECOMMENDED = 99


def is_grdc(path: Path) -> bool:
    """Whether a file has the header of a GRDC station."""
    return bool(re.search(r"(?i)#[^\r\n]{0,40}GRDC(-No| STATION DATA FILE)", gauge.opening(path)))


def read_grdc(path: Path) -> gauge.Gauge:
    """A station's mean daily discharge, number, area and latitude."""
    notes, rows, separator = [], [], None
    for line, text in gauge.lines_of(path):
        if header := re.match(r'(?i)[ "]*YYYY-MM-DD[ "]*([;,\t])', text):
            separator = header[1]  # A spreadsheet may have changed it.
        if text.lstrip(' "').startswith("#"):
            notes.append(text.strip(' "#;,\t'))
        elif separator:
            rows.append((line, [cell.strip(' "') for cell in text.split(separator)]))

    def note(start: str) -> str:
        # Keys go by their start: the units that follow vary with the file's age and encoding.
        found = (text for text in notes if text.lower().startswith(start))
        return next(found, "").partition(":")[2].strip()

    def quantity(start: str) -> float | None:
        value = gauge.number(note(start))
        return None if np.isnan(value) or value in gauge.NO_VALUE else value

    content = note("data set content")
    if content and not re.search("(?i)daily discharge", content):
        raise ValueError(f"{path} holds {content.lower()}; use the station's daily file (Q_Day)")
    if not rows:
        raise ValueError(f"{path} lacks the line 'YYYY-MM-DD;hh:mm; Value' above its data")
    table = gauge.tabulate(path, ["date", *(name.lower() for name in rows[0][1][1:])], rows[1:])
    if "original" in table.columns:
        # Older files have the provider's values, the centre's corrected ones, and a flag.
        flow = gauge.values_of(table, "calculated")
        flow = np.where(np.isnan(flow), gauge.values_of(table, "original"), flow)
        flow[gauge.values_of(table, "flag") == _NOT_RECOMMENDED] = np.nan
    else:
        flow = gauge.values_of(table, "value")
    if (stated := quantity("data lines")) is not None and len(table) < stated:
        raise ValueError(f"{path} is cut short: it has {len(table)} of its {stated:g} data lines")
    days, flow = gauge.days_of(table), gauge.without_negatives(table, flow)
    station, area = note("grdc-no") or None, quantity("catchment area") or None
    return gauge.Gauge(str(path), days, flow, "m3/s", station, area, quantity("latitude"))
