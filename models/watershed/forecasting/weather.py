"""The weather that follows each issue of a hindcast: as it came, or as it was in past years."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Outlook(NamedTuple):
    """Traces of weather for the issues that have any.

    Attributes:
        rows: The row of the record at which each is issued, in rising order.
        traces: How many traces each has.
        reach: How many leads its traces cover.
        weather: From places among the issues to arrays of shape (issue, trace, lead), by column.
            What lies beyond `traces` and `reach` is valid weather with no meaning.
    """

    rows: np.ndarray
    traces: np.ndarray
    reach: np.ndarray
    weather: Callable[[np.ndarray], dict[str, np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Past:
    """A record of weather.

    Attributes:
        columns: What the model reads of it.
        dates: A `DatetimeIndex` of its rows, or None.
        timestep: The days from one row to the next.
    """

    columns: dict[str, np.ndarray]
    dates: Any
    timestep: float

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def step(self) -> np.timedelta64:
        """The length of a row."""
        if self.dates is not None and len(self) > 1:
            return np.median(np.diff(self.dates.values))
        return np.timedelta64(round(self.timestep * 86400), "s")

    def after(self, rows: np.ndarray, leads: int) -> dict[str, np.ndarray]:
        """The weather that followed some rows, with leads on a new last axis."""
        later = np.minimum(rows[..., None] + np.arange(1, leads + 1), len(self) - 1)
        return {name: column[later] for name, column in self.columns.items()}

    def anniversaries(self, rows: np.ndarray, leads: int) -> tuple[np.ndarray, np.ndarray]:
        """The same date in earlier years, latest first, and which are over by the row itself."""
        import pandas as pd

        years = np.arange(1, int(len(self) * self.timestep / 365) + 2)
        if self.dates is None:
            earlier = rows[:, None] - np.round(years * 365.25 / self.timestep).astype(int)
        else:
            dates = self.dates.tz_convert(None) if self.dates.tz else self.dates
            then = (dates[rows] - pd.DateOffset(years=int(count)) for count in years)
            earlier = np.stack([dates.searchsorted(each, "right") - 1 for each in then], 1)
        known = (earlier >= 0) & (earlier + leads <= rows[:, None])
        order = np.argsort(~known, 1, kind="stable")
        earlier, known = (np.take_along_axis(part, order, 1) for part in (earlier, known))
        return np.where(known, earlier, 0), known


def observed(past: Past, rows: np.ndarray, leads: int) -> Outlook:
    """One trace, as far as the record goes."""
    if not len(rows := rows[rows < len(past) - 1]):
        raise ValueError("no weather was observed after the last row, so choose earlier issues")
    reach = np.minimum(len(past) - 1 - rows, leads)
    return Outlook(rows, np.ones_like(rows), reach, lambda at: past.after(rows[at, None], leads))


def climatology(past: Past, rows: np.ndarray, leads: int) -> Outlook:
    """A trace from each earlier year."""
    earlier, known = past.anniversaries(rows, leads)
    if not (some := known.any(1)).any():
        raise ValueError("past years' weather needs at least a year of the record before an issue")
    earlier, traces = earlier[some], known[some].sum(1)
    reach = np.full(len(traces), leads)
    return Outlook(rows[some], traces, reach, lambda at: past.after(earlier[at], leads))
