"""Join forecasts with observations from another file, by valid time and place.

Arrays from one source may share an axis without labels, or be meant to broadcast. Between two
files, either is more likely a mistake.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from scorefit.fitting.subsets.labels import station_key
from scorefit.labelled.cases import as_series, looked_up, on_cases_of, valid_times
from scorefit.labelled.coordinates import relabelled_like, renamed_like, role_of
from scorefit.labelled.dimensions import STATION_NAMES
from scorefit.runtime.messages import listed, warn

_PLACES = ("latitude", "longitude", "level")
_TIMES = ("time", "start", "lead")


class Joined(NamedTuple):
    """The observation of each forecast, or NaN; and how many of each have found a partner."""

    y: xr.DataArray
    forecasts: int
    observations: int


def is_timed(array: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension runs through valid times, starts, leads or cases."""
    valid = valid_times(array)
    return role_of(array, dim) in _TIMES or dim == "case" or dim in getattr(valid, "dims", ())


def _is_station(array: xr.DataArray, name: Hashable) -> bool:
    return str(name).casefold() in STATION_NAMES or "cf_role" in array[name].attrs


def _station_dims(array: xr.DataArray) -> list[Hashable]:
    ids = {array[name].dims for name in array.coords if _is_station(array, name)}
    named = [dim for dim in array.dims if _is_station(array, dim) or (dim,) in ids]
    return [dim for dim in named if not is_timed(array, dim)]


def _ids(array: xr.DataArray, dim: Hashable) -> list[str] | None:
    """The stations' ids. A coordinate goes before the dimension's labels, which may only count."""
    beside = [n for n in array.coords if array[n].dims == (dim,) and _is_station(array, n)]
    names = sorted(beside, key=lambda name: name == dim) or [dim] * (dim in array.indexes)
    return [station_key(id).strip() for id in array[names[0]].values.tolist()] if names else None


def _with_single_places(array: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """With a dimension for a single latitude, longitude or level, if the other states any too."""
    stated = [name for name in other.coords if other[name].dims in ((), (name,))]
    roles = {role_of(other, name) for name in stated} & {*_PLACES}
    single = [name for name in array.coords if not array[name].ndim]
    return array.expand_dims([name for name in single if role_of(array, name) in roles])


def _named_like(y: xr.DataArray, x: xr.DataArray, name: str) -> xr.DataArray:
    """With the forecasts' dimensions, and no others but one of valid times."""
    y, ours, theirs = renamed_like(y, x), _station_dims(x), _station_dims(y)
    if len(ours) == len(theirs) == 1 and ours != theirs:
        y = (
            y.swap_dims({theirs[0]: ours[0]})
            if ours[0] in y.coords
            else y.rename({theirs[0]: ours[0]})
        )
    extra = [dim for dim in y.dims if dim not in x.dims and dim != "_valid"]
    if several := [dim for dim in extra if y.sizes[dim] > 1]:
        raise ValueError(
            f"{name} has the dimension {several[0]!r}, but the forecasts have {listed(x.dims)}; "
            "nothing is interpolated, so bring both to the same points, under the same names"
        )
    for dim in x.dims:
        placed = role_of(x, dim) in _PLACES or dim in ours
        untimed = is_timed(x, dim) and role_of(x, dim) != "lead" and "_valid" not in y.dims
        if dim not in y.dims and x.sizes[dim] > 1 and (placed or untimed):
            raise ValueError(f"the forecasts have the dimension {dim!r}, but {name} has not")
    return y.squeeze(extra, drop=True)


def _by_position(x: xr.DataArray, y: xr.DataArray, dim: Hashable, name: str) -> np.ndarray:
    """Along a dimension without labels, any latitudes and longitudes must agree."""
    if is_timed(x, dim) or x.sizes[dim] != y.sizes[dim]:
        raise ValueError(f"cannot join the forecasts with {name}: {dim!r} needs labels in both")
    ours, theirs = (
        {role_of(a, n): a[n].variable for n in a.coords if dim in a[n].dims} for a in (x, y)
    )
    shared = [role for role in _PLACES[:2] if role in ours and role in theirs]
    if any((abs((ours[r] - theirs[r] + 180) % 360 - 180) > 0.01).any() for r in shared):
        raise ValueError(
            f"the forecasts and {name} have other places along {dim!r}, and no labels to join by"
        )
    if not shared:
        warn(f"{dim!r} lacks labels, so the forecasts and {name} are joined by position along it")
    return np.arange(x.sizes[dim])


def _partners(x: xr.DataArray, y: xr.DataArray, dim: Hashable, name: str) -> np.ndarray:
    """For each of the forecasts' entries of a dimension, that of the observations, or −1."""
    if dim in _station_dims(x):
        ours, theirs = _ids(x, dim), _ids(y, dim)
    elif dim in x.indexes and dim in y.indexes:
        ours, theirs = list(x.indexes[dim]), list(relabelled_like(y[dim], x[dim]).indexes[dim])
    else:
        ours = theirs = None
    if ours is None or theirs is None:
        return _by_position(x, y, dim, name)
    places = {label: place for place, label in enumerate(theirs)}
    if twice := [label for place, label in enumerate(theirs) if places[label] != place]:
        raise ValueError(f"{name} has the same {dim!r} twice: {twice[0]}")
    if ((found := np.array([places.get(label, -1) for label in ours])) < 0).all():
        raise ValueError(
            f"the forecasts and {name} share no label of {dim!r}, and nothing is interpolated: "
            f"the former begin with {listed(ours[:3])}, and the latter with {listed(theirs[:3])}"
        )
    return found


def _by_valid_time(y: xr.DataArray, x: xr.DataArray, name: str) -> xr.DataArray:
    """Along `_valid`. With several values for one time, it must have the forecasts' starts."""
    valid = valid_times(y)
    if (valid is None) != (valid_times(x) is None):
        who = name if valid is None else "the forecasts"
        raise ValueError(f"cannot join the forecasts with {name}: found no valid times of {who}")
    if valid is None:
        return y
    times, counts = np.unique(valid.values, return_counts=True)
    if counts.max() == 1:
        return as_series(y, valid, name).rename(valid_time="_valid")
    if valid.ndim == 1:
        raise ValueError(f"{name} has the same valid time twice: {times[counts.argmax()]}")
    return on_cases_of([x], y, name)


def join(x: xr.DataArray, y: xr.DataArray, name: str) -> Joined:
    """Find the observation of each forecast, or raise if that cannot be done without a guess.

    Args:
        x: Has the forecasts' dimensions and coordinates, without the members.
        y: The observations.
        name: What to call them.
    """
    attrs, placed = y.attrs, _with_single_places(x, y)
    y = _named_like(_with_single_places(_by_valid_time(y, x, name), x), placed, name)
    partners = {dim: _partners(placed, y, dim, name) for dim in y.dims if dim != "_valid"}
    y = y.drop_vars([each for each in y.coords if each != "_valid"])
    for dim, places in partners.items():
        if not np.array_equal(places, np.arange(y.sizes[dim])):
            y = y.isel({dim: places.clip(0)})
    found = [xr.Variable(dim, places >= 0) for dim, places in partners.items()]
    for there in found:
        y = y if there.all() else y.where(there)
    used = math.prod(len(np.unique(places[places >= 0])) for places in partners.values())
    if (valid := valid_times(x)) is not None and "_valid" in y.dims:
        numbers = y["_valid"].copy(data=np.arange(y.sizes["_valid"]))
        y, numbers = (looked_up(each, "_valid", valid, name) for each in (y, numbers))
        found.append(numbers.notnull().variable)
        used *= len(np.unique(numbers.values[found[-1].values]))
    y = y.squeeze([dim for dim in y.dims if dim not in x.dims])
    coords = {k: v.variable for k, v in x.coords.items() if set(v.dims) <= set(y.dims)}
    share = math.prod(float(there.mean()) for there in found)
    y = xr.DataArray(y.variable, coords, name=y.name, attrs=attrs)
    return Joined(y, round(x.size * share), used)
