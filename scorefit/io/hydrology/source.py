"""Find a basin's files, and make one table of them, whatever their format."""

import dataclasses
import difflib
import functools
from collections.abc import Callable
from pathlib import Path

from scorefit.io.hydrology.camels import camels_files, camels_root, read_camels
from scorefit.io.hydrology.caravan import caravan_files, is_caravan, read_caravan
from scorefit.io.hydrology.flow import flow_column, joined, read_gauge, with_column
from scorefit.io.hydrology.gauge import Sheet, days_of
from scorefit.io.hydrology.grdc import is_grdc
from scorefit.io.hydrology.units import to_depth
from scorefit.io.hydrology.usgs import is_rdb
from scorefit.io.messages import listed
from scorefit.io.tables.reading import read_table
from scorefit.io.tables.table import Table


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
            sheet = dataclasses.replace(sheet, table=with_oudin(sheet.table, sheet.latitude))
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


def with_oudin(table: Table, latitude: float) -> Table:
    """A table whose `pet` is worked out from its `temperature`."""
    from scorefit.models import oudin_pet

    pet = oudin_pet(table.numbers("temperature"), latitude, days_of(table))
    return with_column(table, "pet", pet)
