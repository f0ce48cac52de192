"""The conventions by which two files name and label the same axis differently."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.runtime.labels import MEMBER_DIMS
from scorefit.runtime.units import conversion, units_of

_NAMES = {
    "time": "time valid_time validtime date datetime",
    "start": "forecast_reference_time init_time init initial_time issue_time start_time reftime",
    "lead": "step prediction_timedelta forecast_period lead lead_time leadtime",
    "latitude": "latitude lat lats",
    "longitude": "longitude lon lons long",
    "level": "level lev plev pressure_level isobaricinhpa air_pressure",
    "member": " ".join(MEMBER_DIMS),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_BY_UNITS = {"degrees_north": "latitude", "degrees_east": "longitude"}
_SECOND = np.timedelta64(1, "s")


def role_of(array: Any, name: Hashable) -> str | None:
    """What a dimension or coordinate stands for, by its CF standard name, its own, or its units."""
    attrs = array[name].attrs if name in array.coords else {}
    named = _ROLES.get(str(attrs.get("standard_name"))) or _ROLES.get(str(name).casefold())
    return named or _BY_UNITS.get(str(attrs.get("units")))


def is_dated(labels: Any) -> bool:
    """Whether these are NumPy's dates, or those of a climate model's calendar."""
    return labels.dtype.kind == "M" or calendar_of(labels) is not None


def calendar_of(labels: Any) -> str | None:
    """The calendar of dates that NumPy cannot hold."""
    if labels.dtype.kind != "O" or not labels.size:
        return None
    return getattr(np.asarray(labels).flat[0], "calendar", None)


def as_durations(labels: xr.DataArray) -> np.ndarray | None:
    """The labels as timedeltas, if they are such or are numbers with a unit of time."""
    if labels.dtype.kind == "m":
        return labels.values
    units = (units_of(labels) or "").casefold().removesuffix("s")
    seconds = {"second": 1, "minute": 60, "min": 60, "hour": 3600, "h": 3600, "hr": 3600}
    seconds |= {"day": 86400, "d": 86400, "week": 604800} | ({"": 1} if units_of(labels) else {})
    if labels.dtype.kind not in "fiu" or units not in seconds:
        return None
    return (labels.values.astype(float) * seconds[units]).round().astype("m8[s]").astype("m8[ns]")


def _meaning(array: Any, dim: Hashable) -> str:
    return role_of(array, dim) or str(dim).casefold()


def renamed_like(array: xr.DataArray, reference: Any) -> xr.DataArray:
    """`array`, with the reference's name for each dimension that the two name differently."""
    for dim in [dim for dim in array.dims if dim not in reference.dims]:
        meaning = _meaning(array, dim)
        unpaired = [other for other in reference.dims if other not in array.dims]
        twins = [other for other in unpaired if _meaning(reference, other) == meaning]
        if len(twins) == 1:
            array = array.drop_vars(twins, errors="ignore").rename({dim: twins[0]})
    return array


def _rounding(labels: np.ndarray) -> float:
    """How far the labels may lie from what they were before they were stored."""
    size, single = np.abs(labels).max(), labels.dtype == np.float32
    labels = labels.astype(float)
    if (labels == labels.round()).all():
        return 6e-8 * size * single
    noise = 5e-7 * size
    rounded = (d for d in range(2, 7) if np.abs(labels - labels.round(d)).max() <= noise / 4)
    return noise + 0.5 * 10.0 ** -next(rounded, 16)


def _spacing(labels: np.ndarray) -> float:
    return np.diff(np.unique(labels)).min(initial=np.inf)


def _nearest(own: np.ndarray, other: np.ndarray, reach: float, period: float) -> np.ndarray:
    """The place in `other` of the label within reach of each of `own`, or −1."""
    reach = min(reach, _spacing(own) / 4, _spacing(other) / 4)
    order, places = np.argsort(other), np.full(len(own), -1)
    for turn in (0, period, -period) if period else (0,):
        after = np.searchsorted(other[order], own + turn)
        for side in (after - 1, after):
            near = order[np.clip(side, 0, len(other) - 1)]
            free = (places < 0) & ~np.isin(near, places)
            places = np.where(free & (np.abs(other[near] - own - turn) <= reach), near, places)
    return places


def relabelled_like(array: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Give `array` the reference's labels wherever the two mean the same point.

    They may differ in their units, by rounding, or as longitudes do by a full turn.
    """
    for dim in set(array.dims) & set(array.indexes) & set(reference.indexes):
        ours, theirs = array[dim], reference[dim]
        units = units_of(ours), units_of(theirs)
        if units[0] == units[1] and array.indexes[dim].equals(reference.indexes[dim]):
            continue
        own, other, role = ours.values, theirs.values, role_of(array, dim)
        if is_dated(own) and is_dated(other) and calendar_of(own) != calendar_of(other):
            raise ValueError(
                f"the arrays have different calendars, {calendar_of(other) or 'standard'} and "
                f"{calendar_of(own) or 'standard'}; change one with its convert_calendar"
            )
        spans = as_durations(ours), as_durations(theirs)
        if spans[0] is not None and spans[1] is not None:
            places = _nearest(spans[0] / _SECOND, spans[1] / _SECOND, 1.0, 0)
            own = spans[0] if other.dtype.kind == "m" else _in_units(spans[0], theirs)
        elif own.dtype.kind == other.dtype.kind == "M":
            places = _nearest((own - other[0]) / _SECOND, (other - other[0]) / _SECOND, 1.0, 0)
        elif own.dtype.kind in "fiu" and other.dtype.kind in "fiu":
            if role == "level" and (change := conversion(*units, f"the labels of {dim!r}")):
                own = own * change[0]
            reach, period = max(_rounding(own), _rounding(other)), 360 * (role == "longitude")
            if not (reach or period):
                array = array.assign_coords({dim: (dim, own, theirs.attrs)})
                continue
            places = _nearest(own.astype(float), other.astype(float), reach, period)
        elif {own.dtype.kind, other.dtype.kind} & {*"mM"} and own.dtype.kind != other.dtype.kind:
            raise ValueError(
                f"the labels of {dim!r} are {other.dtype} in one array and {own.dtype} in another; "
                "make them alike. Numbers stand for durations if they have units, such as 'hours'"
            )
        else:
            continue
        labels = np.where(places < 0, own, other[places])
        labels = labels.astype(other.dtype) if (places >= 0).all() else labels
        array = array.assign_coords({dim: (dim, labels, theirs.attrs)})
    return array


def _in_units(spans: np.ndarray, like: xr.DataArray) -> np.ndarray:
    return spans / as_durations(xr.DataArray(1.0, attrs=like.attrs))


def with_roles(array: Any, *roles: str) -> list[xr.DataArray]:
    """The coordinates with one of the roles, dimensions first."""
    found = [array[name] for name in array.coords if role_of(array, name) in roles]
    return sorted(found, key=lambda labels: labels.name not in array.dims)
