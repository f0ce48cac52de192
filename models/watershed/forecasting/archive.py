"""The weather of a hindcast from an archive of forecasts."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import as_floats

from .weather import Outlook, Past


def archived(
    past: Past, rows: np.ndarray, leads: int, archive: Any, domains: Mapping[str, Domain | None]
) -> Outlook:
    """A trace for each member that was issued at one of `rows`."""
    import pandas as pd

    if past.dates is None:
        raise ValueError("an archive of weather needs dates in the record, as a column 'date'")
    table = pd.DataFrame(archive)
    for names in (("issued",), ("lead", "date"), ("precip",)):
        if not any(name in table for name in names):
            raise ValueError(
                f"the archive of weather needs a column {' or '.join(map(repr, names))}; "
                f"its columns are: {', '.join(map(str, table.columns))}"
            )
    issued = _times(table, "issued", past)
    lead, row = _leads(table, issued, past), past.dates.get_indexer(issued)
    between = (row < 0) & (issued > past.dates[0]) & (issued < past.dates[-1])
    _reject(between, issued, "was issued at {}, which is not the time of a row of the record")
    member = pd.factorize(table["member"])[0] if "member" in table else np.zeros(len(table), int)
    _reject(member < 0, member, "has no member")
    repeated = pd.MultiIndex.from_arrays([issued, lead, member]).duplicated()
    _reject(repeated, issued, "repeats a lead of the issue of {}; tell members apart by 'member'")
    if early := int((lead < 1).sum()):
        _warn(f"{early} rows of the archive are not after their issue, and are left out")

    used = np.isin(row, rows) & (lead >= 1) & (lead <= leads)
    if not used.any():
        raise ValueError(
            f"the archive has no lead from 1 to {leads} at any time of issue from "
            f"{_shown(past.dates[rows[0]])} to {_shown(past.dates[rows[-1]])}; "
            "leads count rows of the record, not hours"
        )
    rows, issue = np.unique(row[used], return_inverse=True)
    # Members are counted within each issue, since their names may change from one to the next.
    trace = pd.Series(member[used]).groupby(issue).rank(method="dense").to_numpy(int) - 1
    cubes = {}
    for name in (name for name in past.columns if name in table):
        values = np.asarray(as_floats(table[name], f"the archive's {name}"), float)
        if name != "precip" and np.isnan(values).all():
            continue
        if (domain := domains[name]) is not None:
            wrong = ~domain.contains(values) & ~np.isnan(values)
            _reject(wrong, values, f"has {name} {{}}, but it must be {domain}")
        cubes[name] = np.full((len(rows), trace.max() + 1, leads), np.nan)
        cubes[name][issue, trace, lead[used] - 1] = values[used]
    return _complete(past, rows, cubes, int(used.sum()))


def _complete(past: Past, rows: np.ndarray, cubes: dict[str, np.ndarray], given: int) -> Outlook:
    """The traces that have no gap, and the usual weather for the columns that they lack."""
    lengths = np.isfinite(sum(cubes.values())).cumprod(2).sum(2)
    reach, leads = lengths.max(1), cubes["precip"].shape[2]
    whole = lengths == reach[:, None]
    if not reach.any():
        raise ValueError("no forecast in the archive has all its weather at lead 1")
    if lost := given - int((lengths * whole).sum()):
        _warn(f"{lost} rows of the archive belong to members with gaps, and are left out")
    if absent := [name for name in past.columns if name not in cubes]:
        _warn(
            f"the archive has no {' or '.join(absent)}, so the mean of the same days in earlier "
            "years stands in for it; within the first year, the value on the day of issue"
        )
    order, kept = np.argsort(~whole, 1, kind="stable"), np.flatnonzero(reach)

    def weather(at: np.ndarray) -> dict[str, np.ndarray]:
        at = kept[at]
        found = {name: cube[at[:, None], order[at]] for name, cube in cubes.items()}
        found |= _usual(past, rows[at], leads, absent) if absent else {}
        shape, latest = found["precip"].shape, rows[at, None, None]
        return {
            name: np.broadcast_to(np.where(np.isnan(v), past.columns[name][latest], v), shape)
            for name, v in found.items()
        }

    return Outlook(rows[kept], whole[kept].sum(1), reach[kept], weather)


def _usual(past: Past, rows: np.ndarray, leads: int, names: list[str]) -> dict[str, np.ndarray]:
    """The mean over earlier years, or NaN if there is none."""
    earlier, known = past.anniversaries(rows, leads)
    shares = known / np.where(known.any(1), known.sum(1), np.nan)[:, None]
    years = past.after(earlier, leads)
    return {name: (shares[..., None] * years[name]).sum(1, keepdims=True) for name in names}


def _times(table: Any, name: str, past: Past) -> Any:
    import pandas as pd

    if table[name].dtype.kind in "biuf":
        raise ValueError(f"the archive's {name} must hold dates, but holds numbers")
    times = pd.DatetimeIndex(pd.to_datetime(table[name], format="ISO8601", errors="coerce"))
    _reject(times.isna(), table[name].array, f"has {name} {{}}, which is no date like 2001-12-31")
    return times.tz_convert(past.dates.tz) if times.tz else times.tz_localize(past.dates.tz)


def _leads(table: Any, issued: Any, past: Past) -> np.ndarray:
    """In rows of the record."""
    found = []
    if "lead" in table:
        lead = table["lead"]
        lead = lead / past.step if lead.dtype.kind == "m" else lead
        found.append(np.asarray(as_floats(lead, "the archive's lead"), float))
    if "date" in table:
        found.append(np.asarray((_times(table, "date", past) - issued) / past.step, float))
    whole = np.isfinite(found[0]) & (found[0] == np.round(found[0]))
    _reject(~whole, found[0], "has the lead {}, which is not a whole number of the record's rows")
    _reject(found[0] != found[-1], found[0], "has the lead {}, but its date and issue give another")
    return np.clip(found[0], -(2**31), 2**31).astype(int)


def _reject(wrong: np.ndarray, values: Any, complaint: str) -> None:
    if np.any(wrong):
        row = int(np.argmax(wrong))
        raise ValueError(f"row {row} of the archive {complaint.format(_shown(values[row]))}")


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
