"""What a fit returns."""

import dataclasses
import operator
import os
from typing import Any, Self

import jax
import numpy as np

from scorefit.fitting import outcome, storage
from scorefit.fitting.codec import Storable
from scorefit.fitting.model import predict
from scorefit.fitting.records import by_problem, stack_inputs
from scorefit.numerics.compiled import Packed, compiled, double_precision


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult(Storable):
    """A fitted model and how the fit went. From `fit_many`, each has a value for each problem.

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

    @property
    def converged(self) -> Any:
        """Whether the gradient, projected at bounds, is negligible."""
        return self.status == outcome.CONVERGED

    def predict(self, x: Any) -> Any:
        """The forecast for new inputs. After `fit_many`, `x` has problems on its leading axis."""
        if np.ndim(self.loss) == 0:
            return predict(self.model, x)
        first = self[0].model
        inputs = [first.encode(part) for part in by_problem(x, len(self.loss), "x")]
        with double_precision():
            stacked = stack_inputs(inputs, None)
        return _predict_each(self.model, stacked)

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

    def summary(self) -> str:
        """The fit as a table for people to read."""
        skipped = int(np.sum(self.skipped))
        cases = f"{int(np.sum(self.cases)):,} cases"
        cases += f" ({skipped:,} more skipped for missing values)" if skipped else ""
        title = f"{type(self.model).__name__} fitted by {self.score} to {cases}"
        if np.ndim(self.loss) == 0:
            lines = [title, f"mean {self.score} {self.loss:.7g}; {self.status}", ""]
            return "\n".join(lines + _table(("estimate",), self.params, lambda value: [value]))
        kinds, counts = np.unique(self.status, return_counts=True)
        ends = ", ".join(f"{count:,} {kind}" for kind, count in zip(kinds, counts, strict=True))
        lines = [title, f"{len(self.loss):,} problems: {ends}"]
        if (sound := np.isfinite(self.loss)).any():
            values = {f"mean {self.score}": self.loss, **self.params}
            spread = {k: np.quantile(v[sound], [0, 0.5, 1], axis=0) for k, v in values.items()}
            lines += ["", *_table(("least", "median", "greatest"), spread, list)]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result as JSON. If that fails, a file that was there is left as it was."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return self.summary()


def _table(headings: tuple[str, ...], values: dict[str, Any], columns_of: Any) -> list[str]:
    rows = [("", *headings)]
    for name, value in values.items():
        columns = [np.asarray(column) for column in columns_of(value)]
        if columns[0].size > 64:
            rows.append((name, f"({columns[0].size:,} values)"))
            continue
        for index in np.ndindex(columns[0].shape):
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            rows.append((label, *(f"{column[index]:.7g}" for column in columns)))
    width = max(len(row[0]) for row in rows)
    return [row[0].ljust(width) + "".join(f"{cell:>16}" for cell in row[1:]) for row in rows]


@compiled(keep_digits=True)
def _predict_each(models: Any, inputs: Any) -> Any:
    def one(model: Packed, inputs: Any) -> Packed:
        forecast = model.value.forecast(model.value.features(inputs))
        # A parameter that a problem's cases share must not end up on the axis of the cases.
        return Packed(forecast[...] if hasattr(forecast, "batch_shape") else forecast)

    return jax.vmap(one)(Packed(models), inputs).value
