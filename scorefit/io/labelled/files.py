"""Open netCDF, Zarr and GRIB, and write the first two."""

import contextlib
import functools
import importlib.util
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from scorefit.io.formats import NETCDF_ENDINGS, ZARR_MARKS, is_grib, is_zarr
from scorefit.io.labelled import grib
from scorefit.labelled.sources import sources_of
from scorefit.runtime.blocks import available_cores
from scorefit.runtime.files import replacing

_ZARR_FILES = (*ZARR_MARKS, ".zattrs", ".zmetadata", ".DS_Store")


def _engine(zarr: bool) -> str:
    if importlib.util.find_spec(name := "zarr" if zarr else "netCDF4") is None:
        raise ModuleNotFoundError(
            f"this format needs {name}: pip install 'scorefit[xarray]'", name=name
        )
    return name.lower()


def open_dataset(path: str | os.PathLike) -> xr.Dataset:
    """A local netCDF file, Zarr store or GRIB file, with no data read yet."""
    # Workers have working folders of their own.
    name, place = os.fspath(path), Path(path).resolve()
    if not place.exists():
        raise FileNotFoundError(f"{name}: no such file or directory")
    if place.is_dir() and not is_zarr(place):
        raise ValueError(f"{name} is a folder, but not a Zarr store")
    if is_grib(place):
        kind, read = "GRIB", grib.reader()
    else:
        options: dict[str, Any] = {"consolidated": False} if place.is_dir() else {}
        kind, engine = "a Zarr store" if place.is_dir() else "netCDF", _engine(place.is_dir())
        read = functools.partial(xr.open_dataset, engine=engine, decode_timedelta=None, **options)
    try:
        dataset = read(place)
    except (PermissionError, grib.Ambiguous):
        raise
    except Exception as error:  # The readers and their codecs each have errors of their own.
        raise ValueError(f"{name} is cut short or damaged, or is not {kind}: {error}") from None
    for variable in dataset.variables.values():
        variable.encoding["source"] = str(place)
    return dataset


def check_target(path: str | os.PathLike, inputs: Iterable[str | os.PathLike]) -> None:
    """Refuse an output that cannot or must not be written."""
    name, target = os.fspath(path), Path(path).resolve()
    zarr = Path(path).suffix.lower() == ".zarr"
    if not zarr and Path(path).suffix.lower() not in NETCDF_ENDINGS:
        raise ValueError(f"cannot write {name}: end the name in .nc for netCDF or .zarr for Zarr")
    _engine(zarr)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {name}: its folder does not exist")
    for given in inputs:
        source = Path(given).resolve()
        same = source.exists() and target.exists() and source.samefile(target)
        if same or source in target.parents or target in source.parents:
            raise ValueError(f"{name} would overwrite the input {given}; choose another name")
    if not zarr and target.is_dir():
        raise IsADirectoryError(f"cannot write {name}: it is a folder")
    if zarr and target.exists():
        if not is_zarr(target):
            raise FileExistsError(f"cannot write {name}: it exists, and is not a Zarr store")
        for entry in target.iterdir():
            if entry.name not in _ZARR_FILES and not is_zarr(entry):
                raise FileExistsError(
                    f"cannot write {name}: it holds {entry.name}, which is no part of a Zarr store"
                )


@contextlib.contextmanager
def _replacing_folder(target: Path) -> Iterator[Path]:
    """No portable call swaps two folders, so the old one steps aside, and returns on failure."""
    scratch, old = (target.with_name(f".{uuid.uuid4().hex}.{end}") for end in ("zarr", "old"))
    try:
        yield scratch
        if target.exists():
            target.rename(old)
        scratch.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in (scratch, old):
            shutil.rmtree(folder, ignore_errors=True)


def write(data: xr.DataArray | xr.Dataset, path: str | os.PathLike) -> None:
    """Write netCDF (`.nc`) or Zarr (`.zarr`). If that fails, what was there is left as it was.

    Dask arrays are computed and written chunk by chunk, under another name, and the output is moved
    into place when it is complete. An earlier Zarr store is moved aside just before. If the process
    is killed between the two moves, that store remains beside the target as a hidden `.old` folder.

    A folder that holds anything but a Zarr store is never replaced. Nor is a file that the data are
    known to come from, but xarray forgets an array's source in arithmetic.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"write takes a DataArray or a Dataset, but got {type(data).__name__}")
    check_target(path, sources_of(data))
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    # An input's packing, such as 16-bit integers, and its chunks do not suit a result.
    dataset = dataset.drop_encoding()
    if Path(path).suffix.lower() != ".zarr":
        with replacing(path) as scratch:
            dataset.to_netcdf(scratch, engine="netcdf4")
        return
    for variable in dataset.variables.values():
        if variable.chunks is not None:  # Zarr's chunks are all of one size.
            variable.data = variable.data.rechunk(variable.data.chunksize)
    cores = dask.config.get("num_workers", None) or available_cores()
    # After a failure, the pool waits for writes under way, which would bring the scratch back.
    with _replacing_folder(Path(path).resolve()) as scratch, ThreadPoolExecutor(cores) as pool:
        # Format 3 has no settled form yet for fixed-width text or consolidated metadata.
        rest = dataset.to_zarr(scratch, mode="w-", zarr_format=2, consolidated=True, compute=False)
        rest.compute(pool=dask.config.get("pool", None) or pool)
