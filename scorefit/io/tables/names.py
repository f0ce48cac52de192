"""Match the names of columns, in any case."""

import fnmatch
import unicodedata
from collections.abc import Iterable, Sequence


def namesakes(name: str, names: Sequence[str]) -> list[str]:
    """The names that equal `name` or, if there is none, that do so but for case."""
    return [each for each in names if each == name] or [
        each for each in names if folded(each) == folded(name)
    ]


def first_among(wanted: Iterable[str], names: Sequence[str]) -> str | None:
    """The first of the `wanted` names that a header has, as the header spells it."""
    return next((found for name in wanted for found in namesakes(name, names)), None)


def spelt(name: str, names: Sequence[str]) -> str:
    """A name as a header spells it, if the header has it just once."""
    return found[0] if len(found := namesakes(name, names)) == 1 else name


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that a pattern matches in any case, but of two namesakes only the exact match."""
    exact = {name for name in names if fnmatch.fnmatchcase(name, pattern)}
    taken, lenient = set(map(folded, exact)), folded(pattern)
    return [
        name
        for name in names
        if name in exact
        or (folded(name) not in taken and fnmatch.fnmatchcase(folded(name), lenient))
    ]


def folded(name: str) -> str:
    """A name without its case and surrounding spaces, and with accents in one form."""
    return unicodedata.normalize("NFC", name).strip().casefold()
