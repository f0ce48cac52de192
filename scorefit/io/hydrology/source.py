"""Find a basin's files, and make one table of them, whatever their format."""

import dataclasses
import difflib
import functools
from collections.abc import Callable
from pathlib import Path

from scorefit.io.hydrology import camels
from scorefit.io.hydrology.caravan import caravan_files, is_caravan, read_caravan
from scorefit.io.hydrology.flow import is_gauge, read_gauge, with_gauge
from scorefit.io.hydrology.gauge import Sheet, local_days, with_numbers
from scorefit.io.hydrology.headings import FLAGS
from scorefit.io.hydrology.mopex import is_mopex, read_mopex
from scorefit.io.hydrology.plain import Wanted, with_flow, with_weather
from scorefit.io.hydrology.water_data import is_water_data
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.reading import read_table
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed


def holds_basins(path: Path) -> bool:
    """Whether a path is a folder or file of CAMELS-US, Caravan or MOPEX."""
    if path.is_dir():
        return camels.camels_root(path) is not None or bool(caravan_files(path))
    return is_caravan(path) or camels.is_camels_forcing(path) or is_mopex(path)


@dataclasses.dataclass(frozen=True)
class Source:
    """Where basins come from: the arguments of `read_basin`, and a reader of plain tables."""

    path: Path
    forcing: str | None = None
    flow: Path | None = None
    flow_unit: str | None = None
    area: float | None = None
    read: Callable[[Path], Table] = read_table
    wanted: Wanted = dataclasses.field(default_factory=Wanted)

    @functools.cached_property
    def root(self) -> Path | None:
        """The folder of CAMELS-US, if that is the format."""
        root = camels.camels_root(self.path)
        if root is None and self.forcing is not None:
            raise ValueError(f"--forcing is for a CAMELS-US folder, and {self.path} is not one")
        return root

    @functools.cached_property
    def files(self) -> dict[str, Path]:
        """The file of each basin in a folder."""
        self.path.stat()
        files = (
            camels.camels_files(self.root, self.forcing) if self.root else caravan_files(self.path)
        )
        if not files:
            raise ValueError(
                f"{self.path} is not a folder of basins: one of CAMELS-US has its files in "
                "basin_mean_forcing and usgs_streamflow, and one of Caravan in timeseries"
            )
        return files

    def sheet(self, basin: str | None, obs: str | None = None) -> Sheet:
        """A basin's table. `obs` names the column of flow in a plain one."""
        file, flow = self.file(basin) if self.path.is_dir() else self.path, self.flow
        if self.root is None and not self.path.is_dir() and not holds_basins(file):
            sheet = self._plain(basin, obs)
        else:
            sheet = self._of_data_set(file, basin)
            if flow is None and self.root is None and camels.is_camels_forcing(file):
                flow = camels.flow_beside(file)
                if flow is None and "discharge" in self.wanted.needed:
                    raise ValueError(
                        f"{file} is CAMELS-US forcing, which holds no flow; give the gauge's "
                        f"{sheet.id}_streamflow_qc.txt or a USGS download with --flow"
                    )
        if flow is not None:
            site = None if sheet.id else basin
            station = read_gauge(flow, site, self.flow_unit, self.read, sheet)
            sheet = with_gauge(sheet, station, self.area, obs or "discharge")
        names = {name.lower() for name in sheet.table.columns}
        if sheet.latitude is not None and "pet" not in names and "temperature" in names:
            note = f"pet is Oudin's, from the temperature at latitude {sheet.latitude:g}"
            notes = (*sheet.notes, *[note] * ("pet" in self.wanted.needed))
            table = with_oudin(sheet.table, sheet.latitude)
            sheet = dataclasses.replace(sheet, table=table, notes=notes)
        for role in self.wanted.needed:
            _require(sheet, role, obs if obs and role == "discharge" else role)
        return sheet

    def _of_data_set(self, file: Path, basin: str | None) -> Sheet:
        if self.wanted.named:
            flag = FLAGS[next(iter(self.wanted.named))]
            raise ValueError(f"the format of {self.path} settles the columns; drop {flag}")
        if self.flow_unit is not None and self.flow is None:
            raise ValueError(f"the format of {self.path} settles the unit; drop --flow-unit")
        if self.root is not None:
            return camels.read_camels(self.root, file, self.area, self.flow is None)
        alone = not self.path.is_dir()
        if alone and camels.is_camels_forcing(file):
            sheet = camels.read_camels(file.parent, file, self.area, with_flow=False)
        elif self.area is not None and self.flow is None:
            kind = "MOPEX" if alone and is_mopex(file) else "Caravan"
            raise ValueError(f"{kind}'s flow is in mm/day already; drop --area")
        else:
            sheet = read_mopex(file) if alone and is_mopex(file) else read_caravan(file, self.read)
        if alone and basin is not None:
            _pick({str(sheet.id): file}, basin, file)
        return sheet

    def file(self, basin: str | None) -> Path:
        """The file of a basin in a folder."""
        if basin is not None:
            return _pick(self.files, basin, self.path)
        if len(self.files) > 1:
            ids = listed(sorted(self.files))
            raise ValueError(f"{self.path} holds the basins {ids}; choose one with --basin")
        return next(iter(self.files.values()))

    def _plain(self, basin: str | None, obs: str | None) -> Sheet:
        if is_gauge(self.path) or is_water_data(table := self.read(self.path)):
            raise ValueError(
                f"{self.path} holds a gauge's flow but no weather; give a table of forcing, and "
                "this file as --flow"
            )
        if self.flow is None and basin is not None:
            raise ValueError(f"--basin is for CAMELS-US, Caravan or --flow, not for {self.path}")
        wanted = self.wanted
        sheet = (
            with_weather(table, wanted, obs) if wanted.needed or wanted.optional else Sheet(table)
        )
        return sheet if self.flow else with_flow(sheet, wanted, obs, self.flow_unit, self.area)


def _require(sheet: Sheet, role: str, name: str) -> None:
    """Say how to get a series that a basin's table lacks."""
    table = sheet.table
    if namesakes(name, table.columns):
        return
    if name != role:
        table.text(name)
    advice = [] if sheet.id and not sheet.names else [f"name it with {FLAGS[role]}"]
    if role == "pet":
        advice += ["give --latitude to work it out from the temperature"]
    if role == "discharge":
        advice += ["give the gauge's file with --flow"]
    as_written = dict.fromkeys(sheet.names.get(name, name) for name in table.columns)
    raise ValueError(
        f"{table.source} has no column {role!r}{'; ' * bool(advice)}{', or '.join(advice)}. "
        f"Its columns are {listed(as_written)}"
    )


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

    days = local_days(table, date_column(table) or "date")
    pet = oudin_pet(table.numbers("temperature"), latitude, days)
    return with_numbers(table, "pet", pet)
