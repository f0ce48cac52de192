"""The observations of a grid's forecasts: from their own file, or from `--observations`."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scorefit.cli.columns import observed_names
from scorefit.cli.console import say
from scorefit.cli.grid_input import Grid
from scorefit.cli.inputs import is_labelled, read_plain
from scorefit.cli.option_groups import Matching, given
from scorefit.io.labelled.files import open_dataset
from scorefit.io.labelled.joining import is_timed, join
from scorefit.io.tables.cells import reject, reject_repeats
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.names import first_among
from scorefit.labelled.cases import time_coordinates, valid_times
from scorefit.labelled.chunks import Operand, apply_rows, lined_up
from scorefit.labelled.dimensions import STATION_NAMES, in_units
from scorefit.runtime.units import units_of

_MOST_VALUES = 2**16


def _from_table(path: Path, names: tuple[str, ...]) -> xr.Dataset:
    """Columns of a table that has a row for each station and time, or one station's times."""
    table = read_plain(path)

    def first(*usual: str) -> str | None:
        return first_among(usual, table.columns)

    time, station = (
        first("valid_time") or date_column(table) or first("time"),
        first(*STATION_NAMES),
    )
    if time is None or (times := read_times(table, time)).dtype.kind != "M":
        raise ValueError(f"{path} needs a column of dates, named date, time or valid_time")
    keys = {"valid_time": times}
    reject(table, time, np.isnat(times), "is not a date")
    if station is not None:
        reject(table, station, table.missing(station), "is not the id of a station")
        keys["station"] = table.labels(station).astype(str)
    labels, places = zip(
        *(np.unique(key, return_inverse=True) for key in keys.values()), strict=True
    )
    shape = tuple(map(len, labels))
    twice = f"is there twice{' for one station' * (station is not None)}"
    reject_repeats(table, time, np.asarray(np.ravel_multi_index(places, shape)), twice)
    found = xr.Dataset(coords=dict(zip(keys, labels, strict=True)))
    for name in names:
        found[name] = tuple(keys), np.full(shape, np.nan)
        found[name].values[places] = table.numbers(name)
    return found


def _joined(source: Grid, name: str, frame: xr.DataArray, whole: bool) -> tuple[xr.DataArray, str]:
    values = source.variable(name, source.case_dim(name) if whole else None)
    y, forecasts, observations = join(frame, values, str(source.path))
    return y, (
        f"Joined with {source.path} by valid time and place: {frame.size - forecasts:,} of "
        f"{frame.size:,} forecasts and {values.size - observations:,} of {values.size:,} "
        "observations have no partner"
    )


def _at_times_of(y: xr.DataArray, frame: xr.DataArray) -> xr.DataArray:
    """The points of the forecasts at each time that was observed, if both have valid times."""
    ours, theirs = valid_times(frame), valid_times(y)
    if ours is None or theirs is None or len(times := np.unique(theirs.values)) < theirs.size:
        return frame
    timed = [dim for dim in frame.dims if is_timed(frame, dim)]
    points = frame.isel(dict.fromkeys(timed, 0), drop=True)
    points = points.drop_vars([each.name for each in time_coordinates(points)])
    return points.expand_dims(valid_time=times[times == times])


def _response(read: Any, names: tuple[str, ...], _: int, *blocks: np.ndarray) -> np.ndarray:
    return np.asarray(read(dict(zip(names, blocks, strict=True))))


@contextlib.contextmanager
def observations(
    grid: Grid,
    frame: xr.DataArray,
    model: Any,
    obs: str | None,
    whole: bool = False,
    units: Any = None,
    all_times: bool = False,
) -> Iterator[tuple[xr.DataArray, dict[str, str | None]]]:
    """The variable `obs` or, without it, what the model's formula makes of some variables.

    With it come the units of those variables, which a formula's result cannot state.

    Args:
        grid: The file of the forecasts.
        frame: Has their dimensions and coordinates, without the members.
        model: Says what it forecasts, if there is no `obs`.
        obs: The name of the observations.
        whole: Whether each point's cases must be in one chunk.
        units: The units that a formula's variables had in the fit.
        all_times: Whether another file should give all its times, and not those of the forecasts.
    """
    names, path = observed_names(model, obs), given(Matching).observations
    with contextlib.ExitStack() as files:
        if path is None:
            arrays = [grid.variable(name, grid.case_dim(name) if whole else None) for name in names]
        else:
            dataset = (
                files.enter_context(open_dataset(path))
                if is_labelled(path)
                else _from_table(path, names)
            )
            source = Grid(path, dataset, grid.sizes)
            frame = _at_times_of(source.variable(names[0]), frame) if all_times else frame
            pairs = [_joined(source, name, frame, whole) for name in names]
            arrays = [y for y, _ in pairs]
            if not all_times:
                say(pairs[0][1])
        if obs is not None:
            yield arrays[0], {}
            return
        label, _, read = model.__inputs__().response
        what, units = (
            "the observations and those of the fit",
            units if isinstance(units, dict) else {},
        )
        arrays = [in_units(array, units.get(array.name), what) for array in arrays]
        operands = lined_up([Operand(array, name=str(array.name)) for array in arrays])
        y = apply_rows(functools.partial(_response, read, names), operands, {}, _MOST_VALUES)
        y = y.rename(label).assign_attrs(arrays[0].attrs if names == (label,) else {})
        yield y, dict(zip(names, map(units_of, arrays), strict=True))
