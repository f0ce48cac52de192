"""Take in labelled arrays, find their dimensions by name, and line them up by their labels."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scorefit.labelled.coordinates import is_dated, relabelled_like, renamed_like, role_of
from scorefit.labelled.sources import remember_sources
from scorefit.runtime.labels import MEMBER_DIMS
from scorefit.runtime.messages import listed, warn
from scorefit.runtime.units import conversion, units_of

CASE_DIMS = ("time", "valid_time", "date", "case")
STATION_NAMES = ("station", "stations", "station_id", "site", "site_id", "location", "id")

_UNDECODED = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_LIMITS = ("valid_range", "valid_min", "valid_max")
# What netCDF stores where nothing was written. That of floats is found by its size, as 1e20 is.
_DEFAULT_FILL = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}


def as_labelled(value: Any, name: str) -> xr.DataArray:
    """A DataArray of numbers. A bare array is refused, as its axes have no names to match."""
    if not isinstance(value, xr.DataArray):
        if not isinstance(value, int | float | np.number):
            raise TypeError(
                f"{name} must be a DataArray or a number, but got {type(value).__name__}"
            )
        value = xr.DataArray(value)
    if value.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold numbers, but holds {value.dtype}")
    if value.size == 0:
        raise ValueError(f"{name} is empty: its sizes are {dict(value.sizes)}")
    return _with_gaps(value)


def _with_gaps(array: xr.DataArray) -> xr.DataArray:
    """The array unpacked, with NaN for fill values and outside its valid range.

    These are the gaps that a netCDF variable declares and that xarray leaves as numbers.
    """
    if any(name in array.attrs for name in _UNDECODED):
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
        plain = xr.Dataset({"values": array.variable.copy(deep=False)})
        for name in _UNDECODED:
            plain["values"].encoding.pop(name, None)
        decoded = xr.decode_cf(plain, decode_coords=False, **options)["values"].variable
        array = xr.DataArray(decoded, array.coords, name=array.name)
        array.encoding = decoded.encoding
    stored, encoding = np.dtype(array.encoding.get("dtype", float)), array.encoding
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    half, wrong = abs(scale) / 2 * (stored.kind in "iu"), []
    if stored.name in _DEFAULT_FILL and "_FillValue" not in encoding and "source" in encoding:
        wrong.append(abs(array - (_DEFAULT_FILL[stored.name] * scale + offset)) <= half)
    # Attributes outlive arithmetic, and the encoding does not: only then do the limits still hold.
    declared = [np.asarray(array.attrs[name]) for name in _LIMITS if name in array.attrs]
    if declared and "source" in encoding and (ends := _limits(array.attrs)) is not None:
        # The limits of packed data are packed too, unless their type shows that they are not.
        if stored.kind == "f" or declared[0].dtype.kind in "iu":
            ends = np.sort(ends * scale + offset)
        slack = half + 1e-7 * np.abs(ends)
        wrong.append((array < ends[0] - slack[0]) | (array > ends[1] + slack[1]))
    if not wrong:
        return array
    masked = array.where(~(wrong[0] | wrong[-1]))
    masked.encoding = {"source": encoding["source"]}
    masked.attrs = {name: value for name, value in array.attrs.items() if name not in _LIMITS}
    return masked


def _limits(attrs: dict[Any, Any]) -> np.ndarray | None:
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    ends = np.ravel(np.array(given, object)).tolist()
    if len(ends) != 2 or any(isinstance(end, str) for end in ends):
        return None
    limits = np.array(ends, float)
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def find_dim(dims: Iterable[Hashable], given: str | None, role: str) -> str:
    """The dimension of the members or the cases: the one given, or the one with a usual name."""
    dims, usual = list(dims), MEMBER_DIMS if role == "member" else CASE_DIMS
    if given is not None:
        if given not in dims:
            raise ValueError(f"there is no dimension {given!r} of {role}s among {listed(dims)}")
        return given
    found = [str(dim) for dim in dims if str(dim).casefold() in usual]
    if len(found) != 1:
        raise ValueError(
            f"cannot tell which of the dimensions {listed(dims)} holds the {role}s; name it with "
            f"{role}_dim= or --{role}-dim"
        )
    return found[0]


def case_dim_of(y: xr.DataArray, matched: xr.DataArray, given: Any) -> str:
    """The dimension of the cases, once y has been `matched` with a forecast and has its names."""
    renamed = [dim for dim in matched.dims if role_of(matched, dim) in ("time", "start")]
    gone = given is None or given in set(y.dims) - set(matched.dims)
    if gone and len(renamed) == 1 and renamed[0] not in y.dims:
        return str(renamed[0])
    return find_dim(matched.dims, given, "case")


def in_units(array: xr.DataArray, units: str | None, what: str) -> xr.DataArray:
    """The array in other units, with a warning if that changes it. `what` names it and them."""
    if (change := conversion(units_of(array), units, what)) is None:
        return array
    warn(f"{what} have the units {units_of(array)!r} and {units!r}; the former is converted")
    converted = array.astype(float) * change[0] + change[1]
    return remember_sources(converted.drop_attrs(deep=False).assign_attrs(units=units), array)


def in_order_of(array: xr.DataArray, dim: Hashable, labels: Any) -> xr.DataArray:
    """Reorder a dimension that must have exactly these labels, such as that of the members."""
    if dim not in array.indexes or array.indexes[dim].equals(labels):
        return array
    own = array.indexes[dim]
    if not own.is_unique or len(own) != len(labels) or set(own) != set(labels):
        raise ValueError(
            f"the labels of {dim!r} must be the same in all arrays, but one has "
            f"{listed(labels[:6])} and another {listed(own[:6])}"
        )
    return array.sel({dim: labels.values})


def align(arrays: Sequence[xr.DataArray], exact: Iterable[Hashable] = ()) -> list[xr.DataArray]:
    """Keep the labels that all arrays share. Along the dimensions `exact`, none may be lost."""
    arrays = list(arrays)
    for first, later in itertools.combinations(range(len(arrays)), 2):
        arrays[later] = relabelled_like(renamed_like(arrays[later], arrays[first]), arrays[first])
        _check_unindexed(arrays[first], arrays[later])
    for dim in exact:
        if indexes := [array.indexes[dim] for array in arrays if dim in array.indexes]:
            arrays = [in_order_of(array, dim, indexes[0]) for array in arrays]
    aligned = list(xr.align(*arrays, join="inner", copy=False))
    for dim in {dim for array in aligned for dim, size in array.sizes.items() if size == 0}:
        starts = [array.indexes[dim][0] for array in arrays if dim in array.indexes]
        raise ValueError(
            f"the arrays share no label of {dim!r}: theirs begin with {listed(starts)}"
        )
    for dim, kept in {dim: size for array in aligned for dim, size in array.sizes.items()}.items():
        widest = max((a for a in arrays if dim in a.dims), key=lambda array: array.sizes[dim])
        # Records seldom cover the same period, so only lost points are worth a word.
        timed = role_of(widest, dim) in ("time", "start") or is_dated(widest[dim]) or dim == "case"
        if kept < widest.sizes[dim] and not timed:
            shared = next(array.indexes[dim] for array in aligned if dim in array.indexes)
            lost = widest.indexes[dim].difference(shared, sort=False)
            warn(
                f"only {kept} of {widest.sizes[dim]} labels of {dim!r} are in all the arrays; the "
                f"others are left out: {listed(lost[:3])}{', ...' * (len(lost) > 3)}"
            )
    return aligned


def _check_unindexed(first: xr.DataArray, second: xr.DataArray) -> None:
    """Along a dimension without labels, other coordinates may show that positions differ."""
    bare = set(first.dims) & set(second.dims) - (set(first.indexes) & set(second.indexes))
    for name in set(first.coords) & set(second.coords) if bare else ():
        ours, theirs = first[name].variable, second[name].variable
        if not bare & set(ours.dims) or ours.sizes != theirs.sizes or ours.chunks or theirs.chunks:
            continue
        values = ours.values.ravel(), theirs.transpose(*ours.dims).values.ravel()
        if ours.broadcast_equals(theirs):
            continue
        placed = role_of(first, name) in ("latitude", "longitude") and ours.dtype.kind == "f"
        apart = placed and np.nanmax(abs((values[0] - values[1] + 180) % 360 - 180)) > 0.01
        if set(values[0].tolist()) == set(values[1].tolist()):
            raise ValueError(
                f"the arrays have the same {name!r} in different orders, along a dimension with no "
                f"labels of its own; sort them alike, or label it with swap_dims or set_index"
            )
        if apart:
            warn(f"the arrays differ in {name!r}, but are matched by position along {ours.dims}")
