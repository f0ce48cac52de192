"""Find dimensions by name, and line arrays up by their labels."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scorefit.io.messages import listed

MEMBER_DIMS = ("number", "member", "realization")
CASE_DIMS = ("time", "valid_time", "date", "case")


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
    return value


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


def matching_precision(array: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Give `array` the reference's labels where they differ only as float32 does from float64."""
    for dim in set(array.dims) & set(array.indexes) & set(reference.indexes):
        own, other = array[dim].values, reference[dim].values
        if own.dtype != other.dtype and own.dtype.kind == other.dtype.kind == "f":
            known = dict(zip(other.astype(np.float32), other, strict=True))
            if len(known) == len(other):
                labels = np.array([known.get(np.float32(label), label) for label in own])
                array = array.assign_coords({dim: (dim, labels, array[dim].attrs)})
    return array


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
    for first in range(len(arrays)):
        arrays[first + 1 :] = [matching_precision(a, arrays[first]) for a in arrays[first + 1 :]]
    for dim in exact:
        if indexes := [array.indexes[dim] for array in arrays if dim in array.indexes]:
            arrays = [in_order_of(array, dim, indexes[0]) for array in arrays]
    aligned = list(xr.align(*arrays, join="inner", copy=False))
    for dim in {dim for array in aligned for dim, size in array.sizes.items() if size == 0}:
        starts = [array.indexes[dim][0] for array in arrays if dim in array.indexes]
        raise ValueError(
            f"the arrays share no label of {dim!r}: theirs begin with {listed(starts)}"
        )
    return aligned
