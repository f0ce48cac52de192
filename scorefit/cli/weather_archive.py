"""Read a file of past forecasts of the weather."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scorefit.cli.console import say
from scorefit.cli.option_groups import Reading, given
from scorefit.fitting import Inputs
from scorefit.io import Table, read_table
from scorefit.io.hydrology import units
from scorefit.io.hydrology.headings import candidates
from scorefit.io.hydrology.plain import WEATHER
from scorefit.io.tables.cells import reject
from scorefit.io.tables.dates import read_times
from scorefit.io.tables.names import folded, namesakes
from scorefit.models import oudin_pet
from scorefit.runtime.messages import listed

_WHEN = "([ _.-]?(date|time))?"
_NAMES = {
    "issued": f"(issued?|init|(forecast_)?reference){_WHEN}",
    "date": f"date|datetime|time|valid{_WHEN}",
    "lead": "lead([ _.-]?(time|days))?|step",
    "member": "(ensemble[ _.-]?)?member|number|realization",
}


def read_archive(path: Path, wanted: Inputs, latitude: float | None) -> dict[str, Any]:
    """The columns that `hindcast` takes, in mm/day and °C."""
    chosen = given(Reading)
    # The other options of reading describe the layout of the basin's own file.
    table = read_table(path, dates=chosen.dates, missing=chosen.missing or ())
    names = {role: name for role in _NAMES if (name := _named(table, role))}
    found: dict[str, Any] = {}
    for role, name in names.items():
        reject(table, name, table.missing(name), "is a gap")
        read = {"lead": table.numbers, "member": table.labels}.get(role)
        found[role] = read(name) if read else read_times(table, name)
        if not read and found[role].dtype.kind != "M":
            raise ValueError(
                f"column {name!r} of {table.source} holds numbers, not dates; "
                "for a spreadsheet's day numbers, give --dates excel"
            )
    if "issued" not in found or not found.keys() & {"lead", "date"}:
        raise ValueError(
            f"{table.source} needs the columns issued, and lead or date; "
            f"its columns are {listed(table.columns)}"
        )

    step = wanted.timestep or 1.0
    for role in (*wanted.columns, *(["temperature"] if latitude is not None else [])):
        if (column := _weather(table, role, step)) is not None:
            found[role] = column[1]
            if domain := wanted.columns.get(role):
                wrong = ~domain.contains(column[1]) & ~np.isnan(column[1])
                reject(table, column[0], wrong, f"must be {domain}")
    if latitude is not None and "temperature" in found:
        if "pet" in found:
            say(f"Note: pet follows from temperature, as in the fit; that of {path} is not used")
        dates = found.get("date")
        if dates is None:
            dates = found["issued"] + np.round(found["lead"] * step * 86400).astype("m8[s]")
        found["pet"] = oudin_pet(found["temperature"], latitude, dates)
    return found


def _named(table: Table, role: str) -> str | None:
    names = namesakes(role, table.columns)
    names = names or [name for name in table.columns if re.fullmatch(_NAMES[role], folded(name))]
    return _only(table, role, names)


def _only(table: Table, role: str, names: list[str]) -> str | None:
    if len(names) > 1:
        raise ValueError(
            f"{table.source}: any of {listed(names)} may be {role}; name one of them so"
        )
    return names[0] if names else None


def _weather(table: Table, role: str, timestep: float) -> tuple[str, np.ndarray] | None:
    """The name of a column of weather, and its values in the model's units."""
    if role not in WEATHER:
        return (role, table.numbers(role)) if namesakes(role, table.columns) else None
    headings = candidates(table, role)
    if (name := _only(table, role, [each.name for each in headings])) is None:
        return None
    values, unit = table.numbers(name), headings[0].known_unit(table.source)
    if role == "temperature":
        return name, units.to_celsius(values, unit or "°C")
    if unit is None and timestep != 1:
        say(f"Note: {name} of {table.source} is taken as mm/day; if it is not, write {name} [mm]")
    return name, units.to_rate(values, unit or "mm/day", timestep)
