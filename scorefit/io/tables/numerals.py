"""Numbers as people and spreadsheets write them."""

import functools
import re
from collections.abc import Iterable

import numpy as np

_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019\uff0e\uff0d", "--   '.-")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@functools.cache
def _pattern(mark: str) -> re.Pattern[str]:
    group = "," if mark == "." else "."
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


def parse(cell: str, mark: str) -> float:
    """The number in a cell, given its decimal mark, or NaN."""
    cell = cell.translate(_PLAIN)
    if (match := _pattern(mark).fullmatch(cell)) is None:
        return np.nan
    return float((cell.replace(match[1], "") if match[1] else cell).replace(mark, "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    cell = cell.translate(_PLAIN)
    return bool(_pattern(".").fullmatch(cell) or _pattern(",").fullmatch(cell))


def reads_both_ways(cell: str) -> bool:
    """Whether a cell is like 1,234: a little over one, or over a thousand."""
    return _EITHER.fullmatch(cell.translate(_PLAIN)) is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    shown = set()
    for cell in cells:
        plain = cell.strip().translate(_PLAIN)
        marks = [mark for mark in ".," if _pattern(mark).fullmatch(plain)]
        if len(marks) == 1:
            shown.add(marks[0])
    return shown


def convert(cells: np.ndarray, mark: str) -> np.ndarray:
    """`parse` for a column of stripped cells, at NumPy's speed where they are plain."""
    # Python reads 1_000 as a number, but in a table it is an id.
    if not any((np.strings.find(cells, c) >= 0).any() for c in ("_" if mark == "." else "_.")):
        try:
            with np.errstate(over="ignore", under="ignore"):
                plain = cells if mark == "." else np.strings.replace(cells, ",", ".")
                return plain.astype(np.float64)
        except ValueError:
            pass
    return np.array([parse(cell, mark) for cell in cells.tolist()], np.float64)
