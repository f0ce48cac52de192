"""Tell what a command's input is, and open a basin's files or else a plain table."""

import glob
import importlib.util
from collections.abc import Collection
from pathlib import Path
from typing import Any

from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.option_groups import Matching, Reading, given
from scorefit.cli.options import refuse, specified
from scorefit.io import Table, read_table
from scorefit.io.formats import NETCDF_ENDINGS, first_bytes, is_grib, is_netcdf, is_zarr
from scorefit.io.hydrology.gauge import Sheet
from scorefit.io.hydrology.plain import WEATHER, Wanted
from scorefit.io.hydrology.source import Source, holds_basins
from scorefit.io.hydrology.steps import spacing
from scorefit.io.hydrology.units import unit_named
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.names import namesakes

GRID = "netCDF or Zarr input"

_NAMES = "table_columns"


def reading_arguments() -> dict[str, Any]:
    """The arguments of `read_table` that the options give."""
    return specified(**vars(given(Reading)))


def read_plain(path: Path) -> Table:
    """A table in no hydrological format, read as the options say."""
    return read_table(path, **reading_arguments())


def basin_source(path: Path, wanted: Wanted | None = None) -> Source:
    """The basins at a path, to be read as the options say."""
    chosen = given(BasinOptions)
    flow = chosen.flow, chosen.flow_unit, chosen.area
    return Source(path, chosen.forcing, *flow, read_plain, wanted or Wanted())


def named_weather() -> dict[str, str]:
    """The columns that --precip, --pet and --temperature name."""
    return {role: name for role in WEATHER if (name := getattr(given(ManyBasins), role))}


def weather_of(model: Any, latitude: float | None) -> list[str]:
    """The series of weather that a model's table must have."""
    derived = {} if latitude is None else {"pet": "temperature"}
    return [derived.get(name, name) for name in model.__inputs__().columns if name in WEATHER]


def note_assumptions(sheet: Sheet) -> None:
    """Say how a basin's table was understood, unless it has the usual names and units."""
    if sheet.notes:
        say(f"Note: in {sheet.table.source}, {'; '.join(sheet.notes)}")
    if sheet.timestep != 1:
        say(f"Note: there is a row every {spacing(sheet.timestep)}; all results are in mm/day")


def sheet_metadata(sheet: Sheet) -> dict[str, Any]:
    """What a fit must remember of its table: the columns, and a unit that the user had to give."""
    chosen = given(BasinOptions)
    items: dict[str, Any] = {_NAMES: dict(sheet.names)} if sheet.names else {}
    if chosen.flow_unit and not chosen.flow:
        unit = unit_named(chosen.flow_unit)
        items |= {} if unit == "mm/day" and sheet.timestep == 1 else {"flow_unit": unit}
    return items


def _wanted_by(fits: Collection[Any]) -> Wanted | None:
    """What the fits of rainfall-runoff models look for in a table, or None if there are none."""
    needed, remembered = list[str](), dict[str, list[str]]()
    for fit in (fit for fit in fits if fit._one_model.__inputs__().timestep):
        own = weather_of(fit._one_model, Columns.saved_with(fit).latitude)
        saved = fit.metadata.get(_NAMES)
        names = {role: role for role in own} | (saved if isinstance(saved, dict) else {})
        for role in names.keys() & {*own, "discharge"} if own else ():
            remembered.setdefault(role, []).append(str(names[role]))
        needed += own
    if not needed:
        return None
    if "pet" in named_weather() and "pet" not in needed:
        raise ValueError("--pet does not apply to this model, which does not read it from a table")
    areas = {area for fit in fits if isinstance(area := fit.metadata.get("area"), int | float)}
    return Wanted(
        needed=needed,
        optional=["discharge"],
        named=named_weather(),
        remembered=remembered,
        area=areas.pop() if len(areas) == 1 else None,
        timestep=min(fit._one_model.__inputs__().timestep or 1.0 for fit in fits),
    )


def open_table(path: Path, fits: Collection[Any] = (), obs: str | None = None) -> Table:
    """The table that a command works on.

    Args:
        path: A table, or a basin's file or folder.
        fits: The saved results that will be run on it.
        obs: The column of observations, if it is not that of the fits.
    """
    chosen, wanted = given(BasinOptions), _wanted_by(fits)
    converted = next((fit.metadata for fit in fits if "flow_unit" in fit.metadata), None)
    if wanted is None:
        refuse("anything but a rainfall-runoff model", **named_weather())
        if chosen == BasinOptions() and converted is None and not holds_basins(path):
            return read_plain(path)
    obs = obs or next(filter(None, (Columns.saved_with(fit).obs for fit in fits)), None)
    sheet = basin_source(path, wanted).sheet(chosen.basin, obs)
    unstated = sheet.id is None and not (chosen.flow_unit or chosen.flow)
    gauged = unstated and obs and namesakes(obs, sheet.table.columns)
    if converted and gauged and sheet.unit not in (converted["flow_unit"], "mm/day"):
        raise ValueError(
            f"the model was fitted to a table with its flow in {converted['flow_unit']}; give "
            f"--flow-unit and --area for {path} too, or --flow-unit mm/day"
        )
    hourly = wanted and wanted.timestep < 1 and any(_NAMES in fit.metadata for fit in fits)
    if hourly and date_column(sheet.table) is None:
        raise ValueError(f"the model's rows are shorter than a day, so {path} needs their times")
    note_assumptions(sheet)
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
    """The inputs that `out` might overwrite, with any file of its name in an input folder."""
    within = path.rglob(glob.escape(out.name)) if out and out.is_file() and path.is_dir() else ()
    named = given(BasinOptions).flow, given(ManyBasins).attributes, given(Matching).observations
    return [path, *filter(None, named), *within]


def is_labelled(path: Path) -> bool:
    """Whether a path is netCDF, Zarr or GRIB, by its name or else by how it begins."""
    # A fit to a table is JSON, whatever name it was saved under.
    named = path.suffix.lower() in (*NETCDF_ENDINGS, ".zarr") and first_bytes(path)[:1] != b"{"
    return named or is_netcdf(path) or is_zarr(path) or is_grib(path)


def is_hub(path: Path) -> bool:
    """Whether a path is a submission to a forecast hub, or a folder of them."""
    if not path.exists() or is_labelled(path) or first_bytes(path)[:1] == b"{":
        return False
    from scorefit.io.hub import COLUMNS, files_in

    try:
        tables = [read_plain(each) for each in files_in(path)[:1] if each.is_file()]
    except ValueError:
        if path.suffix.lower() in (".csv", ".gz", ".parquet", ".xlsx"):
            raise
        return False
    return any(all(namesakes(name, table.columns) for name in COLUMNS[:2]) for table in tables)


def is_grid(path: Path, *models: Path) -> bool:
    """Whether a command's input is labelled arrays. What suits only the other kind is refused."""
    gridded = [model for model in models if is_labelled(model)]
    if not is_labelled(path) or (not gridded and path.exists() and holds_basins(path)):
        refuse("a table", **vars(given(GridOptions)))
        if gridded:
            raise ValueError(f"{gridded[0]} needs {GRID}, but {path} is a table")
        return False
    of_tables = vars(given(Reading)) | {"missing": None, "keep_codes": None}
    refuse(GRID, **of_tables, **vars(given(BasinOptions)), **vars(given(ManyBasins)))
    require(path, "xarray", "dask")
    if plain := [model for model in models if model not in gridded]:
        plain[0].stat()  # A file that is absent gets that message instead.
        raise ValueError(f"{path} needs a model fitted to netCDF or Zarr, but {plain[0]} is not")
    return True


def require(purpose: Any, *packages: str) -> None:
    """Say what to install if one of the packages is absent."""
    for name in packages:
        if importlib.util.find_spec(name) is None:
            raise ValueError(f"{purpose} needs {name}: pip install 'scorefit[xarray]'")
