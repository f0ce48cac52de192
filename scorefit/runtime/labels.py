"""Refuse labelled input whose labels contradict its positions.

Outside `scorefit.xarray`, arrays are matched by position. A pandas or xarray object also says what
each position stands for, and if two disagree, the result would be wrong. Neither is imported here.
"""

import dataclasses
import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar, cast

from scorefit.runtime.units import check_same_units, units_of

F = TypeVar("F", bound=Callable[..., Any])

MEMBER_DIMS = ("number", "member", "realization")
# The arguments and parameters that are in the units of the observations.
IN_DATA_UNITS = (
    *("forecast", "the forecast", "forecasts", "reference", "truth", "y"),
    *("threshold", "thresholds", "lower", "upper"),
    *("base", "components", "loc", "members", "values"),
)


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """What a table, a DataArray, or a forecast that was made from them says about its axes.

    Attributes:
        indexes: A pandas index for each axis that has one.
        dims: The names of the axes of the cases, if they have names.
        units: Those of the values, if stated.
    """

    indexes: tuple[Any, ...]
    dims: tuple[Hashable, ...] = ()
    units: str | None = None

    def of_parameter(self, owner: str, name: str, axes: int) -> "Labels":
        """Those of a parameter, whose last `axes` axes lie within one case."""
        cases = self.dims[: max(0, len(self.dims) - axes)]
        members = [dim for dim in self.dims if str(dim).casefold() in MEMBER_DIMS]
        if name == "members" and members and self.dims[len(cases)] not in members:
            raise ValueError(
                f"{owner} takes its members from the axis of {self.dims[len(cases)]!r}, not from "
                f"that of {members[0]!r}; transpose the array, or use scorefit.xarray"
            )
        return Labels(self.indexes, cases, self.units if name in IN_DATA_UNITS else None)


def is_data_array(value: Any) -> bool:
    """Whether a value is one of xarray's arrays."""
    return hasattr(type(value), "isel") and hasattr(type(value), "dtype")


def is_labelled_forecast(value: Any) -> bool:
    """Whether a value is a `scorefit.xarray.Forecast`."""
    return hasattr(type(value), "isel") and hasattr(type(value), "cdf")


def labels_of(value: Any) -> Labels | None:
    """The labels of a Series, a DataFrame, a DataArray or a forecast; None for anything else."""
    if hasattr(type(value), "iloc"):
        return Labels(tuple(value.axes))
    if is_data_array(value):
        indexes = getattr(value, "indexes", {})
        found = tuple(indexes[dim] for dim in value.dims if dim in indexes)
        return Labels(found, value.dims, units_of(value))
    labels = getattr(value, "_labels", None)
    return labels if isinstance(labels, Labels) else None


def _counts_from_zero(index: Any) -> bool:
    """Whether these are the labels that pandas gives when there are none."""
    whole = index.dtype.kind == "i" and index.is_monotonic_increasing and index.is_unique
    return whole and len(index) > 0 and (index[0], index[-1]) == (0, len(index) - 1)


def _is_dated(index: Any) -> bool:
    return index.inferred_type in ("datetime64", "datetime", "date", "period")


def _compare(names: str, index: Any, others: tuple[Any, ...], siblings: tuple[Any, ...]) -> None:
    """Hold one axis against those of another value, any of which it may stand for."""
    others = tuple(other for other in others if len(other) == len(index) > 1)
    if any(index.equals(other) for other in others):
        return
    for other in others:
        if (other.dtype.kind, other.nlevels) != (index.dtype.kind, index.nlevels):
            continue
        # In a square table, the columns may be numbered as the rows are by chance.
        if _counts_from_zero(index) and any(map(other.equals, siblings)):
            continue
        place = int((index.to_numpy() != other.to_numpy()).argmax())
        where = f"at position {place}, one has {index[place]} and the other {other[place]}"
        if (shared := index.isin(other)).all() and other.isin(index).all():
            raise ValueError(
                f"{names} have the same row labels in different orders, or column labels: {where}. "
                "They are matched by position, so sort them alike, or pass plain arrays"
            )
        # A shift can be meant, as in a forecast by persistence.
        plain = _counts_from_zero(index) or _counts_from_zero(other)
        if (_is_dated(index) and _is_dated(other)) or (shared.any() and not plain):
            warnings.warn(
                f"{names} have different labels: {where}. They are matched by position; if you "
                "mean that, pass plain arrays",
                stacklevel=1,
            )


def _check_pair(names: str, first: Labels, second: Labels, broadcast: bool) -> None:
    shared = [
        [dim for dim in a.dims if dim in b.dims] for a, b in ((first, second), (second, first))
    ]
    from_end = [[side.dims[::-1].index(dim) for dim in shared[0]] for side in (first, second)]
    if shared[0] != shared[1] or (broadcast and from_end[0] != from_end[1]):
        raise ValueError(
            f"{names} have the dimensions {first.dims} and {second.dims}, which do not line up by "
            "position; transpose them alike, or use scorefit.xarray"
        )
    check_same_units(first.units, second.units, names)
    # From the one with more axes, so that a covariance's rows and columns are both looked at.
    fewer, more = sorted((first.indexes, second.indexes), key=len)
    for index in more:
        _compare(names, index, fewer, more)


def _check_all(owner: str, labels: Mapping[str, Labels], broadcast: bool) -> None:
    for (name, first), (other, second) in itertools.combinations(labels.items(), 2):
        # Tables of different lengths in one mapping are not matched by position.
        lengths = {len(each.indexes[0]) for each in (first, second) if len(each.indexes) == 2}
        if len(lengths) < 2 or name.partition("[")[0] != other.partition("[")[0]:
            _check_pair(f"{owner}: {name} and {other}", first, second, broadcast)


def merged(owner: str, labels: Mapping[str, Labels]) -> Labels:
    """The labels of a forecast, from those of its parameters, which must agree."""
    _check_all(owner, labels, broadcast=True)
    indexes: list[Any] = []
    for index in (index for part in labels.values() for index in part.indexes):
        indexes += [] if any(map(index.equals, indexes)) else [index]
    units = [part.units for part in labels.values() if part.units]
    dims = max((part.dims for part in labels.values()), key=len)
    return Labels(tuple(indexes), dims, units[0] if units else None)


def _labelled(name: str, value: Any, with_units: bool) -> Iterator[tuple[str, Labels]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _labelled(f"{name}[{key!r}]", item, with_units)
    elif isinstance(value, tuple) and len(value) < 100:
        for number, item in enumerate(value):
            yield from _labelled(f"{name}[{number}]", item, with_units)
    elif found := labels_of(value):
        yield name, found if with_units else dataclasses.replace(found, units=None)


def check_labels(owner: str, values: Mapping[str, Any], broadcast: bool = False) -> None:
    """Raise if values that are matched by position have labels that say otherwise.

    Args:
        owner: The function that matches them.
        values: By name. Those in a mapping or a tuple are compared too.
        broadcast: Whether named dimensions must also lie equally far from the last.
    """
    labels = {
        part: found
        for name, value in values.items()
        for part, found in _labelled(name, value, name in IN_DATA_UNITS)
    }
    if len(labels) > 1:
        _check_all(owner, labels, broadcast)


def heeding_labels(function: F) -> F:
    """Have a function `check_labels` of all its arguments."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        check_labels(function.__name__, dict(zip(names, args, strict=False)) | options)
        return function(*args, **options)

    return cast(F, call)
