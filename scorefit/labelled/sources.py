"""Which files an array came from, so that a result is never written over them."""

from typing import Any, TypeVar

import xarray as xr

T = TypeVar("T", xr.DataArray, xr.Dataset)

_SOURCES = "scorefit_sources"


def sources_of(*data: Any) -> list[str]:
    """The files that arrays came from, as far as they still know."""
    found = set()
    for item in data:
        parts = item.variables.values() if isinstance(item, xr.Dataset) else item.coords.values()
        for part in (item, *parts):
            found |= {part.encoding.get("source"), *part.encoding.get(_SOURCES, ())}
    return sorted(source for source in found if isinstance(source, str))


def remember_sources(result: T, *inputs: Any) -> T:
    """Note on a result which files it came from, so that it is not written over them."""
    result.encoding = {_SOURCES: sources_of(*inputs)}
    return result
