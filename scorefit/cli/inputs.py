"""Tell what a command's input is, and open a basin's files or else a plain table."""

import glob
import importlib.util
from collections.abc import Collection
from pathlib import Path
from typing import Any

from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.columns import Columns
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.option_groups import Reading, given
from scorefit.cli.options import refuse
from scorefit.io import Table, read_table
from scorefit.io.formats import NETCDF_ENDINGS, first_bytes, is_netcdf, is_zarr
from scorefit.io.hydrology.source import Source, holds_basins
from scorefit.io.hydrology.units import unit_named
from scorefit.io.tables.names import namesakes

GRID = "netCDF or Zarr input"


def reading_arguments() -> dict[str, Any]:
    """Those of `read_table` that the options give."""
    return {name: item for name, item in vars(given(Reading)).items() if item is not None}


def _read_plain(path: Path) -> Table:
    """A table in no hydrological format, read as the options say."""
    return read_table(path, **reading_arguments())


def basin_source(path: Path) -> Source:
    """The basins at a path, to be read as the options say."""
    chosen = given(BasinOptions)
    return Source(path, chosen.forcing, chosen.flow, chosen.flow_unit, chosen.area, _read_plain)


def flow_metadata() -> dict[str, Any]:
    """What a fit must remember: that its table's flow was not in mm/day."""
    chosen = given(BasinOptions)
    unit = unit_named(chosen.flow_unit) if chosen.flow_unit and not chosen.flow else "mm/day"
    return {} if unit == "mm/day" else {"flow_unit": unit}


def open_table(path: Path, fits: Collection[Any] = (), obs: str | None = None) -> Table:
    """The table that a command works on.

    Args:
        path: A table, or a basin's file or folder.
        fits: The saved results that will be run on it.
        obs: The column of observations, if it is not that of the fits.
    """
    chosen = given(BasinOptions)
    converted = next((fit.metadata for fit in fits if "flow_unit" in fit.metadata), None)
    if chosen == BasinOptions() and converted is None and not holds_basins(path):
        return _read_plain(path)
    obs = obs or next(filter(None, (Columns.saved_with(fit).obs for fit in fits)), None)
    sheet = basin_source(path).sheet(chosen.basin, obs)
    unstated = sheet.id is None and not (chosen.flow_unit or chosen.flow)
    if converted and unstated and obs and namesakes(obs, sheet.table.columns):
        raise ValueError(
            f"the model was fitted to a table with its flow in {converted['flow_unit']}; give "
            f"--flow-unit and --area for {path} too, or --flow-unit mm/day"
        )
    return sheet.table


def read_beside(path: Path) -> Table:
    """A second table, which need not be in long form because the first one is."""
    options = reading_arguments()
    if (member := options.pop("member_column", None)) is not None:
        options.update(value_column=None, case_columns=None)
        table = read_table(path, **options)
        if not namesakes(member, table.columns):
            return table
    return open_table(path)


def input_files(path: Path, out: Path | None) -> list[Path]:
    """The inputs that `out` might overwrite: those that options name, and namesakes in a folder."""
    within = path.rglob(glob.escape(out.name)) if out and out.is_file() and path.is_dir() else ()
    return [path, *filter(None, [given(BasinOptions).flow, given(ManyBasins).attributes]), *within]


def _is_labelled(path: Path) -> bool:
    """Whether a path is netCDF or Zarr, by its name or else by how it begins."""
    # A fit to a table is JSON, whatever name it was saved under.
    named = path.suffix.lower() in (*NETCDF_ENDINGS, ".zarr") and first_bytes(path)[:1] != b"{"
    return named or is_netcdf(path) or is_zarr(path)


def is_grid(path: Path, *models: Path) -> bool:
    """Whether a command's input is labelled arrays. What suits only the other kind is refused."""
    gridded = [model for model in models if _is_labelled(model)]
    if not _is_labelled(path) or (not gridded and path.exists() and holds_basins(path)):
        refuse("a table", **vars(given(GridOptions)))
        if gridded:
            raise ValueError(f"{gridded[0]} needs {GRID}, but {path} is a table")
        return False
    of_tables = vars(given(Reading)) | {"missing": None, "keep_codes": None}
    refuse(GRID, **of_tables, **vars(given(BasinOptions)), **vars(given(ManyBasins)))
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
