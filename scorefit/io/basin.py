"""A basin's daily record, from any of the hydrological formats."""

import dataclasses
import difflib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from scorefit.io.camels import camels_files, camels_root, read_camels
from scorefit.io.caravan import caravan_files, is_caravan, read_caravan
from scorefit.io.dates import check_daily, date_column
from scorefit.io.flow import flow_column, joined, read_gauge, with_column
from scorefit.io.gauge import Sheet, days_of
from scorefit.io.grdc import is_grdc
from scorefit.io.reading import read_table
from scorefit.io.table import Table, listed
from scorefit.io.units import to_depth
from scorefit.io.usgs import is_rdb

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Basin:
    """What `read_basin` returns. What neither the files nor the caller gave is None.

    Attributes:
        data: One row a day: `date`, `precip`, `pet` and `discharge` in mm/day, and `temperature`
            in °C. A column is left out if the files have nothing for it.
        id: The gauge's id, as text.
        area: In km².
        latitude: In degrees, negative in the south.
    """

    data: "pd.DataFrame" = dataclasses.field(repr=False)
    id: str | None
    area: float | None
    latitude: float | None


def list_basins(path: str | os.PathLike[str], *, forcing: str | None = None) -> list[str]:
    """The ids of the basins in a CAMELS-US or Caravan folder, in order."""
    return sorted(Source(Path(path), forcing=forcing).files)


def read_basin(
    path: str | os.PathLike[str],
    basin: str | None = None,
    *,
    forcing: str | None = None,
    flow: str | os.PathLike[str] | None = None,
    flow_unit: str | None = None,
    area: float | None = None,
    latitude: float | None = None,
) -> Basin:
    """Read a basin's forcing and flow, ready for `fit`.

    Args:
        path: A CAMELS-US folder, a Caravan folder or file, or a table with the columns `date`,
            `precip`, `pet` or `temperature`, and perhaps `discharge`.
        basin: The id of a basin in a folder, or of a site in `flow`, if there are several.
        forcing: Which of the forcings of CAMELS-US; by default, `"daymet"`.
        flow: A USGS RDB file, a GRDC file or a table, whose flow is matched by date.
        flow_unit: That of a plain table: `"mm/day"`, `"m3/s"`, `"cfs"`, `"l/s"` or `"ML/day"`.
        area: In km², in place of what the files say.
        latitude: If given, `pet` is worked out from `temperature` by `oudin_pet`.

    Raises:
        OSError: If a file cannot be opened.
        ValueError: If the files are not as described. The message names the cause.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "basin.csv")
        ...     _ = path.write_text("date,precip,pet,discharge\\n2001-06-21,4,3,5\\n")
        ...     basin = read_basin(path, flow_unit="m3/s", area=216)
        >>> basin.data["discharge"].tolist()
        [2.0]
    """
    import pandas as pd

    if not isinstance(basin, str | None):
        raise TypeError(f"a basin's id is text, such as '01022500', but got {basin!r}")
    source = Source(Path(path), forcing, None if flow is None else Path(flow), flow_unit, area)
    sheet = source.sheet(basin)
    table = sheet.table if latitude is None else _with_oudin(sheet.table, latitude)
    days = days_of(table, date_column(table) or "date")
    check_daily(table)
    names = {name.lower(): name for name in table.columns}
    wanted = ["precip", *(name for name in ("pet", "temperature", "discharge") if name in names)]
    series = {name: table.numbers(names.get(name, name)) for name in wanted}
    latitude = sheet.latitude if latitude is None else latitude
    return Basin(pd.DataFrame({"date": days} | series), sheet.id, sheet.area, latitude)


def holds_basins(path: Path) -> bool:
    """Whether a path is a folder or file of CAMELS-US or Caravan."""
    if path.is_dir():
        return camels_root(path) is not None or bool(caravan_files(path))
    return is_caravan(path)


@dataclasses.dataclass(frozen=True)
class Source:
    """Where basins come from: the arguments of `read_basin`, and a reader of plain tables."""

    path: Path
    forcing: str | None = None
    flow: Path | None = None
    flow_unit: str | None = None
    area: float | None = None
    read: Callable[[Path], Table] = read_table

    @functools.cached_property
    def root(self) -> Path | None:
        """The folder of CAMELS-US, if that is the format."""
        root = camels_root(self.path)
        if root is None and self.forcing is not None:
            raise ValueError(f"--forcing is for a CAMELS-US folder, and {self.path} is not one")
        return root

    @functools.cached_property
    def files(self) -> dict[str, Path]:
        """The file of each basin in a folder."""
        self.path.stat()
        files = camels_files(self.root, self.forcing) if self.root else caravan_files(self.path)
        if not files:
            raise ValueError(
                f"{self.path} is not a folder of basins: one of CAMELS-US has its files in "
                "basin_mean_forcing and usgs_streamflow, and one of Caravan in timeseries"
            )
        return files

    def sheet(self, basin: str | None, obs: str | None = None) -> Sheet:
        """A basin's table. `obs` names the column of flow in a plain one."""
        file = self.file(basin) if self.path.is_dir() else self.path
        if self.root is not None:
            sheet = read_camels(self.root, file, self.area, self.flow is None)
        elif self.path.is_dir() or is_caravan(file):
            if not self.path.is_dir() and basin is not None:
                _pick({file.stem: file}, basin, file)
            if self.area is not None and self.flow is None:
                raise ValueError("Caravan's flow is in mm/day already; drop --area")
            sheet = read_caravan(file, self.read)
        else:
            sheet = self._plain(basin, obs)
        if self.flow is not None:
            site = basin if sheet.id is None else self._site(sheet.id)
            station = read_gauge(self.flow, site, self.flow_unit, self.read)
            sheet = joined(sheet, station, self.area, obs or "discharge")
        elif self.flow_unit is not None and sheet.id is not None:
            raise ValueError(f"the format of {self.path} settles the unit; drop --flow-unit")
        names = {name.lower() for name in sheet.table.columns}
        if sheet.latitude is not None and "pet" not in names and "temperature" in names:
            sheet = dataclasses.replace(sheet, table=_with_oudin(sheet.table, sheet.latitude))
        return sheet

    def _site(self, basin: str) -> str | None:
        """A data set's id as a USGS site: Caravan puts the source's name in front."""
        return basin.rpartition("_")[2] if self.flow and is_rdb(self.flow) else None

    def file(self, basin: str | None) -> Path:
        """The file of a basin in a folder."""
        if basin is not None:
            return _pick(self.files, basin, self.path)
        if len(self.files) > 1:
            ids = listed(sorted(self.files))
            raise ValueError(f"{self.path} holds the basins {ids}; choose one with --basin")
        return next(iter(self.files.values()))

    def _plain(self, basin: str | None, obs: str | None) -> Sheet:
        if is_rdb(self.path) or is_grdc(self.path):
            raise ValueError(
                f"{self.path} holds a gauge's flow but no weather; give a table of forcing, and "
                "this file as --flow"
            )
        table = self.read(self.path)
        if self.flow is not None:
            return Sheet(table)
        if basin is not None:
            raise ValueError(f"--basin is for CAMELS-US, Caravan or --flow, not for {self.path}")
        if self.flow_unit is None:
            if self.area is not None:
                raise ValueError("--area needs --flow-unit, such as m3/s")
            return Sheet(table)
        name = flow_column(table) if obs in (None, "discharge") else obs
        flow = to_depth(table.numbers(name), self.flow_unit, self.area, table.source)
        # Under its own name too, so that no later choice of column finds the old unit.
        table = with_column(with_column(table, name, flow), obs or "discharge", flow)
        return Sheet(table, area=self.area)


def _pick(files: dict[str, Path], basin: str, source: Path) -> Path:
    """A basin's file. Caravan's ids may be given without their source, if that leaves one."""
    if basin in files:
        return files[basin]
    if len(short := [name for name in files if name.partition("_")[2] == basin]) == 1:
        return files[short[0]]
    close = short or difflib.get_close_matches(basin, files, n=1, cutoff=0.8)
    hint = f"did you mean {listed(close)}?" if close else f"it holds {listed(sorted(files))}"
    raise ValueError(f"{source} has no basin {basin!r}; {hint}")


def _with_oudin(table: Table, latitude: float) -> Table:
    from scorefit.models import oudin_pet

    name = next((name for name in table.columns if name.lower() == "temperature"), "temperature")
    days = days_of(table, date_column(table) or "date")
    return with_column(table, "pet", oudin_pet(table.numbers(name), latitude, days))
