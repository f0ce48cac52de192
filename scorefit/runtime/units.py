"""Tell whether two `units` attributes mean the same, and how to get from one to the other.

Only the units that forecasts of weather and water come in are known. A kilogram is one of water,
so that kg m-2 is mm.
"""

import math
import re
import warnings
from typing import Any, NamedTuple


class _Unit(NamedTuple):
    """A value times `factor`, plus `offset`, is in metres, seconds, kelvins and pascals."""

    factor: float
    powers: tuple[int, ...] = (0, 0, 0, 0)
    offset: float = 0.0


_LENGTH, _TIME, _HEAT, _PRESSURE = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
_SPELLINGS = {
    "m meter metre gpm": _Unit(1, _LENGTH),
    "mm millimeter millimetre": _Unit(1e-3, _LENGTH),
    "cm centimeter centimetre": _Unit(1e-2, _LENGTH),
    "km kilometer kilometre": _Unit(1e3, _LENGTH),
    "in inch inches": _Unit(0.0254, _LENGTH),
    "ft foot feet": _Unit(0.3048, _LENGTH),
    "kg l liter litre": _Unit(1e-3, (3, 0, 0, 0)),
    "s sec second": _Unit(1, _TIME),
    "min minute": _Unit(60, _TIME),
    "h hr hour": _Unit(3600, _TIME),
    "d day": _Unit(86400, _TIME),
    "k kelvin": _Unit(1, _HEAT),
    "c celsius celcius centigrade": _Unit(1, _HEAT, 273.15),
    "f fahrenheit": _Unit(5 / 9, _HEAT, 459.67 * 5 / 9),
    "pa pascal": _Unit(1, _PRESSURE),
    "hpa mb mbar millibar hectopascal": _Unit(100, _PRESSURE),
    "kpa": _Unit(1e3, _PRESSURE),
    "kt kn knot": _Unit(1852 / 3600, (1, -1, 0, 0)),
    "mph": _Unit(0.44704, (1, -1, 0, 0)),
    "cfs": _Unit(0.3048**3, (3, -1, 0, 0)),
    "cumec": _Unit(1, (3, -1, 0, 0)),
    "% percent": _Unit(0.01),
    "fraction": _Unit(1),
}
_KNOWN = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}
_TERM = re.compile(r"(/| per )? *([a-z%]+)(?:\*\*|\^)?([+-]?\d)?(?: (?!per )|[.*])*")


def units_of(array: Any) -> str | None:
    """The units that a labelled array states."""
    units = array.attrs.get("units")
    return units.strip() or None if isinstance(units, str) else None


def _plain(text: str) -> str:
    text = text.casefold().translate(str.maketrans("²³¹⁻·", "231- "))
    return re.sub(r"^(°|deg(rees?)?)[ _]*(?=[ckf])| of water( equivalent)?", "", text.strip())


def _parse(text: str) -> _Unit | None:
    text, place = _plain(text), 0
    terms: list[tuple[_Unit, int]] = []
    if text in ("1", "(0 - 1)", "0-1"):
        return _Unit(1)
    while place < len(text) or not terms:
        term = _TERM.match(text, place)
        if not (term and (unit := _KNOWN.get(term[2]) or _KNOWN.get(term[2].removesuffix("s")))):
            return None
        terms.append((unit, int(term[3] or 1) * (-1 if term[1] else 1)))
        place = term.end()
    if len(terms) == 1 and terms[0][1] == 1:
        return terms[0][0]
    powers = tuple(sum(unit.powers[i] * n for unit, n in terms) for i in range(4))
    return _Unit(math.prod(unit.factor**n for unit, n in terms), powers)


def _are_amount_and_rate(*units: _Unit) -> bool:
    """Whether these are such as mm and mm/day, which are the same for daily data."""
    rate, amount = sorted(units, key=lambda unit: unit.powers)
    alike = any(math.isclose(amount.factor, span * rate.factor) for span in (3600, 86400))
    return alike and (amount.powers, rate.powers) == (_LENGTH, (1, -1, 0, 0))


def conversion(given: str | None, wanted: str | None, what: str) -> tuple[float, float] | None:
    """The factor and the offset that take values to the wanted units; None if they need none.

    Args:
        given: The units of the values.
        wanted: The other units.
        what: Names the two things that have them, as in "x and y".

    Raises:
        ValueError: If the two are of different quantities.
    """
    if given is None or wanted is None or _plain(given) == _plain(wanted):
        return None
    source, target = _parse(given), _parse(wanted)
    found = f"{what} have the units {given!r} and {wanted!r}"
    if not (source and target) or _are_amount_and_rate(source, target):
        warnings.warn(f"{found}; these are taken to be the same", stacklevel=1)
        return None
    if source.powers != target.powers:
        raise ValueError(f"{found}, which measure different things")
    factor, offset = source.factor / target.factor, (source.offset - target.offset) / target.factor
    return None if math.isclose(factor, 1) and not offset else (factor, offset)


def check_same_units(first: str | None, second: str | None, what: str) -> None:
    """Raise if two units differ. The arguments are those of `conversion`."""
    if conversion(first, second, what):
        raise ValueError(f"{what} have the units {first!r} and {second!r}; convert one of them")
