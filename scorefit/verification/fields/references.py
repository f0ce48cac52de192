"""Climatology and persistence at each point of labelled observations."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.distributions import Ensemble
from scorefit.fitting.subsets.labels import as_span
from scorefit.labelled.cases import looked_up, time_coordinates, valid_times
from scorefit.labelled.chunks import without_codes
from scorefit.labelled.coordinates import as_durations, calendar_of, is_dated, role_of
from scorefit.labelled.dimensions import as_labelled, find_dim
from scorefit.labelled.forecast import Forecast
from scorefit.labelled.places import coordinate
from scorefit.runtime.messages import warn
from scorefit.verification.comparison import seasons
from scorefit.verification.comparison.baseline import CLIMATOLOGY, PERSISTENCE, at_most
from scorefit.verification.comparison.seasons import DaysAndHours
from scorefit.verification.reduction.axes import time_dim

_VALID = "valid_time"
_CHUNK_VALUES, _MOST_HELD = 2**22, 2**28


def _days_and_hours(times: xr.DataArray) -> DaysAndHours:
    if calendar_of(times):
        return DaysAndHours(seasons.YEAR * times.dt.decimal_year.values, times.dt.hour.values)
    if times.dtype.kind == "M":
        return DaysAndHours.of(times.values)
    # Without dates there are no seasons: every time counts as the same day of another year.
    return DaysAndHours(seasons.YEAR * np.arange(times.size) + 1, np.zeros(times.size))


def _on_whole_series(
    function: Any, series: xr.DataArray, dim: Hashable, out: dict[Hashable, int]
) -> Any:
    """A function of each point's whole series, on chunks whose input and result are both small."""
    if series.chunks:
        room = _CHUNK_VALUES // max(series.sizes[dim], int(np.prod(list(out.values()))))
        sizes: dict[Hashable, int] = {dim: -1}
        for other in reversed([each for each in series.dims if each != dim]):
            sizes[other] = max(1, min(room, series.sizes[other]))
            room //= sizes[other]
        series = series.chunk(sizes)
    private = {f"_out_{number}": each for number, each in enumerate(out)}
    found = xr.apply_ufunc(
        function,
        series,
        input_core_dims=[[dim]],
        output_core_dims=[list(private)],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": dict(zip(private, out.values(), strict=True)),
            "meta": np.empty((0,) * (series.ndim - 1 + len(out))),
        },
        keep_attrs="drop",
    )
    return found.rename(private)


def _members(blocks: list[tuple[slice, np.ndarray]], most: int, values: np.ndarray) -> np.ndarray:
    parts = [at_most(seasons.picked(values, members), most) for _, members in blocks]
    return np.concatenate(parts, -2)


def seasonal_forecast(y: xr.DataArray, dim: str, window: int, most: int) -> Forecast:
    """`climatology` at each point and each of the times along `dim`."""
    y = without_codes(as_labelled(y, "y"), "y")
    times = _days_and_hours(y[find_dim(y.dims, dim, "case")])
    blocks = list(seasons.season_members(times, times, window))
    sizes: dict[Hashable, int] = {dim: y.sizes[dim], "member": min(most, blocks[0][1].shape[1])}
    members = _on_whole_series(functools.partial(_members, blocks, most), y, dim, sizes)
    members = members.assign_coords({k: v.variable for k, v in y.coords.items()})
    return Forecast(Ensemble, members.assign_attrs(y.attrs), dims="member")


def _seasonal_scores(times: DaysAndHours, wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, values.shape[-1])
    scores = np.empty((len(rows), len(wanted)))
    for part, members in seasons.season_members(times, times.at(wanted), seasons.WINDOW):
        step = max(1, 2**17 // members.size)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            sample, y = seasons.picked(some, members), some[:, wanted[part]]
            found = seasons.fair_crps(sample.reshape(y.size, -1), y.ravel())
            scores[start : start + step, part] = found.reshape(y.shape)
    return scores.reshape(*values.shape[:-1], -1)


def _climatology_scores(series: xr.DataArray, dim: Hashable, wanted: np.ndarray) -> Any:
    """Climatology's fair CRPS at the wanted times. Each point's whole series is held in memory."""
    if series.sizes[dim] < 3 or not wanted.any():
        return None
    times, needed = _days_and_hours(series[dim]), wanted.copy()
    for _, members in seasons.season_members(times, times.at(wanted), seasons.WINDOW):
        needed[members[members >= 0]] = True
    places, room = np.flatnonzero(needed), _MOST_HELD * series.sizes[dim] // series.size
    if series.chunks and len(places) > room:
        if wanted.sum() > room:
            warn("there is no climatology, since it would hold over 2 GB of observations")
            return None
        warn(
            f"to hold at most 2 GB, climatology uses the nearest {room:,} of {len(places):,} times"
        )
        days = times.days[places]
        apart = np.abs(days - np.median(times.days[wanted])) * ~wanted[places]
        places = np.sort(places[np.argsort(apart, kind="stable")[:room]])
    own = np.flatnonzero(wanted[places])
    work = functools.partial(_seasonal_scores, times.at(places), own)
    scores = _on_whole_series(work, series.isel({dim: places}), dim, {dim: len(own)})
    return scores.assign_coords({dim: series[dim].variable[wanted]} if dim in series.coords else {})


def _along_valid_times(y: xr.DataArray) -> tuple[xr.DataArray, Hashable] | None:
    """Observations with each time once, along one dimension; None if they have no times."""
    if (valid := valid_times(y)) is None:
        return None if (dim := time_dim(y)) is None else (y, dim)
    bare = y.drop_vars([each.name for each in time_coordinates(y)])
    if not valid.ndim:
        return bare.expand_dims({_VALID: valid.values.ravel()}), _VALID
    times, first = np.unique(valid.values, return_index=True)
    places = np.unravel_index(first[times == times], valid.shape)
    picks = {dim: xr.Variable(_VALID, at) for dim, at in zip(valid.dims, places, strict=True)}
    return bare.isel(picks).assign_coords({_VALID: times[times == times]}), _VALID


def _shifted(times: xr.Variable, spans: xr.Variable) -> xr.Variable:
    """The times plus the spans, in any calendar."""
    if not calendar_of(times):
        return times + spans
    sizes = {**times.sizes, **spans.sizes}
    times, spans = times.set_dims(sizes), spans.set_dims(sizes)
    return times.copy(data=times.values + spans.values.astype("m8[us]").astype(object))


def _issue_times(frame: xr.DataArray, valid: xr.Variable) -> xr.Variable | None:
    if (start := coordinate(frame, "start")) is not None and is_dated(start):
        return start.variable
    if (lead := coordinate(frame, "lead")) is None or (spans := as_durations(lead)) is None:
        return None
    return _shifted(valid, xr.Variable(lead.dims, -spans))


def _on_cases(series: xr.DataArray, times: xr.Variable, frame: xr.DataArray) -> xr.DataArray | None:
    """The series at those times, laid out as the cases are; None if it has none of them."""
    if not series.indexes[_VALID].isin(times.values.ravel()).any():
        return None
    found = looked_up(series, _VALID, times, "the observations")
    coords = {each.name: each.variable for each in time_coordinates(frame)}
    timed = {dim: size for each in coords.values() for dim, size in each.sizes.items()}
    found = found.drop_vars(coords, errors="ignore")
    return found.expand_dims({d: n for d, n in timed.items() if d not in found.dims}).assign_coords(
        coords
    )


def references(y: xr.DataArray, record: xr.DataArray) -> dict[str, xr.DataArray]:
    """The score of each reference that the labels allow, in each case of y.

    Args:
        y: The observations on the cases of the forecasts, with their coordinates.
        record: All that was observed at the same points.
    """
    if (found := _along_valid_times(without_codes(as_labelled(record, "y"), "y"))) is None:
        return {}
    (series, dim), valid = found, valid_times(y)
    dated, scores = valid is not None and dim == _VALID, dict[str, Any]()
    wanted = np.ones(series.sizes[dim], bool)
    if valid is not None and dated:
        wanted = series.indexes[dim].isin(valid.values.ravel())
    if (usual := _climatology_scores(series, dim, wanted)) is not None:
        scores[CLIMATOLOGY] = _on_cases(usual, valid, y) if valid is not None and dated else usual
    if valid is not None and dated and (issued := _issue_times(y, valid)) is not None:
        latest = _on_cases(series, issued, y)
        scores[PERSISTENCE] = None if latest is None else abs(latest - y)
    return {name: each.drop_attrs(deep=False) for name, each in scores.items() if each is not None}


def persistence_forecast(y: xr.DataArray, lead: Any) -> xr.DataArray:
    """`persistence` from each time of y, stored by start and step."""
    dim, y = time_dim(y), as_labelled(y, "y")
    if dim is None or not is_dated(y[dim]):
        raise ValueError("persistence needs a dimension of dates, or else time=")
    if not isinstance(lead, xr.DataArray):
        seconds = [as_span(each, "lead", True) for each in np.ravel(lead)]
        spans = np.round(np.multiply(seconds, 1e9)).astype("m8[ns]")
        lead = xr.DataArray(spans, dims="step") if np.ndim(lead) else xr.DataArray(spans[0])
    if (steps := as_durations(lead)) is None or lead.ndim > 1:
        raise ValueError(
            "persistence: lead must list durations, or numbers with units like 'hours'"
        )
    valid = _shifted(y[dim].variable, xr.Variable(lead.dims, steps))
    if not lead.ndim:
        return y.assign_coords({dim: valid})
    (name,) = lead.dims
    start = y.drop_vars([each.name for each in time_coordinates(y) if each.name != dim])
    start = start.rename({dim: "time"}) if role_of(y, dim) == "time" else start
    valid = xr.Variable([start.dims[y.dims.index(dim)], name], valid.transpose(dim, name).values)
    return start.expand_dims({name: lead.size}).assign_coords({name: lead.variable, _VALID: valid})
