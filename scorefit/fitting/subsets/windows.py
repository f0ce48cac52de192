"""Training windows: which rows each holds, and which of them each forecast uses."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np

from scorefit.fitting.online.journal import Journal
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_columns
from scorefit.fitting.solvers import outcome
from scorefit.fitting.subsets.labels import issue_times, match_stations
from scorefit.fitting.subsets.training_table import UNUSABLE, Attempts, Subsets, forecast_rows

NO_TIME = "no time"


class Timed(NamedTuple):
    """Rows, with the series of windows that each belongs to.

    Attributes:
        time: The valid time.
        issued: As `issue_times` gives it; NaN for a row without a time or a lead.
        own: The series of its station and lead, from 0. Without a station, it is `pool`.
        pool: The series of all stations at its lead: −1 for the first lead, −2 for the next.
    """

    time: np.ndarray
    issued: np.ndarray
    own: np.ndarray
    pool: np.ndarray

    @classmethod
    def of(cls, rows: Journal, stations: np.ndarray | None, leads: np.ndarray | None) -> Self:
        """Some rows, for fits at the given stations and leads."""
        count = len(rows.time)
        lead_places = np.zeros(count, int) if leads is None else np.searchsorted(leads, rows.lead)
        own = pool = -1 - lead_places
        if stations is not None:
            places = match_stations(stations, rows.place, None, count)
            own = np.where(places < 0, pool, lead_places * len(stations) + places)
        return cls(rows.time, issue_times(rows.time, rows.lead), own, pool)

    def groups(self, series: np.ndarray) -> dict[int, np.ndarray]:
        """The rows of each series, in order of time."""
        rows = np.flatnonzero(~np.isnan(self.issued))
        rows = rows[np.lexsort((self.time[rows], series[rows]))]
        names, starts = np.unique(series[rows], return_index=True)
        return dict(zip(names.tolist(), np.split(rows, starts)[1:], strict=True))


@dataclasses.dataclass(frozen=True, eq=False)
class Windows(Storable):
    """Training windows, sorted by their series, which is `station`, and then by their ends."""

    station: np.ndarray
    end: np.ndarray
    number: np.ndarray
    grade: np.ndarray

    def _check(self) -> None:
        check_columns(self, len(self.number), station="i", end="iuf", number="i", grade="iuf")

    def latest(self, rows: Timed, series: np.ndarray) -> np.ndarray:
        """Each row's last window in a series that had ended when it was issued, or −1."""
        found = np.full(len(series), -1)
        for name, own in rows.groups(series).items():
            first, last = np.searchsorted(self.station, [name, name + 1])
            ended = np.searchsorted(self.end[first:last], rows.issued[own], "right")
            found[own] = np.where(ended > 0, first + ended - 1, -1)
        return found

    def choose(self, rows: Timed) -> tuple[np.ndarray, ...]:
        """Each row's own window, whether the pool's is better, and the number of the fit to use."""
        own, pooled = self.latest(rows, rows.own), self.latest(rows, rows.pool)
        grade, number = np.append(self.grade, UNUSABLE), np.append(self.number, -1)
        fallback = grade[pooled] > grade[own]
        return own, fallback, number[np.where(fallback, pooled, own)]

    def end_at_issue(self, rows: Timed) -> np.ndarray:
        """Whether both of a row's windows end when it was issued, to within rounding."""
        ends = np.append(self.end, -np.inf)
        earliest = np.minimum(*(ends[self.latest(rows, each)] for each in (rows.own, rows.pool)))
        return rows.issued - earliest <= 16 * np.spacing(np.abs(rows.time) + np.abs(rows.issued))

    def age(self, numbers: np.ndarray, issued: np.ndarray) -> np.ndarray:
        """How long after the end of its fit's window each row was issued; NaN without a fit."""
        ends = np.full(self.number.max(initial=0) + 2, np.nan)
        ends[self.number] = np.where(self.number < 0, np.nan, self.end)
        return issued - ends[numbers]


@dataclasses.dataclass(frozen=True)
class Sliding:
    """A table to fit windows to.

    Attributes:
        past: Its rows.
        onward: Whether a window also ends at each last observation, to serve the next forecasts.
    """

    table: Subsets
    past: Timed
    window: float
    min_cases: int
    onward: bool = True

    def forecasts(self, rows: Timed, inputs: Any, spare: Any = None) -> dict[str, Any]:
        """The fields of a result for some rows. `spare` are any fits, in case no window has one."""
        windows, attempts = self._fit(rows)
        if (unfit := (windows.number < 0).all()) and spare is None:
            raise ValueError(
                f"no window could be fitted ({', '.join(sorted(set(attempts.status)))}): the "
                f"fullest has {attempts.cases.max()} cases, and min_cases is {self.min_cases}"
            )
        (own, fallback, chosen), fits = windows.choose(rows), spare if unfit else self.table.fits()
        return {
            "fits": fits,
            "chosen": chosen,
            "fallback": fallback | ((rows.own < 0) & (chosen >= 0) & (self.past.own >= 0).any()),
            "status": np.append(attempts.status, NO_TIME)[own],
            "cases": np.append(attempts.cases, 0)[own],
            "skipped": self._skipped(rows),
            "forecast": forecast_rows(fits, inputs, chosen),
            "windows": windows,
        }

    def _within(self, known: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
        """Where each window begins and stops among rows that are in order of time."""
        slack = 4 * np.spacing(np.abs(ends) + (self.window if np.isfinite(self.window) else 0))
        times = self.past.time[known]
        return [np.searchsorted(times, at, "right") for at in (ends - self.window + slack, ends)]

    def _skipped(self, rows: Timed) -> np.ndarray:
        """How many rows with a gap lie in each row's own window."""
        counts, past = np.zeros(len(rows.time), int), self.past
        series = past.groups(past.own) | past.groups(past.pool)
        for name, own in rows.groups(rows.own).items():
            known = series.get(name, own[:0])
            first, last = self._within(known[self.table.incomplete[known]], rows.issued[own])
            counts[own] = last - first
        return counts

    def _slide(self, series: Any, wanted: dict[int, np.ndarray], usable: np.ndarray) -> tuple:
        """The series, ends and rows of the windows that some issue times of each series need."""
        names, ends, subsets, groups = [], [np.zeros(0)], [], self.past.groups(series)
        for name, issued in wanted.items():
            known = groups.get(name, np.zeros(0, int))
            known = known[usable[known]]
            times = self.past.time[known]
            ends.append(np.unique(np.append(issued, times[(times > issued.max()) & self.onward])))
            subsets += [known[a:b] for a, b in zip(*self._within(known, ends[-1]), strict=True)]
            names += [name] * len(ends[-1])
        return np.array(names, int), np.concatenate(ends), subsets

    def _fit(self, rows: Timed) -> tuple[Windows, Attempts]:
        table, past = self.table, self.past
        stations = {k: rows.issued[own] for k, own in rows.groups(rows.own).items() if k >= 0}
        owners, own_ends, subsets = self._slide(past.own, stations, table.usable)
        own = table.fit(subsets, self.min_cases)

        # A station is left out of the pool only while its own window fails, which is known by then.
        leads = {name: rows.issued[each] for name, each in rows.groups(rows.pool).items()}
        usable = table.usable & ~(table.infinite & (past.own >= 0).any())
        pools, ends, subsets = self._slide(past.pool, leads, usable)
        failed = np.flatnonzero(own.status == outcome.NOT_FINITE)
        for i in np.flatnonzero(np.isin(ends, own_ends[failed])):
            culprits = owners[failed[own_ends[failed] == ends[i]]]
            subsets[i] = subsets[i][~np.isin(past.own[subsets[i]], culprits)]
        attempts = Attempts(*map(np.append, table.fit(subsets, self.min_cases), own))
        owners, ends = np.append(pools, owners), np.append(ends, own_ends)
        return Windows(owners, ends, attempts.number, attempts.grade), attempts
