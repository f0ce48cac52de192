"""From one row a member to one column a member."""

import dataclasses

import numpy as np

from scorefit.io.tables.cells import TEXT, reject
from scorefit.io.tables.limits import check_shape
from scorefit.io.tables.names import spelt
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, option, warn


def widen(table: Table, member: str, value: str, cases: str | None) -> Table:
    """A row for each case, in the order of the file, with columns `VALUE.MEMBER` at the end."""
    reject(table, member, table.missing(member), "is a gap; every row needs its member")
    table.numbers(value)  # Only now can a bad value be traced to its line.
    member, value = spelt(member, table.columns), spelt(value, table.columns)
    others = [name for name in table.columns if name and name not in (member, value)]
    keys = others if cases is None else table.select(cases, skip=[member, value])
    if member == value or not keys or {member, value} & set(keys):
        raise ValueError(
            f"{table.source} needs separate columns for the member, the value and the case"
        )
    case = np.zeros(len(table), int)
    for name in keys:
        case = _codes((case * len(table) + _codes(_cells(table, name).tolist())).tolist())
    labels = table.labels(member).tolist()
    members = list(dict.fromkeys(labels))
    if all(label.isdecimal() for label in members):
        members.sort(key=lambda label: (len(label), label))
    place = _codes(members + labels)[len(members) :]
    first = np.unique(case, return_index=True)[1]
    advice = f"name the columns that tell cases apart with {option('case_columns')}"
    if len(members) > 1 and len(first) == len(table):
        raise ValueError(f"{table.source}: no two rows agree in {listed(keys)}; {advice}")
    check_shape(table.source, len(first), len(members) + len(others))

    rows = np.full((len(first), len(members)), -1)
    filled, earliest = np.unique(case * len(members) + place, return_index=True)
    rows.flat[filled] = earliest
    repeated = rows[case, place] != np.arange(len(table))
    reject(table, member, repeated, f"comes twice for the same {listed(keys)}")
    if cases is None and (short := (rows < 0).any(1)).any():
        warn(
            f"{table.source}: {short.sum()} of {len(first)} cases lack a member, the first at line "
            f"{table.lines[first[short.argmax()]]}; if they are parts of one case, {advice}"
        )
    kept = {name: _one_a_case(table, name, case, len(first)) for name in others}
    if varying := [name for name, cells in kept.items() if cells is None]:
        warn(f"{table.source}: columns that vary within a case are left out: {listed(varying)}")
    shared = {name: cells for name, cells in kept.items() if cells is not None}
    values = np.where(rows < 0, "", table.text(value)[rows])
    return dataclasses.replace(
        table,
        columns=(*shared, *(f"{value}.{label}" for label in members)),
        cells=np.column_stack([*shared.values(), values]),
        lines=table.lines[first],
    )


def _cells(table: Table, name: str) -> np.ndarray:
    return np.where(table.missing(name), "", np.strings.strip(table.text(name)))


def _codes(items: list) -> np.ndarray:
    """Number the distinct items in the order in which they first appear."""
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(item, len(seen)) for item in items])


def _one_a_case(table: Table, name: str, case: np.ndarray, count: int) -> np.ndarray | None:
    """A column's value in each case, which one row is enough to give; None if rows disagree."""
    cells, merged = _cells(table, name), np.full(count, "", TEXT)
    given = cells != ""
    merged[case[given]] = cells[given]
    return merged if np.all(merged[case[given]] == cells[given]) else None
