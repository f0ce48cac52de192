"""The skill at each lead time, as `verify` prints it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.console import aligned
from scorefit.io import Table
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import date_column, holds_dates
from scorefit.io.tables.names import matching, namesakes
from scorefit.verification.comparison.ranking import Ranking
from scorefit.verification.inputs.periods import label_codes
from scorefit.verification.report.material import CLIMATOLOGY, PERSISTENCE, Material
from scorefit.verification.report.tables import mean_of

_MEMBERS = "m[0-9]*"
_HEADINGS = {
    "cases": "cases",
    "crps": "CRPS",
    "rmse": "RMSE",
    "spread_ratio": "spread/error",
    "reference_skill": "skill over reference",
    "persistence_skill": "skill over persistence",
    "climatology_skill": "skill over climatology",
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
        members = {"members": _MEMBERS} if matching(_MEMBERS, table.columns) else {}
        return {"obs": "discharge"} | members
    return {}


def is_flow(name: str) -> bool:
    """Whether a column's name says that it holds a river's flow."""
    return bool(re.search("discharge|flow|runoff|^q(_?obs|mm)?$", name, re.IGNORECASE))


def efficiencies(mean: np.ndarray, y: np.ndarray, weights: Any) -> dict[str, float]:
    """The NSE and the KGE of a forecast's mean."""
    return {f.__name__: float(f(mean, y, weights=weights)) for f in (sf.nse, sf.kge)}


def against(rankings: Mapping[str, Ranking], name: str, lead: Any = None) -> dict[str, Any]:
    """A forecast's skill against each reference, over the cases that the reference has."""
    found: dict[str, Any] = {}
    for reference, whole in rankings.items():
        key = reference if reference in (CLIMATOLOGY, PERSISTENCE) else "reference"
        ranking = whole if lead is None else whole.groups.get(lead)
        if reference != name:
            found[f"{key}_crps"] = np.nan if ranking is None else mean_of(ranking, reference)
            for field in ("skill", "skill_lower", "skill_upper"):
                own = (
                    np.nan
                    if ranking is None
                    else getattr(ranking, field)[ranking.names.index(name)]
                )
                found[f"{key}_{field}"] = own
    return found


def of_rows(material: Material, name: str, labels: Any, mean: Any) -> dict[str, Any]:
    """A forecast's figures at each lead, under the table's own `labels` for them, if any.

    With the forecast's `mean`, there are efficiencies too.
    """
    assert material.by_lead is not None
    (leads, rankings), found = material.by_lead, {}
    codes = label_codes(material.lead, material.y.shape, "lead")[1]
    for code, lead in enumerate(leads.values):
        if (ranking := rankings[CLIMATOLOGY].groups.get(lead)) is None:
            continue
        own = {"cases": ranking.cases, "crps": mean_of(ranking, name)}
        own |= dict.fromkeys(["persistence_crps", "persistence_skill"], np.nan)
        own |= against(rankings, name, lead)
        if mean is not None:
            weights = np.nan_to_num(1.0 if material.weights is None else material.weights)
            own |= efficiencies(mean, np.where(codes == code, material.y, np.nan), weights)
        label = leads.names[code] if labels is None else labels[np.argmax(codes == code)]
        found[f"{label:g}" if isinstance(label, float) else str(label)] = own
    return found


def format_leads(found: dict[str, dict[str, Any]]) -> str:
    """The figures of each lead as a table."""

    def cell(key: str, value: Any) -> str:
        form = {"cases": "d", "crps": "#.4g", "rmse": "#.4g"}.get(key, ".3f")
        return "" if np.isnan(value) else f"{value:{form}}"

    known = {key for own in found.values() for key, value in own.items() if not np.isnan(value)}
    keys = [key for key in _HEADINGS if key in known]
    rows = [
        [lead, *(cell(key, own.get(key, np.nan)) for key in keys)] for lead, own in found.items()
    ]
    return aligned([["lead", *(_HEADINGS[key] for key in keys)], *rows], str.rjust)
