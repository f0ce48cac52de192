"""The columns that `Auto` builds for its candidates. They are settled without the observations."""

import warnings
from typing import Any

import equinox as eqx
import numpy as np

from scorefit.runtime.arrays import replace

from ..tabular.roles import CYCLES, Rows

_PHASES = {"season": "season", "time of day": "hour"}
# Up to this many members all get a column. Of a larger ensemble, only those that stand out.
_FEW_MEMBERS = 12


def power_for(values: np.ndarray, skewness: float = 1.5) -> float:
    """1/2 if the positive values are more skewed than this, as rain is, and otherwise 1."""
    if len(positive := values[np.isfinite(values) & (values > 0)]) <= 20:
        return 1.0
    centred = positive - positive.mean()
    return 0.5 if np.mean(centred**3) > skewness * np.mean(centred**2) ** 1.5 else 1.0


def rooted(values: np.ndarray, lower: float | None, power: float) -> np.ndarray:
    """A power of the distance above the bound."""
    distance = values - (lower or 0.0)
    return distance if power == 1 else np.sign(distance) * np.abs(distance) ** power


def _quietly(statistic: Any, values: np.ndarray, axis: int) -> np.ndarray:
    """A statistic of what is not NaN, which is NaN if that is nothing."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return statistic(values, axis=axis)


class Recipe(eqx.Module):
    """How to make the candidates' table.

    Attributes:
        lower: The bound from which members are measured, or None.
        power: The root that is taken of them.
        width: How many there are.
        distinct: The members whose departure from the mean is a predictor.
        least_sd: What is added to their sd before its logarithm is taken.
        centres, units: Of each column, by which it is standardised.
        ranges: The least and the greatest of each column, once standardised.
        gaps: The columns that had gaps in training.
        cycles: The name and the length in days of each cycle whose phase is a column.
    """

    lower: float | None = eqx.field(static=True)
    power: float = eqx.field(static=True)
    width: int = eqx.field(static=True)
    distinct: tuple[int, ...] = eqx.field(static=True)
    least_sd: float = eqx.field(static=True)
    centres: Any = None
    units: Any = None
    ranges: Any = None
    gaps: tuple[int, ...] = eqx.field(default=(), static=True)
    cycles: tuple[tuple[str, float], ...] = eqx.field(default=(), static=True)

    def _columns(self, rows: Rows) -> tuple[Any, dict[str, np.ndarray]]:
        members, found = None, {}
        if rows.members is not None:
            if self.distinct and rows.members.shape[1] != self.width:
                raise ValueError(
                    f"the fit had {self.width} members, but x has {rows.members.shape[1]}"
                )
            members = rooted(rows.members.astype(float), self.lower, self.power)
            present = ~np.isnan(members)
            count = np.where(present.any(1), present.sum(1), np.nan)
            found["mean"] = mean = np.nansum(members, 1) / count
            departures = np.where(present, members - mean[:, None], 0.0)
            if self.width > 1:
                sd = np.sqrt(np.sum(departures**2, 1) / np.where(count > 1, count - 1, np.nan))
                found["spread"] = np.log(sd + self.least_sd)
                found["skew"] = np.sum(departures**3, 1) / count / (sd + self.least_sd) ** 2
            if self.lower is not None:
                found["dry"] = np.sum(members <= 0, 1) / count
            found |= {f"member{i}": departures[:, i] for i in self.distinct}
        others = () if rows.others is None else rows.others.T
        return members, found | {f"x{i}": values for i, values in enumerate(others)}

    def table(self, rows: Rows) -> dict[str, Any]:
        """The standardised columns with 0 for a gap, a flag for each gap, and the other roles."""
        members, columns = self._columns(rows)
        if len(columns) != len(self.centres):
            raise ValueError("the predictors of x have another number of columns than in the fit")
        found: dict[str, Any] = {"site": rows.station}
        for i, (name, values) in enumerate(columns.items()):
            scores = (values - self.centres[i]) / self.units[i]
            # A case with no member at all gets no forecast.
            found[name] = scores if name == "mean" else np.where(np.isnan(scores), 0.0, scores)
            if i in self.gaps and name != "mean":
                found[f"gap{i}"] = 1.0 * np.isnan(scores)
        found |= {name: np.nan_to_num(rows.time) / days % 1 for name, days in self.cycles}
        return found if members is None else found | {"members": members}

    def novelty(self, others: np.ndarray) -> np.ndarray:
        """How far each predictor lies from anything in training, in standard deviations.

        That is 1 for a gap if training had none, and half the distance beyond the training range.
        """
        own = np.arange(len(self.centres))[-others.shape[1] :]
        scores = (others - self.centres[own]) / self.units[own]
        beyond = np.abs(scores - np.clip(scores, *self.ranges[:, own])) / 2
        return np.where(np.isnan(scores), ~np.isin(own, self.gaps), beyond)


def learn(rows: Rows, lower: float | None, may_root: bool, cycles: tuple[str, ...]) -> Recipe:
    """The recipe for a training table."""
    recipe = Recipe(lower, 1.0, 0, (), 0.0)
    if rows.members is not None:
        # Forecasts are less extreme than what they forecast.
        power = power_for(rooted(rows.members, lower, 1.0), 1.0) if may_root else 1.0
        members = rooted(np.where(np.isinf(rows.members), np.nan, rows.members), lower, power)
        departures = members - _quietly(np.nanmean, members, 1)[:, None]
        usual = float(np.sqrt(np.mean(np.nan_to_num(departures) ** 2)))
        recipe = Recipe(lower, power, members.shape[1], _distinct(departures), usual / 20 or 1.0)
    with np.errstate(invalid="ignore"):
        values = np.reshape([*recipe._columns(rows)[1].values()], (-1, len(rows.station)))
    values = np.where(np.isinf(values), np.nan, values)
    centres, units = (np.nan_to_num(_quietly(f, values, 1)) for f in (np.nanmean, np.nanstd))
    # Rounding must not make a constant column vary.
    units = np.where(units > 1e-12 * np.abs(centres), units, np.inf)
    gaps = tuple(np.flatnonzero(np.isnan(values).any(1)).tolist())
    scores = np.nan_to_num((values.T - centres) / units)
    ranges = np.stack([scores.min(0), scores.max(0)])
    phases = tuple((_PHASES[name], CYCLES[name]) for name in cycles)
    return replace(recipe, centres=centres, units=units, ranges=ranges, gaps=gaps, cycles=phases)


def _distinct(departures: np.ndarray) -> tuple[int, ...]:
    """Members such as a control run keep nearer to the mean than the rest, or further from it."""
    if (count := departures.shape[1]) <= _FEW_MEMBERS:
        return tuple(range(count)) if count > 1 else ()
    sizes = np.nan_to_num(_quietly(np.nanmean, np.abs(departures), 0))
    unusual = np.abs(sizes - np.median(sizes))
    first = np.argsort(-unusual, kind="stable")[:_FEW_MEMBERS]
    return tuple(sorted(first[unusual[first] > 6 * np.median(unusual)].tolist()))
