"""Run a statistic on plain arrays at once, or on labelled ones chunk by chunk."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from scorefit.runtime.labels import check_labels, is_data_array, is_labelled_forecast
from scorefit.verification.inputs.options import generator
from scorefit.verification.inputs.periods import label_codes, time_codes
from scorefit.verification.reduction.ledger import Coded, Tally, Totals

R = TypeVar("R")

Dims: TypeAlias = Hashable | Sequence[Hashable] | None
"""The dimensions of labelled input to reduce over; by default all."""


def reduced(
    owner: str,
    count: Callable[..., None],
    summary: Callable[[Totals], R],
    inputs: dict[str, Any],
    weights: Any,
    dim: Dims,
    **labels: Any,
) -> R:
    """The `summary` of the totals of `count(tally, **inputs)`, or one for each label that is kept.

    Args:
        owner: The function that the user called.
        count: Gets plain forecasts and arrays. It may be sent to a worker.
        summary: Makes a result.
        inputs: All that may vary by case, under the names of the user's arguments.
        weights: Those of the cases, `"area"` or None.
        dim: The dimensions of labelled input to reduce over.
        **labels: `time`, and then also `by`, for a statistic that keeps those apart in its sums.
    """
    if is_labelled(inputs, weights, dim, labels):
        from scorefit.verification.reduction.groups import reduced_by_label

        return reduced_by_label(owner, count, summary, inputs, weights, dim, labels)
    check_labels(owner, inputs | {"weights": weights} | labels)
    coded: dict[str, Coded] = {}

    def locate(kept: np.ndarray) -> dict[str, np.ndarray]:
        keys = {"time": time_codes(labels["time"], kept, owner)} if "time" in labels else {}
        for name in (name for name, given in labels.items() if given is not None):
            coded[name] = Coded(*label_codes(labels[name], kept.shape, f"{owner}: {name}"))
        return ({"by": coded["by"].codes[kept]} if "by" in coded else {}) | keys

    tally = Tally(owner, weights, locate, functools.partial(_uniform, owner), whole=True)
    count(tally, **inputs)
    keys, sums, _ = tally.ledger()
    size = tally.found.mask.size if sums else 0
    time, by = coded.get("time"), coded.get("by")
    return summary(Totals(owner, keys, sums, tally.held, size, weights is not None, time, by))


def _uniform(owner: str, seed: int, shape: tuple[int, ...]) -> np.ndarray:
    return generator(owner, seed).random(shape)


def _each(inputs: Mapping[Any, Any]) -> Iterator[Any]:
    for name, value in inputs.items():
        if isinstance(value, Mapping):
            yield from _each(value)
        elif name != "thresholds" or is_data_array(value):
            yield value


def is_labelled(inputs: dict[str, Any], weights: Any, dim: Dims, labels: dict[str, Any]) -> bool:
    """Whether to go by name. DataArrays in memory whose axes line up can go by position."""
    values = list(_each(inputs | {"weights": weights} | labels))
    if dim is not None or isinstance(weights, str) or any(map(is_labelled_forecast, values)):
        return True
    arrays = [value for value in values if is_data_array(value) and value.ndim]
    others = (value for value in values if not is_data_array(value))
    if not arrays or any(getattr(v, "batch_shape", None) or has_axes(v) for v in others):
        return False
    if len({array.ndim for array in arrays}) > 1 or any(isinstance(v, str) for v in values):
        return True
    if len({frozenset(array.dims) for array in arrays}) > 1:
        return False
    return any(array.chunks or _is_reordered(array, arrays[0]) for array in arrays)


def _is_reordered(array: Any, first: Any) -> bool:
    pairs = ((index, first.indexes.get(dim, index)) for dim, index in array.indexes.items())
    return array.dims != first.dims or any(
        len(a) != len(b) or (not a.equals(b) and a.isin(b).all()) for a, b in pairs
    )


def has_axes(value: Any) -> bool:
    """Whether a value is a list or an array, without reading it."""
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))
