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

OBSERVED = "observed"

# Rows can be revised for this many days, or for fewer if that would keep too many rows.
_MOST_DAYS, _FEWEST_DAYS, _MOST_ROWS = 60, 7, 20_000
_MOST_DIGESTS = 40_000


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
        places = {key: place for place, key in enumerate(self._keys())}
        at = np.array([places.get(key, -1) for key in rows._keys()], int)
        changed, count = at < 0, len(self.time)
        at[added := changed.copy()] = count + np.arange(changed.sum())
        columns = {}
        for name, old in self.columns.items():
            new = _like(old, rows.columns.get(name), len(at), name)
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
        days, digests = self[old]._by_day(self.days, self.digests)
        kept: dict[str, Any] = {"days": days[-_MOST_DIGESTS:], "digests": digests[-_MOST_DIGESTS:]}
        return dataclasses.replace(self[~old], **kept), self[old]

    def day(self, time: np.ndarray) -> np.ndarray:
        """The start of each time's day. Times that are numbers stay as they are."""
        return np.floor(time / DAY) * DAY if self.dates else time

    def _keys(self) -> Iterator[tuple]:
        """Rows that are alike in all three are told apart by their order."""
        seen: collections.Counter[tuple] = collections.Counter()
        leads = np.nan_to_num(self.lead, nan=-1.0).tolist()
        for key in zip(self.time.tolist(), self.place.tolist(), leads, strict=True):
            seen[key] += 1
            yield *key, seen[key]

    def _by_day(self, days: Any = (), digests: Any = ()) -> tuple[np.ndarray, np.ndarray]:
        """Add each day's rows to its digest. A sum does not depend on their order."""
        total = np.zeros(len(self.time), np.uint64)
        parts = [self.columns[name] for name in sorted(self.columns)]
        for part in (self.time - self.day(self.time), self.place, self.lead, *parts):
            if part.dtype.kind == "U":
                bits = text_digests(part)
            else:  # Single precision forgives a reader that rounds the last digit otherwise.
                with np.errstate(over="ignore"):
                    bits = np.where(is_gap(part), np.inf, part + 0.0).astype("f4").view("u4")
            for each in bits.reshape(len(total), -1).T if len(total) else ():
                total = (total ^ (total >> np.uint64(29)) ^ each) * np.uint64(0x9E3779B97F4A7C15)
        distinct, inverse = np.unique(np.append(days, self.day(self.time)), return_inverse=True)
        # Other programs may read JSON's numbers as floats, which hold 53 bits.
        terms = np.append(np.asarray(digests, np.int64), (total >> np.uint64(12)).astype(np.int64))
        sums = np.zeros(len(distinct), np.int64)
        np.add.at(sums, inverse, terms)
        return distinct, sums % 2**52

    def _check_repeated(self, rows: Self) -> None:
        columns = {
            name: _like(old, rows.columns.get(name), len(rows.time), name)
            for name, old in self.columns.items()
        }
        known = dict(zip(self.days.tolist(), self.digests.tolist(), strict=True))
        for day, digest in zip(*dataclasses.replace(rows, columns=columns)._by_day(), strict=True):
            if known.get(day) != digest:
                raise ValueError(
                    f"the rows of {self.moment(day)} are not those that the model took in, and "
                    f"only rows from {self.moment(self.ends(rows.place)[0].max())} on can still "
                    "be added or corrected; leave out the earlier ones, or fit again"
                )

    def _observed_by(self, given: Self) -> Self:
        """The rows that some observations belong to, with those."""
        if OBSERVED not in self.columns or OBSERVED not in given.columns:
            raise ValueError("the new rows hold nothing that the model reads")
        values = given.columns[OBSERVED]
        given = given[~is_gap(values).reshape(len(values), -1).all(1)]
        places = {key[:2]: place for place, key in enumerate(given._keys())}
        at = np.array([places.get(key[:2], -1) for key in self._keys()])
        if len(late := given.time[self.too_old(given)]):
            warnings.warn(
                f"{len(late):,} observations up to {self.moment(late.max())} are left out, as it "
                "is too late to add or correct them; to use them, fit again",
                stacklevel=4,
            )
        if alone := len(places) - len(set(at[at >= 0])) - len(late):
            warnings.warn(f"{alone:,} observations match no row, and are left out", stacklevel=4)
        found = given.columns[OBSERVED][at[at >= 0]]
        return dataclasses.replace(self[at >= 0], columns={OBSERVED: found})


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
