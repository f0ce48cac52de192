"""Pass over the sorted members or the quantiles of a forecast, a block of cases at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.distributions import Distribution, Ensemble
from scorefit.numerics.compiled import double_precision
from scorefit.verification.cases import Complete, as_forecast, complete, observed

_VALUES_AT_ONCE = 2**18


def usable_cases(forecast: Any, y: Any, owner: str) -> tuple[Distribution, Complete]:
    """A forecast of one number, and the observations of the cases that have both."""
    forecast = as_forecast(forecast)
    if not isinstance(forecast, Distribution):
        raise TypeError(f"{owner} needs a forecast of one number, not {type(forecast).__name__}")
    y = np.atleast_1d(observed(forecast, y, owner))
    if isinstance(forecast, Ensemble):
        members = np.asarray(forecast.members)
        present = ~np.isnan(members)
        if forecast.weights is not None:
            present = present & (np.asarray(forecast.weights) > 0)
        missing, infinite = ~present.any(-1), np.isinf(members).any()
    else:
        missing, infinite = np.isnan(quantiles_at(forecast, np.array([0.5]))), False
    if infinite or np.isinf(y).any():
        raise ValueError(f"{owner}: {'a member' if infinite else 'an observation'} is infinite")
    return forecast, complete(owner, y=np.where(missing, np.nan, y))


def quantiles_at(forecast: Distribution, level: np.ndarray) -> np.ndarray:
    """Quantiles in float64. As an array, the level keeps float32 parameters from rounding them."""
    with double_precision():
        return np.asarray(forecast.quantile(level), float)


def sorted_members(
    forecast: Ensemble, found: Complete, width: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of sorted members with NaN last, the probability up to each of them, and y."""
    count = forecast.members.shape[-1]
    shape, places = (*found.kept.shape, count), np.nonzero(found.kept)
    members = np.broadcast_to(np.asarray(forecast.members), shape)
    weights = None if forecast.weights is None else np.broadcast_to(forecast.weights, shape)
    step = max(1, _VALUES_AT_ONCE // max(count, width))
    for start in range(0, len(places[0]), step):
        rows = tuple(place[start : start + step] for place in places)
        block = members[rows].astype(float)
        if weights is None:
            block.sort(-1)
            reached = np.cumsum(~np.isnan(block), -1)
        else:
            order = np.argsort(block, -1)
            shares = np.where(np.isnan(block), 0.0, weights[rows].astype(float))
            block = np.take_along_axis(block, order, -1)
            reached = np.cumsum(np.take_along_axis(shares, order, -1), -1)
        yield block, reached / reached[:, -1:], found.arrays[0][start : start + step]


def member_quantiles(members: np.ndarray, reached: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles at increasing levels of a block of `sorted_members`, a row a case."""
    # Rounding must not push a level such as 3/10 on to the next member.
    served = np.searchsorted(levels, reached * (1 + 1e-12), "right")
    repeats = np.diff(served, axis=-1, prepend=0)
    return np.repeat(members.ravel(), repeats.ravel()).reshape(len(members), len(levels))


def quantiles_by_level(
    forecast: Distribution, found: Complete, levels: np.ndarray
) -> Iterator[np.ndarray]:
    """The quantile of every case, for one level after another."""
    for level in levels[:, None]:
        yield np.broadcast_to(quantiles_at(forecast, level), found.kept.shape)[found.kept]
