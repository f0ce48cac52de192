"""Give each case of a forecast the observation that belongs to it.

A forecast that is stored by its start and its step is valid at their sum, and that is when its
observation was made.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scorefit.labelled.coordinates import (
    as_durations,
    calendar_of,
    is_dated,
    relabelled_like,
    renamed_like,
    role_of,
    with_roles,
)
from scorefit.runtime.messages import warn

# Beside these, `time` is the start, as cfgrib and WeatherBench have it.
_STEPS = ("step", "prediction_timedelta", "forecast_period")
_VALID = ("valid_time", "validtime")


def time_coordinates(array: xr.DataArray) -> list[xr.DataArray]:
    """The coordinates that hold valid times, starts or leads."""
    return with_roles(array, "time", "start", "lead")


def _is_stated_valid(time: xr.DataArray) -> bool:
    return str(time.name).casefold() in _VALID or time.attrs.get("standard_name") == "time"


def _valid_times(array: xr.DataArray) -> xr.Variable | None:
    """When each value is valid, if the array holds that other than as the labels of a dimension."""
    times = [time for time in with_roles(array, "time", "start") if is_dated(time)]
    if stated := [time for time in times if str(time.name).casefold() in _VALID]:
        return None if stated[0].name in array.dims else stated[0].variable.compute()
    starts = [time for time in times if role_of(array, time.name) == "start"]
    if beside := [time for time in times if role_of(array, time.name) == "time" and starts]:
        return None if beside[0].name in array.dims else beside[0].variable.compute()
    for lead in with_roles(array, "lead") if times else ():
        named = starts or (str(lead.name).casefold() in _STEPS and not _is_stated_valid(times[0]))
        if named and (spans := as_durations(lead)) is not None:
            start, steps = xr.broadcast(times[0], lead.copy(data=spans))
            later = steps.values.astype("m8[us]").astype(object) if calendar_of(start) else steps
            return xr.Variable(start.dims, start.values + np.asarray(later))
    return None


def _repeats(times: xr.Variable) -> bool:
    return len(np.unique(times.values)) < times.size


def _time_dim(array: xr.DataArray) -> Hashable | None:
    """The dimension whose labels are valid times: by its name, or as the only one with dates."""
    dated = [dim for dim in array.dims if is_dated(array[dim]) and role_of(array, dim) != "start"]
    named = [dim for dim in dated if role_of(array, dim) == "time"] or dated
    return named[0] if len(named) == 1 else None


def valid_times(array: Any) -> xr.Variable | None:
    """The date at which each value is valid, however it is held; None if it is not."""
    if (valid := _valid_times(array)) is not None:
        return valid
    times = [array[dim]] if (dim := _time_dim(array)) is not None else with_roles(array, "time")
    return next((time.variable.compute() for time in times if is_dated(time)), None)


def as_series(array: xr.DataArray, valid: xr.Variable, name: str) -> xr.DataArray:
    """The array along one dimension `valid_time`."""
    if _repeats(valid):
        raise ValueError(
            f"{name} has several values for one valid time, along {valid.dims}, so it cannot be "
            "matched by it; select one step"
        )
    timed = [labels.name for labels in time_coordinates(array)]
    if not valid.ndim:
        return array.drop_vars(timed).expand_dims(valid_time=valid.values.ravel())
    bare, places = array.drop_vars(timed), np.indices(valid.shape).reshape(valid.ndim, -1)
    picks = {dim: xr.Variable("valid_time", at) for dim, at in zip(valid.dims, places, strict=True)}
    return bare.isel(picks).assign_coords(valid_time=valid.values.ravel())


def looked_up(series: xr.DataArray, dim: Hashable, valid: xr.Variable, name: str) -> xr.DataArray:
    """The series at each valid time, on the dimensions of those; NaN where it has no value."""
    wanted = np.unique(valid.values)
    series = relabelled_like(series, xr.DataArray(np.zeros(len(wanted)), coords={dim: wanted}))
    if not (index := series.indexes[dim]).is_unique:
        raise ValueError(f"{name} has the same {dim!r} twice: {index[index.duplicated()][0]}")
    places = xr.Variable(valid.dims, index.get_indexer(valid.values.ravel()).reshape(valid.shape))
    if (places < 0).all():
        raise ValueError(
            f"the arrays share no valid time: the forecast's begin with {wanted[0]}, and those of "
            f"{name} with {index[0]}"
        )
    timed = [labels.name for labels in time_coordinates(series)]
    bare = series.drop_vars({*timed, dim} - (set(series.dims) - {dim}))
    if bare.chunks and places.ndim:
        # Dask makes a task for each chunk of the result, and sizes those like the series' own.
        bare = bare.copy(
            data=bare.data.rechunk({bare.get_axis_num(dim): "auto"}, block_size_limit=2**24)
        )
    found = bare.isel({dim: places.clip(0)})
    return found.where(places >= 0) if (places < 0).any() else found


def _is_by_start_and_step(array: xr.DataArray) -> bool:
    stepped = any(role_of(array, dim) == "lead" for dim in array.dims)
    return stepped and not any(str(dim).casefold() in _VALID for dim in array.dims)


def at_valid_times(frame: xr.DataArray, array: xr.DataArray, name: str) -> xr.DataArray:
    """`array` on the cases of `frame` if either is stored by start and step; else as it is."""
    if _is_by_start_and_step(frame) and _is_by_start_and_step(array):
        starts = [with_roles(each, "time", "start")[:1] for each in (frame, array)]
        return _along(array, starts[1][0].name, starts[0][0].name, frame) if all(starts) else array
    wanted, own = _valid_times(frame), _valid_times(array)
    if own is not None and own.ndim:
        if wanted is not None and own.broadcast_equals(wanted) and _repeats(own):
            return array
        array = as_series(array, own, name)
    if (dim := _time_dim(array)) is None:
        _check_single_times(frame, array, name)
        return array
    if wanted is None:
        _check_unsaid_lead(frame, array, name)
        return _along(array, dim, _time_dim(frame) if role_of(array, dim) else None, frame)
    found = looked_up(array, dim, wanted, name)
    found = found.assign_coords({d: frame[d].variable for d in wanted.dims if d in frame.coords})
    start = next((d for d in wanted.dims if role_of(frame, d) != "lead"), None)
    if start not in frame.indexes:
        return found
    # As between plain times, a start is left out if none of its times is there.
    there = looked_up(xr.ones_like(array[dim], float), dim, wanted, name).notnull()
    kept = there.any([d for d in wanted.dims if d != start]).values
    return found if kept.all() else found.isel({start: kept})


def _along(array: xr.DataArray, own: Hashable, dim: Hashable, frame: xr.DataArray) -> xr.DataArray:
    """The array with its dimension `own` named as the frame's `dim`, if both are only theirs."""
    if own not in set(array.dims) - set(frame.dims) or dim not in set(frame.dims) - set(array.dims):
        return array
    return array.drop_vars([dim], errors="ignore").rename({own: dim})


def _check_unsaid_lead(frame: xr.DataArray, array: xr.DataArray, name: str) -> None:
    dim = _time_dim(frame)
    if dim is None and (time := _single_time(frame)) is not None:
        warn(f"the forecast is for {time} alone, but is paired with every time of {name}")
    if dim is None or _is_stated_valid(frame[dim]) or with_roles(frame, "start"):
        return
    for lead in with_roles(frame, "lead"):
        timed = as_durations(lead) is not None or str(lead.name).casefold() in _STEPS
        if timed and lead.name not in array.coords:
            warn(
                f"the forecast's {dim!r} is taken as the valid time for every {lead.name!r}, and "
                f"matched with {name} so. If it is the start, add the coordinate valid_time; if "
                "not, name it valid_time"
            )


def _single_time(array: xr.DataArray) -> Any:
    if (valid := _valid_times(array)) is not None:
        return valid.values[()] if not valid.ndim else None
    times = [time for time in with_roles(array, "time") if is_dated(time)]
    return times[0].values[()] if times and not times[0].ndim else None


def _check_single_times(frame: xr.DataArray, array: xr.DataArray, name: str) -> None:
    ours, theirs = _single_time(frame), _single_time(array)
    if ours is not None and theirs is not None and str(ours)[:19] != str(theirs)[:19]:
        warn(f"the forecast is for {ours}, but {name} is for {theirs}")


def _could_be_one_axis(first: xr.DataArray, second: xr.DataArray, labelled: bool) -> bool:
    if first.size == second.size or (is_dated(first) and is_dated(second)):
        return True
    numbers = [labels.dtype.kind in "fiu" for labels in (first, second)]
    shared = labelled and numbers[0] == numbers[1] and {*first.values} & {*second.values}
    return bool(shared)


def check_no_outer_product(
    parts: Sequence[xr.DataArray], y: xr.DataArray, name: str, within: Collection[Hashable]
) -> None:
    """Raise if a dimension of the forecast, and another of y, may be one under two names.

    Args:
        parts: The arrays of the forecast.
        y: The observations.
        name: What to call them.
        within: The dimensions that lie within a case, such as that of the members.
    """
    ours = {dim: part for part in parts for dim in part.dims if dim not in within}
    alone = {dim: part for dim, part in ours.items() if dim not in y.dims}
    doubts = []
    for other in (dim for dim in y.dims if dim not in ours and dim not in within):
        for dim, part in alone.items():
            both = f"the forecast has the dimension {dim!r} and {name} has {other!r}"
            labelled = dim in part.indexes and other in y.indexes
            if part.sizes[dim] == 1 and y.sizes[other] == 1:
                continue
            if _could_be_one_axis(part[dim], y[other], labelled):
                raise ValueError(
                    f"{both}, so each of one would be paired with each of the other. If they are "
                    f"the same, rename one; if not, broadcast {name} along {dim!r}"
                )
            if role_of(y, other) != "time" or role_of(part, dim) in ("time", "start"):
                doubts.append(both)
    if doubts:
        warn(f"{doubts[0]}, so each of one is paired with each of the other")


def on_cases_of(parts: Sequence[xr.DataArray], array: xr.DataArray, name: str) -> xr.DataArray:
    """Observations, or whatever else belongs to a valid time, named as a forecast's arrays are."""
    frame = max(parts, key=lambda part: len(time_coordinates(part)))
    array = at_valid_times(frame, array, name)
    for part in parts:
        array = renamed_like(array, part)
    return array
