"""What a fit returns."""

import dataclasses
import math
import operator
import warnings
from typing import Any, Self, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions.ensemble import Ensemble, is_point
from scorefit.fitting.holders import (
    advance,
    encoded,
    features_of,
    forecast_of,
    predicted,
    predicted_from,
    renewed,
)
from scorefit.fitting.model import FitWarning, Model, Plain, with_rows_of
from scorefit.fitting.online.timeline import Continuing, Timeline, timeline_of
from scorefit.fitting.problem import outliers
from scorefit.fitting.problem.batch import Batch, model_at
from scorefit.fitting.problem.objective import as_loss, is_whole_series, score_name
from scorefit.fitting.problem.records import (
    Problem,
    Record,
    bind,
    bind_many,
    by_problem,
    stack_inputs,
)
from scorefit.fitting.results import saved_score
from scorefit.fitting.results.failures import raise_if_failed
from scorefit.fitting.results.tables import parameter_table, range_table, tally
from scorefit.fitting.results.uncertainty import Deferred, Uncertainty
from scorefit.fitting.saving.codec import is_ours
from scorefit.fitting.saving.inspection import check_model, is_numeric, require
from scorefit.fitting.solvers import outcome
from scorefit.fitting.solvers.base import Solution
from scorefit.fitting.solvers.choice import Settings, solver_of
from scorefit.fitting.solvers.gradient import Newton
from scorefit.runtime.arrays import Data
from scorefit.runtime.compiled import Packed, compiled, double_precision
from scorefit.scores.rule import Score

COUNTS = ("loss", "status", "cases", "skipped", "steps")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult(Continuing):
    """A fitted model and how the fit went.

    After `fit_many`, every attribute but `score` and `metadata` has a value for each problem, and
    `result[i]` is the fit of one.

    Attributes:
        model: The fitted model.
        params: Its parameters by name, in the units of the data.
        loss: The weighted mean score of the training cases, without any penalty.
        status: `"converged"`, or why not: `"stalled"` if no step lowers the loss though the
            gradient is not small, `"out of steps"`, `"stopped early"` by the held-out score, or
            `"too few cases"` for the parameters. From `fit_many` it may also be `"no cases"`,
            `"infinite input"` or `"score not finite"`. A solver that takes a planned number of
            steps says `"trained"`.
        cases: How many cases were scored.
        skipped: How many were left out for a missing value.
        steps: How many steps the optimiser took from the best start.
        score: The name of the score.
        metadata: Anything that JSON can hold, saved with the result.
    """

    model: Any
    params: dict[str, Any]
    loss: Any
    status: Any
    cases: Any
    skipped: Any
    steps: Any
    score: str
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)
    uncertainty: Any = None
    # The score itself or, in a file, what `saved_score` makes of it.
    scoring: Any = None
    timeline: Timeline | None = None

    @property
    def _one_model(self) -> Model:
        return model_at(self.model, 0) if np.ndim(self.loss) else self.model

    def predict(self, x: Data) -> Any:
        """The forecast for new inputs. After `fit_many`, `x` has problems on its leading axis.

        A model that runs through time goes on from its state, if the dates follow on from `latest`.
        """
        if (continued := self._continued(x)) is not None:
            return continued
        model, trained = self._one_model, np.min(self.cases + self.skipped)
        if np.ndim(self.loss) == 0:
            return with_rows_of(x, predicted(model, encoded(model, x, trained)))
        first, *others = by_problem(x, len(self.loss), "x")
        inputs = [encoded(model, first, trained), *(encoded(model, each) for each in others)]
        with double_precision():
            stacked = stack_inputs(inputs, None)
        return predict_each(self.model, stacked)

    def _advanced(self, x: Data, state: Any) -> tuple[Any, Any]:
        return advance(self.model, x, state)

    def _predicted_from(self, x: Data, state: Any) -> Any:
        return predicted_from(self.model, x, state)

    def refit(
        self,
        x: Data,
        y: ArrayLike | None = None,
        score: Score | None = None,
        weights: ArrayLike | None = None,
        **options: Any,
    ) -> "FitResult":
        """Fit again from the fitted values, by the same score unless another is given.

        The model keeps its form: its terms, levels, knots, stations, scaling and snowfall. What it
        works out from the data directly, such as BMA's bias correction and the training range, is
        renewed. The arguments are those of `fit`, or of `fit_many` for its result. Only the one
        start is tried, unless `starts` is given, and `metadata` is kept.

        After `load`, the score and its options come from the file. A score of your own is code, so
        pass it again; so too a score with options, if the file lacks the field `scoring`.
        """
        settings, many = Settings(**options), np.ndim(self.loss) > 0
        model, found = (bind_many if many else bind)(self._one_model, x, y, weights, False)
        records: Any = found if many else [found]
        models = [each.model for each in self] if many else [model]  # type: ignore[attr-defined]
        if len(records) != len(models):
            raise ValueError(
                f"this result has {len(models)} fits, but the data have {len(records)}"
            )
        score = score or self._score_again(records[0].inputs)
        with double_precision():
            problems = [
                Problem(*pair, as_loss(score)) for pair in zip(models, records, strict=True)
            ]
            begun = Batch(problems).models().value
        models = [renewed(each, model_at(begun, i)) for i, each in enumerate(models)]
        if many:
            result = of_many(settings.solve(models, records, score, warm=True), score)
        else:
            result = of_one(models[0], records[0], score, settings, x, warm=True)
        return result.with_metadata(**self.metadata)

    def _score_again(self, inputs: Any) -> Score:
        """The score of the fit, also after loading. `inputs` are any encoded ones."""
        if callable(self.scoring):
            return self.scoring
        forecast = predicted(self._one_model, inputs)
        several = isinstance(forecast, Ensemble) and not is_point(forecast)
        return saved_score.restored(self.score, self.scoring, several)

    def __getitem__(self, problem: Any) -> Self:
        """The fit of one of the problems of `fit_many`; or else this fit with `model[problem]`."""
        if np.ndim(self.loss) == 0:
            if not hasattr(self.model, "__getitem__"):
                raise TypeError("only the result of fit_many holds several fits")
            part = self.model[problem]
            params = {name: np.asarray(value)[()] for name, value in part.params().items()}
            return dataclasses.replace(self, model=part, params=params, timeline=None)
        index = operator.index(problem)

        def pick(values: np.ndarray) -> Any:
            return values[index].item() if values.ndim == 1 else values[index]

        return dataclasses.replace(
            self,
            model=model_at(self.model, index),
            params={name: pick(values) for name, values in self.params.items()},
            **{name: pick(getattr(self, name)) for name in COUNTS},
        )

    @property
    def covariance(self) -> np.ndarray:
        """The estimated covariance of all values in `params`, flattened in order.

        It is the inverse Hessian for the log score, and the sandwich for other scores and for
        penalised fits. For a model that runs through time it is the sandwich, with Newey-West lags
        for related errors. Weights count cases, so a weight of 2 is a repeated row.
        """
        return self._uncertainty("standard errors").covariance

    @property
    def standard_errors(self) -> dict[str, Any]:
        """The standard error of each parameter by name, from `covariance`.

        They are worked out on first use, for a single fit of up to 100 parameters that converged,
        by a score of each case. Where they are slow to work out, as for watershed models,
        `summary` and `save` have them only after you have asked for them here.

        NaN marks a value that is on a bound, not fitted, or not identified by the data, and any
        value of a loss without curvature, such as the absolute error.
        """
        errors, found = np.sqrt(np.diag(self.covariance)), {}
        for name, value in self.params.items():
            part, errors = errors[: np.size(value)], errors[np.size(value) :]
            found[name] = part.reshape(np.shape(value)) if np.ndim(value) else part.item()
        return found

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of a fit by `log_score`."""
        if self.score != "log_score":
            raise ValueError(
                f"a likelihood, AIC and BIC need a fit by log_score, but this is by {self.score}; "
                "compare such fits with cross_validate"
            )
        return cast(float, self._uncertainty("a likelihood, AIC and BIC").log_likelihood)

    @property
    def aic(self) -> float:
        """Akaike's criterion, for a fit by `log_score`.

        Parameters on a bound, such as a lasso's zeros, are not counted. Nor is a bias correction
        that BMA makes before its fit.
        """
        return -2 * self.log_likelihood + 2 * self._uncertainty("AIC").degrees_of_freedom

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with parameters counted as for `aic`."""
        deviance, found = -2 * self.log_likelihood, self._uncertainty("BIC")
        return deviance + math.log(found.total_weight) * found.degrees_of_freedom

    def _uncertainty(self, wanted: str) -> Uncertainty:
        if self.uncertainty is None:
            raise ValueError(
                f"this result has no {wanted}: they need a single fit of at most 100 parameters by "
                "a score of each case, and are saved only if summary() shows them"
            )
        if not self.converged:
            raise ValueError(f"there are no {wanted}, as the fit did not converge: {self.status}")
        return getattr(self.uncertainty, "value", self.uncertainty)

    def _has_standard_errors(self, also_if_quick: bool) -> bool:
        if self.uncertainty is None or not self.converged:
            return False
        if isinstance(self.uncertainty, Uncertainty) or "value" in vars(self.uncertainty):
            return True
        return also_if_quick and self.uncertainty.is_quick

    def _for_saving(self) -> Self:
        found = self._uncertainty("standard errors") if self._has_standard_errors(True) else None
        scoring = (
            saved_score.options_to_save(self.scoring) if callable(self.scoring) else self.scoring
        )
        return dataclasses.replace(super()._for_saving(), uncertainty=found, scoring=scoring)

    def _check(self) -> None:
        shape = np.shape(self.loss)
        for name in COUNTS:
            value = getattr(self, name)
            sound = np.asarray(value).dtype.kind == "U" if name == "status" else is_numeric(value)
            require(sound and np.shape(value) == shape and len(shape) < 2, f"{name} is not valid")
        require(all(map(is_numeric, self.params.values())), "params must be numbers")
        require(isinstance(self.scoring, dict | bool | None), "scoring is not valid")
        if self.uncertainty is not None:
            size = sum(map(np.size, self.params.values()))
            require(
                self.uncertainty.covariance.shape == (size, size), "covariance does not fit params"
            )
        if shape:
            arrays = [*Packed(self.model).arrays, *self.params.values()]
            require(all(np.shape(a)[:1] == shape for a in arrays), "its fits differ in number")
        check_model(model := self._one_model)
        if is_ours(type(model)) and not isinstance(model, Plain):
            found = jax.eval_shape(lambda model: dict(model.value.params()), Packed(model))
            shapes = {name: np.shape(value)[len(shape) :] for name, value in self.params.items()}
            require(shapes == {k: v.shape for k, v in found.items()}, "params are not the model's")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._for_saving())

    def summary(self) -> str:
        """The fit as a table for people to read.

        It has standard errors, unless they take long and have not been asked for yet.
        """
        return self._describe(self._has_standard_errors(True))

    def _describe(self, with_errors: bool) -> str:
        skipped = int(np.sum(self.skipped))
        cases = f"{int(np.sum(self.cases)):,} cases"
        cases += f" ({skipped:,} more skipped for missing values)" if skipped else ""
        lines = [f"{type(self.model).__name__} fitted by {self.score} to {cases}"]
        if np.ndim(self.loss):
            values = {f"mean {self.score}": self.loss, **self.params}
            table = range_table(values, np.flatnonzero(np.isfinite(self.loss)))
            return "\n".join([*lines, tally(self.status, "problems"), *table])
        lines.append(f"mean {self.score} {self.loss:.7g}; {self.status}")
        if (own := self.model.__summary__()) is not None:
            return "\n".join([*lines, "", *own])
        if not with_errors:
            return "\n".join([*lines, "", *parameter_table({"estimate": self.params})])
        if self.score == "log_score":
            criteria = f"AIC {self.aic:.7g}, BIC {self.bic:.7g}"
            lines.append(f"log-likelihood {self.log_likelihood:.8g}, {criteria}")
        errors = self.standard_errors
        with np.errstate(all="ignore"):
            ratios = {name: np.divide(value, errors[name]) for name, value in self.params.items()}
        columns = {"estimate": self.params, "std. error": errors, "z": ratios}
        note = f"Standard errors: {self._uncertainty('standard errors').method}."
        if np.isnan(np.diag(self.covariance)).any():
            note += " A blank one is on a bound, not fitted, or not identified."
        return "\n".join([*lines, "", *parameter_table(columns, (".7g", ".4g", ".2f")), "", note])

    def __repr__(self) -> str:
        return self._describe(self._has_standard_errors(False))


def of_many(found: Solution, score: Score) -> FitResult:
    """The result of several problems."""
    counts, loss = {name: getattr(found, name) for name in COUNTS}, as_loss(score)
    return FitResult(
        found.model, dict(found.params), score=score_name(loss), scoring=loss, **counts
    )


def of_one(
    model: Model, record: Record, score: Score, settings: Settings, x: Data, warm: bool = False
) -> FitResult:
    """Fit one problem. What a batch would only note in `status` raises or warns here."""
    remarks, found = outliers.remarks(record), settings.solve([model], [record], score, warm)
    result = of_many(found, score)[0]
    raise_if_failed(result.status, record, result.scoring, found.prepared)
    if result.status not in outcome.AS_PLANNED and not settings.by_descent:
        remarks.insert(0, f"the fit did not converge: {result.status}")
    for remark in (*remarks, *result.model.review()):
        warnings.warn(remark, FitWarning, stacklevel=3)
    result = dataclasses.replace(result, timeline=timeline_of(result.model, x))
    smooth = (solver_of(model, result.scoring) or Newton()).by_gradient
    stopped = getattr(settings.solver(model, result.scoring).by_gradient, "validation", 0)
    if smooth is None or stopped or is_whole_series(result.scoring):
        return result
    deferred = Deferred(
        Problem(result.model, record, result.scoring, warm=True), smooth, found.prepared
    )
    return dataclasses.replace(result, uncertainty=deferred) if deferred.is_possible else result


@compiled(keep_digits=True)
def predict_each(models: Any, inputs: Any) -> Any:
    """The forecasts of stacked models, each from its own encoded inputs."""

    def one(model: Packed, inputs: Any) -> Packed:
        forecast = forecast_of(model.value, features_of(model.value, inputs)[0])
        # A parameter that a problem's cases share must not end up on the axis of the cases.
        return Packed(forecast[...] if hasattr(forecast, "batch_shape") else forecast)

    return jax.vmap(one)(Packed(models), inputs).value
