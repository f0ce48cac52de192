"""Build a model's `x` from labelled arrays, by what its `__inputs__` declare."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scorefit.io.labelled.times import as_dates, as_numbers
from scorefit.labelled.cases import valid_times
from scorefit.labelled.chunks import Operand
from scorefit.labelled.coordinates import is_dated, role_of
from scorefit.labelled.dimensions import as_labelled, find_dim
from scorefit.runtime.messages import listed


def read_inputs(
    model: Any, x: Any, member_dim: str | None, names: Sequence[str] | None = None
) -> tuple[list[Operand], tuple[str, ...] | None]:
    """The arrays of a model's `x` and, if it takes them by name, their names.

    Dates become numbers, in operands without a name.
    """
    wanted = model.__inputs__()
    members: Sequence[str] = () if isinstance(wanted.members, bool) else wanted.members
    declared = (*wanted.columns, *members, *wanted.labels)
    columns = () if wanted.others else declared
    if isinstance(x, xr.DataArray) and len(members) == 1:
        x = x.to_dataset(name=members[0])
    if not isinstance(x, xr.Dataset):
        if names or (wanted.columns and not wanted.others):
            raise TypeError(
                f"{type(model).__name__} needs a Dataset with {listed(names or columns)}"
            )
        x = as_labelled(x, "x")
        plain = member_dim is None and (wanted.members is not True or wanted.others)
        return [Operand(x, () if plain else (find_dim(x.dims, member_dim, "member"),))], None
    if wanted.members is True and not wanted.others:
        raise TypeError(f"{type(model).__name__} takes the ensemble as a DataArray, not a Dataset")
    if columns and wanted.observed in x.variables:
        columns = (*columns, wanted.observed)
    names = tuple(dict.fromkeys(names or columns or (*map(str, x.data_vars), *declared)))
    either = [name for name in names if wanted.columns.get(name, True) is None]
    dated = [n for n in either if (is_dated(x[n]) if n in x.variables else role_of(x, n) == "time")]
    if absent := [name for name in names if name not in (*x.variables, *dated)]:
        raise ValueError(f"x has no variable {absent[0]!r}; it has {listed(x.data_vars)}")
    if wanted.time in dated:
        raise TypeError(f"{type(model).__name__} follows the dates of a table, and takes no grid")
    found = {name: Operand(as_labelled(x[name], name)) for name in names if name not in dated}
    for name in members:
        dims = found[name].array.dims
        if member_dim in dims or any(role_of(x, dim) == "member" for dim in dims):
            found[name] = found[name]._replace(core=(find_dim(dims, member_dim, "member"),))
    frame = x[variables] if (variables := [name for name in found if name in x.data_vars]) else x
    timed = sorted(str(dim) for dim in frame.dims if role_of(frame, dim) == "time")
    # Matching them by label would pair one variable's start with another's valid time.
    if variables and len(timed) > 1 and any(role_of(frame, n) == "lead" for n in frame.coords):
        raise ValueError(f"the variables of x run along different times, {listed(timed)}")
    found |= {name: Operand(_dates(x, frame, name), name=None) for name in dated}
    return [found[name] for name in names], names


def _dates(x: xr.Dataset, frame: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of dates or, if the inputs have none of that name, their valid times."""
    own = name in x.variables and set(x[name].dims) <= set(frame.dims)
    if (dates := x[name].variable if own else valid_times(frame)) is None:
        raise ValueError(f"the model reads {name!r}, but x has neither that nor dated valid times")
    coords = {k: v.variable for k, v in frame.coords.items() if set(v.dims) <= set(dates.dims)}
    return xr.DataArray(as_numbers(dates), coords)


def frame_of(inputs: Sequence[Operand]) -> xr.Dataset:
    """Inputs that have the same labels, together with all their coordinates."""
    coords = {k: v.variable for operand in inputs for k, v in operand.array.coords.items()}
    return xr.Dataset({f"_{i}": operand.array.variable for i, operand in enumerate(inputs)}, coords)


def as_x(names: Sequence[str] | None, dates: Collection[str], arrays: Sequence[np.ndarray]) -> Any:
    """What a model takes as `x`."""
    if names is None:
        return arrays[0]
    return {k: as_dates(v) if k in dates else v for k, v in zip(names, arrays, strict=True)}
