"""Give a plain table of one basin the usual names, with water in mm/day and air in °C."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from scorefit.io.hydrology import units
from scorefit.io.hydrology.flow import lone_flow
from scorefit.io.hydrology.gauge import Sheet, with_numbers
from scorefit.io.hydrology.headings import (
    FLAGS,
    Heading,
    candidates,
    flow_heading,
    heading,
    only_candidate,
)
from scorefit.io.hydrology.steps import dated, spacing, timestep_of
from scorefit.io.tables.names import folded, namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn

WEATHER = ("precip", "pet", "temperature")
# In mm/day. Hot deserts average less than half of this.
_MOST_MEAN_PET = 25


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wanted:
    """The series to find in a basin's table, by their usual names.

    Attributes:
        needed: Those that must be there.
        optional: Those that are taken if the table leaves no doubt about them.
        named: The columns that the user gave.
        remembered: The columns of earlier fits, which count only if the table has them.
        area: That of an earlier fit, for a remembered column of flow.
        timestep: That of an earlier fit, for a table of one row.
    """

    needed: Collection[str] = ()
    optional: Collection[str] = ()
    named: Mapping[str, str] = dataclasses.field(default_factory=dict)
    remembered: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    area: float | None = None
    timestep: float = 1.0

    def chosen(self, table: Table, role: str) -> Heading | None:
        """The column that the user gave, or else the remembered one."""
        if role in self.named:
            return heading(table, self.named[role], role)
        held = {n for name in self.remembered.get(role, ()) for n in namesakes(name, table.columns)}
        if len(held) > 1:
            raise ValueError(
                f"the models take their {role} from different columns, {listed(sorted(held))}; "
                f"choose one with {FLAGS[role]}, or run each model on its own"
            )
        return heading(table, held.pop(), role) if held else None


def with_weather(table: Table, wanted: Wanted, obs: str | None) -> Sheet:
    """A table with `date` and the weather that is wanted, as far as it has them."""
    table = dated(table)
    step, found = timestep_of(table, wanted.timestep), dict[str, list[Heading]]()
    for role in WEATHER:
        needed = role in (*wanted.needed, *wanted.named)
        for_pet = role == "temperature" and "pet" in wanted.needed and "pet" not in found
        if needed or for_pet or role in wanted.optional:
            try:
                found |= {role: columns} if (columns := _columns(table, role, wanted, obs)) else {}
            except ValueError as error:
                _skip_or_raise(error, table, role, needed or for_pet)
    names = {role: columns[0].name for role, columns in found.items() if len(columns) == 1}
    for role, name in names.items():
        if (other := next(each for each in names if names[each] == name)) != role:
            raise ValueError(f"column {name!r} of {table.source} cannot be both {other} and {role}")

    # The cells that need no conversion stay as they were written, for the sake of messages.
    roles = {name: role for role, name in names.items()}
    kept = [i for i, name in enumerate(table.columns) if name in roles or folded(name) not in found]
    header = tuple(_renamed(table.columns[i], roles) for i in kept)
    result, notes = dataclasses.replace(table, columns=header, cells=table.cells[:, kept]), []
    for role, sources in found.items():
        usual = "°C" if role == "temperature" else "mm/day"
        read = functools.partial(_weather_values, table, role, step)
        if len(sources) > 1 or _needs_converting(sources[0].unit, step, role):
            result = with_numbers(result, role, np.mean([read(each) for each in sources], axis=0))
        if len(sources) > 1:
            notes.append(f"{role} is the mean of {' and '.join(repr(s.name) for s in sources)}")
        elif folded(sources[0].name) != role or _needs_converting(sources[0].unit, step, role):
            notes.append(_choice_in_words(role, sources[0].name, sources[0].unit, usual, step))
    return Sheet(result, latitude=_latitude(table), names=names, timestep=step, notes=tuple(notes))


def with_flow(
    sheet: Sheet, wanted: Wanted, obs: str | None, unit: str | None, area: float | None
) -> Sheet:
    """A sheet whose own flow is in mm/day, under the name `obs` or else `discharge`.

    Args:
        sheet: A plain table.
        wanted: Whether to look for the flow, if neither `obs` nor `unit` is given.
        obs: The column that the user or a fit names.
        unit: The unit that the user gave.
        area: The area that the user gave.
    """
    table, unit = sheet.table, unit and units.unit_named(unit)
    needed = "discharge" in (*wanted.needed, *wanted.named)
    if unit or needed or "discharge" in wanted.optional:
        try:
            if found := _flow_heading(sheet, wanted, obs, unit, area):
                return _with_flow_in_depth(sheet, found, obs or "discharge", unit, area, wanted)
        except ValueError as error:
            asked_for = bool(needed or unit or area is not None)
            _skip_or_raise(error, table, obs or "discharge", asked_for)
    if area is not None and not needed:
        lack = f", and {table.source} has no flow" * bool(wanted.optional)
        raise ValueError(f"--area needs --flow-unit, such as m3/s{lack}")
    return sheet


def _flow_heading(
    sheet: Sheet, wanted: Wanted, obs: str | None, unit: str | None, area: float | None
) -> Heading | None:
    table = sheet.table
    if obs is None or obs == "discharge":
        found = wanted.chosen(table, "discharge") or flow_heading(table, unit, area is not None)
        return found or (lone_flow(table) if unit else None)
    if namesakes(obs, list(sheet.names.values())):
        raise ValueError(f"column {obs!r} cannot be both the observations and an input")
    return heading(table, obs, "discharge") if unit or namesakes(obs, table.columns) else None


def _with_flow_in_depth(
    sheet: Sheet,
    found: Heading,
    obs: str,
    given_unit: str | None,
    area: float | None,
    wanted: Wanted,
) -> Sheet:
    table, step, name = sheet.table, sheet.timestep, found.name
    unit = given_unit or found.known_unit(table.source)
    differs = given_unit and found.unit not in (None, given_unit)
    if differs and (_needs_converting(found.unit, step) or _needs_converting(given_unit, 1)):
        warn(f"{table.source}: column {name!r} says {found.unit}, but is taken as {given_unit}")
    if unit not in units.VOLUMES and area is not None and not given_unit:
        raise ValueError("--area needs --flow-unit, such as m3/s")
    if area is None and not given_unit and unit in units.VOLUMES:
        area = wanted.area if namesakes(name, wanted.remembered.get("discharge", ())) else None
    converts, renamed = _needs_converting(unit, step), not namesakes(obs, [name])
    if converts or renamed or given_unit:
        flow = units.to_depth(table.numbers(name), unit or "mm", area, table.source, step)
        # With --flow-unit under its own name too, so that no later choice finds the old unit.
        for target in (name, obs) if given_unit else (obs, "discharge") if converts else (obs,):
            table = with_numbers(table, target, flow)
    note = _choice_in_words("the flow", name, unit, "mm/day", step)
    note += f" over {area:g} km²" if area and unit in units.VOLUMES else ""
    # Otherwise the column keeps its name, which a fit saves as that of its observations.
    names = {"discharge": name} if obs == "discharge" or (converts and not given_unit) else {}
    return dataclasses.replace(
        sheet,
        table=table,
        area=area,
        unit=found.unit,
        names={**sheet.names, **names},
        notes=(*sheet.notes, *[note] * ((renamed or converts) and not given_unit)),
    )


def _skip_or_raise(error: ValueError, table: Table, name: str, needed: bool) -> None:
    """Do without a series that is not needed, unless its column would then be read as it is."""
    if needed or namesakes(name, table.columns):
        raise error
    warn(f"there is no {name}: {error}")


def _columns(table: Table, role: str, wanted: Wanted, obs: str | None) -> list[Heading]:
    """The column of a role, or the two whose mean it is."""
    taken = {folded(name) for name in (obs or "", *wanted.named.values())} - {role}
    free = [each for each in candidates(table, role) if folded(each.name) not in taken]
    one = wanted.chosen(table, role) or only_candidate(free, role, table.source)
    found = [one] if one else []
    if not found and role == "temperature":
        ends = [only_candidate(candidates(table, r), r, table.source) for r in ("tmax", "tmin")]
        found = [end for end in ends if end and all(ends)]
    for each in found:
        each.known_unit(table.source)
    return found


def _renamed(name: str, roles: Mapping[str, str]) -> str:
    return roles[name] if name in roles and folded(name) != roles[name] else name


def _needs_converting(unit: str | None, step: float, role: str = "discharge") -> bool:
    if role == "temperature":
        return unit not in (None, "°C")
    return unit != "mm/day" and not (unit in (None, "mm") and step == 1)


def _weather_values(table: Table, role: str, step: float, found: Heading) -> np.ndarray:
    if role == "temperature":
        return units.to_celsius(table.numbers(found.name), found.unit or "°C")
    rates = units.to_rate(table.numbers(found.name), found.unit or "mm", step)
    if role == "pet" and found.unit is None and np.nansum(rates) > _MOST_MEAN_PET * len(rates):
        raise ValueError(
            f"{table.source}: column {found.name!r} is too large for mm every {spacing(step)}; "
            f"put the units of all the columns in the header, as in '{found.name} [mm/day]'"
        )
    return rates


def _choice_in_words(what: str, name: str, unit: str | None, usual: str, step: float) -> str:
    """The note that tells the user which column was taken, and in which unit."""
    shown = unit or usual
    if usual == "mm/day" and unit in (None, "mm"):
        shown = usual if step == 1 else f"mm every {spacing(step)}"
    return f"{what} is {name!r}, {'in' if unit else 'taken as'} {shown}"


def _latitude(table: Table) -> float | None:
    """That in a column of the table, if it is the same in every row."""
    for found in candidates(table, "latitude")[:1]:
        cells = set(table.labels(found.name).tolist()) - {None}
        try:
            value = float(cells.pop().replace(",", ".")) if len(cells) == 1 else np.nan
        except ValueError:
            return None
        return value if abs(value) <= 90 else None
    return None
