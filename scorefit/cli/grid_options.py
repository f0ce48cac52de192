"""The options for netCDF and Zarr input."""

import dataclasses
import importlib.util
from pathlib import Path
from typing import Annotated, Any

import typer

from scorefit.cli.basins import is_basin_input
from scorefit.cli.shared import given

_ENDINGS = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _option(metavar: str, explanation: str) -> Any:
    return typer.Option(metavar=metavar, help=f"For netCDF or Zarr: {explanation}")


@dataclasses.dataclass(frozen=True)
class GridOptions:
    """How to work through labelled arrays. Each field is an option."""

    scheduler: Annotated[str | None, _option("ADDRESS", "run on this Dask cluster.")] = None
    chunks: Annotated[str | None, _option("SIZES", "chunks such as lat=50,lon=50.")] = None
    member_dim: Annotated[
        str | None, _option("NAME", "the members' dimension, if not number, member or realization.")
    ] = None
    case_dim: Annotated[
        str | None, _option("NAME", "the cases' dimension, if not time, valid_time, date or case.")
    ] = None


def is_labelled(path: Path) -> bool:
    """Whether a path is netCDF or Zarr, by its name or else by how it begins."""
    named = path.suffix.lower() in _ENDINGS
    if not path.is_file():
        return named or any((path / mark).is_file() for mark in ("zarr.json", ".zgroup"))
    with path.open("rb") as file:
        start = file.read(4)
    # A fit to a table is JSON, whatever name it was saved under.
    return start in _SIGNATURES or (named and not start.startswith(b"{"))


def is_grid(path: Path, *models: Path) -> bool:
    """Whether a command's input is labelled arrays. If not, their options and fits are refused."""
    gridded = [model for model in models if is_labelled(model)]
    if not is_labelled(path) or (not gridded and path.exists() and is_basin_input(path)):
        refuse("a table", **vars(given(GridOptions)))
        if gridded:
            raise ValueError(f"{gridded[0]} needs netCDF or Zarr input, but {path} is a table")
        return False
    needed = ("xarray", "dask", "zarr" if path.is_dir() else "netCDF4")
    require(path, *needed)
    if plain := [model for model in models if model not in gridded]:
        plain[0].stat()
        raise ValueError(f"{path} needs a model fitted to netCDF or Zarr, but {plain[0]} is not")
    return True


def require(purpose: Any, *packages: str) -> None:
    """Say what to install if one of the packages is absent."""
    for name in packages:
        if importlib.util.find_spec(name) is None:
            raise ValueError(f"{purpose} needs {name}: pip install 'scorefit[xarray]'")


def refuse(kind: str, **options: Any) -> None:
    """Raise if one of these options was given."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")
