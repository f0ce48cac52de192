"""Give a saved result the rows and the observations of a table."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.columns import Columns, observed_names
from scorefit.cli.console import say
from scorefit.cli.inputs import open_table, read_plain
from scorefit.cli.many_basins import MANY, BasinColumns, BasinRows, reads_basins
from scorefit.cli.observations import Observations, prepare_table
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.row_labels import labels_for, time_column, warn_of_ambiguous_rows
from scorefit.fitting.online.journal import Journal
from scorefit.io import Table
from scorefit.io.tables.cells import rows_of, with_column
from scorefit.io.tables.dates import read_times
from scorefit.io.tables.names import namesakes


def updated(result: Any, path: Path, lead: str | None, **named: str | None) -> Any:
    """The result after the rows at a path. `named` are the options that name columns."""
    model = result._one_model
    if reads_basins(result):
        refuse(MANY, members=named.pop("members"), lead=lead, **vars(given(Matching)))
        saved, files = BasinColumns.saved_with(result), given(BasinOptions)
        return result.update(BasinRows.read(path, [model], saved, files, **named).inputs(model))
    refuse("this model", attributes=given(ManyBasins).attributes)
    columns = Columns.saved_with(result)
    roles: dict[str, Any] = {k: named[k] or getattr(columns, k) for k in ("obs", "by", "time")}
    columns = dataclasses.replace(columns, **roles)
    if (table := _only_observations(path, model, columns, named["members"])) is not None:
        return _observed(result, table, columns)

    table, columns = prepare_table(
        open_table(path, [result], named["obs"]), result, lead, False, **named
    )
    columns = columns.updated(table, members=named["members"])
    if observations := Observations.beside(table, columns):
        if len(_recent(result).crowded()):
            say("Note: rows without ids get their observations only if they are given again")
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* observations match no")  # They were counted.
                result = _observed(result, observations.as_rows(columns), columns)
    x = columns.inputs(model, table)
    if not model.__inputs__().timestep:
        warn_of_ambiguous_rows(table, columns)
    if not isinstance(result, sf.RollingResult):
        return result.update(x)
    weights = None if columns.weights is None else table.numbers(columns.weights)
    y = _values(model, table, columns)
    return result.update(x, y, weights=weights, **labels_for(result, columns, table))


def _only_observations(
    path: Path, model: Any, columns: Columns, members: str | None
) -> Table | None:
    """The table, if it has the observations and nothing else but their times and stations."""
    if members or not path.is_file() or (columns.obs is None and not model.__inputs__().response):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = read_plain(path)
    except ValueError:
        return None  # It may be in a hydrological format.
    names, time = observed_names(model, columns.obs), columns.time or time_column(table)
    keys = (*names, time, columns.station, *(columns.by or "").split(","))
    known = {found for name in keys if name for found in namesakes(name, table.columns)}
    if not namesakes(names[0], table.columns) or set(filter(None, table.columns)) - known:
        return None
    return read_plain(path)


def _values(model: Any, table: Table, columns: Columns) -> np.ndarray:
    """The observations, which may all be still to come."""
    names = observed_names(model, columns.obs)
    if not all(namesakes(name, table.columns) for name in names) or table.missing(names[0]).all():
        return np.full(len(table), np.nan)
    return columns.observations(model, table)


def _recent(result: Any) -> Journal:
    return (getattr(result, "archive", None) or result.timeline).recent


def _at_known_ids(table: Table, columns: Columns, ids: np.ndarray) -> Table:
    """Observations, with a row for each id of several columns that agrees with those they have."""
    parts = (columns.by or "").split(",")
    if not parts[1:] or namesakes(str(columns.by), table.columns):
        return table
    shared = [i for i, part in enumerate(parts) if namesakes(part, table.columns)]
    known: dict[tuple, list[str]] = {}
    for each in filter(None, np.unique(ids).tolist()):
        known.setdefault(tuple(each.split(",")[i] for i in shared), []).append(each)
    labels = [table.labels(parts[i]) for i in shared]
    found = [known.get(tuple(each[row] for each in labels), [""]) for row in range(len(table))]
    rows = np.repeat(np.arange(len(table)), list(map(len, found)))
    return with_column(rows_of(table, rows), str(columns.by), np.concatenate(found))


def _observed(result: Any, table: Table, columns: Columns) -> Any:
    """The result after a table of observations alone."""
    model, wanted = result._one_model, result._one_model.__inputs__()
    columns = dataclasses.replace(columns, time=columns.time or time_column(table), issued=None)
    table = _at_known_ids(table, columns, _recent(result).place)
    if isinstance(result, sf.RollingResult):
        found = labels_for(dataclasses.replace(result, leads=None), columns, table)
        return result.update(None, _values(model, table, columns), **found)
    if wanted.observed is None:
        raise ValueError(f"this {type(model).__name__} reads no observations, only its inputs")
    flow = dict(result.metadata.get("table_columns", {})).get("discharge", "discharge")
    if "flow_unit" in result.metadata or flow != "discharge" or wanted.timestep not in (None, 1):
        raise ValueError(
            f"the fit converted or renamed its flows, so those of {table.source} need their "
            "weather beside them, in a table of the same kind"
        )
    refuse("a table of observations alone", **vars(given(BasinOptions)))
    x = {wanted.time or "date": read_times(table, columns.time or "date")}
    x |= {name: table.labels(name) for name in wanted.labels[:1]}
    return result.update(x | {wanted.observed: table.numbers(columns.obs or wanted.observed)})
