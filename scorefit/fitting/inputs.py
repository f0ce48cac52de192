"""What a model says of its inputs, and how a user's data become arrays."""

import contextlib
import dataclasses
import datetime
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from scorefit.distributions.forecast import Forecast
from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import Data, PyTree, as_floats, unmasked

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Inputs:
    """What a model reads from `x`. The command line and `scorefit.xarray` build `x` from this.

    Attributes:
        columns: The columns of a table, each with the domain of its numbers, or with None if it
            may also hold text or dates.
        labels: Further columns that hold ids, such as those of stations.
        members: True if `x` is an ensemble of shape (case, member); or else the columns that
            hold one.
        groups: A label for each member, if some are exchangeable.
        observed: A column that may be absent, with the observations so far.
        response: If the model finds `y` in the table: its name, the columns that it needs, and
            a function from the table to `y`.
        timestep: The days from one row to the next, if the rows must follow on.
        unit: The unit of the forecast, if that is fixed.
        others: Whether the model may read columns that are not named here.
        series: If `x` is `{"forcing": rows, "attributes": table}`, with the daily rows of many
            basins and a row for each basin: the column of both that holds their ids. `columns`
            are then those of the rows, beside `date`.
        time: For a sequential model whose rows may come at any times and in any order: which of
            `columns` holds the valid times.
        lead: Likewise, which holds the lead times.
    """

    columns: Mapping[str, Domain | None] = dataclasses.field(default_factory=dict)
    labels: tuple[str, ...] = ()
    members: bool | tuple[str, ...] = False
    groups: tuple[Hashable, ...] | None = None
    observed: str | None = None
    response: tuple[str, tuple[str, ...], Callable[[Data], np.ndarray]] | None = None
    timestep: float | None = None
    unit: str | None = None
    others: bool = False
    series: str | None = None
    time: str | None = None
    lead: str | None = None


def merged(held: Sequence[Inputs]) -> Inputs:
    """The inputs of a model that hands its `x` to others, and may read more of it itself."""
    found = {name: value for each in held[::-1] for name, value in vars(each).items() if value}
    found["columns"] = {name: kind for each in held for name, kind in each.columns.items()}
    found["labels"] = tuple(label for each in held for label in each.labels)
    return dataclasses.replace(Inputs(**found), others=True)


def columns_read(wanted: Inputs) -> tuple[Any, ...]:
    """All the columns that a model reads; none if it has not named them all."""
    if wanted.others or wanted.members is True or not wanted.columns:
        return ()
    response = wanted.response[1] if wanted.response else ()
    return (*wanted.columns, *wanted.labels, *(wanted.members or ()), wanted.observed, *response)


def is_table(x: Any) -> bool:
    """Whether `x` is a DataFrame or a mapping."""
    return isinstance(x, Mapping) or hasattr(x, "columns")


def names_in(table: Any) -> list[Any]:
    """The names of a table's columns."""
    return list(table.columns if hasattr(table, "columns") else table)


def column(table: Any, name: Any) -> Any:
    """One entry of a table."""
    if name not in (names := names_in(table)):
        raise ValueError(f"x has no column {name!r}; it has {', '.join(map(repr, names[:20]))}")
    return table[name]


def is_text(values: Any) -> bool:
    """Whether a column holds dates, or text of which none is a number."""
    if (array := np.asarray(values)).dtype.kind not in "OUST":
        return array.dtype.kind == "M"
    items = set(array.ravel().tolist())
    for item in items:
        with contextlib.suppress(TypeError, ValueError):
            if not np.isnan(float(item)):
                return False
    return any(isinstance(item, str | datetime.date) for item in items)


def as_arrays(x: Any, name: str = "x") -> PyTree:
    """Tables become dicts, without their text. Whole numbers stay whole, as they may be indices."""
    if is_table(x):
        found = {}
        for key in names_in(x):
            with contextlib.suppress(TypeError):
                found[key] = as_arrays(x[key])
        return found
    if isinstance(x, tuple):
        return tuple(as_arrays(value, name) for value in x)
    if x is None or isinstance(x, Forecast):
        return x
    if not isinstance(dtype := getattr(x, "dtype", None), np.dtype) or dtype.kind not in "iub":
        return as_floats(x, name)
    return x if isinstance(x, jax.Array) else unmasked(x, np.nan)


def as_declared(x: Any, inputs: Inputs) -> PyTree:
    """`as_arrays` of the declared columns, checked against their domains."""
    if inputs.others or not inputs.columns or not is_table(x):
        return as_arrays(x)
    found = {name: as_arrays(column(x, name), f"column {name!r}") for name in inputs.columns}
    for name, domain in inputs.columns.items():
        if domain is not None:
            domain.check(f"column {name!r}", found[name])
    rest = (*inputs.labels, inputs.observed)
    return found | as_arrays({name: x[name] for name in names_in(x) if name in rest})


def each_problem(function: Callable[..., T], *parts: Iterable[Any]) -> list[T]:
    """Map over the problems of a fit. If there are several, an error names the one at fault."""
    found, problems = [], list(zip(*parts, strict=True))
    for index, data in enumerate(problems):
        try:
            found.append(function(*data))
        except (TypeError, ValueError) as error:
            if len(problems) == 1:
                raise
            raise type(error)(f"problem {index}: {error}") from None
    return found
