"""Put a gauge's flow, in mm/day, beside a table of forcing."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from scorefit.io.hydrology import gauge
from scorefit.io.hydrology.camels import is_camels_flow, read_streamflow
from scorefit.io.hydrology.grdc import is_grdc, read_grdc
from scorefit.io.hydrology.headings import Heading, flow_heading, heading
from scorefit.io.hydrology.steps import DATE_NAMES, dated, spacing, times_of, timestep_of
from scorefit.io.hydrology.units import to_depth, unit_named
from scorefit.io.hydrology.usgs import is_rdb, read_rdb
from scorefit.io.hydrology.water_data import is_water_data, read_water_data
from scorefit.io.tables.dates import date_column, date_parts
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed

_NOT_FLOW = ("", "date", *DATE_NAMES, "precip", "pet", "temperature")


def is_gauge(path: Path) -> bool:
    """Whether a file is in one of the formats for a gauge's flow that are not plain tables."""
    return is_rdb(path) or is_grdc(path) or is_camels_flow(path)


def read_station(path: Path, site: str | None) -> gauge.Gauge:
    """The flow in a file that `is_gauge`."""
    if is_rdb(path):
        return read_rdb(path, site)
    found = read_grdc(path) if is_grdc(path) else read_streamflow(path)
    if site is not None and found.id not in (site, None):
        raise ValueError(f"{path} is of station {found.id}, not {site}")
    return found


def read_gauge(
    path: Path,
    site: str | None,
    unit: str | None,
    read: Callable[[Path], Table],
    basin: gauge.Sheet,
) -> gauge.Gauge:
    """The flow in a gauge's file, or in a plain table.

    Args:
        path: The file.
        site: The site that the user asked for.
        unit: The unit that the user gave.
        read: Reads a table.
        basin: The forcing. If it has a gauge's number, a file of the USGS must hold that site.
    """
    # Caravan puts the source's name in front of the number.
    number = (basin.id or "").rpartition("_")[2]
    own = number if any(map(str.isdigit, number)) else None
    unit = unit and unit_named(unit)
    if is_gauge(path):
        found = read_station(path, site or (None if is_grdc(path) else own))
    elif is_water_data(table := read(path)):
        found = read_water_data(table, site or own)
    else:
        column = flow_heading(table := dated(table), unit) or lone_flow(table)
        stated = unit or column.known_unit(table.source)
        found = table_gauge(table, column.name, basin.timestep)
        found = dataclasses.replace(found, unit=stated, id=site)
    if unit is not None and found.unit not in (None, unit):
        raise ValueError(f"the flow of {path} is in {found.unit}, not {unit}; drop --flow-unit")
    return dataclasses.replace(found, unit=found.unit or unit)


def table_gauge(table: Table, name: str, expected: float = 1.0) -> gauge.Gauge:
    """A column of a plain table, without its unit."""
    step = timestep_of(table, expected)
    times, flow = times_of(table, step), gauge.without_negatives(table, table.numbers(name))
    return gauge.Gauge(table.source, times, flow, None, timestep=step)


def lone_flow(table: Table) -> Heading:
    """The only column that can hold the flow."""
    times = (date_column(table), *date_parts(table))
    others = [name for name in table.columns if name not in times and name.lower() not in _NOT_FLOW]
    if len(others) != 1:
        raise ValueError(
            f"name the column of flow in {table.source} 'discharge'; its columns are "
            f"{listed(table.columns)}"
        )
    return heading(table, others[0], "discharge")


def with_gauge(
    sheet: gauge.Sheet, station: gauge.Gauge, area: float | None, name: str
) -> gauge.Sheet:
    """A sheet with the station's flow as a column, matched by date."""
    table, step = sheet.table, sheet.timestep
    if station.unit is None:
        raise ValueError(
            f"give the unit of the flow in {station.source} with --flow-unit, such as m3/s"
        )
    if station.timestep != step:
        raise ValueError(
            f"{station.source} has a flow every {spacing(station.timestep)}, but {table.source} "
            f"has a row every {spacing(step)}; average the finer one first"
        )
    area = next((each for each in (area, station.area, sheet.area) if each is not None), None)
    flow = station.on(times_of(table, step), table.source)
    depth = to_depth(flow, station.unit, area, station.source, step)
    table = gauge.with_numbers(table, name, depth)
    latitude = station.latitude if sheet.latitude is None else sheet.latitude
    return dataclasses.replace(
        sheet, table=table, id=sheet.id or station.id, area=area, latitude=latitude
    )
