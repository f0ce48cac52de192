"""What the heading of a column says: the quantity that it holds, and its unit."""

import re
from typing import NamedTuple

from scorefit.io.hydrology import units
from scorefit.io.tables.layout import looks_like_unit
from scorefit.io.tables.names import folded, namesakes, spelt
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed

FLAGS = {"precip": "--precip", "pet": "--pet", "temperature": "--temperature", "discharge": "--obs"}

# The products and formulas by which the national CAMELS sets tell their series apart.
_PRODUCT = (
    "(_(daymet|maurer|nldas|cr2met|chirps|mswep|tmpa|cpc|brdwgd|era5land|gleam|awap|agcd|silo"
    "|hargreaves|oudin))?"
)
_AIR = "(t|temp|temperature|tair|air_temp|air_temperature|tsd_temp|2m_temp|temperature_2m)"
_NAMES = {
    "precip": "(p|pr|pcp|prec|prcp|precip|precipitation|rain|rainfall|tsd_prec"
    f"|(total_)?precipitation(_mean|_sum)?){_PRODUCT}",
    "pet": "(e|pe|pet|etp|et0|eto|evap|potevap|turc|pet_sim|tsd_pet_ou|et_morton_wet"
    f"|potential_evapo(transpi)?ration(_sum_fao_penman_monteith)?){_PRODUCT}",
    "temperature": f"({_AIR}(_?mean|_?avg)?|tas){_PRODUCT}",
    "tmax": f"{_AIR}_?max{_PRODUCT}",
    "tmin": f"{_AIR}_?min{_PRODUCT}",
    "discharge": "(q|flow|discharge|streamflow|runoff)(_?obs)?",
    "latitude": "(gauge_)?lat(itude)?",
}
# Names of flow whose unit is that of their data set: airGR, CAMELS-GB, -DE, -CH, -FR and -US.
_FLOWS = {"qmm": "mm", "qls": "l/s", "tsd_q_mm": "mm", "tsd_q_l": "l/s", "obs_run": "mm"}
_FLOWS |= {f"discharge_spec{end}": "mm" for end in ("", "_obs")}
_FLOWS |= {f"discharge_vol{end}": "m3/s" for end in ("", "_obs")}
_UNITS = {"precip": units.DEPTHS, "pet": units.DEPTHS, "discharge": units.FLOWS}
_BRACKETS = re.compile(r"(.+?)\s*[\[(](.*)[\])]")


class Heading(NamedTuple):
    """A column, read as one quantity.

    Attributes:
        usual: Whether it has one of that quantity's usual names.
        stated: Its unit as the file gives it, if it does.
        unit: The usual spelling of that, if it is a unit of the quantity.
    """

    name: str
    usual: bool
    stated: str | None
    unit: str | None

    def known_unit(self, source: str) -> str | None:
        """The unit, or None if there is none. One that cannot be converted is refused."""
        if self.stated is not None and self.unit is None:
            raise ValueError(
                f"{source}: column {self.name!r} is in {self.stated!r}, which is not a known unit "
                "for it; give water in mm, mm/day or mm/h, flow also in m3/s, and air in °C"
            )
        return self.unit


def heading(table: Table, name: str, role: str) -> Heading:
    """A column, which must be there, with any unit from its name or from the row under it."""
    table.text(name)
    name, choices = spelt(name, table.columns), _UNITS.get(role, units.TEMPERATURES)
    stem, stated = name, None
    found = _BRACKETS.fullmatch(name)
    if found and (units.unit_among(found[2], choices) or looks_like_unit(found[2].strip())):
        stem, stated = found[1], found[2].strip()
    words = re.split(r"[\s_,.]+", folded(stem).replace(" in ", " ").strip("_."))
    usual = bool(re.fullmatch(_NAMES[role], "_".join(words)))
    if role == "discharge" and "_".join(words) in _FLOWS:
        usual, stated = True, stated or table._units.get(name) or _FLOWS["_".join(words)]
    # The last words of the name may be its unit, as in streamflow_MLd.
    for cut in () if usual else range(1, len(words)):
        start = bool(re.fullmatch(_NAMES[role], "_".join(words[:cut])))
        # Without brackets, an ending such as _in, _m or _f can mean something else.
        unit = units.unit_among("".join(words[cut:]), choices) or ""
        plain = unit.startswith("mm") or unit in units.VOLUMES
        if plain or (start and unit in ("in", *units.TEMPERATURES) and role != "discharge"):
            usual, stated = start, stated or table._units.get(name) or unit
            break
    stated = (stated or table._units.get(name, "")).strip("[]() -") or None
    return Heading(name, usual, stated, stated and units.unit_among(stated, choices))


def candidates(table: Table, role: str) -> list[Heading]:
    """The column that is named for a role, or else those with one of its usual names."""
    if namesakes(role, table.columns):
        return [heading(table, role, role)]
    once = [name for name in table.columns if name and table.columns.count(name) == 1]
    return [found for name in once if (found := heading(table, name, role)).usual]


def only_candidate(found: list[Heading], role: str, source: str) -> Heading | None:
    """The one candidate for a role, if there is any."""
    if len(found) > 1:
        raise ValueError(
            f"{source}: the {role} may be any of {listed(each.name for each in found)}; "
            f"choose with {FLAGS.get(role, '--temperature')} (columns= in Python)"
        )
    return next(iter(found), None)


def flow_heading(table: Table, unit: str | None = None, volume: bool = False) -> Heading | None:
    """The column of flow. Of several, a depth goes first, since it needs no area.

    Args:
        table: Any table.
        unit: The unit that the user gave, which no heading should contradict.
        volume: Whether a volume goes first after all.
    """

    def rank(found: Heading) -> int:
        if unit is not None:
            return 0 if found.unit == unit else 1 if found.stated is None else 2
        return 2 if found.unit is None else int((found.unit in units.VOLUMES) != volume)

    found = candidates(table, "discharge")
    best = [each for each in found if rank(each) == min(map(rank, found))]
    if unit is not None:
        plain = (e for name in ("streamflow", "flow", "q") for e in best if folded(e.name) == name)
        best = list(plain)[:1] or best
    return only_candidate(best, "discharge", table.source)
