"""The station, valid time and lead time of a table's rows, as the options and the fit name them."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.option_groups import Matching, given
from scorefit.fitting.subsets import labels
from scorefit.io import Table
from scorefit.io.tables.cells import holds_numbers, reject, with_column
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.names import namesakes, spelt
from scorefit.runtime.messages import listed

STATION = r"(station|site|gauge|location)([ _.-]?(id|no|number|code))?"
LEAD = r"(lead([ _.-]?time)?|step|horizon)([ _.-]?(h|hours?|d|days?))?|fhr"
_VALID = r"valid([ _.-]?(time|date))?|time"
_ISSUED = r"(issued?|init|(forecast[ _.-]?)?reference)([ _.-]?(time|date|at))?"


def usual(pattern: str, table: Table) -> str | None:
    """The first column with one of the usual names."""
    return next((name for name in table.columns if re.fullmatch(pattern, name, re.I)), None)


def time_column(table: Table) -> str | None:
    """The column that holds valid times, by its name."""
    return date_column(table) or usual(_VALID, table)


def parts_of(by: str | None, table: Table) -> list[str]:
    """The columns that `--by` names."""
    if by is None or (namesakes(by, table.columns) and not _is_joined(by, table)):
        return [] if by is None else [by]
    return [spelt(part.strip(), table.columns) for part in by.split(",")]


def _is_joined(name: str, table: Table) -> bool:
    return "," in name and all(namesakes(part, table.columns) for part in name.split(","))


def chosen_labels(table: Table, by: Sequence[str], time: str | None, lead: str | None) -> Columns:
    """The columns that `--by`, `--time`, `--lead` and `--issued` name in a fit."""
    parts = list(dict.fromkeys(part for each in by for part in parts_of(each, table)))
    if lead is None and parts[1:]:
        lead = next((part for part in parts if re.fullmatch(LEAD, part, re.I)), None)
    columns = with_lead(Columns(time=time), table, lead)
    parts = [part for part in parts if part != columns.lead or not parts[1:]]
    issued = given(Matching).issued
    if issued is None and time is None and lead is not None and time_column(table) is None:
        if issued := usual(_ISSUED, table):
            say(f"Note: the valid times are taken as {issued!r} plus the lead time")
    elif issued is None and time is not None and re.fullmatch(_ISSUED, time, re.I):
        say(
            f"Warning: --time takes valid times; if {time!r} holds issue times, give it as --issued"
        )
    if issued is not None and time is not None:
        raise ValueError("give either --time, with the valid times, or --issued")
    return dataclasses.replace(columns, by=",".join(parts) or None, issued=issued)


def with_lead(columns: Columns, table: Table, lead: str | None) -> Columns:
    """The columns with `--lead`, which is a column if the table has it, and else a span."""
    if lead is None:
        return columns
    if namesakes(lead, table.columns):
        return dataclasses.replace(columns, lead=spelt(lead, table.columns), span=None)
    if not re.match(r" *[-+.\d]", lead):
        table.text(lead)  # Says which columns there are.
    return dataclasses.replace(columns, lead=None, span=lead)


def labelled(table: Table, columns: Columns) -> tuple[Table, Columns]:
    """The table with any column that follows from others: joined ids, and valid times."""
    if len(parts := parts_of(columns.by, table)) > 1:
        ids = zip(*(table.labels(part) for part in parts), strict=True)
        joined = ["" if None in each else ",".join(each) for each in ids]
        table = with_column(table, str(columns.by), joined)
    issued = given(Matching).issued
    if issued is None and columns.issued is not None:
        has_valid = columns.time is not None and namesakes(columns.time, table.columns)
        issued = None if has_valid else columns.issued
    if issued is None:
        return table, columns
    if columns.lead is None and columns.span is None:
        raise ValueError("--issued needs --lead, since a valid time is the sum of the two")
    start = read_times(table, issued)
    if columns.lead is None:
        lead: Any = labels.as_span(columns.span, "--lead", start.dtype.kind == "M")
    else:
        values, dated = leads_of(table, columns), start.dtype.kind == "M"
        if (hours := columns.hours) is None:
            hours = dated and labels.counts_hours(values, columns.lead)
        lead = labels.as_leads(values, columns.lead, dated, hours)
        columns = dataclasses.replace(columns, hours=hours)
    name = columns.time or ("valid_time" if date_column(table) else "date")
    if name == issued or (columns.time is None and namesakes(name, table.columns)):
        raise ValueError(f"{table.source} has valid times in {name!r} already; give them as --time")
    if start.dtype.kind == "M":
        cells: Any = _as_text(start + np.round(lead * 1e3 + np.zeros(len(table))).astype("m8[ms]"))
    else:
        cells = as_cells(table, start + lead)
    return with_column(table, name, cells), dataclasses.replace(columns, time=name, issued=issued)


def _as_text(times: np.ndarray) -> np.ndarray:
    whole_days = (np.isnat(times) | (times == times.astype("M8[D]"))).all()
    return np.where(np.isnat(times), "", np.datetime_as_string(times, "D" if whole_days else "s"))


def as_cells(table: Table, values: np.ndarray) -> list[str]:
    """Numbers as this table writes them. 1.234 gets a zero, lest it be read as 1234."""
    mark = table._spelling.decimal or table._spelling.found_decimal or "."
    texts = ("" if value != value else repr(value) for value in values.tolist())
    return [re.sub(r"\.\d{3}$", r"\g<0>0", text).replace(".", mark) for text in texts]


def leads_of(table: Table, columns: Columns) -> Any:
    """The column of lead times, as numbers or as text, with its name, which may give its unit."""
    import pandas as pd

    if (name := columns.lead) is None:
        raise ValueError("the model was saved without its column names; give --lead")
    cells = table.labels(name)
    numeric = holds_numbers(table, name) or all(c is None or c.isdigit() for c in set(cells))
    return pd.Series(table.numbers(name) if numeric else cells, name=name)


def labels_for(result: Any, columns: Columns, table: Table) -> dict[str, Any]:
    """What a local or rolling result needs to know of each row, beside the model's inputs."""
    found = {}
    if getattr(result, "stations", None) is not None:
        if columns.by is None:
            raise ValueError("the model was saved without its column names; give --by")
        numbered = result.stations.dtype.kind != "U"
        found["station"] = (table.numbers if numbered else table.labels)(columns.by)
    if isinstance(result, sf.RollingResult):
        if columns.time is None:
            raise ValueError("the model was saved without its column names; give --time")
        read = read_times if result.dates else Table.numbers
        found["time"] = read(table, columns.time)
    if getattr(result, "leads", None) is not None:
        found["lead"] = leads_of(table, columns)
    return found


def warn_of_ambiguous_rows(table: Table, columns: Columns) -> None:
    """Warn of a table that mixes lead times unawares, or has some of its rows twice."""
    parts, steps = parts_of(columns.by, table), usual(LEAD, table)
    if columns.span and steps and len(leads := set(table.labels(steps)) - {None}) > 1:
        say(
            f"Warning: --lead {columns.span} applies to every row, but column {steps!r} has "
            f"{listed(sorted(leads))}; so that no lead learns what was unknown, give --lead {steps}"
        )
    station, time = columns.station or usual(STATION, table), columns.time or time_column(table)
    if time is None or not (parts or station or columns.span or columns.lead):
        return
    names = dict.fromkeys(filter(None, (*parts, station, time, columns.lead)))
    first: dict[tuple, int] = {}
    keys = enumerate(zip(*map(table.labels, names), strict=True))
    again = np.array([None not in key and first.setdefault(key, i) != i for i, key in keys])
    try:
        reject(table, time, again, f"repeats the {' and '.join(names)} of an earlier row")
    except ValueError as error:
        advice = f"; for a fit at each lead time, give --lead {steps}" if steps else ""
        say(f"Warning: {error}. Each such row counts as a case{advice * (columns.lead is None)}")
