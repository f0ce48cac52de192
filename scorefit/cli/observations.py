"""Join the observations of a second table to the forecasts, by valid time and place."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from scorefit.cli.columns import Columns, observed_names
from scorefit.cli.console import say
from scorefit.cli.inputs import is_labelled, read_beside
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.row_labels import (
    STATION,
    as_cells,
    labelled,
    parts_of,
    time_column,
    usual,
    with_lead,
)
from scorefit.io import Table
from scorefit.io.tables.cells import reject, with_column
from scorefit.io.tables.dates import read_times
from scorefit.io.tables.names import namesakes
from scorefit.runtime.messages import listed

_COORDINATES = ("lat(itude)?", "lon(g|gitude)?")


@dataclasses.dataclass(frozen=True)
class Observations:
    """The table that `--observations` names.

    Attributes:
        time: Its column of times.
        places: Its columns that say where, by the names that they have beside the forecasts.
    """

    table: Table
    time: str
    places: dict[str, str]

    @classmethod
    def beside(cls, forecasts: Table, columns: Columns) -> Self | None:
        """Those for a table of forecasts, if the option was given."""
        if (path := given(Matching).observations) is None:
            return None
        if is_labelled(path):
            raise ValueError(f"{forecasts.source} is a table, so --observations must be one too")
        table = read_beside(path)
        time = next(iter(namesakes(columns.time or "", table.columns)), "") or time_column(table)
        if time is None:
            raise ValueError(f"{path} needs a column of times, such as {columns.time or 'date'!r}")
        named = filter(None, (*parts_of(columns.by, forecasts), columns.station))
        places = {name: name for name in named if namesakes(name, table.columns)}
        own = usual(STATION, forecasts) or columns.station or columns.by
        if own and (theirs := usual(STATION, table)):
            places.setdefault(own, theirs)
        if not places:
            pairs = ((usual(each, forecasts), usual(each, table)) for each in _COORDINATES)
            places = {ours: theirs for ours, theirs in pairs if ours and theirs}
        station = columns.station or usual(STATION, forecasts)
        if not places and station and len(set(forecasts.labels(station))) > 1:
            raise ValueError(f"{path} has no column {station!r}, to say where each was observed")
        return cls(table, time, places)

    def joined(
        self, forecasts: Table, columns: Columns, names: Sequence[str], strict: bool
    ) -> Table:
        """The forecasts with the named columns. With `strict`, some row must match."""
        if (time := columns.time or time_column(forecasts)) is None:
            raise ValueError(f"--observations needs --time, as {forecasts.source} has no 'date'")
        values = np.column_stack([self.table.numbers(name) for name in names])
        known, first = ~np.isnan(values).all(1), dict[tuple, int]()
        keys = _keys(self.table, self.time, list(self.places.values()))
        rows = [first.setdefault(key, i) if known[i] and key else i for i, key in enumerate(keys)]
        what = listed([self.time, *self.places.values()])
        differs = (np.abs(values[rows] - values) > 0).any(1)
        reject(self.table, names[0], differs, f"differs from an earlier row with the same {what}")
        found = np.array([first.get(key, -1) for key in _keys(forecasts, time, list(self.places))])
        if strict and (found < 0).all():
            raise ValueError(
                f"no row of {self.table.source} has the {what} of a row of {forecasts.source}"
            )
        say(
            f"Matched {(found >= 0).sum():,} of {len(found):,} forecasts to an observation, by "
            f"{what}; {(found < 0).sum():,} have none, and "
            f"{len(first) - len(set(found) - {-1}):,} observations have no forecast"
        )
        for name, column in zip(names, values.T, strict=True):
            cells = as_cells(forecasts, np.where(found < 0, np.nan, column[found]))
            forecasts = with_column(forecasts, name, cells)
        return forecasts

    def as_rows(self, columns: Columns) -> Table:
        """The table, with its times and places named as beside the forecasts."""
        table = self.table
        for name, own in (*self.places.items(), (columns.time or "date", self.time)):
            table = with_column(table, name, self.table.text(own))
        return table


def _keys(table: Table, time: str, places: Sequence[str]) -> list[tuple]:
    """The time and place of each row; empty if one is missing."""

    def place(name: str) -> np.ndarray:
        is_number = name in (usual(each, table) for each in _COORDINATES)
        return np.round(table.numbers(name) % 360, 4) if is_number else table.labels(name)

    keys = zip(read_times(table, time).tolist(), *map(place, places), strict=True)
    return [key if all(each is not None and each == each for each in key) else () for key in keys]


def prepare_table(
    table: Table,
    result: Any,
    lead: str | None = None,
    strict: bool = True,
    **named: str | None,
) -> tuple[Table, Columns]:
    """The table with its ids, valid times and any `--observations`, and the result's columns.

    `named` are the options that name columns. With `strict`, some observation must match a row.
    """
    saved = Columns() if result is None else Columns.saved_with(result)
    if (
        lead
        and getattr(result, "leads", None) is None
        and not (given(Matching).issued or saved.issued)
    ):
        raise ValueError("--lead does nothing here, without --issued or a fit for each lead time")
    roles: dict[str, Any] = {
        key: named.get(key) or getattr(saved, key) for key in ("obs", "by", "time")
    }
    table, columns = labelled(table, with_lead(dataclasses.replace(saved, **roles), table, lead))
    if observations := Observations.beside(table, columns):
        names = observed_names(result and result._one_model, columns.obs)
        table = observations.joined(table, columns, names, strict)
    return table, columns
