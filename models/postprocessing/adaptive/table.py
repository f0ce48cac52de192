"""Read the table of an adaptive model: the series and times of its rows, and its model's input."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scorefit.fitting.inputs import column, is_table, is_text, names_in
from scorefit.fitting.model import has_stages
from scorefit.fitting.online.journal import text_digests
from scorefit.fitting.subsets import labels
from scorefit.runtime.arrays import as_floats

from ..tabular.columns import numbers

if TYPE_CHECKING:
    from .model import Adaptive


class Labels(NamedTuple):
    """Each row's time, lead and station. Times and leads are as `as_times` gives them."""

    time: np.ndarray
    lead: np.ndarray
    station: np.ndarray
    dates: bool


def lead_column(lead: Any) -> Any:
    """The name of the column that `lead` stands for; None if it is a span."""
    try:
        labels.as_span(lead, "lead", True)
    except ValueError:
        if isinstance(lead, str) and not lead.lstrip(" +-.")[:1].isdigit():
            return lead
        raise
    return None


def labels_of(model: "Adaptive", x: Any) -> Labels:
    """The time, lead and station of each row."""
    if not is_table(x):
        raise TypeError(f"Adaptive needs a DataFrame or a mapping, but got {type(x).__name__}")
    values = column(x, model.time)
    time, dates = labels.as_times(values, None, len(values))
    if (name := lead_column(model.lead)) is None:
        lead = np.full(len(time), labels.as_span(model.lead, "lead", dates))
    else:
        values = labels.as_column(column(x, name), f"column {name!r}", None, len(time))
        lead = labels.as_leads(values, name, dates, model.hours)
    station = np.full(len(time), "")
    if model.station is not None:
        values = column(x, model.station)
        station = labels.as_keys(labels.as_column(values, "the station", None, len(time)))
    return Labels(time, lead, station, dates)


def usual_step(tables: Sequence[Labels]) -> float:
    """The median time from one row of a series to the next."""
    gaps = []
    for rows in tables:
        order = np.lexsort((rows.time, rows.lead, rows.station))
        station, lead = rows.station[order], rows.lead[order]
        steps = np.diff(rows.time[order])[(station[1:] == station[:-1]) & (lead[1:] == lead[:-1])]
        gaps.extend(steps[steps > 0])
    if not gaps:
        raise ValueError("Adaptive needs rows at several times for some station and lead")
    return float(np.median(gaps))


def encoded_labels(model: "Adaptive", x: Any) -> dict[str, np.ndarray]:
    """Each row's times in steps, the names of its two series, and the index of its `Peers`."""
    rows = labels_of(model, x)
    timed = ~np.isnan(rows.time + rows.lead)
    if rows.dates != model.dates and timed.any():
        kind = "dates" if model.dates else "numbers"
        raise TypeError(f"column {model.time!r} must hold {kind}, as in the fit")
    time, lead = np.where(timed, rows.time, model.origin), np.where(timed, rows.lead, 0.0)
    issued = time - lead if rows.dates else labels.issue_times(time, lead)
    leads = np.strings.add(labels.as_keys(lead), " ")
    return {
        "row": np.arange(len(timed), dtype=np.int32),
        "timed": timed,
        "named": (rows.station != "") | (model.station is None),
        "time": (time - model.origin) / model.step,
        "issued": (issued - model.origin) / model.step,
        "own": text_digests(np.strings.add(leads, rows.station))[:, None].view(np.uint32),
        "shared": text_digests(leads)[:, None].view(np.uint32),
        "peers": np.unique(time + 1j * lead, return_inverse=True)[1].astype(np.int32),
    }


def observations(model: "Adaptive", x: Any) -> np.ndarray:
    """The observations in `x`, on the scale of the forecast, which a formula may transform."""
    if model.observed not in names_in(x):
        return np.full(len(column(x, model.time)), np.nan)
    response = model.model.__inputs__().response
    found = response[2](x) if response and model.observed in response[1] else x[model.observed]
    return np.asarray(as_floats(found, f"column {model.observed!r}"), float)


def members_in(model: "Adaptive", x: Any) -> tuple[Any, ...] | None:
    """The members: those that are named or, for a model that needs some, all numbers left."""
    if model.members is not None or model.model.__inputs__().members is not True:
        return model.members
    if "members" in (names := names_in(x)):
        return ("members",)
    roles = (model.observed, model.time, lead_column(model.lead), model.station)
    if not (left := [name for name in names if name not in roles and not is_text(x[name])]):
        raise ValueError("x has no members; name their columns with members=")
    return tuple(left)


def held_input(model: "Adaptive", x: Any) -> Any:
    """The `x` of the held model, which must never see the observations."""
    wanted, members = model.model.__inputs__(), model.members or ()
    says_nothing = not (has_stages(type(model.model)) or wanted.columns or wanted.members)
    if wanted.members is True or (members and says_nothing):
        return numbers(x, members)
    table = {name: x[name] for name in names_in(x) if name != model.observed}
    if model.station is not None:
        table[model.station] = labels.with_gaps(labels.as_keys(x[model.station]))
    return table
