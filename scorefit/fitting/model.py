"""What `fit` asks of a model."""

import abc
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.forecast import Forecast
from scorefit.fitting.problem.coordinates import named_parameters
from scorefit.numerics.domains import Domain, declared_domains, parameter, real
from scorefit.runtime.arrays import as_floats, replace, unmasked
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import Labels, check_labels
from scorefit.runtime.missing_codes import screening


@dataclasses.dataclass(frozen=True)
class Search:
    """How the default optimiser should look for a model's best parameters.

    Attributes:
        starts: How many starting points to try. The first is the model's own proposal; the
            others fill bounded parameters by a Latin hypercube and scatter the rest around it.
        curvature: `"hessian"` is exact. `"gauss-newton"` needs only first, forward-mode
            derivatives of the model. `"secant"` (BFGS) needs only gradients.
        hops: How many more starts to make by redrawing a few parameters of the best point.
        scatter: The standard deviation of the scatter, in standardised coordinates.
        newton_limit: Beyond this many parameters a Hessian costs more than the steps that it
            saves, and L-BFGS takes over.
        training: Arguments of `fit`, an `optimizer` among them, for when the user gives none.
        race: Whether to drop the worse half of the starts every few Newton steps. It suits a
            model that is slow to run.
    """

    starts: int = 1
    curvature: Literal["hessian", "gauss-newton", "secant"] = "hessian"
    hops: int = 0
    scatter: float = 1.0
    newton_limit: int = 100
    training: dict[str, Any] | None = None
    race: bool = False


class Solved(NamedTuple):
    """A fit that a model has made by itself: the fitted model, and what `FitResult` reports."""

    model: Any
    loss: float
    converged: bool
    steps: int
    cases: int


def _as_numbers(value: Any, name: str) -> Any:
    """Whole numbers stay whole, since a model may use them as indices."""
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "iub":
        return as_floats(value, name)
    return value if isinstance(value, jax.Array) else unmasked(value, np.nan)


class Model(eqx.Module):
    """A pytree that maps inputs to a forecast. Subclass it to fit a model of your own.

    Declare each parameter with `parameter`, and define `__call__`. The other methods and the two
    flags below have defaults, which you may override. JAX traces every method but `review`.

    A ready-made model's settings are those that its docstring lists. Its other fields hold the
    state of a fit and are private: read the fitted values from `params`.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> class Line(sf.Model):
        ...     slope: float = sf.parameter(sf.domains.real, default=0.0)
        ...     scale: float = sf.parameter(sf.domains.positive, default=1.0)
        ...
        ...     def __call__(self, x):
        ...         return sf.Normal(self.slope * x, self.scale)
        >>> fitted = sf.fit(Line(), np.ones(2), np.array([1.0, 3.0]), score=sf.log_score)
        >>> round(fitted.params["slope"], 3), round(fitted.params["scale"], 3)
        (2.0, 1.0)
    """

    sequential: ClassVar[bool] = False
    """Whether a case depends on the ones before it, so that none may be left out or moved."""

    paddable: ClassVar[bool] = False
    """Whether every array of `x` has a row for each case, and more rows change no earlier forecast.

    Records of similar lengths then share a compilation, and `fit_many` solves them together.
    """

    __getattribute__ = object.__getattribute__  # For speed, as in `Forecast`.

    @abc.abstractmethod
    def __call__(self, x: Any) -> Any:
        """The forecast of each case. In a fit, a DataFrame arrives as a dict of its columns."""

    def start(self, x: Any, y: Array, weights: Array, /) -> Self:
        """A copy with starting values proposed from the data; by default, the model as it is.

        Cases that are not scored have weight 0 and a finite stand-in observation.
        """
        return self

    def domains(self) -> dict[str, Domain]:
        """The fields to fit, with their domains. Override it to fix or bound parameters."""
        return declared_domains(self)

    def penalty(self) -> Array | float:
        """A term added to the mean score while fitting."""
        return 0.0

    def params(self) -> dict[str, Any]:
        """The values that a result reports, by name; by default, the fields that are fitted."""
        return named_parameters(self)

    def review(self) -> list[str]:
        """Remarks on the fitted values, each of which `fit` gives as a `FitWarning`."""
        return []

    # The rest are private hooks for the ready-made models. The first five run on the host.

    @property
    def _timestep(self) -> float | None:
        """The days in a row, for a model whose stores take months to forget how they began."""
        held = (getattr(self, field.name) for field in dataclasses.fields(self))
        steps = (part._timestep for part in held if isinstance(part, Model))
        return next(filter(None, steps), None)

    def _bind(self, x: Any, y: Any) -> tuple[Self, Any]:
        """Settle what depends on the training table; return the model and `y`."""
        return self, y

    def _bind_many(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        """Like `_bind`, for problems that must end up with one shape of model."""
        bound = [self._bind(x, y) for x, y in zip(xs, ys, strict=True)]
        return bound[0][0], [y for _, y in bound]

    def _encode(self, x: Any) -> Any:
        """Check `x` and turn it into a pytree of arrays with cases on axis 0."""
        if hasattr(x, "columns"):
            return {name: _as_numbers(x[name], f"column {name!r}") for name in x.columns}
        if isinstance(x, dict):
            return {name: self._encode(value) for name, value in x.items()}
        if isinstance(x, tuple):
            return tuple(self._encode(value) for value in x)
        return x if x is None else _as_numbers(x, "x")

    def _presolve(
        self, inputs: Any, y: Any, weights: Any, score: Callable[..., Array], settings: Any
    ) -> "Self | Solved | None":
        """A search of the model's own for a single `fit`; None if it has none.

        The arguments are NumPy arrays with any NaN still in, and `fit`'s `settings`, such as
        `settings.seed`. A model that is returned takes the place of `start` and of all other
        starts. After `Solved`, nothing is compiled at all.
        """
        return None

    def _features(self, inputs: Any) -> Any:
        """The part of the work that no parameter affects. A fit does it once, for `start` too."""
        return inputs

    def _forecast(self, features: Any) -> Any:
        """The forecast of each case, from its features."""
        return self(features)

    def _usable(self, features: Any) -> Array:
        """Which cases have the inputs that a forecast needs; by default, those with no NaN."""
        complete = jnp.asarray(True)
        leaves = jax.tree.leaves(features)
        for leaf in leaves:
            if leaf.ndim and len(leaf) == max(len(other) for other in leaves if other.ndim):
                complete &= ~jnp.isnan(leaf).any(axis=tuple(range(1, leaf.ndim)))
        return complete

    def _strata(self, features: Any) -> Array | None:
        """A label for each case, if `validation` should hold out the end of each label's cases."""
        return None

    def _search(self, score: Callable[..., Array]) -> Search:
        """How to search when fitting by `score`."""
        return Search()

    def _coarse(self) -> Self:
        """A quicker, less exact copy on which to compare starts; the best is finished on this one.

        It is traced, and costs no second compilation if it differs only in its arrays. By default,
        the models that this one holds are made coarse.
        """
        held = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        rough = {name: part._coarse() for name, part in held.items() if isinstance(part, Model)}
        changed = {name: part for name, part in rough.items() if part is not held[name]}
        return replace(self, **changed) if changed else self


class StagedModel(Model):
    """A model whose call is `_encode`, `_features` and `_forecast` in turn, with one y a case."""

    paddable: ClassVar[bool] = True

    def __call__(self, x: Any) -> Any:
        return predict(self, x)

    @abc.abstractmethod
    def _forecast(self, features: Any) -> Any:
        """The forecast of each case, from its features."""


class Plain(Model):
    """Any callable pytree, such as an Equinox network, with all its real arrays as parameters."""

    module: Any = parameter(real)

    def __call__(self, x: Any) -> Any:
        return self.module(x)

    def params(self) -> dict[str, Any]:
        return {name.removeprefix("module."): value for name, value in super().params().items()}


def as_model(model: Any) -> Model:
    """The model itself, or a wrapper around a pytree that can be called."""
    if isinstance(model, type):
        raise TypeError(f"fit needs a model, not its class: write {model.__name__}()")
    if isinstance(model, Model):
        return model
    if not callable(model):
        raise TypeError(f"fit needs a model as its first argument, but got {type(model).__name__}")
    return Plain(model)


def predict(model: Model, x: Any) -> Any:
    """A model's forecast for the user's `x`, compiled and with all its digits."""
    return with_rows_of(x, _predict(model, encoded(model, x)))


def encoded(model: Any, x: Any) -> Any:
    """The user's `x` for a forecast, with its labels and codes checked as for a fit."""
    check_labels("predict", {"x": x})
    with screening(x=x) as (x,):
        return model._encode(x)


def warn_if_cold(model: Any, rows: int, trained: int | None = None) -> None:
    """Warn of a run that is shorter than a year, unless the training record was no longer."""
    step = getattr(model, "_timestep", None)
    if step and rows < min(365 / step, trained or np.inf):
        warnings.warn(
            f"the run starts from the model's default stores, and {rows * step:g} days are too few "
            "for them to settle, so the flows may be far off; put a year of earlier forcing "
            "before these rows as a warm-up",
            stacklevel=3,
        )


def with_rows_of(x: Any, forecast: Any) -> Any:
    """A new forecast, which from now on knows the labels of the table's rows."""
    if hasattr(x, "iloc") and isinstance(forecast, Forecast):
        return replace(forecast, _labels=Labels((x.index,)))
    return forecast


@compiled(keep_digits=True)
def _predict(model: Model, inputs: Any) -> Any:
    return model._forecast(model._features(inputs))
