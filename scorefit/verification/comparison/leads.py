"""Rankings at each lead time, against each of several references."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scorefit.verification.comparison.ranking import Ranking, rank_scores
from scorefit.verification.inputs.cases import NoCases
from scorefit.verification.inputs.periods import label_codes, steps_ahead


class Leads(NamedTuple):
    """Distinct lead times in order, as numbers; their unit, if known; and their names."""

    values: list[Any]
    unit: str | None
    names: list[str]

    @classmethod
    def of(cls, labels: Sequence[Any]) -> "Leads":
        """Durations become whole days if they can, and else hours."""
        values, unit = list(labels), None
        if len(values) and isinstance(values[0], np.timedelta64):
            hours = np.array(values) / np.timedelta64(1, "h")
            values, unit = (
                (hours.tolist(), "h") if (hours % 24).any() else ((hours / 24).tolist(), "d")
            )
        names = [f"{v:g}{unit or ''}" if isinstance(v, int | float) else str(v) for v in values]
        return cls(values, unit, names)

    @property
    def title(self) -> str:
        """For an axis."""
        return "Lead time" + {"h": " (hours)", "d": " (days)"}.get(str(self.unit), "")


def ranked_by_lead(
    scores: Mapping[str, np.ndarray],
    reference: str | None,
    lead: np.ndarray,
    time: Any,
    **options: Any,
) -> tuple[Leads, Ranking]:
    """`rank_scores` with a group for each lead, whose intervals allow for its own overlap.

    Leads that are not durations are taken to be one step apart.
    """
    labels, codes = label_codes(lead, lead.shape, "lead")
    steps, weights = np.arange(1, len(labels) + 1), options.pop("weights", None)
    dated = lead.dtype.kind == "m" and time is not None and time.dtype.kind == "M"
    leads, groups = Leads.of(labels), {}
    for code, value in enumerate(leads.values):
        rows = np.flatnonzero(codes == code)
        if dated:
            steps[code] = steps_ahead(labels[code], time[rows])
        own: dict[str, Any] = {
            "time": None if time is None else time[rows],
            "lead": int(steps[code]),
        }
        own["weights"] = None if weights is None else weights[rows]
        with contextlib.suppress(NoCases):
            part = {name: values[rows] for name, values in scores.items()}
            groups[value] = rank_scores(part, reference=reference, **own, **options)
    most = int(steps.max(initial=1))
    whole = rank_scores(
        scores, reference=reference, time=time, lead=most, weights=weights, **options
    )
    return leads, dataclasses.replace(whole, groups=groups)
