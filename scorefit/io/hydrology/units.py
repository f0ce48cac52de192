"""Units of water and temperature as files spell them, and the way to mm/day and °C."""

import math
import re
import unicodedata

import numpy as np

_FOOT, _INCH = 0.3048, 25.4  # In metres and in millimetres, exactly.
# In m³/s.
VOLUMES = {"m3/s": 1.0, "cfs": _FOOT**3, "l/s": 1e-3, "ML/day": 1e3 / 86400}
VOLUMES |= {"m3/h": 1 / 3600, "m3/day": 1 / 86400}
# In mm/day.
_RATES = {"mm/day": 1.0, "mm/h": 24.0, "mm/s": 86400.0, "in/day": _INCH, "in/h": 24 * _INCH}
# In mm, over the time from one row to the next.
_AMOUNTS = {"mm": 1.0, "in": _INCH, "cm": 10.0, "m": 1000.0}

DEPTHS = (*_RATES, *_AMOUNTS)
# A gauge's metres or centimetres are a water level.
FLOWS = (*VOLUMES, *_RATES, "mm", "in")
TEMPERATURES = ("°C", "K", "°F")

# Applied in order, they make one spelling of the many.
_SPELLINGS = {
    r"[-−]1|\bper\b|\bpro\b|[\s^*·._/(){}]": "",
    # R turns the minus of a name such as mm d-1 into a point.
    r"(?<=[sdh])1$": "",
    r"^kgm[-−]?2": "mm",
    r"(time)?step$": "",
    r"(day|jour|j|tag|dia)$": "d",
    r"(hour|hr)$": "h",
    r"sec(ond)?$": "s",
    r"^(cms|cumecs?)$": "m3s",
    r"^(ft3s|cusecs?)$": "cfs",
    r"^inch(es)?": "in",
    r"^(°|o|deg(rees?)?)?(?:(c)(elsius)?|(k)(elvin)?|(f)(ahrenheit)?)$": r"\3\5\7",
}
# The Amazon, the largest basin, has about 6 million km².
_LARGEST_AREA = 1e7


def _canonical(text: str) -> str:
    key = unicodedata.normalize("NFKC", text).lower()
    for pattern, replacement in _SPELLINGS.items():
        key = re.sub(pattern, replacement, key)
    return key


def unit_among(text: str, units: tuple[str, ...]) -> str | None:
    """The unit that some text spells, if it is one of these."""
    key = _canonical(text)
    return next((unit for unit in units if _canonical(unit) == key), None)


def unit_named(text: str) -> str:
    """The usual spelling of a unit of flow."""
    if (unit := unit_among(text, FLOWS)) is None:
        raise ValueError(f"{text!r} is not a unit of flow; choose from {', '.join(FLOWS)}")
    return unit


def to_rate(water: np.ndarray, unit: str, timestep: float) -> np.ndarray:
    """A depth of water in mm/day, from rows that are `timestep` days long."""
    return water * (_RATES[unit] if unit in _RATES else _AMOUNTS[unit] / timestep)


def to_celsius(temperature: np.ndarray, unit: str) -> np.ndarray:
    """From one of `TEMPERATURES`."""
    return {"K": temperature - 273.15, "°F": (temperature - 32) / 1.8}.get(unit, temperature)


def to_depth(
    flow: np.ndarray, unit: str, area: float | None, source: str, timestep: float = 1.0
) -> np.ndarray:
    """Flow in mm/day. Over 1 km², 1 m³/s is 86.4 mm/day."""
    if area is not None and not (math.isfinite(area) and 0 < area < _LARGEST_AREA):
        raise ValueError(f"{source}: {area:g} cannot be a basin's area in km²; see --area")
    if (unit := unit_named(unit)) not in VOLUMES:
        return to_rate(flow, unit, timestep)
    if area is None:
        raise ValueError(
            f"the flow of {source} is in {unit}, and turning it into mm/day needs the basin's "
            "area; give --area in km²"
        )
    return flow * (VOLUMES[unit] * 86.4 / area)
