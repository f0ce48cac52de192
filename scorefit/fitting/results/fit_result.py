"""What a fit returns."""

import dataclasses
import math
import operator
import os
from typing import Any, Self, cast

import jax
import numpy as np

from scorefit.fitting.model import encoded, predict, warn_if_cold
from scorefit.fitting.problem.records import by_problem, stack_inputs
from scorefit.fitting.results.tables import parameter_table, range_table, tally
from scorefit.fitting.results.uncertainty import Uncertainty
from scorefit.fitting.saving import storage
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.solvers import outcome
from scorefit.runtime.compiled import Packed, compiled, double_precision


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult(Storable):
    """A fitted model and how the fit went.

    After `fit_many`, every attribute but `score` and `metadata` has a value for each problem, and
    `result[i]` is the fit of one.

    Attributes:
        model: The fitted model.
        params: Its parameters by name, in the units of the data.
        loss: The weighted mean score of the training cases, without any penalty.
        status: `"converged"`, or why not: `"stalled"`, `"out of steps"`, `"stopped early"` or
            `"too few cases"`; from `fit_many` also `"no cases"`, `"infinite input"` or
            `"score not finite"`.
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

    @property
    def converged(self) -> Any:
        """Whether the gradient, projected at bounds, is negligible."""
        return self.status == outcome.CONVERGED

    def predict(self, x: Any) -> Any:
        """The forecast for new inputs. After `fit_many`, `x` has problems on its leading axis."""
        if np.ndim(self.loss) == 0:
            forecast = predict(self.model, x)
            if getattr(self.model, "_timestep", None):
                warn_if_cold(self.model, forecast.batch_shape[0], self.cases + self.skipped)
            return forecast
        first = self[0].model
        inputs = [encoded(first, part) for part in by_problem(x, len(self.loss), "x")]
        with double_precision():
            stacked = stack_inputs(inputs, None)
        forecast = predict_each(self.model, stacked)
        if first._timestep:
            warn_if_cold(first, forecast.batch_shape[1], np.min(self.cases + self.skipped))
        return forecast

    def __getitem__(self, problem: int) -> Self:
        """The fit of one of the problems of `fit_many`."""
        if np.ndim(self.loss) == 0:
            raise TypeError("only the result of fit_many holds several fits")
        index = operator.index(problem)

        def pick(values: np.ndarray) -> Any:
            return values[index].item() if values.ndim == 1 else values[index]

        names = ("loss", "status", "cases", "skipped", "steps")
        return dataclasses.replace(
            self,
            model=jax.tree.map(lambda leaf: np.asarray(leaf[index]), Packed(self.model)).value,
            params={name: pick(values) for name, values in self.params.items()},
            **{name: pick(getattr(self, name)) for name in names},
        )

    def with_metadata(self, **items: Any) -> Self:
        """A copy with more entries in `metadata`."""
        return dataclasses.replace(self, metadata={**self.metadata, **items})

    @property
    def covariance(self) -> np.ndarray:
        """The estimated covariance of all values in `params`, flattened in order.

        It is the inverse Hessian for the log score, and the sandwich for other scores and for
        penalised fits. For a model that runs through time, the sandwich allows for related errors.
        """
        return self._uncertainty("standard errors").covariance

    @property
    def standard_errors(self) -> dict[str, Any]:
        """By name. NaN marks a value on a bound, not fitted, or not identified by the data."""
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
        """Akaike's criterion. Parameters on a bound, such as a lasso's zeros, are not counted."""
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

    def _is_assessed(self, also_if_quick: bool) -> bool:
        if self.uncertainty is None or not self.converged:
            return False
        if isinstance(self.uncertainty, Uncertainty) or "value" in vars(self.uncertainty):
            return True
        return also_if_quick and self.uncertainty.is_quick

    def _for_saving(self) -> Self:
        found = self._uncertainty("standard errors") if self._is_assessed(True) else None
        return dataclasses.replace(self, uncertainty=found)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._for_saving())

    def summary(self) -> str:
        """The fit as a table for people to read.

        It has standard errors, unless they take long and have not been asked for yet.
        """
        return self._describe(self._is_assessed(True))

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

    def save(self, path: str | os.PathLike) -> None:
        """Write the result as JSON. If that fails, a file that was there is left as it was."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return self._describe(self._is_assessed(False))


@compiled(keep_digits=True)
def predict_each(models: Any, inputs: Any) -> Any:
    """The forecasts of stacked models, each from its own encoded inputs."""

    def one(model: Packed, inputs: Any) -> Packed:
        forecast = model.value._forecast(model.value._features(inputs))
        # A parameter that a problem's cases share must not end up on the axis of the cases.
        return Packed(forecast[...] if hasattr(forecast, "batch_shape") else forecast)

    return jax.vmap(one)(Packed(models), inputs).value
