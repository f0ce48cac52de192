"""Which observations of a place make its climatology at a given time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scorefit.numerics import spread_in_numpy

YEAR = 365.2425
WINDOW = 15
MOST_MEMBERS = 512
_FEWEST_OF_OTHER_YEARS = 10
_BLOCK = 2**20


class DaysAndHours(NamedTuple):
    """Times as days from any origin, and their hours of the day."""

    days: np.ndarray
    hours: np.ndarray

    @classmethod
    def of(cls, dates: np.ndarray) -> "DaysAndHours":
        """From NumPy's dates."""
        days = (dates - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        return cls(days, np.round(24 * days) % 24)

    def at(self, index: np.ndarray) -> "DaysAndHours":
        """Some of them."""
        return DaysAndHours(self.days[index], self.hours[index])


def _spread(first: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """Up to `size` evenly spaced places of each range, and −1 for the rest."""
    steps = np.arange(size)
    places = first[:, None] + steps * np.maximum(counts, size)[:, None] // size
    return np.where(steps < counts[:, None], places, -1)


def season_members(
    known: DaysAndHours, wanted: DaysAndHours, window: float
) -> Iterator[tuple[slice, np.ndarray]]:
    """For blocks of the wanted times, the places of their members among the known ones, or −1.

    They are those at the same hour within `window` days of the same date, in other years. With
    fewer than 10 of them, the same year counts too; and with fewer than 2, all seasons and hours
    do. What was observed at the time itself is never a member.
    """
    # Each hour has a stretch of its own on one axis, with the years before and after for wrapping.
    keys = ((known.days % YEAR + 4 * YEAR * known.hours)[:, None] + YEAR * np.arange(-1, 2)).ravel()
    order = np.argsort(keys, kind="stable")
    own, reach = wanted.days % YEAR + 4 * YEAR * wanted.hours, min(window + 0.5, YEAR / 2 - 1e-6)
    first, last = (np.searchsorted(keys[order], own + side * reach) for side in (-1, 1))
    sparse = (last - first).min() < 3 or len(np.unique(known.days)) < len(known.days)
    size = int(min(MOST_MEMBERS, len(known.days) if sparse else (last - first).max()))
    everywhere = _spread(np.zeros(1, int), np.array([len(known.days)]), size)
    for start in range(0, len(own), max(1, _BLOCK // size)):
        rows = slice(start, start + max(1, _BLOCK // size))
        places = _spread(first[rows], last[rows] - first[rows], size)
        members, days = np.where(places < 0, -1, order[places] // 3), wanted.days[rows, None]
        apart = np.where(members < 0, 0, np.abs(known.days[members] - days))
        enough = np.sum(apart > reach, -1, keepdims=True) >= _FEWEST_OF_OTHER_YEARS
        members = np.where(apart > np.where(enough, reach, 0), members, -1)
        if (few := np.sum(members >= 0, -1) < 2).any():
            members[few] = np.where(known.days[everywhere] == days[few], -1, everywhere)
        yield rows, members


def picked(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The values at those places of the last axis, and NaN for −1."""
    return np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], -1)[..., members]


def fair_crps(members: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The fair CRPS of each row of members. JAX would compile anew for each place's shape."""
    count, _, error, pairs = (np.ravel(each) for each in spread_in_numpy.sums(members, y[:, None]))
    count = np.where(count > 1, count, np.nan)
    return (error - pairs / (count - 1)) / count
