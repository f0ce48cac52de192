"""When a labelled forecast is valid, and when it was issued, as numbers: seconds, for dates."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.fitting.subsets.labels import as_leads, as_span, as_times, counts_hours
from scorefit.labelled.cases import valid_times
from scorefit.labelled.coordinates import as_durations, calendar_of, is_dated, role_of
from scorefit.runtime.messages import listed, option
from scorefit.runtime.units import units_of


def as_numbers(times: xr.Variable) -> xr.Variable:
    """Dates as seconds from 1970, and numbers as they are; NaN for a gap."""
    numbers = as_times(times.values.ravel(), None, times.size)[0]
    return xr.Variable(times.dims, numbers.reshape(times.shape))


def as_dates(seconds: np.ndarray) -> np.ndarray:
    """Undo `as_numbers`."""
    return np.datetime64(0, "us") + np.round(seconds * 1e6).astype("m8[us]")


def times_of(x: Any, case_dim: Hashable) -> tuple[xr.Variable, bool]:
    """The valid times as numbers, and whether they are dates."""
    if (valid := valid_times(x)) is None:
        if case_dim not in x.coords or x[case_dim].dtype.kind not in "fiu":
            raise ValueError(
                "rolling windows need the valid times of the forecasts: label their cases with "
                "dates or numbers, or add a coordinate valid_time"
            )
        valid = x[case_dim].variable
    if calendar := calendar_of(valid):
        raise ValueError(
            f"rolling windows need the standard calendar, not {calendar}; use convert_calendar"
        )
    if (numbers := as_numbers(valid)).isnull().any():
        raise ValueError("rolling windows need a valid time for each forecast, but one is missing")
    return numbers, is_dated(valid)


def lead_names(x: Any) -> list[str]:
    """The coordinates that hold lead times, by their names."""
    return [str(name) for name in x.coords if role_of(x, name) == "lead"]


def _is_plain(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "fiu" and not units_of(labels)


@dataclasses.dataclass(frozen=True)
class Lead:
    """How long before its valid time each forecast was issued.

    Attributes:
        source: A span in the units of `as_numbers`, or the name of a coordinate.
        dates: Whether the times are dates.
        hours: Whether lead times without units then count hours, and not days.
    """

    source: float | str
    dates: bool
    hours: bool

    @classmethod
    def read(cls, x: Any, given: Any, dates: bool) -> "Lead":
        """From what a user gave."""
        named = isinstance(given, str) and given in x.coords
        if isinstance(given, str) and not named and given[:1].isalpha():
            raise ValueError(
                f"{option('lead')} takes a span such as '48h' or the name of a coordinate, but got "
                f"{given!r}; the forecasts have {listed(x.coords)}"
            )
        if not named and np.isinf(given := as_span(given, "lead", dates)):
            raise ValueError("lead must be finite")
        names = [given] if named else [name for name in lead_names(x) if x[name].ndim]
        plain = [name for name in names if dates and _is_plain(x[name])]
        return cls(given, dates, any(counts_hours(x[name].values.ravel(), name) for name in plain))

    def _spans(self, labels: xr.DataArray) -> xr.Variable:
        if (values := as_durations(labels)) is None and units_of(labels) and self.dates:
            raise ValueError(f"the lead times in {labels.name!r} need units such as 'hours'")
        values = labels.values if values is None or not self.dates else values
        spans = as_leads(values.ravel(), labels.name, self.dates, self.hours)
        if np.isnan(spans).any():
            raise ValueError(f"a lead time in {labels.name!r} is missing")
        return xr.Variable(labels.dims, spans.reshape(labels.shape))

    def of(self, x: Any) -> xr.Variable:
        """The lead of each forecast. Other data may have another of the usual names for it."""
        if not isinstance(name := self.source, str):
            return xr.Variable((), self.source)
        if len(names := [name] if name in x.coords else lead_names(x)) != 1:
            raise ValueError(f"x needs the lead times {name!r}, but has {listed(x.coords)}")
        return self._spans(x[names[0]])

    def issue_times(self, x: Any, valid: xr.Variable) -> xr.Variable:
        """When each forecast was issued. That may not be later than its own labels say."""
        leads, stated = self.of(x), {}
        for name in map(str, x.coords):
            if role_of(x, name) == "start" and is_dated(x[name]):
                stated[name] = valid - as_numbers(x[name].variable)
            elif role_of(x, name) == "lead" and (x[name].ndim or not _is_plain(x[name])):
                stated[name] = self._spans(x[name])
        for name, spans in stated.items():
            if (spans > leads).any():
                scale, unit = (3600, " h") if self.dates else (1, "")
                raise ValueError(
                    f"{name!r} shows lead times up to {float(spans.max()) / scale:g}{unit}, so "
                    "with a shorter lead a window would hold what was unknown at issue; "
                    f"fit with the name of the lead times, or a longer span, as {option('lead')}"
                )
        return valid - leads


def with_valid_time(array: xr.DataArray, issued: xr.DataArray, leads: xr.Variable) -> xr.DataArray:
    """An array with the coordinate `valid_time`, if it is stored by these issue and lead times."""
    numbers = as_numbers(issued.variable) + leads
    if not set(numbers.dims) <= set(array.dims):
        return array
    stated = valid_times(array)
    if stated is not None and not stated.broadcast_equals(issued.variable):
        if (abs(as_numbers(stated) - numbers) > 1).any():
            raise ValueError(
                f"{array.name!r} has valid times of its own, which are not {issued.name!r} plus "
                "the lead"
            )
        return array
    return array.assign_coords(valid_time=(numbers.dims, as_dates(numbers.values)))
