"""CSV from the Water Data service of the U.S. Geological Survey: a row for each value."""

import collections

import numpy as np

from scorefit.io.hydrology import gauge, units
from scorefit.io.tables.cells import rows_of
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn

_SITE, _UNIT = "monitoring_location_id", "unit_of_measure"
_DISCHARGE, _DAILY_MEAN = "00060", "00003"


def is_water_data(table: Table) -> bool:
    """Whether a table has the service's names."""
    value, *others = (namesakes(name, table.columns) for name in ("value", _SITE, _UNIT))
    return bool(value and any(others))


def discharge_rows(
    table: Table, site: str | None, daily: bool
) -> tuple[Table, str | None, str | None]:
    """The rows of one site's discharge, with their unit and the site's number if they say."""
    sites = np.array([gauge.usgs_number(label) for label in _labels(table, _SITE)])
    site = site and gauge.usgs_number(site)
    if set(sites.tolist()) != {""}:
        site = gauge.chosen_site(sorted(set(sites.tolist())), site, table.source)
        table = rows_of(table, sites == site)
    codes = {"parameter_code": _DISCHARGE} | ({"statistic_id": _DAILY_MEAN} if daily else {})
    for name, code in codes.items():
        # A spreadsheet drops the leading zeros.
        found = np.array([label and label.zfill(5) for label in _labels(table, name)])
        if (held := set(found.tolist()) - {""}) and code not in held:
            raise ValueError(
                f"{table.source} has no {'mean daily ' * daily}discharge ({name} {code}), only "
                f"{listed(sorted(held))}"
            )
        table = rows_of(table, found == code) if held else table
    stated = _labels(table, _UNIT)
    known = {label: units.unit_among(label, units.FLOWS) for label in set(stated) - {""}}
    if known and len(flows := set(known.values()) - {None}) != 1:
        lack = "flow in several units" if flows else "no unit of flow"
        raise ValueError(f"{table.source} has {lack}: {listed(sorted(known))}")
    if known:
        table = rows_of(table, np.array([known.get(label) is not None for label in stated]))
    series = _labels(table, "time_series_id")
    if len(counts := collections.Counter(sorted(series))) > 1:
        longest = counts.most_common(1)[0][0]
        warn(f"{table.source} has {len(counts)} discharge series; the longest, {longest}, is used")
        table = rows_of(table, np.array(series) == longest)
    return table, next(filter(None, known.values()), None), site


def read_water_data(table: Table, site: str | None) -> gauge.Gauge:
    """The mean daily discharge of a site, which must be named if the table has several."""
    table, unit, site = discharge_rows(table, site, daily=True)
    flow = gauge.without_negatives(table, table.numbers("value"))
    return gauge.Gauge(table.source, gauge.days_of(table, "time"), flow, unit, site)


def _labels(table: Table, name: str) -> list[str]:
    """A column, with empty text for a gap or if it was left out of the download."""
    held = namesakes(name, table.columns)
    return [label or "" for label in table.labels(name)] if held else [""] * len(table)
