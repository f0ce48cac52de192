"""The forecasts of a report, on the cases that all of them have."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.distributions.ensemble import is_point
from scorefit.fitting.subsets.labels import as_times
from scorefit.runtime.labels import labels_of
from scorefit.scores import crps
from scorefit.verification.comparison.baseline import (
    CLIMATOLOGY,
    PERSISTENCE,
    climatology_scores,
    observed_at,
)
from scorefit.verification.comparison.leads import Leads, ranked_by_lead
from scorefit.verification.comparison.ranking import Ranking, rank_scores
from scorefit.verification.inputs.cases import (
    as_forecast,
    check_finite,
    check_one_row,
    complete,
    observed,
    score_each,
)
from scorefit.verification.inputs.periods import case_column, numbers_or_dates, steps_ahead

SEASONAL = (
    "Climatology is what was observed at the same place and hour within 15 days of the same date, "
    "in other years, and is given its fair score. On a record of one year it has to use those very "
    "weeks, which makes it hard to beat."
)
_STATION = re.compile(r"(station|site|gauge|location|basin)([ _.-]?(id|no|number|code))?", re.I)


@dataclasses.dataclass(frozen=True)
class Material:
    """What `verify` and the sections of a report draw on.

    Attributes:
        forecasts: By name. The first is the subject of the report.
        y: The observations, with NaN in each case that is not scored.
        record: The observations of all cases.
        scores: The CRPS in each case of each forecast, and of climatology.
        groups: Labels to break the scores down by.
        station: That of each case, if known; and likewise `lead`.
    """

    forecasts: dict[str, Any]
    y: np.ndarray
    record: np.ndarray
    scores: dict[str, np.ndarray]
    reference: str | None
    time: np.ndarray | None
    groups: dict[str, np.ndarray]
    station: np.ndarray | None
    lead: np.ndarray | None
    weights: np.ndarray | None
    quantity: str
    unit: str | None
    seed: int

    @property
    def subject(self) -> str:
        """The name of the first forecast."""
        return next(iter(self.forecasts))

    @property
    def rival(self) -> str:
        """What to measure its skill against. Against itself, that would say nothing."""
        return CLIMATOLOGY if self.reference in (None, self.subject) else str(self.reference)

    @property
    def distributions(self) -> dict[str, Any]:
        """The forecasts that state their uncertainty."""
        return {name: each for name, each in self.forecasts.items() if not is_point(each)}

    @property
    def dated(self) -> bool:
        """Whether the times are dates."""
        return self.time is not None and self.time.dtype.kind == "M"

    @property
    def about_climatology(self) -> str:
        """A sentence on what the climatology of this report is."""
        place = "whatever their place" if self.station is None else "at the same place"
        pooled = (
            f"Without dates, climatology is the distribution of all scored observations, {place}."
        )
        return SEASONAL if self.dated else pooled

    def amount(self, value: float) -> str:
        """A value with its unit."""
        return f"{value:.10g} {self.unit or ''}".strip()

    @functools.cached_property
    def persistence(self) -> np.ndarray | None:
        """The absolute error of persistence in each case; None if no case has one."""
        if (
            self.lead is None
            or self.time is None
            or self.lead.dtype.kind != ("m" if self.dated else "f")
        ):
            return None
        valid, issued = (
            as_times(t, None, len(self.y))[0] for t in (self.time, self.time - self.lead)
        )
        with contextlib.suppress(ValueError):  # The rows are of several places that have no names.
            errors = abs(observed_at(self.record, valid, issued, self.station) - self.y)
            return None if np.isnan(errors).all() else errors
        return None

    @functools.cached_property
    def by_lead(self) -> tuple[Leads, dict[str, Ranking]] | None:
        """The ranking at each lead against each reference, on the cases that the reference has."""
        if self.lead is None:
            return None
        own = {name: self.scores[name] for name in self.forecasts}
        others = {CLIMATOLOGY: self.scores[CLIMATOLOGY], PERSISTENCE: self.persistence}
        others = ({} if self.reference is None else {self.reference: own[self.reference]}) | others
        options = {"weights": self.weights, "seed": self.seed}
        found = {
            name: ranked_by_lead(own | {name: values}, name, self.lead, self.time, **options)
            for name, values in others.items()
            if values is not None
        }
        return found[CLIMATOLOGY][0], {name: ranking for name, (_, ranking) in found.items()}

    def ranking(self, reference: str, by: Any = None) -> Ranking:
        """The ranking of the forecasts and climatology."""
        ahead = 1
        if self.dated and self.lead is not None and self.lead.dtype.kind == "m":
            ahead = int(steps_ahead(self.lead, np.asarray(self.time)).max())
        options: dict[str, Any] = {
            "time": self.time,
            "lead": ahead,
            "weights": self.weights,
            "seed": self.seed,
        }
        return rank_scores(self.scores, reference=reference, by=by, **options)


def gather(
    forecasts: Any,
    y: Any,
    reference: Any,
    time: Any,
    by: Mapping[str, Any] | None,
    *,
    station: Any = None,
    lead: Any = None,
    weights: Any = None,
    record: Any = None,
    **labels: Any,
) -> Material:
    """Check what the user passed, and score it and climatology."""
    given = forecasts if isinstance(forecasts, Mapping) else {"forecast": forecasts}
    named = {str(k): as_forecast(v, f"the forecast {k!r}") for k, v in given.items()}
    if not named or CLIMATOLOGY in named:
        raise ValueError(f"a report needs at least one forecast, and none named {CLIMATOLOGY!r}")
    if reference is not None and reference not in given:
        raise ValueError(f"the reference must be one of {list(named)}, but got {reference!r}")
    if by is not None and not isinstance(by, Mapping):
        raise TypeError("by must name its labels, as in by={'station': ids}")
    time = _own_dates(y) if time is None else time
    for name, forecast in named.items():
        y = observed(forecast, y, f"write_report, forecast {name!r}")
    check_one_row(y, "a report")
    check_finite(y)
    groups = {str(name): case_column(values, y, name) for name, values in (by or {}).items()}
    if station is None:
        station = next((v for name, v in groups.items() if _STATION.fullmatch(name)), None)
    if lead is not None:
        if PERSISTENCE in named:
            raise ValueError(
                f"with lead times, {PERSISTENCE!r} is added; name that forecast otherwise"
            )
        lead = case_column(lead, y, "lead")
        lead = lead.astype(float) if lead.dtype.kind in "iu" else lead
    time = None if time is None else numbers_or_dates(case_column(time, y, "time"))
    scores = score_each(named, y, crps, "write_report")
    found = complete("write_report", weights, **{f"forecast {k!r}": v for k, v in scores.items()})
    record, y = y if record is None else record, np.where(found.mask, y, np.nan)
    scores = {name: np.where(found.mask, values, np.nan) for name, values in scores.items()}
    return Material(
        forecasts=named,
        y=y,
        record=record,
        scores=scores | {CLIMATOLOGY: climatology_scores(y, time, station, record)},
        reference=None if reference is None else str(reference),
        time=time,
        groups=groups,
        station=None if station is None else case_column(station, y, "station"),
        lead=lead,
        weights=None if weights is None else found.in_place(found.weights),
        **labels,
    )


def _own_dates(y: Any) -> Any:
    """The dates that label a Series or a DataArray, or None."""
    labels = labels_of(y)
    dated = labels and len(labels.indexes) == 1 and labels.indexes[0].dtype.kind == "M"
    return labels.indexes[0] if labels and dated and np.ndim(y) == 1 else None
