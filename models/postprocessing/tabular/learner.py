"""What trees and networks share: their inputs, and the line to which they learn a correction."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Normal
from scorefit.fitting.model import RENEWED
from scorefit.fitting.problem.records import Problem
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit

from ..bounds import as_bound, censor, check_bounds, check_members, on_scale, optional_transform
from ..extrapolation import beyond, training_range
from ..fields import fitted
from ..members import mean_and_sd, moments, weighted_mean
from .blocks import padded_cases
from .columns import refuse_observations
from .heads import Head
from .roles import Rows, TableModel


class Features(NamedTuple):
    """The members' mean and sd, then the other predictors; the stations; and `beyond`."""

    values: Array
    station: Array
    beyond: Array | None


class Learner(TableModel):
    """A model whose outputs for each case move a forecast away from a least-squares line."""

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    truncated: bool = eqx.field(default=False, static=True)
    transform: Any = eqx.field(default=None, kw_only=True, converter=optional_transform)

    centres: Any = fitted()
    units: Any = fitted()
    # The mean of y, its slope in the standardised ensemble mean, the error's sd, and mean |y|.
    line: Any = fitted()
    # The range of each input in training.
    seen: Any = fitted(metadata=RENEWED)
    # What is added to each output at each station, and last at a new one.
    offsets: Any = fitted()

    components: ClassVar[int] = 1
    # Whether a predictor that was named may be the observations.
    _trusts_names: ClassVar[bool] = False

    def __check_init__(self) -> None:
        check_bounds(self.lower, self.upper, self.truncated)
        _ = self._head().names

    def _head(self) -> Head:
        anchor = self.line and (self.line[0], *self.line[2:])
        form = self.family, self.lower, self.upper, self.truncated, self.components
        return Head(*form, self.transform, anchor)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        model = replace(self._settled(xs), centres=None, seen=None)
        if self.predictors is None or not self._trusts_names:
            own = {
                k: v for k, v in model._columns(xs[0]).items() if v.size and len(v) == len(ys[0])
            }
            refuse_observations(own, np.asarray(ys[0]))
        return model, [censor(y, self.lower, self.upper, self.truncated) for y in ys]

    def __encode__(self, x: Any) -> Rows:
        rows = self._rows(x)
        check_members(self.transform, rows.members)
        count = 0 if rows.others is None else rows.others.shape[1]
        if self.centres is not None and count != (known := len(self.centres) - 2):
            raise ValueError(f"the fit had {known} predictors, but x has {count}")
        return rows

    def _made_up_inputs(self) -> Rows:
        members = np.ones((1, 2)) if self.members else None
        return Rows(members, np.ones((1, len(self.centres) - 2)), np.zeros(1, np.int32))

    def __features__(self, rows: Rows) -> tuple[Features, Array]:
        members = on_scale(self.transform, rows.members)
        summary = [jnp.zeros(len(rows.station))] * 2 if members is None else mean_and_sd(members)
        values = jnp.column_stack([*summary, *([] if rows.others is None else [rows.others])])
        features = Features(values, rows.station, beyond(values, self.seen))
        return features, ~jnp.isnan(values[:, 0])

    def _inputs(self, values: Array) -> Array:
        """The standardised values with 0 for a gap, and then a flag for each gap."""
        absent = jnp.isnan(values)
        scores = jnp.where(absent, 0.0, (values - self.centres) / self.units)
        return jnp.concatenate([scores, absent], axis=1)

    def _baseline(self, values: Array) -> Array:
        """The outputs that give the line. They are NaN for a case with no member."""
        along = self.line[1] / self.line[2] * (values[:, 0] - self.centres[0]) / self.units[0]
        head = self._head()
        moves = [name == "loc" and i == head.level_output for i, name in enumerate(head.names)]
        return jnp.stack([along * each for each in moves])

    @abc.abstractmethod
    def _outputs(self, features: Features) -> Array:
        """Of shape (learner, output, case)."""

    def __forecast__(self, features: Features) -> Distribution:
        if self.centres is None:
            raise ValueError(f"this {type(self).__name__} has learnt nothing yet; fit it first")
        outputs = self._outputs(features) + self._baseline(features.values)
        if self.offsets is not None:
            outputs += jnp.asarray(self.offsets)[:, features.station]
        return self._head().pooled(outputs)

    def start(self, features: Features, y: Array, weights: Array) -> Self:
        y = on_scale(self.transform, y)
        weights = jnp.where(jnp.isfinite(y), weights, 0.0)
        present = jnp.where(jnp.isnan(features.values), 0.0, weights[:, None])
        centres, units = moments(features.values, present)
        observed, mean = moments(y, weights), (features.values[:, 0] - centres[0]) / units[0]
        slope = weighted_mean(mean * (y - observed.mean), weights)
        error = observed.sd * jnp.sqrt(jnp.maximum(1 - (slope / observed.sd) ** 2, 1e-6))
        size = weighted_mean(jnp.abs(y), weights)
        line = (observed.mean, slope, error, jnp.where(size > 0, size, 1.0))
        seen = training_range(features.values, weights[:, None])
        return replace(self, centres=centres, units=units, line=line, seen=seen, offsets=None)


def unseen_stations(model: Learner, station: np.ndarray) -> np.ndarray:
    """The columns of `offsets` for a new station, and for those that had no case in training."""
    return np.setdiff1d(np.arange(len(model.stations) + 1), station)


class TrainingData(NamedTuple):
    """A model that has its line, and what it makes of the cases that it is trained on.

    Attributes:
        model: The model.
        inputs: Of shape (case, input).
        baseline: Of shape (output, case).
    """

    model: Any
    inputs: np.ndarray
    baseline: np.ndarray


def training_data(problem: Problem, index: np.ndarray) -> TrainingData:
    """Standardise some cases of a learner's problem."""
    given = padded_cases(problem.record, index)
    model, inputs, baseline = jax.device_get(_prepared(Packed(problem.model), *given))
    return TrainingData(model.value, inputs[: len(index)], baseline[:, : len(index)])


@functools.partial(quick_jit, kind="once")
def _prepared(packed: Packed, rows: Rows, y: Array, weights: Array) -> tuple[Packed, Array, Array]:
    model = at_working_precision(packed).value
    features = model.__features__(rows)[0]
    model = Learner.start(model, features, y, weights)
    return Packed(model), model._inputs(features.values), model._baseline(features.values)
