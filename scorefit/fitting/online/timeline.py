"""The dated state of a result whose model runs through time."""

import abc
import contextlib
import dataclasses
import warnings
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.holders import encoded
from scorefit.fitting.inputs import Inputs
from scorefit.fitting.model import Model, checked, with_rows_of
from scorefit.fitting.online.journal import Journal
from scorefit.fitting.online.rows import as_rows, as_x, times_in
from scorefit.fitting.results.base import Result
from scorefit.fitting.saving.codec import Storable, decode, encode
from scorefit.fitting.saving.inspection import require
from scorefit.fitting.subsets.labels import DAY
from scorefit.runtime.arrays import Data, PyTree, is_traced
from scorefit.runtime.calendars import check_steps


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline(Storable):
    """The latest rows and the state before them, so that they can be corrected and run again.

    Attributes:
        origin: The time of the first row of the fit.
        updated: Whether the result has been moved on since its fit.
    """

    recent: Journal
    state: Any
    origin: float
    updated: bool = False

    def _check(self) -> None:
        require(self.origin <= self.recent.time.min(), "its rows begin before its fit")


@dataclasses.dataclass(frozen=True, eq=False)
class _LazyState:
    """A state that is worked out when it is first needed, as most fits never need it."""

    x: Any
    found: list[PyTree] = dataclasses.field(default_factory=list)


def timeline_of(model: Model, x: Data) -> Timeline | None:
    """That of a fit to `x`, if the model runs through time and the rows have dates."""
    # A user's model may read a kind of `x` that has no rows to keep, and that is no fault.
    with contextlib.suppress(TypeError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit has given them.
        if model.sequential and times_in(wanted := model.__inputs__(), x):
            with checked(x, model) as (data,):
                rows = as_rows(wanted, data).in_order()
            recent, earlier = rows.shortened()
            state = _LazyState(as_x(wanted, earlier, x)) if len(earlier.time) else None
            return Timeline(recent, state, float(rows.time[0]))
    return None


class Continuing(Result, Storable):
    """A result whose model, if it runs through time, goes on from where its last rows ended."""

    timeline: Timeline | None

    @abc.abstractmethod
    def _advanced(self, x: Data, state: PyTree) -> tuple[Any, PyTree]:
        """The forecast of `x` from a state, or else from the usual start; and the state after."""

    def _predicted_from(self, x: Data, state: PyTree) -> Any:
        """That forecast alone."""
        return self._advanced(x, state)[0]

    @property
    def latest(self) -> Any:
        """The time of the last row that the fit or `update` took in; None if there is no state."""
        timeline = self.timeline
        return timeline and timeline.recent.moment(timeline.recent.time.max())

    def update(self, x: Data, y: ArrayLike | None = None) -> Self:
        """Take in new rows, and return a result that has moved on. No parameter changes.

        `predict` then continues from those rows, as one run over the whole record would. A row is
        known by its valid time, station and lead, and those taken in before change nothing. Recent
        ones may be corrected, or given late observations; a gap never replaces a value.

        A result keeps its last 60 days of rows, and the state before them. If those are over 20,000
        rows it keeps fewer days, but at least 7. A rolling fit also keeps the window before them,
        and forecasts whose observations are still to come are kept for as long as that takes.
        Earlier rows are known by a digest for each day of a year. The days before that share one
        digest, so they match only if all of them are given.

        Args:
            x: The rows, with their dates. Forcing must follow on from `latest`. If it has only
                times, stations and observations, those go to the rows that lacked them.
            y: The observations, if the model reads any and `x` does not hold them.
        """
        if (timeline := self.timeline) is None:
            return super().update(x, y)
        wanted = self._one_model.__inputs__()
        with checked(x, self._one_model) as (data,):
            rows = as_rows(wanted, data, y, whole=False)
        if rows.apart and len(rows.columns) > bool(wanted.observed):
            _check_following(timeline.recent, rows, wanted)
        both, changed = timeline.recent.revised(rows)
        if not len(changed):
            return self
        own = np.isin(both.place, rows.place) | (not both.apart)
        # Rows that cannot be run must not be kept, or they would stop every later forecast.
        encoded(self._one_model, as_x(wanted, both[own], x), state=self._first_state())
        if wanted.timestep and not wanted.series:  # A user's model may not look at its dates.
            _check_steps(both.time, wanted.timestep)
        (recent, earlier), state = both.shortened(), self._first_state()
        if len(earlier.time):
            state = self._advanced(as_x(wanted, earlier, x), state)[1]
        elif state is None:
            self._advanced(as_x(wanted, both[own], x), None)  # Raises if the model has no state.
        return dataclasses.replace(self, timeline=Timeline(recent, state, timeline.origin, True))  # type: ignore[type-var]

    def _first_state(self) -> PyTree:
        """The state before the recent rows."""
        assert self.timeline is not None
        if not isinstance(state := self.timeline.state, _LazyState):
            return state
        if not state.found:
            state.found.append(jax.device_get(self._advanced(state.x, None)[1]))
        return state.found[0]

    def _for_saving(self) -> Self:
        return dataclasses.replace(self, timeline=self._saved_timeline())  # type: ignore[type-var]

    def _saved_timeline(self) -> Timeline | None:
        """Without one, if a user's model has no state, or one that a file cannot give back."""
        with contextlib.suppress(TypeError, LookupError):
            if self.timeline is not None:
                state = jax.device_get(self._first_state())
                form = jax.tree.map(lambda _: 0, state)
                if repr(decode(encode(form))) == repr(form):
                    return dataclasses.replace(self.timeline, state=state)
        return None

    def _state_before(self, x: Data) -> PyTree:
        """The state from which the forcing `x` goes on; None if its run starts afresh."""
        if (rows := self._following(x)) is None or self.timeline is None:
            return None
        recent, state = self.timeline.recent, self._first_state()
        before = recent[recent.time < rows.ends(recent.place)[0]]
        if not len(before.time):
            return state
        return self._advanced(as_x(self._one_model.__inputs__(), before, x), state)[1]

    def _continued(self, x: Data) -> Any:
        """The forecast of rows that go on from the state; None if their run starts afresh."""
        if (timeline := self.timeline) is None:
            return None
        # A user's model need not define `__advance__`, unless it is to be updated.
        with contextlib.suppress(*() if timeline.updated else (TypeError,)):
            if timeline.recent.apart and (state := self._state_before(x)) is not None:
                return self._predicted_from(x, state)
            if not timeline.recent.apart and (rows := self._following(x)) is not None:
                both, places, _ = timeline.recent.merged(rows)
                whole = as_x(self._one_model.__inputs__(), both, x)
                return with_rows_of(x, self._predicted_from(whole, self._first_state())[places])
        return None

    def _following(self, x: Data) -> Journal | None:
        """The rows of `x`, if they go on from the recent ones."""
        timeline, wanted = self.timeline, self._one_model.__inputs__()
        if timeline is None or is_traced(x):
            return None
        if (found := times_in(wanted, x)) is None or np.isnan(found[0]).all():
            if timeline.updated:
                raise ValueError(f"the model has a state at {self.latest}, so the rows need dates")
            return None
        first, recent = np.nanmin(found[0]), timeline.recent
        if first <= timeline.origin and not (timeline.updated and wanted.series):
            return None
        with checked(x, self._one_model) as (data,):
            rows = as_rows(wanted, data)
        if not recent.apart:
            if old := recent.too_old(rows).any():
                warnings.warn(
                    f"the rows begin before {recent.moment(recent.time.min())}, so the run starts "
                    "afresh, and knows only the errors in those rows",
                    stacklevel=4,
                )
            return None if old else rows
        if np.isnan(recent.ends(rows.place)[0]).all():
            return None
        try:
            _check_following(recent, rows, wanted, rerun=True)
        except ValueError:
            if timeline.updated:
                raise
            return None
        return None if recent.too_old(rows).any() else rows


def _check_following(recent: Journal, rows: Journal, wanted: Inputs, rerun: bool = False) -> None:
    """Raise if some forcing leaves a gap; or, with `rerun`, goes too far back for a short run."""
    places = np.unique(rows.place)
    (start, end), (first, last) = recent.ends(places), rows.ends(places)
    steps = np.diff(np.unique(recent.time)) / DAY
    step = wanted.timestep or (steps.min() if len(steps) else None)
    afresh = rerun and (first < start).any()
    for i, place in enumerate(places.tolist()):
        fault, of = None, f" of {place!r}" if place else ""
        if afresh and last[i] - first[i] < 364 * DAY:
            fault = f"; to start before {recent.moment(start[i])}, give a year of warm-up"
        elif first[i] > end[i] and first[i] - end[i] != (step or 0) * DAY:
            try:
                _check_steps([end[i], first[i]], step)
            except ValueError:
                fault = "; update the model with the rows in between"
        if fault:
            raise ValueError(
                f"the forcing{of} begins on {recent.moment(first[i])}, and so does not follow on "
                f"from the state, which is that of {recent.moment(end[i])}{fault}"
            )


def _check_steps(times: Any, step: float | None) -> None:
    import pandas as pd

    check_steps(pd.to_datetime(times, unit="s"), step, "the forcing")
