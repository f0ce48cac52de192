"""Put a gauge's flow, in mm/day, beside a table of forcing."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from scorefit.io.hydrology import gauge
from scorefit.io.hydrology.grdc import is_grdc, read_grdc
from scorefit.io.hydrology.units import to_depth, unit_named
from scorefit.io.hydrology.usgs import is_rdb, read_rdb
from scorefit.io.messages import listed
from scorefit.io.tables.cells import TEXT
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.numerals import reads_both_ways
from scorefit.io.tables.table import Table

_NAMES = ("discharge", "streamflow", "flow", "q")
_NOT_FLOW = ("", "date", "precip", "pet", "temperature")


def read_gauge(
    path: Path, site: str | None, unit: str | None, read: Callable[[Path], Table]
) -> gauge.Gauge:
    """The flow in a USGS or GRDC file, or in a plain table of the given unit."""
    if is_rdb(path):
        found = read_rdb(path, site)
    elif is_grdc(path):
        found = read_grdc(path)
        if site is not None and found.id not in (site, None):
            raise ValueError(f"{path} is of station {found.id}, not {site}")
    else:
        table = read(path)
        if unit is None:
            raise ValueError(f"give the unit of the flow in {path} with --flow-unit, such as m3/s")
        days = gauge.days_of(table)
        flow = gauge.downstream(table, table.numbers(flow_column(table)))
        return gauge.Gauge(str(path), days, flow, unit, site)
    if unit is not None and unit_named(unit) != found.unit:
        raise ValueError(f"the flow of {path} is in {found.unit}, not {unit}; drop --flow-unit")
    return found


def flow_column(table: Table) -> str:
    """The column with a usual name for flow, or else the only one that can hold it."""
    names = {name.lower(): name for name in table.columns if name != date_column(table)}
    if usual := [names[name] for name in _NAMES if name in names]:
        return usual[0]
    if len(others := [names[name] for name in names if name not in _NOT_FLOW]) == 1:
        return others[0]
    raise ValueError(
        f"name the column of flow in {table.source} 'discharge'; its columns are "
        f"{listed(table.columns)}"
    )


def joined(sheet: gauge.Sheet, station: gauge.Gauge, area: float | None, name: str) -> gauge.Sheet:
    """A sheet with the station's flow as a column, matched by date."""
    table = sheet.table
    area = next((each for each in (area, station.area, sheet.area) if each is not None), None)
    flow = station.on(gauge.days_of(table), table.source)
    table = with_column(table, name, to_depth(flow, station.unit, area, station.source))
    latitude = station.latitude if sheet.latitude is None else sheet.latitude
    return gauge.Sheet(table, sheet.id or station.id, area, latitude)


def with_column(table: Table, name: str, values: np.ndarray) -> Table:
    """A table with a column of numbers, in place of any of that name."""
    kept = [i for i, column in enumerate(table.columns) if column.lower() != name.lower()]
    columns = (*(table.columns[i] for i in kept), name)
    mark = table._spelling.decimal or table._spelling.found_decimal or "."
    # A fourth decimal keeps 1.728 from reading as thousands.
    texts = [cell + "0" * reads_both_ways(cell) for cell in gauge.as_cells(values).tolist()]
    added = np.strings.replace(np.array(texts, dtype=TEXT), ".", mark)
    cells = np.column_stack([table.cells[:, kept], added])
    return dataclasses.replace(table, columns=columns, cells=cells)
