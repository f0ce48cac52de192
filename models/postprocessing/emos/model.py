"""Ensemble model output statistics (Gneiting et al. 2005)."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions import Distribution, Normal
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.model import RENEWED, complete
from scorefit.numerics.domains import Domain, parameter, standardized
from scorefit.runtime.arrays import is_traced, replace
from scorefit.runtime.precision import onto
from scorefit.scores import log_score
from scorefit.scores.rule import Score

from ..bounds import (
    as_bound,
    censor,
    check_bounds,
    check_members,
    check_upper,
    in_data_units,
    on_scale,
    optional_transform,
)
from ..extrapolation import beyond, excess, training_range
from ..fields import NOT_NEGATIVE, setting
from ..links import located
from ..members import as_members, by_name, mean_and_sd, member_names, moments, weighted_mean
from .forms import form_of
from .groups import Groups, as_groups, fill_gaps, group_means

# In units of the observations' size. A perfect fit, as of a dry spell, would otherwise end on a
# width or a mean of zero, which no family allows.
_LEAST_WIDTH = 1e-6
_LEAST_MEAN = 1e-4
_LEEWAY = math.log(1.1)


class _Features(NamedTuple):
    mean: Array
    statistic: Array  # Its logarithm in the log form, and 0 where it has no value.
    kind: Array  # 1 if the statistic is positive, 0 if it is zero, and −1 if it is unknown.
    groups: Array | None
    dry: Array | None
    beyond: Array | None = None  # How far `_driver` lies outside its range in training.


class EMOS(Model):
    """Ensemble model output statistics: a regression on the members' mean and spread.

    `x` has shape (case, member). With m and s the members' mean and standard deviation, the
    location is a + b·m, and the scale follows s (Gneiting et al. 2005). The links hold before any
    censoring or truncation. In the variance form c is positive, and d is not negative.

    | family | `spread="log"` | `spread="variance"` |
    |---|---|---|
    | `Normal`, `Logistic`, `Laplace`, `StudentT` | log scale = c + d·log s | scale² = c + d·s² |
    | `LogNormal` | log sd = c + d·log s | variance = c + d·s² |
    | `Gamma` | log sd = c + d·log(a + b·m) | variance = c + d·m |
    | `GEV` | log scale = c + d·log g | scale = c + d·g |

    - `StudentT` also fits `"df"`, from 1.01 to 10,000.
    - For `LogNormal` (Baran and Lerch 2015), a + b·m is the mean. Here and for `Gamma`, a is
      positive, b is not negative, and a negative m counts as zero.
    - For `Gamma` (Scheuerer and Hamill 2015; Baran and Nemoda 2016), a + b·m is the mean before a
      `"shift"` to the left, which is fitted if the forecast is censored from below.
    - For `GEV` (Scheuerer 2014), a + b·m is the mean, g is the mean of |xᵢ − xⱼ| over all pairs of
      members, and `"shape"` is from −0.278 to 0.99. If it is censored from below, the mean gains
      `"dry"` times the share of members at or under `lower`.

    `Gamma` and `GEV` take several times longer to compile than the others.

    **Outside the training range.** A short record fixes d loosely, and in the log form a large d
    would turn a small step beyond the record into a huge scale. So outside the range that s had
    in training, the slope of log scale in log s is held between 0 and 2, give or take 10% of the
    scale. The same goes for g, and for the mean of a `Gamma`.

    **Awkward data.**

    - NaN members are left out. A group that is missing departs from its usual value as the other
      groups do. A case with no member is skipped in training, and its forecast is NaN.
    - If all members agree, log s is put two standard deviations under its mean in training. With
      one member, the spread takes its mean in training.
    - After an all-dry window or a perfect fit, the forecast is all but certain, but its scale
      stays above zero. The status may then be `stalled`.
    - With fewer cases than parameters, the status is `too few cases`.

    Args:
        family: A distribution with parameters `loc` and `scale`, or `StudentT`, `LogNormal`,
            `Gamma` or `GEV`.
        lower: Where to censor from below, such as 0 for rain. Training observations beyond a
            censoring bound count as lying on it, so mark gaps with NaN, not −999.
        upper: Where to censor from above.
        truncated: Truncate at the bounds instead of censoring.
        spread: `"log"` or `"variance"`, as in the table.
        groups: `"member"` for a coefficient b for each member, or a label for each member to
            give one to the mean of each group, in order of first appearance. A DataFrame's members
            are then matched by name. Without groups, a fitted model takes any number of members.
        nonnegative: Keep every b at or above zero.
        transform: `"sqrt"`, `"cbrt"`, `"log"` or a `Transform` such as `BoxCox(0.3)`: the scale
            on which the links hold. Data, bounds, forecasts and the score stay in your units, and
            the forecast is a `Transformed`. A member below the transform's range is moved onto
            its edge; under a logarithm, that is an error.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(5000, 2))
        >>> y = 2 * x[:, 0] - x[:, 1] + rng.normal(size=5000)
        >>> sf.fit(EMOS(groups="member", nonnegative=True), x, y).params["b"].round(1)
        array([2., 0.])
    """

    paddable: ClassVar[bool] = True

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    truncated: bool = eqx.field(default=False, static=True)
    spread: str = setting("log")
    groups: Groups = setting(None, converter=as_groups)
    nonnegative: bool = setting(False)
    transform: Any = eqx.field(default=None, kw_only=True, converter=optional_transform)

    # For standardised data: the free coefficients, and those that may not be negative.
    coefficients: Any = parameter(
        standardized, default=(0.0, 1.0, 0.0, 1.0), kw_only=True, repr=False
    )
    bounded: Any = parameter(NOT_NEGATIVE, default=(), kw_only=True, repr=False)
    shape: Any = eqx.field(default=None, kw_only=True)
    # The centre and unit of the mean, the statistic and y; each group's mean; the members' names.
    centres: Any = eqx.field(default=(0.0, 0.0, 0.0), kw_only=True)
    units: Any = eqx.field(default=(1.0, 1.0, 1.0), kw_only=True)
    usual: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    columns: tuple[str, ...] | None = setting(None)
    # What stands in for the standardised logarithm of a statistic of zero.
    low: Any = eqx.field(default=-2.0, kw_only=True)
    # The same before it is standardised, so that it holds when a refit keeps the scaling.
    stand_in: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    # In the log form, the range in training of what the width follows.
    seen: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)

    def __check_init__(self) -> None:
        form = form_of(self.family)
        check_bounds(self.lower, self.upper, self.truncated)
        if self.seen is not None and jnp.shape(jnp.asarray(self.seen))[-1:] != (2,):
            raise ValueError("the training range must have two ends")
        if self.spread not in ("log", "variance"):
            raise ValueError(f"spread must be 'log' or 'variance', but got {self.spread!r}")
        check_upper(self.transform, self.upper)
        concrete = self.transform is not None and not is_traced(self.transform)
        if concrete and form.positive and self.transform.edge()[1] != 0:
            raise ValueError(
                f"{self.family.__name__} is positive, so its transform must be too, "
                "such as 'sqrt' or 'cbrt'"
            )

    def __inputs__(self) -> Inputs:
        labels = self.groups if isinstance(self.groups, tuple) else None
        return Inputs(members=True, groups=labels)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        ys = [censor(y, self.lower, self.upper, self.truncated) for y in ys]
        names = None if self.groups is None else member_names(xs[0])
        return replace(self, seen=None, usual=None, columns=names), ys

    def __encode__(self, x: Any) -> Any:
        members = as_members(x, "EMOS")
        if self.columns is not None and hasattr(x, "columns"):
            names = list(map(str, x.columns))
            if absent := [name for name in self.columns if name not in names]:
                raise ValueError(f"x lacks the member {absent[0]!r}, which this EMOS was fitted to")
        members = by_name(members, x, self.columns, "EMOS")
        known = self.usual if self.groups == "member" else self.groups
        if known is not None and len(known) != members.shape[1]:
            raise ValueError(
                f"this EMOS has groups for {len(known)} members, but x has {members.shape[1]}"
            )
        check_members(self.transform, members)
        return members

    def _names(self) -> tuple[list[str], list[str]]:
        """What `coefficients` and `bounded` hold."""
        form, linear = form_of(self.family), self.spread == "variance"
        censored = self.lower is not None and not self.truncated
        names = [*"abcd", *(form.when_censored if censored else ())]
        limited = {"a": form.positive, "b": form.positive or self.nonnegative, "shift": True}
        limited |= {"c": linear, "d": linear}
        return [n for n in names if not limited.get(n)], [n for n in names if limited.get(n)]

    def _values(self) -> dict[str, Any]:
        """The standardised coefficients by name, with their floors."""
        form, (free, bounded) = form_of(self.family), self._names()
        lengths = len(free) == len(self.coefficients) and len(bounded) == len(self.bounded)
        parts = (self.groups and self.usual is None) or (form.shape[0] and self.shape is None)
        if parts or not lengths:
            raise ValueError("this EMOS has no coefficients yet; fit it first")
        values = dict(zip(free + bounded, (*self.coefficients, *self.bounded), strict=True))
        floors = {"a": _LEAST_MEAN, "c": _LEAST_WIDTH**form.power, "shift": _LEAST_MEAN}
        return values | {name: values[name] + floors[name] for name in bounded if name in floors}

    def domains(self) -> dict[str, Domain]:
        return {**super().domains(), "shape": form_of(self.family).shape[1]}

    def __features__(self, inputs: Array) -> tuple[_Features, Array]:
        members, linear = on_scale(self.transform, inputs), self.spread == "variance"
        mean, sd = mean_and_sd(members)
        statistic = form_of(self.family).statistic(members, mean, sd, linear)
        value = jnp.where(statistic > 0, statistic, 0.0 if linear else 1.0)
        dry = None
        if self.lower is not None and "dry" in self._names()[0]:
            is_dry = onto(inputs, self.lower) <= self.lower
            dry = jnp.sum(is_dry, 1) / jnp.sum(~jnp.isnan(inputs), 1, dtype=float)
        value = value if linear else jnp.log(value)
        features = _Features(
            mean,
            value,
            jnp.sign(jnp.nan_to_num(statistic, nan=-1.0)),
            None if self.groups is None else group_means(members, self.groups),
            dry,
        )
        if self.seen is not None:
            features = features._replace(beyond=beyond(self._driver(features), self.seen))
        return features, complete((mean, value, dry))

    def _driver(self, features: _Features) -> Array:
        """What the width follows in the log form."""
        if form_of(self.family).width_follows_location:
            return jnp.maximum(features.mean, 0.0)
        dry = self.centres[1] + self.units[1] * self.low if self.stand_in is None else self.stand_in
        absent = jnp.where(features.kind == 0, dry, self.centres[1])
        return jnp.where(features.kind > 0, features.statistic, absent)

    def _location(self, features: _Features, values: dict[str, Any]) -> Array:
        means = features.mean if features.groups is None else fill_gaps(features.groups, self.usual)
        means = jnp.maximum(means, 0.0) if form_of(self.family).positive else means
        location = values["a"] + jnp.dot((means - self.centres[0]) / self.units[0], values["b"])
        return location if features.dry is None else location + values["dry"] * features.dry

    def _width(self, features: _Features, values: dict[str, Any], location: Array) -> Array:
        form, kind, c, d = form_of(self.family), features.kind, values["c"], values["d"]
        statistic = (features.statistic - self.centres[1]) / self.units[1]
        if self.spread == "variance":
            width = c + d * jnp.where(kind < 0, 1.0, statistic)
            return jnp.sqrt(width) if form.power == 2 else width
        low = (
            self.low if self.stand_in is None else (self.stand_in - self.centres[1]) / self.units[1]
        )
        statistic = jnp.where(kind > 0, statistic, jnp.where(kind == 0, low, 0.0))
        log = c + d * (jnp.log(location) if form.width_follows_location else statistic)
        if (outside := features.beyond) is not None:
            if form.width_follows_location:
                at_edge = location - jnp.sum(values["b"]) * outside / self.units[0]
                outside = jnp.log(location / jnp.maximum(at_edge, values["a"]))
            # Outside its range, the width may at most follow the variance, and not go against it.
            least, most = jnp.minimum(2 * outside, 0.0), jnp.maximum(2 * outside, 0.0)
            log -= excess(d / self.units[1] * outside, most + _LEEWAY, least - _LEEWAY)
        # The floor is lower than in the variance form, where a fit can land on it exactly.
        return _LEAST_WIDTH**2 + jnp.exp(log)

    def __forecast__(self, features: _Features) -> Distribution:
        values, unit = self._values(), self.units[2]
        location = self._location(features, values)
        base = located(
            self.family,
            self.centres[2] + unit * location,
            unit * self._width(features, values, location),
            self.shape,
            unit * values["shift"] if "shift" in values else 0.0,
        )
        return in_data_units(self, base)

    def start(self, features: _Features, y: Array, weights: Array) -> Self:
        form, linear = form_of(self.family), self.spread == "variance"
        y = on_scale(self.transform, y)
        if self.transform is not None:
            weights = jnp.where(jnp.isfinite(y), weights, 0.0)
        columns = jnp.stack([features.mean, features.statistic, y]).T
        known = features.kind >= 0 if linear else features.kind > 0
        mean, sd = moments(columns, jnp.stack([weights, weights * known, weights]).T)
        scores = (columns - mean) / sd
        slope = weighted_mean(scores[:, 0] * scores[:, 2], weights)
        variance = jnp.maximum(1 - slope**2, 1e-6) / (
            form.unit_variance or located(self.family, 0.0, 1.0).variance()
        )

        # What must stay positive is measured from zero, in units of its mean.
        centres, units = list(mean), list(sd)
        for i in [0, 2] * form.positive + [1] * linear:
            centres[i], units[i] = 0.0, jnp.where(mean[i] > 0, mean[i], sd[i])
        values: dict[str, Any] = {"a": 0.0, "dry": 0.0, "shift": 0.2}
        values["b"] = jnp.maximum(slope, 0.0) if self.nonnegative else slope
        if form.positive:
            variance *= (sd[2] / units[2]) ** 2
            values["b"] = jnp.clip(slope * sd[2] / units[2] * units[0] / sd[0], 0.0, 0.95)
            values["a"] = 1 - values["b"] + values["shift"] * ("shift" in self._names()[1])
        if linear:
            values["c"] = values["d"] = variance ** (form.power / 2) / 2
        else:
            values["c"], values["d"] = 0.5 * jnp.log(variance), 0.0
            if form.width_follows_location:
                centres[1], units[1], values["d"] = jnp.log(units[2]), 1.0, 0.5
            else:
                # If the errors' size is exp(d s) for a standard normal s, weighting by it moves
                # the mean of s to d. Starting there saves a Newton step.
                sizes = weights * known * jnp.abs(scores[:, 2] - slope * scores[:, 0])
                values["d"] = jnp.clip(weighted_mean(scores[:, 1], sizes), -0.7, 0.7)
                values["c"] -= values["d"] ** 2

        usual = None
        if (groups := features.groups) is not None:
            present = jnp.where(jnp.isnan(groups), 0.0, weights[:, None])
            usual = mean[0] + weighted_mean(groups - features.mean[:, None], present)
            values["b"] = jnp.full(len(usual), values["b"] / len(usual))
        free, bounded = (tuple(values[name] for name in names) for names in self._names())
        # If every training ensemble is dry, nothing can be learnt about d, and it must not drift.
        low = jnp.where(jnp.any(known & (weights > 0)), -2.0, 0.0)
        model = replace(self, centres=tuple(centres), units=tuple(units), usual=usual, low=low)
        if not linear:
            model = replace(model, stand_in=centres[1] + units[1] * low)
            model = replace(model, seen=training_range(model._driver(features), weights))
        return replace(model, coefficients=free, bounded=bounded, shape=form.shape[2])

    def __solver__(self, score: Score) -> solvers.Solver:
        # A Hessian through quadrature is slow to compile.
        quick = form_of(self.family).hessian and (self.transform is None or score is log_score)
        return solvers.Newton() if quick else solvers.BFGS()

    def params(self) -> dict[str, Any]:
        form, values = form_of(self.family), self._values()
        centres, units = self.centres, self.units
        b, d = values["b"] * units[2] / units[0], values["d"] / units[1]
        if self.spread == "variance":
            c, d = values["c"] * units[2] ** form.power, d * units[2] ** form.power
        else:
            c = jnp.log(units[2]) + values["c"] - d * centres[1]
        a = centres[2] + units[2] * values["a"] - jnp.sum(b) * centres[0]
        params = {"a": a, "b": b, "c": c, "d": d}
        params |= {name: units[2] * values[name] for name in form.when_censored if name in values}
        return params if self.shape is None else params | {form.shape[0]: self.shape}
