"""Turn the attributes of basins into the inputs of a network."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from scorefit.fitting import FitWarning
from scorefit.fitting.subsets.labels import station_key
from scorefit.runtime.arrays import replace

from .rows import as_frame, ids_in, listed

# The signatures of the CAMELS data sets, and the discharge and runoff of HydroATLAS in Caravan.
_FROM_FLOW = re.compile(
    r"q_?(mean|\d+)|mean_(q|flow|discharge|runoff)|(flow|discharge|runoff)_mean"
    r"|runoff_(ratio|coef\w*)|slope_fdc|fdc_slope|base_?flow_ind\w*|bfi\w*|stream_elas\w*"
    r"|(high|low|zero)_q_\w+|hfd_mean|dis_m3_p\w\w|run_mm_syr",
    re.IGNORECASE,
)
# In standard deviations. A network that is given more goes on in a straight line.
_REACH = 4.0


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def rows_of(table: Any, basin: str, ids: Sequence[str]) -> pd.DataFrame:
    """The attributes of these basins, in their order. With no table there are no columns."""
    if table is None:
        return pd.DataFrame(index=ids)
    frame = as_frame(table, "attributes", (basin,))
    codes, known = ids_in(frame, basin, "attributes")
    frame = frame.drop(columns=basin).set_axis(np.array(known, object)[codes]).rename(columns=str)
    if absent := [name for name in ids if name not in frame.index]:
        alike = {name.lstrip("0"): name for name in known}.get(absent[0].lstrip("0"))
        advice = "For a basin that has none, add a row of missing values"
        if alike is not None:
            advice = f"There is one for {alike}: read the ids as text, to keep their leading zeros"
        raise ValueError(f"the attributes have no row for {listed(absent)}. {advice}")
    frame = frame[frame.index.isin(ids)]
    if twice := frame.index[frame.index.duplicated()].unique().tolist():
        raise ValueError(f"the attributes have more than one row for {listed(twice)}")
    return frame.loc[list(ids)]


def _texts(column: pd.Series) -> np.ndarray:
    return np.array([station_key(value).strip() for value in column.tolist()], object)


def _numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values as numbers, and where they are some other text."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    texts = _texts(column.map(lambda v: int(v) if isinstance(v, bool | np.bool_) else v))
    values = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    return values, np.isnan(values) & (texts != "")


def _is_category(column: pd.Series) -> bool:
    values, text = _numbers(column)
    return column.dtype == "category" or text.sum() > np.isfinite(values).sum()


def _checked_numbers(column: pd.Series) -> np.ndarray:
    values, text = _numbers(column)
    if (wrong := text | np.isinf(values)).any():
        raise ValueError(
            f"the attribute {column.name} holds numbers, but basin {column.index[wrong.argmax()]} "
            f"has {str(column.iloc[wrong.argmax()])!r}; mark a gap with NaN, or give the column "
            "the dtype 'category'"
        )
    return values


def _chosen(frame: pd.DataFrame, predictors: Sequence[str] | None) -> list[str]:
    names = list(frame.columns if predictors is None else predictors)
    if not (leaking := [name for name in names if _FROM_FLOW.fullmatch(name.strip())]):
        return names
    action = "They are left out unless predictors= names them"
    if predictors is not None:
        action = "A test on basins that have them overstates the skill on ungauged ones"
    _warn(f"observed flow went into the {listed(leaking, 'attribute')}. {action}")
    return [name for name in names if predictors is not None or name not in leaking]


class Descriptors(eqx.Module):
    """How a basin is described: its climate, its numbers, and a 0 or 1 for each category.

    Attributes:
        climate: The names of the statistics of the forcing.
        numbers: Those of the numeric attributes.
        levels: Pairs of an attribute and the categories that it had in training.
        count: How many basins there were in training.
        ends: The least and greatest of each value in training, stacked.
        logged: Which values are positive and so skewed that their logarithms are used.
        center: What is taken off each value.
        factor: What it is then multiplied by; 0 if it did not tell the training basins apart.
        gappy: Which values were missing for some training basins, so that the network is told.
    """

    climate: tuple[str, ...] = eqx.field(static=True)
    numbers: tuple[str, ...] = eqx.field(static=True)
    levels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    count: Any = None
    ends: Any = None
    logged: Any = None
    center: Any = None
    factor: Any = None
    gappy: Any = None

    @classmethod
    def of(
        cls, climate: pd.DataFrame, frame: pd.DataFrame, predictors: Sequence[str] | None
    ) -> Self:
        """Those that suit these basins."""
        _require(frame, names := _chosen(frame, predictors))
        numbers, levels = [], []
        for name in names:
            found, counts = np.unique(_texts(frame[name]), return_counts=True)
            if not _is_category(frame[name]):
                numbers += [name] * bool((found != "").any())
            elif (counts[found != ""] > 1).any():  # Or else it is a name, of no use elsewhere.
                levels.append((name, tuple(found[found != ""])))
        form = cls(tuple(climate.columns), tuple(numbers), tuple(levels))
        return form.scaled(form.table(climate, frame))

    def scaled(self, values: np.ndarray) -> Self:
        """The same descriptors, standardised for these rows of `table`."""
        gappy, count = np.isnan(values).any(0), len(self.climate) + len(self.numbers)
        values = np.where(np.isnan(values).all(0), 0, values)
        ends = np.stack([np.nanmin(values, 0), np.nanmax(values, 0)])
        logged = (ends[0] > 0) & (ends[1] > 10 * np.nanmedian(values, 0))
        values = np.where(logged, np.log(np.where(values > 0, values, np.nan)), values)
        spread, center = np.nanstd(values, 0), np.nanmean(values, 0)
        # A category counts as if half the basins had it, and not at all if only one does.
        spread[count:] = 0.5 * (np.nansum(values[:, count:], 0) > 1)
        factor = 1 / np.where((ends[1] > ends[0]) & (spread > 0), spread, np.inf)
        found = {"ends": ends, "logged": logged, "center": center, "factor": factor, "gappy": gappy}
        return replace(self, count=np.array(len(values)), **found)

    @property
    def names(self) -> list[str]:
        """Of the columns of `table`."""
        shares = [f"{name} = {level}" for name, levels in self.levels for level in levels]
        return [*self.climate, *self.numbers, *shares]

    def table(self, climate: pd.DataFrame, frame: pd.DataFrame) -> np.ndarray:
        """A row of numbers for each basin, with NaN for what is missing."""
        _require(frame, [*self.numbers, *dict(self.levels)])
        columns = [climate[name].to_numpy() for name in self.climate]
        columns += [_checked_numbers(frame[name]) for name in self.numbers]
        for name, levels in self.levels:
            texts = _texts(frame[name])
            columns += [np.where(texts == "", np.nan, texts == level) for level in levels]
        return np.column_stack(columns).astype(float)

    def review(self, values: np.ndarray, frame: pd.DataFrame) -> None:
        """Warn of basins that have no attributes, or ones unlike any in training."""
        given = values[:, len(self.climate) :]
        if given.size and (bare := frame.index[np.isnan(given).all(1)].tolist()):
            _warn(f"all attributes of {listed(bare)} are missing, so only the climate is used")
        with np.errstate(all="ignore"):
            both = np.vstack([self.ends, values])
            least, most, *rows = np.where(self.logged, np.log(np.maximum(both, 0)), both)
            beyond = np.fmax(np.fmax(rows - most, least - rows) / (most - least), 0)
        beyond, faults = np.where(most > least, beyond, 0), {}
        # The range of a few basins is narrow by chance.
        for row in np.flatnonzero((beyond > max(1, 20 / self.count)).any(1)):
            at = beyond[row].argmax()
            span = f"{self.ends[0, at]:.4g} to {self.ends[1, at]:.4g}"
            faults[frame.index[row]] = f"{self.names[at]} {values[row, at]:.4g}, against {span}"
        seen = {name for name, most in zip(self.names, self.ends[1], strict=True) if most}
        for name, _ in self.levels:
            for basin, text in zip(frame.index, _texts(frame[name]), strict=True):
                if text and f"{name} = {text}" not in seen:
                    faults.setdefault(basin, f"the new {name} {text!r}")
        if faults:
            first = next(iter(faults))
            _warn(
                f"the attributes of {listed(list(faults))} lie far outside those of the training "
                f"basins, so the forecasts may be poor: {first} has {faults[first]}"
            )

    def standardised(self, values: Array) -> Array:
        """The inputs of the network. What is missing counts as average."""
        missing, positive = jnp.isnan(values), values > 0
        logs = jnp.where(positive, jnp.log(jnp.where(positive, values, 1)), -jnp.inf)
        known = ~missing & (self.factor > 0)
        values = jnp.where(known, jnp.where(self.logged, logs, values), self.center)
        scaled = jnp.clip((values - self.center) * self.factor, -_REACH, _REACH)
        return jnp.concatenate([scaled, (missing & self.gappy).astype(scaled.dtype)], -1)

    def climate_in(self, values: Any) -> Mapping[str, Any]:
        """The statistics of the forcing, by name, from rows of `table`."""
        return {name: values[..., i] for i, name in enumerate(self.climate)}


def _require(frame: pd.DataFrame, names: Sequence[str]) -> None:
    if absent := [name for name in names if name not in frame]:
        raise ValueError(f"the attributes lack the {listed(absent, 'column')}")
