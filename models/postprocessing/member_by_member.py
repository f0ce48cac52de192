"""Calibrate an ensemble member by member (Van Schaeybroeck and Vannitsem 2015)."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import is_table
from scorefit.fitting.model import complete
from scorefit.numerics.domains import parameter, real, standardized
from scorefit.runtime.arrays import replace
from scorefit.scores.rule import Score

from .bounds import (
    as_bound,
    censor,
    check_bounds,
    check_members,
    check_upper,
    on_scale,
    optional_transform,
)
from .fields import fitted, setting
from .members import as_members, mean_and_sd, moments, weighted_mean
from .tabular import columns

# In units of the observations' spread. At c = d = 0 the members would lose their order.
_LEAST_STRETCH = 1e-6


class _Features(NamedTuple):
    drivers: Array  # The members' mean, and then the predictors.
    sd: Array  # 0 if the members agree, or there is only one.
    offsets: Array  # (member − mean) / sd


class MemberByMember(Model):
    """Turns each member into a + b · mean + (c + d / sd) · (member − mean), with c, d ≥ 0.

    This follows Van Schaeybroeck and Vannitsem (2015). The forecast is an `Ensemble` whose members
    keep their places and their ranks, and with them the raw ensemble's dependence between
    stations, leads and variables. A NaN member stays NaN. Members that all agree, or a single one,
    become a + b · mean, so an ensemble that is dry throughout gets no spread.

    Fit it by any score that takes an ensemble; by the fair CRPS, the coefficients also suit
    ensembles of other sizes. The CRPS of an ensemble has no curvature, so there are no standard
    errors.

    Args:
        lower: Members below this are moved on to it, such as 0 for rain. So are training
            observations.
        upper: The same from above.
        transform: `"sqrt"`, `"cbrt"`, `"log"` or a `Transform`: the scale on which the formula
            holds. Data, bounds, forecasts and the score stay in your units.
        members: The members' columns, if `x` is a wider table. By default `x` is the members, of
            shape (case, member), and a fitted model applies to any number of them.
        predictors: Columns of numbers, each of which adds a linear term to a + b · mean.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> x = 5 * rng.normal(size=(2000, 1)) + 0.2 * rng.normal(size=(2000, 10))
        >>> result = sf.fit(MemberByMember(), x, 2 + x.mean(1) + rng.normal(size=2000))
        >>> result.predict([[0.1, -0.1, 0.0, np.nan]]).members.round().tolist()
        [[3.0, 1.0, 2.0, nan]]
    """

    paddable: ClassVar[bool] = True

    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    transform: Any = eqx.field(default=None, kw_only=True, converter=optional_transform)
    members: Any = setting(None, converter=columns.as_names)
    predictors: Any = setting(None, converter=columns.as_names)

    # For standardised data: a and the slopes of the drivers; and c and d but for their signs.
    shift: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    stretch: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    # The centre and the unit of y and of each driver; and the unit of sd.
    centres: Any = fitted()
    units: Any = fitted()
    usual_sd: Any = fitted()

    def __check_init__(self) -> None:
        check_bounds(self.lower, self.upper, False)
        if self.members == () or (self.predictors and self.members is None):
            raise ValueError("name the members' columns as members=, beside any predictors")
        check_upper(self.transform, self.upper)

    def __inputs__(self) -> Inputs:
        named = dict.fromkeys(self.predictors or (), real)
        return Inputs(members=self.members or True, columns=named)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        return self, [censor(y, self.lower, self.upper, False) for y in ys]

    def __encode__(self, x: Any) -> tuple[Any, Any]:
        if self.members is None:
            members, others = as_members(x, "MemberByMember"), None
        elif not is_table(x):
            raise TypeError("this MemberByMember reads columns by name, so x must be a table")
        else:
            whole: Any = columns.numbers(x, (*(self.predictors or ()), *self.members))
            others = columns.numbers(x, self.predictors or ())
            if (width := 0 if others is None else others.shape[1]) != len(self.predictors or ()):
                raise ValueError("each predictor must be one column, with a number for each case")
            members = whole[:, width:]
        check_members(self.transform, members)
        return members, others

    def _made_up_inputs(self) -> tuple[Any, Any]:
        return jnp.ones((1, 2)), jnp.ones((1, len(self.predictors or ())))

    def __features__(self, inputs: tuple[Any, Any]) -> tuple[_Features, Array]:
        members = on_scale(self.transform, inputs[0])
        mean, sd = mean_and_sd(members)
        sd = jnp.where(sd > 0, sd, 0.0)
        offsets = (members - mean[:, None]) / jnp.where(sd > 0, sd, jnp.inf)[:, None]
        drivers = mean[:, None] if inputs[1] is None else jnp.column_stack([mean, inputs[1]])
        return _Features(drivers, sd, offsets), complete(drivers)

    def __forecast__(self, features: _Features) -> Ensemble:
        if self.shift is None:
            raise ValueError("this MemberByMember has no coefficients yet; fit it first")
        drivers = (features.drivers - self.centres[1:]) / self.units[1:]
        centre = self.shift[0] + drivers @ self.shift[1:]
        c, d = self._stretch()
        width = c * features.sd / self.usual_sd + d
        absent = jnp.isnan(features.offsets) | jnp.isnan(centre)[:, None]
        members = centre[:, None] + width[:, None] * jnp.where(absent, 0.0, features.offsets)
        members = self._back(self.centres[0] + self.units[0] * members)
        return Ensemble(jnp.where(absent, jnp.nan, jnp.clip(members, self.lower, self.upper)))

    def _stretch(self) -> tuple[Array, Array]:
        # BFGS converges on the kink of an absolute value, but can stall where a kink meets a bound.
        return abs(self.stretch[0]) + _LEAST_STRETCH, abs(self.stretch[1])

    def _back(self, values: Array) -> Array:
        """Undo the transform. What lies below its range goes to the least value."""
        if self.transform is None:
            return values
        least, image = self.transform.edge()
        safe = jnp.where(values > image, values, jnp.maximum(image, 0.0) + 1)
        return jnp.where(values > image, self.transform.inverse(safe), least)

    def start(self, features: _Features, y: Array, weights: Array) -> Self:
        y = on_scale(self.transform, y)
        weights = jnp.where(jnp.isfinite(y), weights, 0.0)
        table = jnp.column_stack([jnp.where(jnp.isfinite(y), y, 0.0), features.drivers])
        centres, units = moments(table, weights[:, None])
        scores = (table - centres) / units
        slope = weighted_mean(scores[:, 0] * scores[:, 1], weights)
        error = jnp.sqrt(jnp.maximum(1 - slope**2, _LEAST_STRETCH**2))
        sd = weighted_mean(features.sd, weights)
        return replace(
            self,
            shift=jnp.zeros(len(units)).at[1].set(slope),
            stretch=jnp.full(2, error / 2),
            centres=centres,
            units=units,
            usual_sd=jnp.where(sd > 0, sd, units[1]),
        )

    def __solver__(self, score: Score) -> solvers.Solver:
        # The CRPS of an ensemble is piecewise linear, so it has no Hessian to follow.
        return solvers.BFGS()

    def params(self) -> dict[str, Any]:
        unit, (c, d) = self.units[0], self._stretch()
        slopes = unit * self.shift[1:] / self.units[1:]
        found = {
            "a": self.centres[0] + unit * self.shift[0] - (slopes * self.centres[1:]).sum(),
            "b": slopes[0],
            "c": unit * c / self.usual_sd,
            "d": unit * d,
        }
        return found | {f"b.{name}": slopes[i] for i, name in enumerate(self.predictors or (), 1)}
