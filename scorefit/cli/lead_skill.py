"""The skill of a table of hindcasts at each lead."""

import re
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit.io import Table
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import date_column, holds_dates, read_times
from scorefit.io.tables.names import matching, namesakes

_MEMBERS = "m[0-9]*"
_HEADINGS = {
    "cases": "cases",
    "crps": "CRPS",
    "persistence_skill": "skill over persistence",
    "climatology_skill": "over climatology",
    "nse": "NSE",
    "kge": "KGE",
}


def is_hindcast(table: Table) -> bool:
    """Whether each row has a time of issue, a valid time and a lead."""
    named = all(namesakes(name, table.columns) for name in ("issued", "lead"))
    if not named or date_column(table) is None:
        return False
    return holds_dates(table, "issued") or holds_numbers(table, "issued")


def usual_columns(table: Table) -> dict[str, str]:
    """The observations and the members, if the table is laid out as `scorefit hindcast` does."""
    if is_hindcast(table) and namesakes("discharge", table.columns):
        return {"obs": "discharge"} | (
            {"members": _MEMBERS} if matching(_MEMBERS, table.columns) else {}
        )
    return {}


def is_flow(name: str) -> bool:
    """Whether a column's name says that it holds a river's flow."""
    return bool(re.search("discharge|flow|runoff|^q(_?obs|mm)?$", name, re.IGNORECASE))


def efficiencies(mean: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """The NSE and the KGE of a forecast's mean."""
    return {"nse": float(sf.nse(mean, y)), "kge": float(sf.kge(mean, y))}


def persistence(table: Table, observed: np.ndarray) -> np.ndarray:
    """What was observed at each row's issue; NaN throughout if the table is of several places."""
    by_time = pd.Series(observed).groupby(read_times(table, str(date_column(table))))
    if (by_time.min() < by_time.max()).any():
        return np.full(len(table), np.nan)
    return by_time.min().reindex(read_times(table, "issued")).to_numpy()


def by_lead(
    leads: np.ndarray, y: np.ndarray, losses: dict[str, np.ndarray], mean: np.ndarray | None
) -> dict[str, dict[str, Any]]:
    """Figures for each lead, from the CRPS in each row of the forecast and of references.

    Each skill is over the rows that its reference has. With `mean`, there are efficiencies too.
    """
    crps, found = losses["crps"], {}
    for lead in pd.Series(leads[~np.isnan(y)]).dropna().sort_values().unique():
        rows = (leads == lead) & ~np.isnan(y)
        own: dict[str, Any] = {"cases": int(rows.sum()), "crps": crps[rows].mean()}
        for name in ("persistence", "climatology"):
            shared = rows & ~np.isnan(losses[name])
            total = losses[name][shared].sum()
            own[f"{name}_crps"] = total / shared.sum() if shared.any() else np.nan
            own[f"{name}_skill"] = 1 - crps[shared].sum() / total if total else np.nan
        if mean is not None:
            own |= efficiencies(mean, np.where(rows, y, np.nan))
        found[f"{lead:g}" if isinstance(lead, float) else str(lead)] = own
    return found


def format_leads(found: dict[str, dict[str, Any]]) -> str:
    """The result of `by_lead` as a table."""

    def cell(key: str, value: Any) -> str:
        form = {"cases": "d", "crps": "#.4g"}.get(key, ".3f")
        return "" if np.isnan(value) else f"{value:{form}}"

    keys = [key for key in _HEADINGS if key in next(iter(found.values()))]
    rows = [["lead", *(_HEADINGS[key] for key in keys)]]
    rows += [[lead, *(cell(key, own[key]) for key in keys)] for lead, own in found.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
