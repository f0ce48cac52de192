"""Refit for each forecast, on the latest cases that were known when it was issued."""

import dataclasses
import datetime
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.holders import encoded
from scorefit.fitting.model import Model, with_rows_of
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_columns, require
from scorefit.fitting.solvers import outcome
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.subsets.assigned_fits import Assigned
from scorefit.fitting.subsets.labels import DAY, as_span, as_times, find_stations, match_stations
from scorefit.fitting.subsets.training_table import (
    UNUSABLE,
    Attempts,
    Subsets,
    count_rows,
    forecast_rows,
    rows_by_station,
)
from scorefit.runtime.arrays import Data
from scorefit.scores import crps
from scorefit.scores.rule import Score

NO_TIME = "no time"
Span = float | str | datetime.timedelta | np.timedelta64


@dataclasses.dataclass(frozen=True, eq=False)
class Windows(Storable):
    """Training windows, sorted by station and then by their ends. The pool is station −1."""

    station: np.ndarray
    end: np.ndarray
    number: np.ndarray
    grade: np.ndarray

    def _check(self) -> None:
        check_columns(self, len(self.number), station="i", end="iuf", number="i", grade="iuf")

    def latest(self, places: np.ndarray, issued: np.ndarray) -> np.ndarray:
        """Each row's last window at its station that had ended when it was issued, or −1."""
        found = np.full(len(places), -1)
        groups = rows_by_station(places + 1, np.flatnonzero(~np.isnan(issued)), places.max() + 2)
        for place, rows in enumerate(groups, -1):
            first, last = np.searchsorted(self.station, [place, place + 1])
            ended = np.searchsorted(self.end[first:last], issued[rows], "right")
            found[rows] = np.where(ended > 0, first + ended - 1, -1)
        return found

    def choose(self, places: np.ndarray, issued: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's own window, whether the pool's is better, and the number of the fit to use."""
        own, pooled = self.latest(places, issued), self.latest(np.full(len(places), -1), issued)
        grade, number = np.append(self.grade, UNUSABLE), np.append(self.number, -1)
        fallback = grade[pooled] > grade[own]
        return own, fallback, number[np.where(fallback, pooled, own)]

    def age(self, numbers: np.ndarray, issued: np.ndarray) -> np.ndarray:
        """How long after the end of its fit's window each row was issued; NaN without a fit."""
        ends = np.full(self.number.max() + 2, np.nan)
        ends[self.number] = np.where(self.number < 0, np.nan, self.end)
        return issued - ends[numbers]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RollingResult(Assigned):
    """What `fit_rolling` returns.

    Attributes:
        forecast: The out-of-sample forecast of each row; NaN where there is no fit yet.
        status: How the fit of each row's own window ended, in the words of `FitResult.status`;
            `"no time"` for a row without a time.
        converged: Whether that fit converged.
        cases: How many cases it had.
        fallback: Whether the row uses the pooled window in place of its station's.
        params: The parameters of the fit that each row uses, by name; NaN if there is none.
        loss: The mean training score of that fit.
        stations: The ids, sorted, if the fits are by station.
        window: The length of a window; in seconds if the times are dates.
        lead: The lead time, likewise.
        dates: Whether the times are dates.
    """

    forecast: Any
    stations: np.ndarray | None
    window: float
    lead: float
    dates: bool
    windows: Windows

    def predict(self, x: Data, time: ArrayLike, station: ArrayLike | None = None) -> Any:
        """Forecast each row by the last window that had ended when it was issued.

        Nothing is refitted: rows after the training table all get its last window, with a warning
        once that lies further back than its own length, or than a year.
        """
        if (station is None) != (self.stations is None):
            how = "by station, so give" if station is None else "pooled, so leave out"
            raise TypeError(f"these fits are {how} station")
        inputs = encoded(self._one_model, x)
        rows = count_rows(inputs)
        times, dates = as_times(time, x, rows)
        if dates != self.dates and not np.isnan(times).all():
            raise TypeError(f"time must hold {'dates' if self.dates else 'numbers'}, as in the fit")
        places = _places(self.stations, station, x, rows)
        numbers = self.windows.choose(places, issued := _issued(times, self.lead))[2]
        self._warn_if_stale(self.windows.age(numbers, issued))
        return with_rows_of(x, forecast_rows(self.fits, inputs, numbers))

    def _warn_if_stale(self, age: np.ndarray) -> None:
        unit, scale = (" days", DAY) if self.dates else ("", 1.0)
        if (stale := age > min(self.window, 365 * DAY if self.dates else np.inf)).any():
            warnings.warn(
                f"{stale.sum():,} of {len(age):,} rows are forecast up to "
                f"{age[stale].max() / scale:.4g}{unit} after the end of their last training "
                "window; refit with the later observations",
                stacklevel=3,
            )

    def summary(self) -> str:
        """The fits as a table for people to read."""
        window, lead = (
            f"{s / DAY:g} d" if self.dates else f"{s:g}" for s in (self.window, self.lead)
        )
        where = "" if self.stations is None else f" at each of {len(self.stations):,} stations"
        return self._report(f"on rolling windows of {window}{where}, at lead {lead}", "rows")

    def _check(self) -> None:
        self._check_choices(self.windows.number)
        require(self.window > 0 and self.lead > 0, "window and lead must be positive")
        if self.stations is not None:
            check_columns(self, np.size(self.stations), stations="Uiufb")


def _places(stations: np.ndarray | None, station: Any, x: Any, rows: int) -> np.ndarray:
    return np.full(rows, -1) if stations is None else match_stations(stations, station, x, rows)


def _issued(times: np.ndarray, lead: float) -> np.ndarray:
    """The issue times, a few roundings late, since 0.3 − 0.1 falls just short of 0.2."""
    return times - lead + np.minimum(4 * np.spacing(np.abs(times) + lead), lead / 2)


def _slide(
    rows: np.ndarray, times: np.ndarray, usable: np.ndarray, window: float, lead: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The ends and the rows of the windows of some rows, which are in order of time."""
    known = rows[usable[rows]]
    ends, observed = _issued(np.unique(times[rows]), lead), times[known]
    # The last observations serve no row of the table, but they do serve the next forecasts.
    ends = np.append(ends, np.unique(observed[observed > ends.max(initial=-np.inf)]))
    return ends, [known[a:b] for a, b in zip(*_within(observed, ends, window), strict=True)]


def _within(times: np.ndarray, ends: np.ndarray, window: float) -> list[np.ndarray]:
    """Where each window begins and stops among sorted times."""
    slack = 4 * np.spacing(np.abs(ends) + (window if np.isfinite(window) else 0))
    return [np.searchsorted(times, at, "right") for at in (ends - window + slack, ends)]


def _skipped(
    gaps: np.ndarray, times: np.ndarray, places: np.ndarray, window: float, lead: float
) -> np.ndarray:
    """How many rows with a gap lie in each row's own window."""
    counts, timed = np.zeros(len(times), int), np.flatnonzero(~np.isnan(times))
    for place, rows in enumerate(rows_by_station(places + 1, timed, places.max() + 2)):
        own = rows if place else timed
        first, last = _within(np.sort(times[own[gaps[own]]]), _issued(times[rows], lead), window)
        counts[rows] = last - first
    return counts


def fit_rolling(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    *,
    time: ArrayLike,
    window: Span,
    lead: Span,
    station: ArrayLike | None = None,
    min_cases: int = 20,
    **options: Any,
) -> RollingResult:
    """Fit a model for each forecast time, on the observations known when it was issued.

    The forecast that is valid at t was issued at t − lead. It is trained on the rows with

        t − lead − window < time ≤ t − lead.

    Args:
        model: As for `fit`.
        x: The inputs, with a row for each case, in any order.
        y: The observations, with NaN for those still to come.
        score: As for `fit`.
        weights: As for `fit`.
        time: When each row is valid and observed: dates, ISO 8601 text or numbers. Times may
            repeat, and a row without one is neither trained on nor forecast.
        window: The length of a window in the units of `time`; infinite for all the past. With
            dates it is a number of days, a timedelta, or text such as `"36h"`.
        lead: The lead time, likewise. Add any delay with which observations arrive.
        station: Each row's id, for a fit at each station that falls back on the pooled window.
        min_cases: The fewest usable cases with which a window is fitted.
        **options: The other arguments of `fit`, such as `starts` and `seed`.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> from scorefit.models import EMOS
        >>> rng = np.random.default_rng(0)
        >>> ensemble = rng.normal(size=(23, 1)) * 5 + rng.normal(size=(23, 3))
        >>> y = ensemble.mean(axis=1) + rng.normal(size=23)
        >>> result = sf.fit_rolling(EMOS(), ensemble, y, time=np.arange(23), window=30, lead=2)
        >>> result.cases[-3:].tolist(), result.status[-3:].tolist()
        ([19, 20, 21], ['too few cases', 'converged', 'converged'])
    """
    table = Subsets(model, x, y, weights, score, Settings(**options))
    count = len(table.usable)
    times, dates = as_times(time, x, count)
    if np.isnan(times).all():
        raise ValueError("time is missing in every row")
    window, lead = as_span(window, "window", dates), as_span(lead, "lead", dates)
    if np.isinf(lead) or (_issued(times, lead) >= times).any():
        raise ValueError("lead must be finite, and not lost in the rounding of the times")
    stations = None if station is None else find_stations(station, x, count)
    places = _places(stations, station, x, count)

    windows, attempts = _fit_windows(table, times, places, window, lead, min_cases)
    if (windows.number < 0).all():
        raise ValueError(
            f"no window could be fitted ({', '.join(sorted(set(attempts.status)))}): the fullest "
            f"has {attempts.cases.max()} cases, and min_cases is {min_cases}"
        )
    own, fallback, chosen = windows.choose(places, _issued(times, lead))
    fits = table.fits()
    return RollingResult(
        fits=fits,
        chosen=chosen,
        fallback=fallback | ((places < 0) & (chosen >= 0) & (stations is not None)),
        status=np.where(own < 0, NO_TIME, attempts.status[own]),
        cases=np.where(own < 0, 0, attempts.cases[own]),
        skipped=_skipped(table.incomplete, times, places, window, lead),
        forecast=with_rows_of(x, forecast_rows(fits, table.record.inputs, chosen)),
        stations=stations,
        window=window,
        lead=lead,
        dates=dates,
        windows=windows,
    )


def _fit_windows(
    table: Subsets, times: np.ndarray, places: np.ndarray, window: float, lead: float, least: int
) -> tuple[Windows, Attempts]:
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    if places[order].max() < 0:
        ends, subsets = _slide(order, times, table.usable, window, lead)
        attempts = table.fit(subsets, least)
        return Windows(np.full(len(ends), -1), ends, attempts.number, attempts.grade), attempts

    groups = rows_by_station(places, order, places.max() + 1)
    slides = [_slide(rows, times, table.usable, window, lead) for rows in groups]
    own = table.fit([rows for _, subsets in slides for rows in subsets], least)
    own_ends = np.concatenate([ends for ends, _ in slides])
    owners = np.repeat(np.arange(len(slides)), [len(ends) for ends, _ in slides])

    # A station is left out of the pool only while its own window fails, which is known by then.
    ends, subsets = _slide(order, times, table.usable & ~table.infinite, window, lead)
    failed = np.flatnonzero(own.status == outcome.NOT_FINITE)
    for i in np.flatnonzero(np.isin(ends, own_ends[failed])):
        culprits = owners[failed[own_ends[failed] == ends[i]]]
        subsets[i] = subsets[i][~np.isin(places[subsets[i]], culprits)]
    attempts = Attempts(*map(np.append, table.fit(subsets, least), own))
    owners, ends = np.append(np.full(len(ends), -1), owners), np.append(ends, own_ends)
    return Windows(owners, ends, attempts.number, attempts.grade), attempts
