"""Which dimension of labelled cases is time, and how far the errors of successive times overlap."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from scorefit.labelled.cases import valid_times
from scorefit.labelled.coordinates import as_durations, is_dated, role_of
from scorefit.labelled.dimensions import STATION_NAMES, align
from scorefit.labelled.places import coordinate
from scorefit.runtime.labels import is_data_array
from scorefit.runtime.messages import listed
from scorefit.verification.inputs.periods import label_codes, steps_ahead


def time_dim(frame: xr.DataArray) -> Hashable | None:
    """The dimension of starts, or else of valid times, or else a first one with no known role."""
    dims = frame.dims
    unnamed = [
        d for d in dims[:1] if not role_of(frame, d) and str(d).casefold() not in STATION_NAMES
    ]
    found = (
        [dim for dim in dims if role_of(frame, dim) == "start"]
        or [dim for dim in dims if role_of(frame, dim) == "time" or is_dated(frame[dim])]
        or [dim for dim in dims if dim == "case"]
        or unnamed
    )
    return found[0] if found else None


def coded(frame: xr.DataArray, given: Any, name: str) -> tuple[list[Any], xr.Variable]:
    """`label_codes` of a coordinate of the cases, which is given by name or as a DataArray."""
    if is_data_array(given) and set(given.dims) <= set(frame.dims):
        shared, labels = align([frame, given])
        if shared.shape != frame.shape:
            raise ValueError(f"{name} lacks a label for some of the cases")
    elif isinstance(given, Hashable) and (given in frame.coords or given in frame.dims):
        labels = frame[given]
    else:
        known = listed(dict.fromkeys([*frame.dims, *frame.coords]))
        raise ValueError(f"{name} must be one of {known}, or a DataArray on those dimensions")
    distinct, codes = label_codes(labels.values, labels.shape, name)
    return distinct, xr.Variable(labels.dims, codes)


def overlaps(frame: xr.DataArray) -> xr.Variable:
    """How many of the usual steps between forecasts each lead time spans; at least 1."""
    dim, lead = time_dim(frame), coordinate(frame, "lead")
    if lead is None or dim is None:
        return xr.Variable((), 1)
    spans, valid = as_durations(lead), valid_times(frame)
    started = valid is not None and {*valid.dims} - {dim} == {*lead.dims}
    if spans is None and valid is not None and started and role_of(frame, dim) == "start":
        spans = (valid - frame[dim].variable).isel({dim: 0}).set_dims(lead.sizes).values
    if spans is None or not is_dated(frame[dim]):  # Such leads are taken to be one step apart.
        return xr.Variable(lead.dims, 1 + label_codes(lead.values, lead.shape, "lead")[1])
    return xr.Variable(lead.dims, steps_ahead(spans.astype("m8[s]"), frame[dim].values))
