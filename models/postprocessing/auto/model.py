"""Choose and combine models, given only the roles of a table's columns."""

import math
from collections.abc import Sequence
from typing import Any, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution
from scorefit.fitting import solvers
from scorefit.fitting.inputs import is_table
from scorefit.fitting.results.tables import parameter_table
from scorefit.numerics.domains import Domain, parameter
from scorefit.runtime.arrays import is_traced, replace
from scorefit.scores.rule import Score

from ..bounds import as_bound, censor, check_bounds
from ..fields import fitted, setting
from ..tabular.columns import as_names
from ..tabular.roles import Rows, TableModel
from .blend import LEVELS, Blend, quantiles_of, widened
from .candidates import suitable
from .features import Recipe, learn
from .search import Search

_MOST_LISTED = 12


class Auto(TableModel):
    """Chooses and combines post-processing models, given only the roles of a table's columns.

    `x` is a DataFrame or a mapping; a bare array is taken for members. The result's `summary()`
    lists each candidate's held-out score and weight, and how far the forecast moves when each
    input is shuffled. `params` has the same numbers.

    **Features.** Members give their mean, spread, skewness and share on the lower bound, and each
    one's departure from the mean. Of more than 12 members, only those that stand out get a
    departure, such as a control run. With a lower bound alone, data as skewed as rain are fitted
    by their square root. A predictor or member that is the observation, in any units, is refused.

    **Candidates.** Their families are normal, or logistic with a bound. They are trained by the
    CRPS, or by the log score if that is the fit's. One that fails is left out, with a warning.

    - *climatology*, a constant forecast, is always tried.
    - *linear* is a `Regression` with a chosen ridge, a gentle bend in the members' mean, and
      station effects. Like the next two, it is tried with up to 500 features.
    - *smooths* has smooths of the mean, season, lead, predictors and place (columns named like
      `lat` and `lon`). Like all that follow, it needs 30 rows.
    - *lasso* is the linear one with a chosen lasso, tried from 16 features.
    - *trees* is `Boosting`, and *quantile network* is a `NeuralRegression` of `Quantiles`.
    - *random trees* is `Boosting` with random splits, and *deep network* has three layers of 64.
      Both need an `effort` of at least 0.5.

    **Combining.** Every candidate forecasts each of five blocks of the cases from the others. The
    forecast is a weighted mean of their quantiles, with four numbers that mend its centre, spread,
    skew and tails. These and the weights minimise the fit's score on up to 30,000 held-out
    forecasts, which is slow if that score needs quadrature. A prior, which fades as cases grow,
    keeps the weights from chasing noise; the combination never scores worse there than the best
    candidate. The same blocks also stop and tune the candidates, so held-out scores are slightly
    optimistic. `refit` trains the same candidates afresh.

    **The forecast** is a `Quantiles` with 49 levels, censored at the bounds. It is continuous, for
    counts too. If a predictor is missing though it never was in training, or lies beyond its
    training range, the forecast widens by as much as that predictor matters.

    Args:
        members: The members' columns; by default an entry `"members"`, if `x` has one.
        predictors: Other columns, of numbers or text; by default, all that are left but dates.
        station: The column of ids, numbers or text; by default `"station"`, if `x` has it.
        time: The column of valid times, which gives the season and the blocks; by default, a
            column of dates that is left.
        lead: The column of lead times, as numbers or as durations such as `"36h"`.
        lower: The least possible value, which may have a chance of its own, such as 0 for rain.
        upper: The greatest possible value.
        effort: Scales the steps of networks and trees, and so about the time of a fit. It is no
            limit on the clock, so the same seed gives the same result.

    Example:
        >>> Auto(members=["gfs", "ukmo"], station="id", time="date", lower=0).lower
        0.0
    """

    members: Any = eqx.field(default=None, static=True, converter=as_names)
    predictors: Any = eqx.field(default=None, static=True, converter=as_names)
    station: Any = eqx.field(default=None, static=True)
    time: Any = eqx.field(default=None, static=True)
    lead: Any = eqx.field(default=None, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    effort: float = setting(1.0, converter=float)

    # Settled by `__bind__`. `widths` has the name of each part of `Rows.others`, and its width.
    recipe: Recipe | None = fitted()
    widths: tuple[tuple[Any, int], ...] = setting(())
    candidates: Any = parameter(default=None, kw_only=True, repr=False)
    # By candidate: its weight and its held-out score. Then that of the blend, and why any failed.
    weights: Any = fitted()
    scores: Any = fitted()
    blend: Blend | None = fitted()
    held_out: Any = fitted(np.nan)
    failures: tuple[tuple[str, str], ...] = setting(())
    # For each of `_input_names`, how far the forecast moves if it is shuffled.
    influence: Any = fitted()
    # For each column of `Rows.others`, the variance of its effect on the candidates' scale.
    variances: Any = fitted()

    def __check_init__(self) -> None:
        check_bounds(self.lower, self.upper, False)
        if not 0 < self.effort < math.inf:
            raise ValueError(f"effort must be a positive number, but got {self.effort}")

    def _as_table(self, x: Any) -> Any:
        return x if is_table(x) else {"members": x}

    def _input_names(self) -> list[Any]:
        """The names of all that the forecast depends on."""
        roles = ["members"] * bool(self.members) + [self.station] * (self.station is not None)
        return roles + [name for name, _ in self.widths]

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        model = self._settled(xs)
        rows = jax.tree.map(lambda *parts: np.concatenate(parts), *map(model._rows, xs))
        may_root = self.lower is not None and self.upper is None
        recipe = learn(rows, self.lower, may_root, model.cycles)
        widths = tuple((name, part.shape[1]) for name, part in model._columns(xs[0]).items())
        special = [("lead",)] * (model.lead is not None) + [(name,) for name in model.cycles]
        meanings = zip([*model.predictors, *special], widths, strict=True)
        roles = [role for role, (_, width) in meanings for _ in range(width)]
        table = recipe.table(jax.tree.map(lambda part: np.where(np.isinf(part), 0, part), rows))
        table["site"] = np.maximum(table["site"], 0)  # So that −1 stays unknown to them.
        upper = None if self.upper is None else self.upper - (self.lower or 0.0)
        bounds = None if self.lower is None else 0.0, upper
        named = {f"x{i}": role for i, role in enumerate(roles)}
        found = suitable(table, named, len(rows.station) / len(xs), bounds, self.effort)
        blank = [np.full(len(rows.station), np.nan)]
        candidates = {name: each.__bind__([table], blank)[0] for name, each in found.items()}
        model = replace(model, recipe=recipe, widths=widths, candidates=candidates, weights=None)
        return model, [censor(y, self.lower, self.upper, False) for y in ys]

    def __encode__(self, x: Any) -> tuple[Rows, dict[str, Any], Any]:
        if self.recipe is None:
            raise ValueError("this Auto has learnt nothing yet; fit it first")
        if is_traced(x):
            raise TypeError("an Auto in another model must be given that model's table as it is")
        rows = self._rows(x)
        for part in filter(lambda part: part is not None, rows[:2]):
            if len(found := np.argwhere(np.isinf(part))):
                raise ValueError(f"x is infinite at row {found[0, 0]}; mark a gap with NaN")
        return self._encoded(self.recipe, rows)

    def _made_up_inputs(self) -> Any:
        recipe, width = cast(Recipe, self.recipe), sum(width for _, width in self.widths)
        members, others = (
            np.ones((1, min(n, 10**5))) if n else None for n in (recipe.width, width)
        )
        return self._encoded(recipe, Rows(members, others, np.zeros(1, np.int32), np.zeros(1)))

    def _encoded(self, recipe: Recipe, rows: Rows) -> tuple[Rows, dict[str, Any], Any]:
        table = recipe.table(rows)
        own = {name: each.__encode__(table) for name, each in self.candidates.items()}
        return rows, own, None if rows.others is None else recipe.novelty(rows.others)

    def __features__(self, inputs: Any) -> tuple[Any, Array]:
        rows, own, novelty = inputs
        found = {name: each.__features__(own[name])[0] for name, each in self.candidates.items()}
        usable = jnp.ones(len(rows.station), bool)
        usable &= True if rows.members is None else ~jnp.isnan(rows.members).all(1)
        return (found, usable, novelty), usable

    def domains(self) -> dict[str, Domain]:
        return {}

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        plain = self.candidates["climatology"]
        plain = plain.start(features[0]["climatology"], y - (self.lower or 0.0), weights)
        blend = Blend(self.lower, self.upper, 1.0, jnp.zeros(4))
        candidates = self.candidates | {"climatology": plain}
        return replace(self, candidates=candidates, weights={"climatology": 1.0}, blend=blend)

    def __forecast__(self, features: Any) -> Distribution:
        if self.weights is None or self.blend is None:
            raise ValueError("this Auto has learnt nothing yet; fit it first")
        own, usable, novelty = features
        total = jnp.where(usable, 0.0, jnp.nan)[:, None] + jnp.zeros(len(LEVELS))
        for name, weight in self.weights.items():

            def added(total: Array, name: str = name, weight: Array = weight) -> Array:
                return total + weight * quantiles_of(self.candidates[name].__forecast__(own[name]))

            total = jax.lax.cond(weight > 0, added, lambda total: total, total)
        if novelty is not None and self.variances is not None:
            total = widened(total, novelty**2 @ self.variances)
        return self.blend(total)

    def __solver__(self, score: Score) -> solvers.Solver:
        return Search()

    def params(self) -> dict[str, Any]:
        if self.scores is None:
            return {}
        found = {"held_out": self.held_out}
        for name in sorted(self.weights):
            found |= {f"{name}.held_out": self.scores[name], f"{name}.weight": self.weights[name]}
        return found | {
            f"influence.{name}": self.influence[i] for i, name in enumerate(self._input_names())
        }

    def __summary__(self) -> list[str] | None:
        if self.scores is None:
            return None
        ranked = sorted(self.weights, key=lambda name: (-self.weights[name], self.scores[name]))
        scores = {name: self.scores[name] for name in ranked} | {"combined": self.held_out}
        columns = {"held-out score": scores, "weight": self.weights | {"combined": np.nan}}
        lines = parameter_table(columns, (".5g", ".3f")) + self.review()
        order = np.argsort(-np.asarray(self.influence), kind="stable")
        moves = {str(self._input_names()[i]): self.influence[i] for i in order[:_MOST_LISTED]}
        lines += ["", "How far the forecast moves, in the units of y, if an input is shuffled:"]
        lines += parameter_table({"": moves}, (".3g",))[1:]
        return lines + [f"and {len(order) - len(moves)} more in params"] * (len(order) > len(moves))

    def review(self) -> list[str]:
        return [
            f"the candidate {name!r} failed and was left out: {why}" for name, why in self.failures
        ]
