"""Open a command's netCDF or Zarr input, and the cluster that works on it."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scorefit.cli import options
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.inputs import require
from scorefit.cli.option_groups import Reading, given
from scorefit.io.labelled.files import open_dataset
from scorefit.io.labelled.times import Lead, lead_names, with_valid_time
from scorefit.labelled.coordinates import is_dated, role_of
from scorefit.labelled.dimensions import CASE_DIMS, as_labelled, find_dim, in_units
from scorefit.runtime.messages import listed
from scorefit.runtime.missing_codes import treated_as
from scorefit.runtime.units import units_of

_CHUNK_BYTES, _MOST_STORED_BYTES = 2**25, 2**28
_CONNECT_SECONDS = 10


@dataclasses.dataclass(frozen=True)
class Grid:
    """An open file, whose variables are read as Dask arrays.

    Attributes:
        sizes: The size of a chunk along each dimension that `--chunks` names.
        issued: The times of issue and the lead times, if the user named the former.
    """

    path: Path
    dataset: xr.Dataset
    sizes: dict[str, int]
    issued: tuple[xr.DataArray, xr.Variable] | None = None

    def timed(self, issued: str | None, lead: str | None) -> "Grid":
        """The file, with these as coordinates, and with valid times from any times of issue."""
        dataset = self.dataset.set_coords(
            [n for n in (issued, lead) if n in self.dataset.data_vars]
        )
        if issued is None:
            return dataclasses.replace(self, dataset=dataset)
        if issued not in dataset.coords or not is_dated(dataset[issued]):
            dated = listed(name for name in dataset.coords if is_dated(dataset[name]))
            raise ValueError(f"--issued: {self.path} has no dates {issued!r}; it has {dated}")
        if len(leads := [lead] if lead else lead_names(dataset)) != 1:
            raise ValueError("--issued needs --lead, or one coordinate of lead times, such as step")
        times = dataset[issued], Lead.read(dataset, leads[0], True).of(dataset)
        return dataclasses.replace(self, dataset=dataset, issued=times)

    def _find(self, name: str) -> xr.DataArray:
        if name not in self.dataset.data_vars:
            known = listed(self.dataset.data_vars)
            raise ValueError(f"{self.path} has no variable {name!r}; it has {known}")
        array = self.dataset[name]
        return array if self.issued is None else with_valid_time(array, *self.issued)

    def _chunked(self, array: xr.DataArray, whole: list[str | None]) -> xr.DataArray:
        from dask.array.core import normalize_chunks

        if array.dtype.kind not in "fiub" or array.size == 0:
            raise ValueError(f"{self.path}: the variable {array.name!r} holds no numbers")
        wanted = [-1 if d in whole else self.sizes.get(str(d), "auto") for d in array.dims]
        stored = array.encoding.get("chunksizes") or array.encoding.get("chunks")
        # A part of a stored chunk cannot be read without all of it, so it is cut only if huge.
        own = math.prod(stored or ()) * array.dtype.itemsize
        limit = own if _CHUNK_BYTES < own <= _MOST_STORED_BYTES else _CHUNK_BYTES
        cuts = normalize_chunks(tuple(wanted), array.shape, limit, array.dtype, stored)
        return array.chunk(dict(zip(array.dims, cuts, strict=True)))

    def variable(self, name: str, *whole: str | None) -> xr.DataArray:
        """A variable, with the dimensions `whole` in one chunk."""
        array = as_labelled(self._chunked(self._find(name), list(whole)), name)
        marks = [options.numbers("--missing", mark) for mark in given(Reading).missing or ()]
        if not marks:
            return array
        exact = array.dtype if array.dtype.kind == "f" else float
        gaps = array.isin(np.concatenate(marks).astype(exact))
        return array.where(~gaps).assign_attrs(array.attrs)

    def case_dim(self, name: str) -> str | None:
        """The dimension of a variable's cases, or None if there is no single candidate."""
        return self.cases_of(self._find(name))

    def cases_of(self, array: xr.DataArray) -> str | None:
        """As `case_dim`, for an array that comes from this file."""
        chosen = given(GridOptions).case_dim
        candidates = (
            [dim for dim in array.dims if dim == chosen],
            [dim for dim in array.dims if self.issued and (dim,) == self.issued[0].dims],
            [dim for dim in array.dims if str(dim).casefold() in CASE_DIMS],
            [dim for dim in array.dims if role_of(array, dim) in ("time", "start")],
        )
        found = next((dims for dims in candidates if dims), [])
        return str(found[0]) if len(found) == 1 else None

    def ensemble(
        self, members: str, whole: bool = False, usual: Any = None
    ) -> tuple[xr.DataArray, str]:
        """One variable with a dimension of members, or a list of variables; and that dimension.

        With `whole`, each point's cases are in one chunk.
        """
        dim = given(GridOptions).member_dim
        if members in self.dataset.data_vars or "," not in members:
            dims = self._find(members).dims
            dim = find_dim(dims, dim or (usual if usual in dims else None), "member")
            return self.variable(members, dim, self.case_dim(members) if whole else None), dim
        names, dim = [name.strip() for name in members.split(",")], dim or "member"
        cases = self.case_dim(names[0]) if whole else None
        parts = xr.Dataset({name: self.variable(name, cases) for name in names})
        if dim in parts.dims:
            raise ValueError(f"--members: these variables have members, along {dim!r}; name one")
        units = units_of(parts[names[0]])
        for name in names:
            parts[name] = in_units(parts[name], units, f"{name!r} and {names[0]!r}")
        return parts.to_dataarray(dim).assign_attrs({"units": units} if units else {}), dim


def _sizes(text: str | None, dataset: xr.Dataset) -> dict[str, int]:
    sizes = options.pairs("--chunks", None if text is None else text.split(","))
    for dim, size in sizes.items():
        if dim not in dataset.dims:
            raise ValueError(f"--chunks: there is no dimension {dim!r} in {listed(dataset.dims)}")
        if not size.isdecimal() or int(size) < 1:
            raise ValueError(f"--chunks takes whole numbers from 1, but got {dim}={size}")
    return {dim: int(size) for dim, size in sizes.items()}


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    require("--scheduler", "distributed")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler: cannot reach {address}: {error}") from None
    with client:
        try:
            yield
        except KilledWorker:
            raise ValueError(
                "one chunk ended several workers in turn, likely for lack of memory; give smaller "
                "--chunks"
            ) from None


@contextlib.contextmanager
def opened_beside(grid: Grid, path: Path) -> Iterator[Grid]:
    """A further file, read in the same chunks as one that has been `opened`."""
    with open_dataset(path) as dataset:
        yield Grid(path, dataset, grid.sizes)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Grid]:
    """The file, with the user's cluster, if any, as the place where Dask computes."""
    settings = given(GridOptions)
    with open_dataset(path) as dataset:
        grid = Grid(path, dataset, _sizes(settings.chunks, dataset))
        codes = treated_as("keep" if given(Reading).keep_codes else "file")
        with _cluster(settings.scheduler), codes:
            try:
                yield grid
            except RuntimeError as error:
                # This is how netCDF4 and Zarr's codecs report a chunk that they cannot read.
                if not any(word in str(error).lower() for word in ("netcdf", "decompress")):
                    raise
                raise ValueError(f"{path} is damaged, or the disk is full: {error}") from None
