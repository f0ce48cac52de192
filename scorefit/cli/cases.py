"""What `verify` knows of its cases besides the forecasts: their times, groups and basins."""

import dataclasses
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from scorefit.cli import row_labels
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.inputs import reading_arguments
from scorefit.cli.lead_skill import is_hindcast
from scorefit.fitting.subsets.labels import as_leads, as_span, counts_hours
from scorefit.io import Table
from scorefit.io.hydrology.many.names import basin_ids, lacking, matched, usual
from scorefit.io.hydrology.many.reader import BasinsReader
from scorefit.io.tables.cells import holds_numbers, reject
from scorefit.io.tables.dates import date_column, holds_dates, read_times
from scorefit.io.tables.names import first_among, namesakes
from scorefit.runtime.messages import listed
from scorefit.verification.basins.places import LATITUDES, LONGITUDES
from scorefit.verification.basins.skill import basin_codes, row_figures, skill_table
from scorefit.verification.report.material import CLIMATOLOGY, Material

_STATIONS = re.compile(r"(station|site)([ _.-]?id)?", re.IGNORECASE)
_MEDIANS = ("nse", "kge", "crps_skill", "coverage")


@dataclasses.dataclass(frozen=True, eq=False)
class TableCases:
    """The rows of a table, judged all together.

    Attributes:
        columns: The columns that the first model reads.
    """

    table: Table
    columns: Columns

    def times(self, scored: np.ndarray) -> np.ndarray | None:
        """The time of each row, if every row that is scored has one."""
        if (name := self.columns.time or date_column(self.table) or self._valid_times()) is None:
            return None
        if self.table.missing(name)[scored].any():
            say(f"Note: column {name!r} has gaps, so the rows are taken to be in order of time")
            return None
        return read_times(self.table, name)

    def _valid_times(self) -> str | None:
        name = row_labels.time_column(self.table)
        return name if name and holds_dates(self.table, name) else None

    def usual_groups(self) -> list[str]:
        """The columns of stations, if they have more than one value."""
        names = [n for n in self.table.columns if n == self.columns.by or _STATIONS.fullmatch(n)]
        names = [name for name in names if name != self.lead_column]
        return [name for name in names if len(set(self.table.labels(name)) - {None}) > 1]

    def labels(self, name: str) -> np.ndarray:
        """A column to group by. Lead times are numbers, so that they sort; ids are text."""
        station = name == self.columns.by or re.search("station|site|id$", name, re.IGNORECASE)
        labels = self.table.labels(name)
        if station or not all(re.fullmatch(r"-?\d+(\.\d+)?", x) for x in set(labels) - {None}):
            return labels
        if not holds_numbers(self.table, name):
            return labels
        numbers = self.table.numbers(name)
        return numbers.astype(int) if np.all(numbers == np.round(numbers)) else numbers

    def stations(self) -> np.ndarray | None:
        """Where each row is: by an id, or else by its latitude and longitude."""
        table, columns = self.table, self.columns
        named = (
            columns.station,
            row_labels.usual(row_labels.STATION, table),
            usual("basin", table.columns),
            columns.by,
        )
        if name := next((n for n in named if n and namesakes(n, table.columns)), None):
            return table.labels(name)
        if (places := self._places()) is None:
            return None
        return np.array([f"{north:.10g}, {east:.10g}" for north, east in places.tolist()], object)

    def _places(self) -> np.ndarray | None:
        found = [first_among(names, self.table.columns) for names in (LATITUDES, LONGITUDES)]
        if not all(name and holds_numbers(self.table, name) for name in found):
            return None
        return np.column_stack([self.table.numbers(str(name)) for name in found])

    @property
    def lead_column(self) -> str | None:
        """The column of lead times, if there is one."""
        name = self.columns.lead or row_labels.usual(row_labels.LEAD, self.table)
        return name if name and namesakes(name, self.table.columns) else None

    def leads(self, time: np.ndarray | None) -> np.ndarray | None:
        """Each row's lead time, as a duration if its time is a date."""
        if (name := self.lead_column) is None:
            if time is None or self.columns.span is None:
                return None
            spans = np.full(
                len(time), as_span(self.columns.span, "--lead", dated := time.dtype.kind == "M")
            )
            return np.round(1e3 * spans).astype("m8[ms]") if dated else spans
        if time is not None and is_hindcast(self.table):
            issued = read_times(self.table, "issued")
            if (issued.dtype.kind == "M") == (time.dtype.kind == "M"):
                return time - issued
        labels = self.labels(name)
        if time is None or time.dtype.kind != "M":
            return labels
        try:
            values = row_labels.leads_of(self.table, dataclasses.replace(self.columns, lead=name))
            hours = counts_hours(values, name) if self.columns.hours is None else self.columns.hours
            return np.round(1e3 * as_leads(values, name, True, hours)).astype("m8[ms]")
        except ValueError:  # They are names, or are negative.
            return labels

    def weights(self, name: str) -> np.ndarray:
        """The column that `--weights` names."""
        if name == "area" and not namesakes(name, self.table.columns):
            raise ValueError("--weights area needs a grid; for a table, name a column of weights")
        reject(self.table, name, (weights := self.table.numbers(name)) < 0, "is negative")
        return weights

    def figures(self, material: Material, name: str) -> dict[str, Any]:
        """What there is to say of a forecast beyond its mean scores."""
        return {}

    def report_options(self, material: Material) -> dict[str, Any]:
        """Further arguments of `write_rows`."""
        if material.station is None or (places := self._places()) is None:
            return {}
        table = (
            pd.DataFrame(places, columns=["latitude", "longitude"])
            .groupby(material.station)
            .first()
        )
        return {"attributes": table} if len(table) > 1 else {}


@dataclasses.dataclass(frozen=True, eq=False)
class BasinCases:
    """Rows that are judged basin by basin. It has the methods of `TableCases`.

    Attributes:
        basin: The basin of each row.
        attributes: A row for each basin, in the order of the categories of `basin`.
    """

    basin: pd.Categorical
    dates: np.ndarray | None
    attributes: pd.DataFrame

    @classmethod
    def of_table(cls, cases: TableCases, scored: np.ndarray, attributes: Path) -> Self:
        """The rows of a table of forecasts, such as one that `predict` wrote."""
        table = cases.table
        if (name := cases.columns.by or usual("basin", table.columns)) is None:
            raise lacking("basin", table)
        basin = pd.Categorical(basin_ids(table, name))
        reader = BasinsReader(columns={"basin": name}, options=reading_arguments())
        known = reader.attribute_reader().file(attributes)
        found = matched(basin.categories, known.index, str(attributes))
        if absent := [name for name in basin.categories if name not in found]:
            raise ValueError(f"{attributes} has no attributes for {listed(absent)}")
        described = known.loc[list(found.values())].assign(basin=list(found))
        return cls(basin, cases.times(scored), described)

    def times(self, scored: np.ndarray) -> np.ndarray | None:
        """The day of each row."""
        return self.dates

    def usual_groups(self) -> list[str]:
        """None, since the report has its own table of basins."""
        return []

    def labels(self, name: str) -> np.ndarray:
        """The basin of each row, or one of its attributes."""
        if not (found := namesakes(name, list(self.attributes.columns))):
            raise ValueError(f"--group-by {name}: choose from {listed(self.attributes.columns)}")
        return self.attributes[found[0]].to_numpy()[self.basin.codes]

    lead_column = None

    def stations(self) -> pd.Categorical:
        """The basin of each row."""
        return self.basin

    def leads(self, time: np.ndarray | None) -> None:
        """None, since these rows are simulations."""

    def weights(self, name: str) -> np.ndarray:
        """Raise, since many basins take no weights."""
        raise ValueError("--weights does not apply to many basins, which are each judged alone")

    def figures(self, material: Material, name: str) -> dict[str, Any]:
        """The skill in each basin that has a scored row, and its medians."""
        y, scores = material.y, material.scores
        rows = row_figures(material.forecasts[name], y, scores[name])
        skill = skill_table(rows, y, scores[CLIMATOLOGY], *basin_codes(self.basin, y)).query(
            "days > 0"
        )
        medians = {f"median_{name}": skill[name].median() for name in _MEDIANS}
        return medians | {"basins": skill.to_dict("index")}

    def report_options(self, material: Material) -> dict[str, Any]:
        """Further arguments of `write_rows`."""
        return {"basin": self.basin, "attributes": self.attributes}
