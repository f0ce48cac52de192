"""The latest rows that a result has taken in, by which it tells new rows from repeats."""

import collections
import dataclasses
import hashlib
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_columns, require
from scorefit.fitting.subsets.labels import DAY

OBSERVED, WEIGHTS = "observed", "weights"

# Rows can be revised for this many days, or for fewer if that would keep too many rows.
_MOST_DAYS, _FEWEST_DAYS, _MOST_ROWS = 60, 7, 20_000
_MOST_DIGESTS = 370


def is_gap(values: np.ndarray) -> np.ndarray:
    """Where an array holds NaN or an empty text."""
    return values == "" if values.dtype.kind == "U" else values != values


def text_digests(texts: np.ndarray) -> np.ndarray:
    """64 bits for each text, which are the same in every process."""
    distinct, inverse = np.unique(texts, return_inverse=True)
    digests = (hashlib.blake2b(text.encode(), digest_size=8).digest() for text in distinct.tolist())
    return np.frombuffer(b"".join(digests), "<u8")[inverse.reshape(texts.shape)]


@dataclasses.dataclass(frozen=True, eq=False)
class Journal(Storable):
    """Rows that are known by their time, place and lead, and a digest of each earlier day's rows.

    Attributes:
        time: As `as_times` gives it, with `dates`.
        place: The station or basin, or an empty text.
        lead: The lead time, or 0.
        columns: The rest of the rows. Any observations have the name `OBSERVED`.
        apart: Whether each place runs through time at its own pace.
        days: The days, or the times if they are numbers, of the rows that are no longer kept.
        digests: One for each of those. The first also stands for all the days before it.
    """

    time: np.ndarray
    place: np.ndarray
    lead: np.ndarray
    columns: dict[str, np.ndarray]
    dates: bool
    apart: bool = False
    days: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    digests: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))

    def _check(self) -> None:
        check_columns(self, len(self.time), time="f", place="U", lead="f")
        check_columns(self, len(self.days), days="f", digests="i")
        lengths = {len(column) for column in self.columns.values()} | {len(self.time)}
        require(len(lengths) == 1 and len(self.time), "its recent rows differ in number")
        require(np.isfinite(self.time).all(), "a recent row has no time")

    def __getitem__(self, index: Any) -> Self:
        columns = {name: column[index] for name, column in self.columns.items()}
        keys = {name: getattr(self, name)[index] for name in ("time", "place", "lead")}
        return dataclasses.replace(self, columns=columns, **keys)

    def in_order(self) -> Self:
        """The rows that have a time, the earliest first."""
        return self[np.argsort(self.time, kind="stable")[: np.isfinite(self.time).sum()]]

    def moment(self, time: float) -> Any:
        """A time as the user knows it."""
        if not self.dates:
            return float(time)
        return np.datetime64(round(time), "s").astype("M8[s]" if time % DAY else "M8[D]")

    def ends(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and last time that is kept for each of some places; NaN for a new one."""
        if not self.apart:
            return np.full(len(places), self.time.min()), np.full(len(places), self.time.max())
        known, inverse = np.unique(self.place, return_inverse=True)
        first, last = np.full((2, len(known) + 1), np.nan)
        np.fmin.at(first, inverse, self.time)
        np.fmax.at(last, inverse, self.time)
        at = np.where(np.isin(places, known), np.searchsorted(known, places), -1)
        return first[at], last[at]

    def too_old(self, rows: Self) -> np.ndarray:
        """Which of some rows lie before those that are kept."""
        return self.day(rows.time) < self.day(self.ends(rows.place)[0])

    def merged(self, rows: Self) -> tuple[Self, np.ndarray, np.ndarray]:
        """With more rows, in order of time; their places in it; and which of them changed it.

        A value replaces that of the same row, but a gap does not.
        """
        if rows.dates != self.dates:
            raise TypeError(f"time must hold {'dates' if self.dates else 'numbers'}, as in the fit")
        rows = self._conformed(rows)
        crowded = np.append(self.crowded(), rows.crowded())
        places = {key: place for place, key in enumerate(self._keys(crowded))}
        at = np.array([places.get(key, -1) for key in rows._keys(crowded)], int)
        changed, count = at < 0, len(self.time)
        at[added := changed.copy()] = count + np.arange(changed.sum())
        columns = {}
        for name, old in self.columns.items():
            new = rows.columns[name]
            whole = columns[name] = np.concatenate([old, new[added]])
            differs = ~is_gap(new) & (whole[at] != new)
            changed |= differs.any(tuple(range(1, new.ndim)))
            whole[at] = np.where(differs, new, whole[at])
        keys: dict[str, Any] = {
            name: np.append(getattr(self, name), getattr(rows, name)[added])
            for name in ("time", "place", "lead")
        }
        order = np.argsort(keys["time"], kind="stable")
        both = dataclasses.replace(self, columns=columns, **keys)[order]
        return both, np.argsort(order)[at], changed

    def revised(self, rows: Self) -> tuple[Self, np.ndarray]:
        """With the rows of an update, and the times of those that are new or changed.

        Rows without any column but the observations give those to the rows of every lead.
        """
        if np.isnan(rows.time).any():
            raise ValueError(f"row {np.isnan(rows.time).argmax()} has no time")
        if set(rows.columns) <= {OBSERVED}:
            rows = self._observed_by(rows)
        elif rows.dates == self.dates and (old := self.too_old(rows)).any():
            self._check_repeated(rows[old])
            rows = rows[~old]
        both, _, changed = self.merged(rows)
        return both, rows.time[changed]

    def shortened(self, reach: float = 0.0) -> tuple[Self, Self]:
        """Without the rows that can no longer be revised, nor lie within `reach` of one; and those.

        Time counts back from the latest observation, as a forecast's row waits for its own.
        """
        days, pace = self.day(self.time), self.place if self.apart else np.zeros(len(self.time))
        settled: Any = np.full(len(days), True)
        if not self.apart and OBSERVED in self.columns:
            settled = ~is_gap(self.columns[OBSERVED]).reshape(len(days), -1).all(1)
        groups, group = np.unique(pace, return_inverse=True)
        first, most = np.full(len(groups), -np.inf), _MOST_ROWS // len(groups)
        order = np.argsort(group[settled], kind="stable")
        bounds = np.searchsorted(group[settled][order], np.arange(1, len(groups)))
        for i, own in enumerate(np.split(days[settled][order], bounds)):
            distinct, counts = np.unique(own, return_counts=True)
            count = np.clip((np.cumsum(counts[::-1]) <= most).sum(), _FEWEST_DAYS, _MOST_DAYS)
            first[i] = distinct[-count] if count <= len(distinct) else -np.inf
        old = days < first[group] - (np.ceil(reach / DAY) * DAY if self.dates else reach)
        days = np.append(self.days, days[old])
        least = np.unique(days)[-_MOST_DIGESTS:].min(initial=np.inf)
        days, digests = _summed(
            np.maximum(days, least), np.append(self.digests, self[old]._digests())
        )
        return dataclasses.replace(self[~old], days=days, digests=digests), self[old]

    def day(self, time: np.ndarray) -> np.ndarray:
        """The start of each time's day. Times that are numbers stay as they are."""
        return np.floor(time / DAY) * DAY if self.dates else time

    def crowded(self) -> np.ndarray:
        """The places with several rows of one time and lead, as when stations are pooled."""
        order = np.lexsort((self.lead, self.time, self.place))
        alike = [key[order][1:] == key[order][:-1] for key in (self.lead, self.time, self.place)]
        return np.unique(self.place[order][1:][np.all(alike, 0)])

    def _keys(self, crowded: np.ndarray) -> Iterator[tuple]:
        """What each row is known by. At a crowded place, also its inputs and then its order."""
        seen: collections.Counter[tuple] = collections.Counter()
        inputs = np.where(np.isin(self.place, crowded), self._digests(OBSERVED, WEIGHTS), 0)
        parts = self.time, self.place, np.nan_to_num(self.lead, nan=-1.0), inputs
        for key in zip(*(part.tolist() for part in parts), strict=True):
            seen[key] += 1
            yield *key, seen[key]

    def _conformed(self, rows: Self) -> Self:
        """Some rows, with the columns that these have."""
        count, given = len(rows.time), rows.columns
        columns = {k: _like(old, given.get(k), count, k) for k, old in self.columns.items()}
        return dataclasses.replace(rows, columns=columns)

    def _digests(self, *without: str) -> np.ndarray:
        """One for each row."""
        total = np.zeros(len(self.time), np.uint64)
        parts = [self.columns[name] for name in sorted(self.columns) if name not in without]
        for part in (self.time - self.day(self.time), self.place, self.lead, *parts):
            if part.dtype.kind == "U":
                bits = text_digests(part)
            else:  # Single precision forgives a reader that rounds the last digit otherwise.
                with np.errstate(over="ignore"):
                    bits = np.where(is_gap(part), np.inf, part + 0.0).astype("f4").view("u4")
            for each in bits.reshape(len(total), -1).T if len(total) else ():
                total = (total ^ (total >> np.uint64(29)) ^ each) * np.uint64(0x9E3779B97F4A7C15)
        return (total >> np.uint64(12)).astype(np.int64)

    def _check_repeated(self, rows: Self) -> None:
        known = dict(zip(self.days.tolist(), self.digests.tolist(), strict=True))
        days = np.maximum(self.day(rows.time), min(known, default=-np.inf))
        digests = self._conformed(rows)._digests()
        for day, digest in zip(*_summed(days, digests), strict=True):
            if known.get(day) != digest:
                which = "up to" if len(known) == _MOST_DIGESTS and day == self.days[0] else "of"
                raise ValueError(
                    f"the rows {which} {self.moment(day)} are not those that the model took in; "
                    f"only rows from {self.moment(self.ends(rows.place)[0].max())} on can still "
                    "be added or corrected; leave out the earlier ones, or fit again"
                )

    def _observed_by(self, given: Self) -> Self:
        """The rows that some observations belong to, with those."""
        if OBSERVED not in self.columns or OBSERVED not in given.columns:
            raise ValueError("the new rows hold nothing that the model reads")
        values = given.columns[OBSERVED]
        given = given[~is_gap(values).reshape(len(values), -1).all(1)]
        keys = list(zip(given.time.tolist(), given.place.tolist(), strict=True))
        places, values = {key: row for row, key in enumerate(keys)}, given.columns[OBSERVED]
        if (np.abs(values[[places[key] for key in keys]] - values) > 0).any():
            raise ValueError("some of the observations are of one time and station, but differ")
        if np.isin(given.place, self.crowded()).any():
            raise ValueError(
                "the model has several rows for each time and no ids to tell them apart, so give "
                "the observations in the rows of their forecasts"
            )
        own = zip(self.time.tolist(), self.place.tolist(), strict=True)
        at = np.array([places.get(key, -1) for key in own])
        if len(late := given.time[self.too_old(given)]):
            warnings.warn(
                f"{len(late):,} observations up to {self.moment(late.max())} are left out, as it "
                "is too late to add or correct them; to use them, fit again",
                stacklevel=4,
            )
        if alone := len(places) - len(set(at[at >= 0])) - len(late):
            warnings.warn(f"{alone:,} observations match no row, and are left out", stacklevel=4)
        kept = self.columns[OBSERVED].copy()
        kept[at >= 0] = values[at[at >= 0]]
        return dataclasses.replace(self, columns=self.columns | {OBSERVED: kept})


def _summed(days: np.ndarray, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A digest for each day, whatever the order of its rows. It is exact as a float in JSON."""
    distinct, inverse = np.unique(days, return_inverse=True)
    sums = np.zeros(len(distinct), np.int64)
    np.add.at(sums, inverse, digests)
    return distinct, sums % 2**52


def _like(old: np.ndarray, new: np.ndarray | None, rows: int, name: str) -> np.ndarray:
    """A new column in the form of the old one. One that is absent is all gaps."""
    if new is None or is_gap(new).all():
        return np.full((rows, *old.shape[1:]), "" if old.dtype.kind == "U" else np.nan)
    if new.shape[1:] != old.shape[1:] or (new.dtype.kind == "U") != (old.dtype.kind == "U"):
        before, now = (
            "text" if each.dtype.kind == "U" else f"{each[0].size} number(s)" for each in (old, new)
        )
        raise ValueError(f"{name} had {before} in each row of the fit, but now has {now}")
    return new
