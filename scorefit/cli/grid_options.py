"""The options for netCDF and Zarr input."""

import dataclasses
import importlib.util
from pathlib import Path
from typing import Annotated, Any

from scorefit.cli.basins import BasinOptions, is_basin_input
from scorefit.cli.option_groups import given
from scorefit.cli.options import refuse, value
from scorefit.cli.reading import Reading

GRID = "netCDF or Zarr input"


def _option(metavar: str, explanation: str) -> Any:
    return value(metavar, f"For netCDF or Zarr: {explanation}")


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
    from scorefit.io.formats import NETCDF_ENDINGS, first_bytes, is_netcdf, is_zarr

    # A fit to a table is JSON, whatever name it was saved under.
    named = path.suffix.lower() in (*NETCDF_ENDINGS, ".zarr") and first_bytes(path)[:1] != b"{"
    return named or is_netcdf(path) or is_zarr(path)


def is_grid(path: Path, *models: Path) -> bool:
    """Whether a command's input is labelled arrays. What suits only the other kind is refused."""
    gridded = [model for model in models if is_labelled(model)]
    if not is_labelled(path) or (not gridded and path.exists() and is_basin_input(path)):
        refuse("a table", **vars(given(GridOptions)))
        if gridded:
            raise ValueError(f"{gridded[0]} needs {GRID}, but {path} is a table")
        return False
    of_tables = vars(given(Reading)) | {"missing": None, "keep_codes": None}
    refuse(GRID, **of_tables, **vars(given(BasinOptions)))
    require(path, "xarray", "dask")
    if plain := [model for model in models if model not in gridded]:
        plain[0].stat()
        raise ValueError(f"{path} needs a model fitted to netCDF or Zarr, but {plain[0]} is not")
    return True


def require(purpose: Any, *packages: str) -> None:
    """Say what to install if one of the packages is absent."""
    for name in packages:
        if importlib.util.find_spec(name) is None:
            raise ValueError(f"{purpose} needs {name}: pip install 'scorefit[xarray]'")
