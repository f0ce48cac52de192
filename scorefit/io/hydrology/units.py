"""From a volume of flow to a depth over the basin."""

import math

import numpy as np

_FOOT = 0.3048  # Metres, exactly.
_IN_CUBIC_METRES_A_SECOND = {"m3/s": 1.0, "cfs": _FOOT**3, "l/s": 1e-3, "ML/day": 1e3 / 86400}
_SPELLINGS = {"mm/d": "mm/day", "cms": "m3/s", "cumecs": "m3/s", "ft3/s": "cfs", "ml/d": "ML/day"}
_SPELLINGS |= {unit.lower(): unit for unit in ("mm/day", *_IN_CUBIC_METRES_A_SECOND)}
# The Amazon, the largest basin, has about 6 million km².
_LARGEST_AREA = 1e7


def unit_named(text: str) -> str:
    """The usual spelling of a unit of flow."""
    key = text.lower().replace("³", "3").replace("^", "").replace(" ", "")
    if key not in _SPELLINGS:
        units = ", ".join(("mm/day", *_IN_CUBIC_METRES_A_SECOND))
        raise ValueError(f"{text!r} is not a unit of flow; choose from {units}")
    return _SPELLINGS[key]


def to_depth(flow: np.ndarray, unit: str, area: float | None, source: str) -> np.ndarray:
    """Flow in mm/day. Over 1 km², 1 m³/s is 86.4 mm/day."""
    if area is not None and not (math.isfinite(area) and 0 < area < _LARGEST_AREA):
        raise ValueError(f"{source}: {area:g} cannot be a basin's area in km²; see --area")
    if (unit := unit_named(unit)) == "mm/day":
        return flow
    if area is None:
        raise ValueError(
            f"the flow of {source} is in {unit}, and turning it into mm/day needs the basin's "
            "area; give --area in km²"
        )
    return flow * (_IN_CUBIC_METRES_A_SECOND[unit] * 86.4 / area)
