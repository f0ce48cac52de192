"""Read GRIB through cfgrib, with each variable whole or not at all."""

import importlib.util
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

# By default cfgrib writes an index beside the file, and passes over a damaged message.
_OPTIONS: dict[str, Any] = {"indexpath": "", "errors": "raise"}


class Ambiguous(ValueError):
    """The messages of a sound file make no single set of arrays."""


def reader() -> Callable[[Path], xr.Dataset]:
    """The function that opens a file, if cfgrib is there."""
    if importlib.util.find_spec("cfgrib") is None:
        raise ModuleNotFoundError("GRIB needs cfgrib: pip install 'scorefit[grib]'", name="cfgrib")
    return _open


def _open(path: Path) -> xr.Dataset:
    dataset = _merged(path)
    for array in dataset.data_vars.values():
        # A message is decoded whole, so no chunk should cut a field.
        whole = ("number", "latitude", "longitude", "y", "x", "values")
        array.encoding["chunks"] = tuple(n if dim in whole else 1 for dim, n in array.sizes.items())
    return dataset


def _merged(path: Path) -> xr.Dataset:
    import cfgrib

    try:
        return xr.open_dataset(path, engine="cfgrib", decode_timedelta=True, **_OPTIONS)
    except cfgrib.DatasetBuildError:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            parts = cfgrib.open_datasets(str(path), dict(_OPTIONS), decode_timedelta=True)
    # Such as a control run beside the perturbed ones, or variables on several kinds of level.
    pieces: dict[Any, list[xr.DataArray]] = {}
    for part in parts:
        for name, array in part.data_vars.items():
            pieces.setdefault(name, []).append(array)
    arrays = {name: _joined_members(path, name, each) for name, each in pieces.items()}
    try:
        return xr.merge(
            [a.rename(n) for n, a in arrays.items()],
            join="outer",
            compat="minimal",
            combine_attrs="drop_conflicts",
        )
    except ValueError as error:
        raise Ambiguous(f"{path}: its variables do not go together; split it: {error}") from None


def _joined_members(path: Path, name: Any, pieces: list[xr.DataArray]) -> xr.DataArray:
    """One variable from pieces that differ in their members alone."""
    if len(pieces) == 1:
        return pieces[0]
    kinds = {
        tuple(each.attrs.get(f"GRIB_{key}") for key in ("typeOfLevel", "stepType"))
        for each in pieces
    }
    if len(kinds) == 1 and all("number" in each.coords for each in pieces):
        lazy = [
            each.chunk({dim: 1 for dim in each.dims if dim in ("time", "step")}) for each in pieces
        ]
        parts = [each if "number" in each.dims else each.expand_dims("number") for each in lazy]
        whole = xr.concat(parts, "number", coords="minimal", compat="override", join="exact")
        if whole.indexes["number"].is_unique:
            return whole.sortby("number")
    raise Ambiguous(
        f"{path} has {name!r} {len(pieces)} times, on other kinds of level or step or from other "
        "runs; keep one of them, as grib_copy can"
    )
