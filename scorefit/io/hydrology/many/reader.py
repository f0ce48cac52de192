"""From the files of many basins to their rows and attributes, in mm/day and °C."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scorefit.io.hydrology.many.attributes import AttributeReader, with_attributes
from scorefit.io.hydrology.many.folders import folder_ids, read_folder
from scorefit.io.hydrology.many.long_rows import SERIES, read_rows
from scorefit.io.hydrology.many.names import USUAL, usual
from scorefit.io.hydrology.source import Source
from scorefit.io.hydrology.units import VOLUMES, to_depth, to_rate, unit_named
from scorefit.io.tables.reading import read_table
from scorefit.runtime.messages import listed, option, warn
from scorefit.verification.basins.places import LATITUDES, coordinate

# The others say where a table lies in its file, which differs from one file to the next.
_FOR_BOTH_FILES = ("decimal", "encoding", "missing", "keep_codes")


@dataclasses.dataclass(frozen=True, kw_only=True)
class BasinsReader:
    """The arguments of `read_basins`, and what a saved model adds to them.

    Attributes:
        remembered: Names of columns that count only if a table has them.
        text: Attributes that are categories, whatever they look like.
        needs_pet: Whether to work out `pet` if there is none.
    """

    basins: Collection[str] | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    forcing: str | None = None
    flow_unit: str | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    remembered: Mapping[str, str] = dataclasses.field(default_factory=dict)
    text: Collection[str] = ()
    needs_pet: bool = True

    def read(self, path: Path, attributes: Path | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows and the attributes."""
        if self.basins is not None and not self.basins:
            raise ValueError("--basin (basins= in Python) names no basin")
        reader = self.attribute_reader()
        table = None if attributes is None else reader.file(attributes)
        source = Source(path, self.forcing, read=functools.partial(read_table, **self.options))
        if source.root or path.is_dir():
            if self.columns or self.flow_unit:
                raise ValueError(f"the format of {path} settles the names and units of its columns")
            ids = folder_ids(source, self.basins)
            if table is None and (table := reader.folder(source, ids)) is None:
                warn(f"{path} has no files of attributes; give them with {option('attributes')}")
            rows = read_folder(source, ids)
        else:
            rows = read_rows(path, self.basins, self.columns, self.remembered, self.options)
        if table is None:
            table = pd.DataFrame(index=rows["basin"].cat.categories)
        rows, table = with_attributes(
            rows, table, str(path), str(attributes or f"the folder {path}")
        )
        if self.needs_pet:
            rows = _with_pet(rows, table, path)
        if self.flow_unit is not None and "discharge" in rows:
            rows["discharge"] = _in_depths(rows, table, self.flow_unit, path)
        first = [name for name in ("basin", "date", *SERIES) if name in rows]
        return rows[[*first, *rows.columns.difference(first, sort=False)]], table

    def attribute_reader(self) -> AttributeReader:
        """The reader of the tables with a row for each basin."""
        shared = {name: self.options[name] for name in _FOR_BOTH_FILES if name in self.options}
        id_column = self.columns.get("basin") or self.remembered.get("basin")
        return AttributeReader(functools.partial(read_table, **shared), id_column, self.text)


def _with_pet(rows: pd.DataFrame, table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Oudin's evaporation in the basins that have none at all."""
    from scorefit.models import oudin_pet

    codes = rows["basin"].cat.codes.to_numpy()
    pet = rows["pet"].to_numpy() if "pet" in rows else np.full(len(rows), np.nan)
    if not (without := np.bincount(codes, ~np.isnan(pet)) == 0).any():
        return rows
    some = "" if without.all() else f" for {listed(table['basin'][without])}"
    lack = f"{path} has no pet{some}"
    if "temperature" not in rows:
        raise ValueError(
            f"{lack}, nor the temperature (or tmax and tmin) to work it out from; name the "
            "columns with --pet and --temperature (columns= in Python)"
        )
    if (latitude := coordinate(table, LATITUDES)) is None:
        raise ValueError(
            f"{lack}; name its column with --pet (columns= in Python), or give "
            f"{option('attributes')} with a column 'latitude' of numbers, for Oudin's formula"
        )
    if (unplaced := without & ~(np.abs(latitude) <= 90)).any():
        raise ValueError(
            f"{lack}, and Oudin's formula needs a latitude in degrees for "
            f"{listed(table['basin'][unplaced])}"
        )
    pet, temperature, days = pet.copy(), rows["temperature"].to_numpy(), rows["date"].to_numpy()
    for code, own in _each_basin(codes):
        if without[code]:
            try:
                pet[own] = oudin_pet(temperature[own], latitude[code], days[own])
            except ValueError as error:
                raise ValueError(f"{path}, basin {table['basin'][code]!r}: {error}") from None
    warn(f"{lack}, so Oudin's formula gives it from temperature and latitude")
    return rows.assign(pet=pet)


def _in_depths(rows: pd.DataFrame, table: pd.DataFrame, unit: str, path: Path) -> np.ndarray:
    flow = rows["discharge"].to_numpy(copy=True)
    if (depth := unit_named(unit)) not in VOLUMES:
        return to_rate(flow, depth, 1.0)
    if (name := usual("area", table.columns)) is None or table[name].dtype.kind != "f":
        raise ValueError(
            f"the flow of {path} is in {unit}, and turning it into mm/day needs each basin's area "
            f"in km², in an attribute named one of {listed(USUAL['area'])}"
        )
    for code, own in _each_basin(rows["basin"].cat.codes.to_numpy()):
        if not np.isnan(flow[own]).all():
            try:
                flow[own] = to_depth(flow[own], unit, table[name][code], str(path))
            except ValueError:
                basin, area = table["basin"][code], table[name][code]
                raise ValueError(f"basin {basin!r}: {area:g} cannot be its {name} in km²") from None
    return flow


def _each_basin(codes: np.ndarray) -> list[tuple[int, slice]]:
    edges = np.searchsorted(codes, np.arange(codes[-1] + 2))
    return list(enumerate(map(slice, edges[:-1], edges[1:])))
