"""The contract between a model and `fit`."""

import contextvars
import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.forecast import Forecast
from scorefit.distributions.padding import first_cases
from scorefit.fitting.inputs import Inputs, as_declared, columns_read, merged
from scorefit.fitting.problem.coordinates import entries, path_name
from scorefit.numerics.domains import Domain, declared_domains, parameter, real
from scorefit.runtime.arrays import Data, PyTree, replace
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import Labels, check_labels
from scorefit.runtime.lengths import can_pad, lengthened, standard_length
from scorefit.runtime.missing_codes import screening
from scorefit.runtime.printing import readable
from scorefit.scores.rule import Score

if TYPE_CHECKING:
    from scorefit.fitting.solvers.base import Solver

M = TypeVar("M", bound="Model")
# A model gives a forecast, or an array of point forecasts.
Prediction = Forecast | Array

# While a holder is called in a fit, `holders` intercepts the calls of the models that it holds.
# The key is a model's id, and whether the call is `Model.__call__`, which runs the three stages.
# An answer of None leaves the call to the model.
Answers = Mapping[tuple[int, bool], Callable[[Any], Any]]
answers = contextvars.ContextVar[Answers | None]("answers", default=None)


RENEWED = {"renewed": True}
"""The metadata of a field that `start` works out from the data, and that `refit` must renew."""

PADDED = {"padded": True}
"""The metadata of a field whose arrays have sizes that the fit decides, such as a list of trees.

To stack several fits, the last entry on any axis is repeated, which must change no forecast.
"""


class FitWarning(UserWarning):
    """A fit gave a result, but there is something about it that the user should know."""


class _AnyPartSequential:
    def __get__(self, model: "Model | None", owner: type) -> bool:
        return model is not None and any(part.sequential for part in parts(model).values())


class Model(eqx.Module):
    """A pytree that maps inputs to a forecast. Subclass it to fit a model of your own.

    Declare each parameter with `parameter`, and define `__call__`. A parameter may be a network
    or another model, and all that a held model needs passes up to its holder.

    The other methods have defaults, and the ready-made models override these and nothing else.
    Those with double underscores are public too: as with Equinox's `__check_init__`, the
    underscores keep them apart from your own names. A traced method is compiled by JAX, so it
    cannot branch on its arrays. The others run on the host, as ordinary Python.

    | override | to | runs |
    |---|---|---|
    | `start()` | take starting values from the data | traced |
    | `domains()` | fix or bound parameters | traced |
    | `penalty()` | add a term to the mean score | traced |
    | `params()` | report other values than the fields | traced |
    | `review()` | warn about the fitted values | on the host |
    | `__inputs__()` | declare what `x` holds | on the host |
    | `__summary__()` | describe the fit in a summary | on the host |
    | `__solver__()` | name a solver | on the host |
    | `__bind__()` | settle levels, knots and the like | on the host |
    | `__advance__()` | run from a state | traced |

    A model whose input is not numbers, or that has work to do only once in a fit, defines
    `__forecast__` in place of `__call__`. Its call is then these three stages in turn, and
    `start()` and `__advance__()` take the features as `x`. If it holds other models, it calls
    their methods itself.

    | stage | gives | runs |
    |---|---|---|
    | `__encode__(x)` | checked arrays | on the host |
    | `__features__(inputs)` | features, usable cases | traced, once a fit |
    | `__forecast__(features)` | the forecast | traced, at each step |

    Three options of a field change how it is treated:

    - With `metadata={"renewed": True}` a refit takes it from a new `start()`. All other fields
      are kept.
    - With `metadata={"padded": True}` the fit may decide the size of its arrays. To stack several
      fits, the last entry on each axis is repeated, which must change no forecast.
    - With `repr=False` it is left out of a holder's parameters, which include the held model's
      own `params()` in any case.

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

    sequential: ClassVar[bool] = _AnyPartSequential()  # type: ignore[assignment]
    """Whether a case depends on the ones before it, so that none may be left out or moved."""

    paddable: ClassVar[bool] = False
    """Whether every array of `x` has a row for each case, and more rows change no earlier forecast.

    Records of similar lengths then share a compilation, and `fit_many` solves them together. The
    padding repeats the last row. If the model's `Inputs` name a `time`, it must not change the
    final state either.
    """

    __getattribute__ = object.__getattribute__  # For speed, as in `Forecast`.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__call__" in vars(cls):
            cls.__call__ = _answerable(cls.__call__, False)  # type: ignore[method-assign]
        if not has_stages(cls) and {"__encode__", "__features__"} & set(vars(cls)):
            raise TypeError(f"{cls.__name__} prepares its input, so it must define __forecast__")

    def __call__(self, x: Data) -> Prediction:
        """The forecast of each case. In a fit, a DataFrame arrives as a dict of its columns."""
        if not has_stages(type(self)):
            raise TypeError(f"{type(self).__name__} must define __call__ or __forecast__")
        return _call_in_stages(self, x)

    def start(self, x: PyTree, y: Array, weights: Array, /) -> Self:
        """A copy with starting values from the data, as made by `dataclasses.replace`.

        By default it is the model as it is. Cases that are not scored have weight 0 and a finite
        stand-in observation. JAX traces it.
        """
        return self

    def domains(self) -> dict[str, Domain]:
        """Each field to fit, with its domain. Leave one out to fix it, or narrow it to bound it."""
        return declared_domains(self)

    def penalty(self) -> Array | float:
        """A term added to the mean score while fitting; by default, that of the held models."""
        return sum((part.penalty() for part in fitted_parts(self).values()), 0.0)

    def params(self) -> dict[str, Array]:
        """The values that a result reports, by name: the fitted fields, and the held models'."""
        found = {name: value for name, value, _ in entries(self, reported=True)}
        for name, part in fitted_parts(self).items():
            own = tuple(key for key in found if key.startswith(f"{name}."))
            for key, value in part.params().items():
                if not any(known.endswith(f".{key}") for known in own):
                    found[f"{name}.{key}"] = value
        return found

    def review(self) -> list[str]:
        """Remarks on the fitted values, each of which `fit` gives as a `FitWarning`."""
        return [remark for part in fitted_parts(self).values() for remark in part.review()]

    def __summary__(self) -> list[str] | None:
        """Lines that describe the fitted model in a result's summary, in place of `params`."""
        return None

    def __inputs__(self) -> Inputs:
        """What the model reads; by default, what the held models do and anything else.

        Declared columns are checked against their domains. The command line and `scorefit.xarray`
        build `x` from the declaration.
        """
        return merged([part.__inputs__() for part in parts(self).values()])

    def __solver__(self, score: Score) -> "Solver | None":
        """How to fit by `score`. With None, it is as a held model says, or by Newton's method."""
        return None

    def __bind__(
        self, xs: Sequence[Data], ys: Sequence[ArrayLike]
    ) -> tuple[Self, Sequence[ArrayLike]]:
        """Settle what depends on the training data, such as a factor's levels, and check `ys`.

        It runs on the host, with an item for each problem, and returns the model and `ys`.
        """
        return self, ys

    def __encode__(self, x: Data) -> PyTree:
        """Check the user's `x`, on the host, and turn it into arrays with cases on axis 0."""
        return as_declared(x, self.__inputs__())

    def __features__(self, inputs: PyTree) -> tuple[PyTree, Array]:
        """The work that no parameter affects, which a fit does once; and which cases are usable."""
        return inputs, complete(inputs)

    def __forecast__(self, features: PyTree) -> Prediction:
        """The forecast from the features. Define it in place of `__call__` to use the two above."""
        return self(features)

    def __advance__(self, features: PyTree, state: PyTree | None) -> tuple[Prediction, PyTree]:
        """Like `__forecast__`, but from a state; returns the forecast and the final state.

        With None for `state`, the run takes the usual start. A state is a pytree of arrays. For
        a result to save it, keep those in dicts, tuples or Equinox modules.
        """
        if self.sequential:
            raise TypeError(f"{type(self).__name__} defines no __advance__, so it has no state")
        return self.__forecast__(features), None

    def __repr__(self) -> str:
        return readable(self)


def _answerable(call: Callable[..., Any], staged: bool) -> Callable[..., Any]:
    """A model's `__call__`, which first looks in `answers`."""

    @functools.wraps(call)
    def method(self: Model, *args: Any, **options: Any) -> Any:
        answer = (answers.get() or {}).get((id(self), staged))
        if answer and len(args) == 1 and not options and (found := answer(*args)) is not None:
            return found
        return call(self, *args, **options)

    return method


@functools.partial(_answerable, staged=True)
def _call_in_stages(model: Model, x: Data) -> Any:
    with checked(x, model) as (data,):
        inputs = model.__encode__(data)
    return with_rows_of(x, at_standard_rows(forecast_in_stages, model, inputs))


@compiled(keep_digits=True)
def forecast_in_stages(model: Model, inputs: PyTree) -> Any:
    """The forecast from what `__encode__` gave. A call and `predict` share this program."""
    return model.__forecast__(model.__features__(inputs)[0])


def padded_length(model: Model, cases: int) -> int:
    """The length to which a `paddable` model's record is padded, to share a compilation."""
    return standard_length(cases, 8 if model.sequential else 4)


def at_standard_rows(forecast: Callable[..., Any], model: Model, inputs: PyTree) -> Any:
    """`forecast(model, inputs)`. A `paddable` model compiles nothing for a similar length."""
    rows = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(inputs)}
    if not model.paddable or len(rows) != 1 or min(rows) < (2,) or not can_pad((model, inputs)):
        return forecast(model, inputs)
    ((count,),) = rows
    length = padded_length(model, count)
    longer = jax.tree.map(lambda leaf: lengthened(leaf, length), inputs)
    return first_cases(forecast(model, longer), count, length)


def has_stages(cls: type[Model]) -> bool:
    """Whether a class defines `__forecast__`."""
    return cls.__forecast__ is not Model.__forecast__


def is_staged(model: Model) -> bool:
    """Whether a model's call is no more than `__encode__`, `__features__` and `__forecast__`."""
    return has_stages(type(model)) and type(model).__call__ is Model.__call__


def complete(features: PyTree) -> Array:
    """Which cases have no NaN."""
    leaves = [leaf for leaf in jax.tree.leaves(features) if leaf.ndim]
    rows = [leaf for leaf in leaves if len(leaf) == max(map(len, leaves))]
    gaps = (jnp.isnan(leaf).any(axis=tuple(range(1, leaf.ndim))) for leaf in rows)
    return ~functools.reduce(jnp.logical_or, gaps, jnp.asarray(False))


def _children(model: Model) -> tuple[list[tuple[Any, Any]], Any]:
    return jax.tree.flatten_with_path(model, lambda v: v is not model and isinstance(v, Model))


def parts(model: Model) -> dict[str, Model]:
    """The models that a model holds, by their paths, such as `"inner"` or `"experts.0"`."""
    return {path_name(path): v for path, v in _children(model)[0] if isinstance(v, Model)}


def fitted_parts(model: Model) -> dict[str, Model]:
    """Those of its `parts` that are fitted with it."""
    return {k: part for k, part in parts(model).items() if k.partition(".")[0] in model.domains()}


def with_parts(model: M, new: Mapping[str, Model]) -> M:
    """A copy that holds other models at some paths."""
    if not new:
        return copy.copy(model)
    children, tree = _children(model)
    return jax.tree.unflatten(tree, [new.get(path_name(path), v) for path, v in children])


def is_sized_by_fit(model: Model) -> bool:
    """Whether a model, or one that it holds, has `PADDED` arrays."""
    own = any(field.metadata.get("padded") for field in dataclasses.fields(model))
    return own or any(map(is_sized_by_fit, parts(model).values()))


def padded_alike(models: Sequence[M]) -> list[M]:
    """Stacks of models, with their `PADDED` arrays of one shape but for the first axis."""

    def widened(*arrays: Any) -> tuple[Any, ...]:
        shape = np.max([array.shape for array in arrays], 0)
        spares = ([(0, 0), *((0, n) for n in (shape - each.shape)[1:])] for each in arrays)
        return tuple(map(functools.partial(np.pad, mode="edge"), arrays, spares))

    found, held = list(models), [parts(model) for model in models]
    for name in held[0] if all(each.keys() == held[0].keys() for each in held) else ():
        new = padded_alike([each[name] for each in held])
        found = [with_parts(model, {name: part}) for model, part in zip(found, new, strict=True)]
    for name in (f.name for f in dataclasses.fields(models[0]) if f.metadata.get("padded")):
        values = [getattr(model, name) for model in models]
        new = jax.tree.transpose(
            jax.tree.structure(values[0]), None, jax.tree.map(widened, *values)
        )
        found = [replace(model, **{name: each}) for model, each in zip(found, new, strict=True)]
    return found


class Plain(Model):
    """Any callable pytree, such as an Equinox network, with all its real arrays as parameters."""

    module: Any = parameter(real)

    def __call__(self, x: Data) -> Prediction:
        return self.module(x)

    def params(self) -> dict[str, Array]:
        return {name.removeprefix("module."): value for name, value in super().params().items()}


def as_model(model: Model | Callable[..., Any]) -> Model:
    """The model itself, or a wrapper around a pytree that can be called."""
    if isinstance(model, type):
        raise TypeError(f"fit needs a model, not its class: write {model.__name__}()")
    if isinstance(model, Model):
        return model
    if not callable(model):
        raise TypeError(f"fit needs a model as its first argument, but got {type(model).__name__}")
    return Plain(model)


def checked(x: Data, model: Model | None = None) -> Any:
    """A block within which `x` is encoded, with its labels and codes checked as for a fit."""
    check_labels("predict", {"x": x})
    return screening(() if model is None else columns_read(model.__inputs__()), x=x)


def with_rows_of(x: Any, forecast: Any) -> Any:
    """A new forecast, which from now on knows the labels of the table's rows."""
    if hasattr(x, "iloc") and isinstance(forecast, Forecast):
        return replace(forecast, _labels=Labels((x.index,)))
    return forecast
