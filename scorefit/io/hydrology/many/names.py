"""The usual names of the columns in tables of basins, and ids that have lost their zeros."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from scorefit.io.tables.cells import reject
from scorefit.io.tables.names import first_among, namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed

USUAL = {
    "basin": (
        *("basin", "basin_id", "gauge_id", "gauge", "gage_id", "catchment", "catchment_id"),
        *("station", "station_id", "site_no", "site", "site_id", "id"),
    ),
    "precip": ("precip", "precipitation", "prcp", "total_precipitation_sum"),
    "temperature": ("temperature", "temp", "tmean", "tavg", "temperature_2m_mean"),
    "tmax": ("tmax", "temperature_max", "temperature_2m_max"),
    "tmin": ("tmin", "temperature_min", "temperature_2m_min"),
    "pet": ("pet", "potential_evaporation_sum_FAO_PENMAN_MONTEITH"),
    "discharge": ("discharge", "streamflow", "flow", "q", "qobs"),
    "area": ("area", "area_km2", "area_gages2"),
}
_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?")


def usual(role: str, names: Iterable[str]) -> str | None:
    """The first of a role's usual names that is among `names`, as they spell it."""
    return first_among(USUAL.get(role, [role]), list(names))


def column_for(role: str, table: Table, columns: Mapping[str, str]) -> str | None:
    """The column that the user named for a role, which must be there, or else the usual one."""
    if role not in columns:
        return usual(role, table.columns)
    table.text(columns[role])
    return namesakes(columns[role], table.columns)[0]


def lacking(role: str, table: Table) -> ValueError:
    """The error for a table without a column that is needed."""
    flag = {"basin": "by", "date": "time", "discharge": "obs"}.get(role, role)
    return ValueError(
        f"{table.source} has no column {role!r}; name it with --{flag} (columns= in Python). "
        f"Its columns are {listed(table.columns)}"
    )


def matched(ids: Iterable[str], known: Iterable[str], where: str) -> dict[str, str]:
    """For each id that has one, the known id that equals it, or does so but for leading zeros."""
    known, alike = set(known), dict[str, list[str]]()
    for name in sorted(known):
        alike.setdefault(_bare(name), []).append(name)
    found: dict[str, str] = {}
    for name in ids:
        candidates = [name] if name in known else alike.get(_bare(name), [])
        if len(candidates) > 1:
            raise ValueError(f"basin {name!r} may be any of {listed(candidates)} in {where}")
        if candidates:
            found[name] = candidates[0]
    return found


def _bare(name: str) -> str:
    """An id as a spreadsheet would have it."""
    return number[1] if (number := _NUMBER.fullmatch(name)) else name


def basin_ids(table: Table, name: str) -> np.ndarray:
    """A column of ids, of which none is missing."""
    reject(table, name, table.missing(name), "is no basin's id; every row needs one")
    return table.labels(name)
