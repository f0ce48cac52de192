"""Check training data on the host, and stack records into arrays of a few standard lengths."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.fitting.model import StagedModel
from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.blocks import aligned_empty
from scorefit.runtime.labels import check_labels
from scorefit.runtime.missing_codes import screening


class Record(NamedTuple):
    """The data of one problem, with cases on the first axis of every array."""

    inputs: Any
    y: np.ndarray
    weights: np.ndarray | None

    def known_weights(self) -> np.ndarray:
        """The weight of each case: 1 if none were given, and 0 for one that is missing."""
        return np.ones(len(self.y)) if self.weights is None else np.nan_to_num(self.weights)

    def observed(self) -> np.ndarray:
        """Which cases have both an observation and some weight."""
        return (self.known_weights() > 0) & ~np.isnan(self.y.reshape(len(self.y), -1)).any(1)

    def offered(self) -> int:
        """How many cases were not left out on purpose, by a weight of 0."""
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))


def checking(x: Any, y: Any, weights: Any) -> AbstractContextManager[list[Any]]:
    """What a model is bound to: x and y, whose labels agree, with NaN for plain codes."""
    check_labels("fit", {"x": x, "y": y, "weights": weights})
    return screening(x=x, y=y)


def bind(model: Any, x: Any, y: Any, weights: Any = None) -> tuple[Any, Record]:
    """The model, settled by a user's data, and the record of those."""
    with checking(x, y, weights) as (x, y):
        model, y = model._bind(x, y)
        return model, make_record(model, x, y, weights)


def make_record(model: Any, x: Any, y: Any, weights: Any) -> Record:
    """Encode and check what a user passed for one problem."""
    if y is None:
        raise TypeError(f"fitting {type(model).__name__} needs the observations y")
    inputs, y = model._encode(x), np.asarray(as_floats(y, "y"))
    if y.ndim == 0 or len(y) == 0 or (y.ndim > 1 and isinstance(model, StagedModel)):
        raise ValueError(
            f"y must hold one observation for each case, as in shape (n,), but has shape {y.shape}"
        )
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


def standard_length(cases: int, steps_an_octave: int = 4) -> int:
    """The next of a few lengths, so that records of about one length share a compilation."""
    grain = max(1, (1 << (cases - 1).bit_length()) // (2 * steps_an_octave))
    return max(64, -(-cases // grain) * grain)


def stack(arrays: Sequence[Any], length: int | None, fill: float | None = None) -> np.ndarray:
    """Stack arrays at the working precision, lengthened with `fill` or with their last rows."""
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
