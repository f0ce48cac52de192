"""The daily rows of many basins, from one long table."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scorefit.io.hydrology.gauge import local_days, without_negatives
from scorefit.io.hydrology.many.names import basin_ids, column_for, lacking, matched
from scorefit.io.tables.columnwise import LongTable, read_long
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed

SERIES = ("precip", "temperature", "pet", "discharge")


def read_rows(
    path: Path,
    basins: Collection[str] | None,
    columns: Mapping[str, str],
    remembered: Mapping[str, str],
    options: Mapping[str, Any],
) -> pd.DataFrame:
    """The rows by basin and then by date, with the series that the table has.

    Args:
        path: The table.
        basins: The ids to keep, or None for all.
        columns: The table's names for the result's columns.
        remembered: Such names that count only if the table has them.
        options: Those of `read_table`.
    """
    table = read_long(path, **options)
    header = table.header
    held = {name.casefold() for name in header.columns}
    columns = {role: n for role, n in remembered.items() if n.casefold() in held} | dict(columns)
    roles = dict.fromkeys(("basin", "date", *SERIES, *columns))
    names = {role: column_for(role, header, columns) for role in roles}
    names["date"] = names["date"] or date_column(header)
    for role in ("basin", "date", "precip"):
        if names[role] is None:
            raise lacking(role, header)
    found = {role: name for role, name in names.items() if name is not None}
    for role, name in found.items():
        if (other := next(r for r in found if found[r] == name)) != role:
            raise ValueError(f"column {name!r} of {path} cannot be both {other} and {role}")

    basin = pd.Categorical(table.read(found.pop("basin"), basin_ids))
    days = table.read(found.pop("date"), local_days)
    order = np.lexsort((days, basin.codes))
    if basins is not None:
        order = order[basin.isin(_chosen_ids(basins, basin.categories, path))[order]]
    basin, days = basin[order].remove_unused_categories(), days[order]
    _check_days(table, basin, days, order)

    series = {role: table.read(name, Table.numbers)[order] for role, name in found.items()}
    if "temperature" not in series:
        ends = list(filter(None, (column_for(end, header, columns) for end in ("tmax", "tmin"))))
        if len(ends) == 2:
            highest, lowest = (table.read(name, Table.numbers)[order] for name in ends)
            series["temperature"] = (highest + lowest) / 2
    if "discharge" in series:
        # The warning needs only the file's name and the line of each row.
        places = dataclasses.replace(header, lines=table.lines[order])
        series["discharge"] = without_negatives(places, series["discharge"])
    series = {role: values for role, values in series.items() if role not in ("tmax", "tmin")}
    return pd.DataFrame({"basin": basin, "date": days.astype("M8[s]")} | series, copy=False)


def _chosen_ids(basins: Collection[str], known: Collection[str], path: Path) -> list[str]:
    """The ids that the user asked for, as the files spell them."""
    found = matched(basins, known, str(path))
    if absent := [name for name in basins if name not in found]:
        raise ValueError(f"{path} has no basin {listed(absent)}; it holds {listed(known)}")
    return list(found.values())


def _check_days(
    table: LongTable, basin: pd.Categorical, days: np.ndarray, order: np.ndarray
) -> None:
    if (repeats := np.flatnonzero((np.diff(basin.codes) == 0) & (days[1:] == days[:-1]))).size:
        first, second = table.lines[order[repeats[0] + np.arange(2)]]
        raise ValueError(
            f"{table.header.source}, lines {first} and {second}: basin {basin[repeats[0]]!r} has "
            f"{days[repeats[0]]} twice; there must be one row a basin and day"
        )
