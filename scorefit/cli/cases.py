"""What `verify` knows of its cases besides the forecasts: their times, groups and basins."""

import dataclasses
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.inputs import reading_arguments
from scorefit.io import Table
from scorefit.io.hydrology.many.names import basin_ids, lacking, matched, usual
from scorefit.io.hydrology.many.reader import BasinsReader
from scorefit.io.messages import listed
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.names import namesakes
from scorefit.verification import basin_skill, climatology
from scorefit.verification.basins.skill import climatology_scores

_USUAL_GROUPS = re.compile(r"(station|site)([ _.-]?id)?|lead([ _.-]?time)?|step", re.IGNORECASE)
_MEDIANS = ("nse", "kge", "crps_skill", "coverage")


@dataclasses.dataclass(frozen=True, eq=False)
class TableCases:
    """The rows of a table, judged all together.

    Attributes:
        columns: Those of the first model.
    """

    table: Table
    columns: Columns

    def times(self, scored: np.ndarray) -> np.ndarray | None:
        """The time of each row, if every row that is scored has one."""
        if (name := self.columns.time or date_column(self.table)) is None:
            return None
        if self.table.missing(name)[scored].any():
            say(f"Note: column {name!r} has gaps, so the rows are taken to be in order of time")
            return None
        return read_times(self.table, name)

    def usual_groups(self) -> list[str]:
        """The columns of stations and lead times, if they have more than one value."""
        names = [
            n for n in self.table.columns if n == self.columns.by or _USUAL_GROUPS.fullmatch(n)
        ]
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

    def climatology(self, y: np.ndarray) -> np.ndarray:
        """Its CRPS in each row."""
        return np.asarray(sf.crps(climatology(y), y))

    def figures(self, forecast: Any, y: np.ndarray) -> dict[str, Any]:
        """What there is to say beyond the mean scores."""
        return {}

    def report_options(self) -> dict[str, Any]:
        """Further arguments of `write_report`."""
        return {}


@dataclasses.dataclass(frozen=True, eq=False)
class BasinCases:
    """The same for rows that are judged basin by basin.

    Attributes:
        basin: That of each row.
        attributes: A row for each of its categories, in their order.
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
            raise ValueError(f"--group {name}: choose from {listed(self.attributes.columns)}")
        return self.attributes[found[0]].to_numpy()[self.basin.codes]

    def climatology(self, y: np.ndarray) -> np.ndarray:
        """The CRPS in each row of its own basin's."""
        return climatology_scores(y, self.basin.codes)

    def figures(self, forecast: Any, y: np.ndarray) -> dict[str, Any]:
        """The skill in each basin that has a scored row, and its medians."""
        skill = basin_skill(forecast, y, self.basin).query("days > 0")
        medians = {f"median_{name}": skill[name].median() for name in _MEDIANS}
        return medians | {"basins": skill.to_dict("index")}

    def report_options(self) -> dict[str, Any]:
        """Further arguments of `write_report`."""
        return {"basin": self.basin, "attributes": self.attributes}
