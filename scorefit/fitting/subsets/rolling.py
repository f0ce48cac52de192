"""Refit for each forecast, on the latest cases that were known when it was issued."""

import contextlib
import dataclasses
import datetime
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.holders import encoded
from scorefit.fitting.model import Model, with_rows_of
from scorefit.fitting.online.journal import OBSERVED, Journal
from scorefit.fitting.problem.records import bind
from scorefit.fitting.saving.inspection import check_columns, require
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.subsets import labels
from scorefit.fitting.subsets.archive import Archive, columns_of
from scorefit.fitting.subsets.assigned_fits import Assigned
from scorefit.fitting.subsets.labels import DAY
from scorefit.fitting.subsets.training_table import Subsets, count_rows, forecast_rows
from scorefit.fitting.subsets.windows import Sliding, Timed, Windows
from scorefit.runtime.arrays import Data, as_floats
from scorefit.scores import crps
from scorefit.scores.rule import Score

Span = float | str | datetime.timedelta | np.timedelta64


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RollingResult(Assigned):
    """What `fit_rolling` returns. After `update`, the rows are those that it was given.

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
        lead: The lead time, likewise; or the longest of `leads`.
        leads: The distinct lead times, if each row has its own.
        dates: Whether the times are dates.
    """

    forecast: Any
    stations: np.ndarray | None
    window: float
    lead: float
    dates: bool
    windows: Windows
    leads: np.ndarray | None = None
    hours: bool = False  # Whether lead times that are plain numbers count hours.
    archive: Archive | None = None

    @property
    def latest(self) -> Any:
        """The time of the last row that the fit or `update` took in; None if it kept no rows."""
        return self.archive and self.archive.recent.moment(self.archive.recent.time.max())

    def predict(
        self,
        x: Data,
        time: ArrayLike,
        station: ArrayLike | None = None,
        lead: ArrayLike | None = None,
    ) -> Any:
        """Forecast each row by the window that ends when it was issued.

        A result that has never been updated gives rows that were issued after its table the last
        window, with a warning once that lies further back than its own length, or than a year.
        """
        inputs = encoded(self._one_model, x)
        given = self._labelled(x, count_rows(inputs), time, station, lead)
        if self.leads is not None:
            given.lead[labels.match_leads(self.leads, given.lead) < 0] = np.nan
        rows, archive = Timed.of(given, self.stations, self.leads), self.archive
        stored = self.windows.end_at_issue(rows) | np.isnan(rows.issued)
        if archive is not None and not (stored & ~(rows.issued >= archive.outdated)).all():
            held = archive.holds(rows.issued, self.window)
            if archive.updated and not held.all():
                raise ValueError(
                    f"the model has moved on to {self.latest}, and no longer keeps the window of "
                    f"the forecasts for {given.moment(rows.time[~held].max())}"
                )
            inside = held.all() and np.nanmax(given.time - given.lead) <= archive.recent.time.max()
            if archive.updated or (inside and archive.options is not None):
                return with_rows_of(x, self._refitted(archive, inputs, given, False).forecast)
        numbers = self.windows.choose(rows)[2]
        self._warn_if_stale(self.windows.age(numbers, rows.issued))
        return with_rows_of(x, forecast_rows(self.fits, inputs, numbers))

    def update(
        self,
        x: Data | None,
        y: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        station: ArrayLike | None = None,
        lead: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Self:
        """Take in new rows, and return a result with the windows that follow from them.

        The arguments are those of `fit_rolling`. Rows that it has seen change nothing. Recent ones
        may be corrected, or given late observations; a gap never replaces a value. With None for
        `x`, the observations go to the rows of their time and station, at every lead.
        `FitResult.update` says how far back that reaches.

        Where rows share their time, station and lead, as when stations are pooled without ids, each
        is known by its inputs too. A corrected input then makes a new row, and observations must
        come in the rows of their forecasts.
        """
        if (archive := self.archive) is None:
            raise ValueError("this rolling fit was saved without its latest rows; fit it again")
        if time is None:
            raise TypeError("a rolling fit needs the time of each new row")
        if x is None:
            columns = {OBSERVED: np.atleast_1d(np.array(as_floats(y, "y"), float))}
            lead = None if self.leads is None else np.full(len(columns[OBSERVED]), np.nan)
        else:
            columns = columns_of(record := bind(archive.model, x, y, weights, anew=False)[1])
        given = self._labelled(x, len(columns[OBSERVED]), time, station, lead)
        both, changed = archive.recent.revised(dataclasses.replace(given, columns=columns))
        if not len(changed):
            return self
        outdated = min(archive.outdated, float(changed.min())) if x is None else np.inf
        archive = dataclasses.replace(archive, recent=both, outdated=outdated, updated=True)
        result = self if x is None else self._refitted(archive, record.inputs, given, True)
        archive = dataclasses.replace(archive, recent=both.shortened(self.window + result.lead)[0])
        return dataclasses.replace(
            result, archive=archive, forecast=with_rows_of(x, result.forecast)
        )

    def _labelled(self, x: Any, count: int, time: Any, station: Any, lead: Any) -> Journal:
        """The time, station and lead of some rows."""
        if (station is None) != (self.stations is None):
            how = "by station, so give" if station is None else "pooled, so leave out"
            raise TypeError(f"these fits are {how} station")
        if (lead is None) != (self.leads is None):
            how = "are by lead time, so give" if lead is None else "have one lead, so leave out"
            raise TypeError(f"these fits {how} lead")
        times, dates = labels.as_times(time, x, count)
        if dates != self.dates and not np.isnan(times).all():
            raise TypeError(f"time must hold {'dates' if self.dates else 'numbers'}, as in the fit")
        leads = np.full(count, self.lead)
        if lead is not None:
            leads = _leads(lead, x, count, self.dates, self.hours)
        return Journal(times, _ids(station, x, count), leads, {}, self.dates)

    def _refitted(self, archive: Archive, inputs: Any, given: Journal, onward: bool) -> Self:
        """With the windows of some rows, fitted to the archive."""
        stations, leads, lead = self.stations, self.leads, self.lead
        if stations is not None:
            ids = np.setdiff1d(np.append(archive.recent.place, labels.as_keys(stations)), [""])
            with contextlib.suppress(ValueError):
                ids = ids if stations.dtype.kind == "U" else np.sort(ids.astype(stations.dtype))
            stations = ids
        if leads is not None:
            leads = np.union1d(leads, archive.recent.lead[~np.isnan(archive.recent.lead)])
            lead = float(leads[-1])
        past, rows = (Timed.of(each, stations, leads) for each in (archive.recent, given))
        rows.issued[~archive.holds(rows.issued, self.window)] = np.nan
        table = archive.table(inputs, self.fits._score_again(inputs))
        sliding = Sliding(table, past, self.window, archive.min_cases, onward)
        found = sliding.forecasts(rows, inputs, self.fits)
        return dataclasses.replace(self, stations=stations, leads=leads, lead=lead, **found)

    def _warn_if_stale(self, age: np.ndarray) -> None:
        unit, scale = (" days", DAY) if self.dates else ("", 1.0)
        if (stale := age > min(self.window, 365 * DAY if self.dates else np.inf)).any():
            warnings.warn(
                f"{stale.sum():,} of {len(age):,} rows are forecast up to "
                f"{age[stale].max() / scale:.4g}{unit} after the end of their last training "
                "window; update the model with the later observations",
                stacklevel=3,
            )

    def summary(self) -> str:
        """The fits as a table for people to read."""
        window, lead = (
            f"{s / DAY:g} d" if self.dates else f"{s:g}" for s in (self.window, self.lead)
        )
        where = "" if self.stations is None else f" at each of {len(self.stations):,} stations"
        leads = "lead" if self.leads is None else f"{len(self.leads)} leads up to"
        return self._report(f"on rolling windows of {window}{where}, at {leads} {lead}", "rows")

    def _check(self) -> None:
        self._check_choices(self.windows.number)
        sound = self.lead > 0 or self.leads is not None
        require(self.window > 0 and sound, "window and lead must be positive")
        if self.stations is not None:
            check_columns(self, np.size(self.stations), stations="Uiufb")
        if self.leads is not None:
            check_columns(self, np.size(self.leads), leads="f")


def _ids(station: Any, x: Any, count: int) -> np.ndarray:
    if station is None:
        return np.full(count, "")
    return labels.as_keys(labels.as_column(station, "station", x, count))


def _leads(lead: Any, x: Any, count: int, dates: bool, hours: bool) -> np.ndarray:
    return labels.as_leads(labels.as_column(lead, "lead", x, count), "lead", dates, hours).copy()


def fit_rolling(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    *,
    time: ArrayLike,
    window: Span,
    lead: Span | ArrayLike,
    station: ArrayLike | None = None,
    min_cases: int = 20,
    **options: Any,
) -> RollingResult:
    """Fit a model for each forecast time, on the observations known when it was issued.

    The forecast that is valid at t was issued at t − lead. It is trained on the rows with

        t − lead − window < time ≤ t − lead.

    At a lead of 0 the window stops short of t. A window is fitted as soon as it has `min_cases`,
    even before it is full. A formula's factor levels and knots are taken once from the predictors
    of the whole table; coefficients come from the window alone.

    All windows share one compilation, or two with `station`, and are solved in chunks of about
    64 MB of input.

    Args:
        model: As for `fit`.
        x: The inputs, with a row for each case, in any order.
        y: The observations, with NaN for those still to come.
        score: As for `fit`.
        weights: As for `fit`.
        time: When each row is valid and observed: dates, ISO 8601 text or numbers. A number such as
            20040101 is not a date. Times may repeat and leave gaps, and a row without one is
            neither trained on nor forecast.
        window: The length of a window in the units of `time`; infinite for all the past. With
            dates it is a number of days, a timedelta, or text such as `"36h"`, in `s`, `min`, `h`,
            `d` or `w`.
        lead: The lead time, likewise, which must be positive. Add any delay with which observations
            arrive. Given one for each row, which may be 0, every lead time has its own windows.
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
    times, dates = labels.as_times(time, x, count)
    window, known, hours = labels.as_span(window, "window", dates), None, False
    if np.ndim(lead):  # type: ignore[arg-type]
        hours = dates and labels.counts_hours(lead, getattr(lead, "name", None) or "lead")
        leads = _leads(lead, x, count, dates, hours)
        known = np.unique(leads[~np.isnan(leads)])
    else:
        leads = np.full(count, labels.as_span(lead, "lead", dates))
    if np.isnan(times + leads).all():
        raise ValueError(f"{'time' if np.isnan(times).all() else 'lead'} is missing in every row")
    if np.isinf(leads).any() or (labels.issue_times(times, leads) >= times).any():
        raise ValueError("lead must be finite, and not lost in the rounding of the times")
    stations = None if station is None else labels.find_stations(station, x, count)
    given = Journal(times, _ids(station, x, count), leads, columns_of(table.record), dates)
    rows, longest = Timed.of(given, stations, known), float(np.nanmax(leads))

    found = Sliding(table, rows, window, min_cases).forecasts(rows, table.record.inputs)
    recent = given.in_order().shortened(window + longest)[0]
    return RollingResult(
        **found | {"forecast": with_rows_of(x, found["forecast"])},
        stations=stations,
        window=window,
        lead=longest,
        dates=dates,
        leads=known,
        hours=hours,
        archive=Archive(table.model, recent, options, min_cases),
    )
