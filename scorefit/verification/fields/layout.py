"""How the cases of a labelled forecast divide into levels, leads, times and the cells of a map."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from scorefit.labelled.cases import valid_times
from scorefit.labelled.coordinates import as_durations, is_dated, role_of
from scorefit.labelled.places import coordinate
from scorefit.runtime.units import units_of
from scorefit.verification.basins.places import unbroken
from scorefit.verification.comparison.leads import Leads
from scorefit.verification.reduction.axes import coded, overlaps, time_dim

# The most rows and columns of a map. A finer grid is averaged over blocks of points.
_MOST_CELLS = 121, 240
_VARIABLES = ("variable", "variables", "channel")


class Cells(NamedTuple):
    """The places on a map, and the one that each point belongs to.

    Attributes:
        latitudes: Of the rows of a grid, or else of each place.
        longitudes: Likewise, of the columns.
    """

    latitudes: np.ndarray
    longitudes: np.ndarray
    is_grid: bool
    codes: xr.Variable

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with a value for each cell."""
        return (len(self.latitudes), len(self.longitudes))[: 1 + self.is_grid]


class Layout(NamedTuple):
    """The labels of each kind of group, and as `codes`, the group of each case.

    Attributes:
        layers: The names of the levels; one empty name if there are none.
        steps: For each lead, over how many times its errors overlap.
        times: Dates, if the cases have any.
        are_starts: Whether those are the times of issue.
    """

    layers: list[str]
    leads: Leads | None
    steps: list[int]
    times: np.ndarray
    are_starts: bool
    codes: dict[str, xr.Variable]
    cells: Cells | None

    @classmethod
    def of(cls, frame: xr.DataArray) -> "Layout":
        """The layout of an array that has the coordinates of the cases."""
        dim = time_dim(frame)
        times, time = coded(frame, dim or xr.DataArray(0), "time")
        layers, layer = _layers(frame)
        leads, lead, steps = None, xr.Variable((), 0), [1]
        if (given := coordinate(frame, "lead")) is not None:
            spans = as_durations(given)
            labels, lead = coded(frame, given if spans is None else given.copy(data=spans), "lead")
            leads, ahead = Leads.of(labels), overlaps(frame)
            steps = [int(xr.where(lead == code, ahead, 1).max()) for code in range(len(labels))]
        valid = coordinate(frame, "time") if dim is None else None
        if valid is not None and not valid.ndim and is_dated(valid):
            times = [valid.values[()]]
        starts = dim is not None and (role_of(frame, dim) == "start" or _is_start(frame, dim))
        codes = {"layer": layer, "lead": lead, "time": time}
        return cls(layers, leads, steps, np.array(times), starts, codes, _cells(frame))

    @property
    def mapped(self) -> list[int]:
        """The leads that get maps: the first after the start, the middle one and the last."""
        values = [1] if self.leads is None else self.leads.values
        later = [code for code, value in enumerate(values) if value != 0] or [0]
        return sorted({later[0], later[len(later) // 2], later[-1]})


def _is_start(frame: xr.DataArray, dim: Hashable) -> bool:
    valid = valid_times(frame)
    return valid is not None and not valid.broadcast_equals(frame[dim].variable)


def _layers(frame: xr.DataArray) -> tuple[list[str], xr.Variable]:
    """Levels, and variables along a dimension, have scales of their own and are judged apart."""
    dims = [
        d for d in frame.dims if role_of(frame, d) == "level" or str(d).casefold() in _VARIABLES
    ]
    shape = tuple(frame.sizes[dim] for dim in dims)

    def name(dim: Hashable, place: int) -> str:
        label = frame[dim].values[place]
        text = f"{label:g}" if isinstance(label, np.number) else str(label)
        return f"{text} {units_of(frame[dim]) or ''}".strip()

    names = [" ".join(map(name, dims, index)) for index in np.ndindex(shape)]
    return names, xr.Variable(dims, np.arange(len(names)).reshape(shape))


def _cells(frame: xr.DataArray) -> Cells | None:
    latitude, longitude = (coordinate(frame, role) for role in ("latitude", "longitude"))
    if latitude is None or longitude is None or not latitude.ndim + longitude.ndim:
        return None
    if latitude.ndim == longitude.ndim == 1 and latitude.dims != longitude.dims:
        (rows, north), (columns, east) = map(_coarse, (latitude, longitude), _MOST_CELLS)
        return Cells(north, east, True, rows * len(east) + columns)
    latitude, longitude = xr.broadcast(latitude, longitude)
    # Of very many scattered points, each cell of a map shows the mean of those within it.
    places = np.nan_to_num(np.stack([latitude.values.ravel(), longitude.values.ravel()]), nan=999)
    if latitude.size > math.prod(_MOST_CELLS):
        known = places[:, (places != 999).all(0)]
        size = np.maximum(np.ptp(known, axis=1, keepdims=True) / _MOST_CELLS[0], 1e-6)
        places = np.round(places / size) * size
    places, codes = np.unique(places, axis=1, return_inverse=True)
    return Cells(
        places[0], places[1], False, xr.Variable(latitude.dims, codes.reshape(latitude.shape))
    )


def _coarse(axis: xr.DataArray, most: int) -> tuple[xr.Variable, Any]:
    """The block of each point, and the rising centres of the blocks."""
    degrees = axis.values.astype(float)
    if role_of(axis, axis.name) == "longitude":
        degrees = unbroken(degrees)
    blocks = np.argsort(np.argsort(degrees)) // math.ceil(len(degrees) / most)
    return xr.Variable(axis.dims, blocks), np.bincount(blocks, degrees) / np.bincount(blocks)
