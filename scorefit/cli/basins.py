"""Open a basin's files in a hydrological format, or else a plain table."""

import dataclasses
import glob
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from scorefit.cli.option_groups import given
from scorefit.cli.options import value
from scorefit.cli.reading import read_plain, reading_arguments

if TYPE_CHECKING:
    from scorefit.io import Table
    from scorefit.io.hydrology.source import Source


@dataclasses.dataclass(frozen=True)
class BasinOptions:
    """Which basin to read, and how. Each field is an option."""

    basin: Annotated[
        str | None, value("ID", "A basin of a CAMELS-US or Caravan folder, or a site of --flow.")
    ] = None
    forcing: Annotated[
        str | None, value("NAME", "Of CAMELS-US: daymet (the default), maurer or nldas.")
    ] = None
    flow: Annotated[
        Path | None, value("FILE", "Take the flow from a USGS RDB file, a GRDC file or a table.")
    ] = None
    flow_unit: Annotated[
        str | None, value("UNIT", "Of a plain table: mm/day, m3/s, cfs, l/s or ML/day.")
    ] = None
    area: Annotated[
        float | None, value("KM2", "The basin's area, which turns flow into mm/day.")
    ] = None

    def source(self, path: Path) -> "Source":
        """The basins at a path, to be read as these options say."""
        from scorefit.io.hydrology.source import Source

        return Source(path, self.forcing, self.flow, self.flow_unit, self.area, read_plain)

    def metadata(self) -> dict[str, Any]:
        """What a fit must remember: that its table's flow was not in mm/day."""
        from scorefit.io.hydrology.units import unit_named

        unit = unit_named(self.flow_unit) if self.flow_unit and not self.flow else "mm/day"
        return {} if unit == "mm/day" else {"flow_unit": unit}


def open_table(path: Path, fits: Collection[Any] = (), obs: str | None = None) -> "Table":
    """The table that a command works on.

    Args:
        path: A table, or a basin's file or folder.
        fits: The saved results that will be run on it.
        obs: The column of observations, if it is not that of the fits.
    """
    chosen = given(BasinOptions)
    converted = next((fit.metadata for fit in fits if "flow_unit" in fit.metadata), None)
    if chosen == BasinOptions() and converted is None and not is_basin_input(path):
        return read_plain(path)
    from scorefit.cli.columns import Columns
    from scorefit.io.tables.names import namesakes

    obs = obs or next(filter(None, (Columns.saved_with(fit).obs for fit in fits)), None)
    sheet = chosen.source(path).sheet(chosen.basin, obs)
    unstated = sheet.id is None and not (chosen.flow_unit or chosen.flow)
    if converted and unstated and obs and namesakes(obs, sheet.table.columns):
        raise ValueError(
            f"the model was fitted to a table with its flow in {converted['flow_unit']}; give "
            f"--flow-unit and --area for {path} too, or --flow-unit mm/day"
        )
    return sheet.table


def read_beside(path: Path) -> "Table":
    """A second table, which need not be in long form because the first one is."""
    from scorefit.io import read_table
    from scorefit.io.tables.names import namesakes

    options = reading_arguments()
    if (member := options.pop("member_column", None)) is not None:
        options.update(value_column=None, case_columns=None)
        table = read_table(path, **options)
        if not namesakes(member, table.columns):
            return table
    return open_table(path)


def input_files(path: Path, out: Path | None) -> list[Path]:
    """The inputs that `out` might overwrite: the table, `--flow`, and namesakes in a folder."""
    within = path.rglob(glob.escape(out.name)) if out and out.is_file() and path.is_dir() else ()
    return [path, *filter(None, [given(BasinOptions).flow]), *within]


def is_basin_input(path: Path) -> bool:
    """Whether a path holds basins in a hydrological format, rather than a table or a grid."""
    from scorefit.io.hydrology.source import holds_basins

    return holds_basins(path)
