"""Check training data on the host, and stack records into arrays of a few standard lengths."""

import contextlib
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.fitting.holders import settle
from scorefit.fitting.inputs import columns_read, each_problem
from scorefit.fitting.model import FitWarning, Model, fitted_parts, is_staged
from scorefit.numerics.domains import Domain, declared_domains
from scorefit.runtime.arrays import PyTree, aligned_empty, as_floats, is_array
from scorefit.runtime.labels import check_labels
from scorefit.runtime.missing_codes import screening
from scorefit.scores.rule import Score


class Record(NamedTuple):
    """The data of one problem, as NumPy arrays with cases on the first axis and any NaN still in.

    Attributes:
        inputs: What the model's `__encode__` made of `x`.
        y: The observations.
        weights: Those of the cases, or None.
    """

    inputs: PyTree
    y: np.ndarray
    weights: np.ndarray | None

    def known_weights(self) -> np.ndarray:
        """The weight of each case: 1 if none were given, and 0 for one that is missing."""
        return np.ones(len(self.y)) if self.weights is None else np.nan_to_num(self.weights)

    def observed(self) -> np.ndarray:
        """Which cases have both an observation and some weight."""
        return (self.known_weights() > 0) & ~np.isnan(self.y.reshape(len(self.y), -1)).all(1)


def offered_cases(record: Record) -> int:
    """How many cases were not left out on purpose, by a weight of 0."""
    return len(record.y) if record.weights is None else int(np.count_nonzero(record.weights))


def is_unusable(record: Record) -> bool:
    """Whether no case is observed, or one that is holds an infinite value."""
    rows, leaves = record.observed(), jax.tree.leaves((record.inputs, record.y))
    columns = [leaf for leaf in leaves if np.shape(leaf)[:1] == rows.shape]
    return not rows.any() or any(np.isinf(np.asarray(each))[rows].any() for each in columns)


@dataclasses.dataclass(frozen=True)
class Problem:
    """What a solver is given.

    Attributes:
        model: The model, bound to the data. A solver may rely on its being of its own class.
        record: The data.
        score: The loss.
        seed: As for `fit`, and so are `starts` and `max_steps`.
        warm: Whether to go on from the model's values, in place of its `start`.
    """

    model: Any
    record: Record
    score: Score
    seed: int = 0
    starts: int | None = None
    max_steps: int | None = None
    warm: bool = False


def _checking(
    model: Model, x: Any, y: Any, weights: Any
) -> contextlib.AbstractContextManager[list[Any]]:
    """Check that the labels agree, and give x and y with NaN in place of codes for gaps."""
    check_labels("fit", {"x": x, "y": y, "weights": weights})
    return screening(columns_read(model.__inputs__()), x=x, y=y)


def bind(
    model: Model, x: Any, y: Any, weights: Any = None, anew: bool = True
) -> tuple[Any, Record]:
    """The model, settled by a user's data if `anew`, and the record of those."""
    with _checking(model, x, y, weights) as (x, y):
        model, (record,) = _bound(model, [x], [y], [weights], anew)
    return model, record


def bind_many(
    model: Model, x: Any, y: Any, weights: Any = None, anew: bool = True
) -> tuple[Model, list[Record]]:
    """Like `bind`, for data that have problems on their first axis, or are lists."""
    if y is None and not isinstance(x, list):
        raise TypeError("fit_many needs the observations y")
    y = list(y) if isinstance(y, tuple) else y
    if y is not None and not isinstance(y, list) and np.ndim(y) < 2:
        raise ValueError(f"y must have shape (problem, case), but has shape {np.shape(y)}")
    if (count := len(x if y is None else y)) == 0:
        raise ValueError("fit_many needs at least one problem")
    with contextlib.ExitStack() as checks:

        def checked(*data: Any) -> list[Any]:
            return checks.enter_context(_checking(model, *data))

        if not (listed := isinstance(x, list) or isinstance(y, list)):
            x, y = checked(x, y, weights)
        xs, ys = by_problem(x, count, "x"), by_problem(y, count, "y")
        weights = by_problem(weights, count, "weights")
        if listed:
            xs, ys = zip(*each_problem(checked, xs, ys, weights), strict=True)
        return _bound(model, xs, ys, weights, anew)


def _bound(model: Model, xs: Any, ys: Any, weights: Any, anew: bool) -> tuple[Model, list[Record]]:
    response = model.__inputs__().response

    def observations(x: Any, y: Any) -> Any:
        if y is None and response is None:
            raise TypeError(f"fitting {type(model).__name__} needs the observations y")
        y = response[2](x) if response and y is None else as_floats(y, "y")
        if y.ndim == 0 or len(y) == 0 or (y.ndim > 1 and model.paddable and is_staged(model)):
            raise ValueError(
                f"y must hold one observation for each case, as in shape (n,), "
                f"but has shape {y.shape}"
            )
        return y

    for name in _undeclared(model) if anew else ():
        warnings.warn(
            f"{name} is not declared with scorefit.parameter(), so it is not fitted. To keep it "
            "fixed without this warning, declare it and leave it out of domains()",
            FitWarning,
            stacklevel=4,
        )
    model, inputs, ys = settle(model, xs, each_problem(observations, xs, ys), anew)
    return model, each_problem(functools.partial(_record, model), inputs, ys, weights)


def _undeclared(model: Model) -> Iterator[str]:
    """The fields that hold a network or a model, which the user may well believe to be fitted."""

    def is_trainable(value: Any) -> bool:
        arrays = (
            a for a in jax.tree.leaves(value) if is_array(a) and a.ndim and a.dtype.kind == "f"
        )
        network = callable(value) and not isinstance(value, functools.partial)
        return isinstance(value, Model) or (network and next(arrays, None) is not None)

    for field in dataclasses.fields(model):
        held = jax.tree.leaves(getattr(model, field.name), callable)
        if (
            any(map(is_trainable, held))
            and field.name not in declared_domains(model) | model.domains()
        ):
            yield f"{type(model).__name__}.{field.name}"
    for part in fitted_parts(model).values():
        yield from _undeclared(part)


def _record(model: Model, inputs: PyTree, y: Any, weights: Any) -> Record:
    y = np.asarray(y)
    for leaf in jax.tree.leaves(inputs) if model.paddable else ():
        if np.shape(leaf)[:1] != y.shape[:1]:
            raise ValueError(
                f"x has shape {np.shape(leaf)} and y has shape {y.shape}, but both need one row "
                "for each case"
            )
    if weights is not None:
        weights = np.asarray(as_floats(weights, "weights"))
        if weights.shape != y.shape[:1]:
            raise ValueError(
                f"weights has shape {weights.shape}, but needs one value for each of {len(y)} cases"
            )
        Domain(0.0, closed=(True, False)).check("weights", weights)
    return Record(inputs, y, weights)


def by_problem(data: Any, count: int, name: str) -> Sequence[Any]:
    """Split data along its leading axis: a list, an array, or a mapping or tuple of arrays."""
    if data is None:
        return [None] * count
    if isinstance(data, Mapping):
        columns = {key: by_problem(value, count, f"{name}[{key!r}]") for key, value in data.items()}
        return [{key: column[i] for key, column in columns.items()} for i in range(count)]
    if isinstance(data, tuple):
        return list(zip(*(by_problem(item, count, name) for item in data), strict=True))
    items = data if isinstance(data, list) else np.atleast_1d(np.asanyarray(data))
    if len(items) != count:
        raise ValueError(f"{name} needs {count} problems on its first axis, but has {len(items)}")
    return items  # type: ignore[return-value]


def stack(arrays: Sequence[Any], length: int | None, fill: float | None = None) -> np.ndarray:
    """Stack arrays at the working precision, lengthened with `fill` or with their last rows.

    They are written straight into the result, as `lengthened` would copy each a second time.
    """
    first = np.asarray(arrays[0])
    kinds = set(map(np.result_type, arrays))
    real = any(jnp.issubdtype(kind, jnp.floating) for kind in kinds)
    dtype = jnp.result_type(float) if real else np.result_type(*kinds)
    shape = first.shape if length is None else (length, *first.shape[1:])
    stacked = aligned_empty((len(arrays), *shape), dtype)
    start = 0
    for own, run in itertools.groupby(map(np.asarray, arrays), lambda array: array.shape):
        if own[length is not None :] != shape[length is not None :]:
            raise ValueError(
                f"the problems must have data of one shape, but got {first.shape} and {own}"
            )
        alike = list(run)
        part, start = stacked[start : start + len(alike)], start + len(alike)
        given = part if length is None else part[:, : own[0]]
        for index, array in enumerate(alike):
            given[index] = array
        if length is not None:
            part[:, own[0] :] = given[:, -1:] if fill is None else fill
    return stacked


def stack_inputs(inputs: Sequence[Any], length: int | None) -> Any:
    """Stack the inputs of several problems."""
    return jax.tree.map(lambda *leaves: stack(leaves, length), *inputs)


def stack_records(records: Sequence[Record], length: int | None) -> Record:
    """Stack records. Cases that are added to reach `length` have weight 0."""
    ones = functools.cache(np.ones)
    weights = [ones(len(r.y)) if r.weights is None else r.weights for r in records]
    return Record(
        stack_inputs([record.inputs for record in records], length),
        stack([record.y for record in records], length),
        stack(weights, length, 0.0),
    )
