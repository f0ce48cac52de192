"""The forecasts of a report, on the cases that all of them have."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.distributions.ensemble import is_point
from scorefit.scores import crps
from scorefit.verification.comparison.baseline import climatology
from scorefit.verification.inputs.cases import as_forecast, common_cases, observed, score_each
from scorefit.verification.inputs.periods import case_column, numbers_or_dates

CLIMATOLOGY = "climatology"


@dataclasses.dataclass(frozen=True)
class Material:
    """What the sections draw on.

    Attributes:
        forecasts: By name. The first is the subject of the report, and the last is climatology.
        y: The observations, with NaN where any forecast is missing.
        scores: Each forecast's CRPS in each case.
    """

    forecasts: dict[str, Any]
    y: np.ndarray
    scores: dict[str, np.ndarray]
    reference: str | None
    time: np.ndarray | None
    groups: dict[str, np.ndarray]
    quantity: str
    unit: str | None
    seed: int

    @property
    def subject(self) -> str:
        """The name of the first forecast."""
        return next(iter(self.forecasts))

    @property
    def distributions(self) -> dict[str, Any]:
        """The forecasts that state their uncertainty, other than climatology."""
        items = self.forecasts.items()
        return {name: each for name, each in items if name != CLIMATOLOGY and not is_point(each)}

    def amount(self, value: float) -> str:
        """A value with its unit."""
        return f"{value:.10g} {self.unit or ''}".strip()


def gather(
    forecasts: Any, y: Any, reference: Any, time: Any, by: Mapping[str, Any] | None, **labels: Any
) -> Material:
    """Check what the user passed, add climatology, and score."""
    given = forecasts if isinstance(forecasts, Mapping) else {"forecast": forecasts}
    named = {str(k): as_forecast(v, f"the forecast {k!r}") for k, v in given.items()}
    if not named or CLIMATOLOGY in named:
        raise ValueError(f"a report needs at least one forecast, and none named {CLIMATOLOGY!r}")
    if reference is not None and reference not in given:
        raise ValueError(f"the reference must be one of {list(named)}, but got {reference!r}")
    if by is not None and not isinstance(by, Mapping):
        raise TypeError("by must name its labels, as in by={'station': ids}")
    for name, forecast in named.items():
        y = observed(forecast, y, f"write_report, forecast {name!r}")
    if y.ndim != 1:
        raise ValueError(f"a report needs one row of cases, but they have shape {y.shape}")
    if np.isinf(y).any():
        raise ValueError(f"y is infinite at row {np.isinf(y).argmax()}; mark a gap with NaN")
    groups = {str(name): case_column(values, y, name) for name, values in (by or {}).items()}
    scores = score_each(named, y, crps, "write_report")
    y = np.where(common_cases(scores, "write_report").kept, y, np.nan)
    baseline = {CLIMATOLOGY: climatology(y)}
    return Material(
        forecasts=named | baseline,
        y=y,
        scores=scores | score_each(baseline, y, crps, "write_report"),
        reference=None if reference is None else str(reference),
        time=None if time is None else numbers_or_dates(case_column(time, y, "time")),
        groups=groups,
        **labels,
    )
