"""One fit at each grid point or station."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import xarray as xr

from scorefit.fitting import fit_many
from scorefit.fitting.model import Model, as_model, is_sized_by_fit
from scorefit.fitting.problem.coordinates import unpack
from scorefit.fitting.problem.objective import as_loss, as_pytree, prepare, score_name
from scorefit.fitting.problem.records import bind_many, stack_records
from scorefit.fitting.results.fit_result import COUNTS
from scorefit.fitting.saving.codec import encode
from scorefit.fitting.solvers.base import only
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.solvers.outcome import STATUSES
from scorefit.io.labelled.chunks import Operand, apply_rows, beside, lined_up
from scorefit.io.labelled.dimensions import as_labelled, case_dim_of, find_dim
from scorefit.io.labelled.files import remember_sources
from scorefit.io.labelled.forecast import STATE
from scorefit.io.labelled.result import GridResult
from scorefit.io.labelled.state import (
    Outline,
    arrays_of,
    as_x,
    check_times,
    read_inputs,
    with_arrays,
)
from scorefit.io.messages import listed
from scorefit.runtime.compiled import Packed, at_working_precision, double_precision
from scorefit.runtime.labels import MEMBER_DIMS
from scorefit.runtime.units import units_of
from scorefit.scores import crps
from scorefit.scores.rule import Score, unbind

_MOST_POINTS = 256
# Such models are solved one at a time anyway, and filling a block up is not free.
_MOST_SEQUENTIAL = 4


def fit(
    model: Model | Callable[..., Any],
    x: xr.DataArray | xr.Dataset,
    y: xr.DataArray,
    score: Score = crps,
    weights: xr.DataArray | None = None,
    *,
    case_dim: str | None = None,
    member_dim: str | None = None,
    **options: Any,
) -> GridResult:
    """Fit a model along the dimension of the cases, at each entry of all other dimensions.

    With Dask arrays, nothing is fitted until the result is computed or saved. A point whose fit
    fails gets a `status` that says why, and does not affect the others.

    Args:
        model: As for `scorefit.fit`.
        x: An ensemble as a DataArray, or a Dataset with the variables that the model names.
        y: The observations. Only the labels that they share with `x` are kept.
        score: As for `scorefit.fit`.
        weights: A weight for each case, which may vary by point.
        case_dim: The dimension of the cases, if it is not `time`, `valid_time`, `date` or `case`.
        member_dim: That of the members, if it is not `number`, `member` or `realization`.
        **options: The other arguments of `scorefit.fit_many`, such as `starts` and `seed`.
    """
    settings = Settings(**options)
    model, y = as_model(model), as_labelled(y, "y")
    if is_sized_by_fit(model):
        raise ValueError(
            f"the size of this {type(model).__name__} depends on its data, but a grid holds the "
            "same at every point; use scorefit.fit_many or scorefit.fit_local"
        )
    if isinstance(x, xr.DataArray) and any(str(dim).casefold() in MEMBER_DIMS for dim in x.dims):
        member_dim = find_dim(x.dims, member_dim, "member")
    inputs, names = read_inputs(model, x, member_dim)
    weights = as_labelled(1.0 if weights is None else weights, "weights")
    _check_options(score, x, y)
    targets = beside(inputs, [Operand(y, name="y"), Operand(weights, name="weights")])
    case_dim = case_dim_of(y, targets[0].array, case_dim)
    if case_dim not in x.dims:
        raise ValueError(f"x has no dimension {case_dim!r}; it has {listed(x.dims)}")
    operands = lined_up([operand.along(case_dim) for operand in inputs + targets], case_dim)
    cases = operands[0].array.sizes[case_dim]
    if model.sequential:
        _check_unbroken(x, operands[0].array, case_dim)
        check_times(model, operands[0].array, case_dim)
    rows = [tuple(operand.array.sizes[dim] for dim in operand.core) for operand in operands[:-2]]
    outline, shapes = _outline(model, names, rows, score, settings)

    size = len(COUNTS) + sum(map(math.prod, shapes.values())) + outline.size
    work = functools.partial(_fit_block, model, score, options, outline)
    most = _MOST_SEQUENTIAL if model.sequential else _MOST_POINTS
    flat = apply_rows(work, operands, {STATE: size}, most)
    if taken := [n for n in (*COUNTS, *shapes) if n in flat.coords or n in flat.dims]:
        raise ValueError(f"the result needs the name {taken[0]!r}; rename that coordinate")

    # A point with no observation or no input is never sent to the solver.
    found = {name: flat.isel({STATE: place}) for place, name in enumerate(COUNTS)}
    blank = {"status": STATUSES.index("no cases"), "cases": 0, "skipped": cases, "steps": 0}
    found |= {name: found[name].fillna(value).astype(np.int32) for name, value in blank.items()}
    found["status"].attrs = {
        "flag_values": np.arange(len(STATUSES), dtype=np.int32),
        "flag_meanings": " ".join(status.replace(" ", "_") for status in STATUSES),
    }
    member = inputs[0].core[0] if inputs[0].core else None
    members = None if member is None else operands[0].array[member].variable
    start, by_member = len(COUNTS), model.__inputs__().groups is None
    for name, shape in shapes.items():
        part = flat.isel({STATE: slice(start, start := start + math.prod(shape))})
        own: list[Any] = [f"{name}_{axis}" for axis in range(len(shape))]
        if members is not None and by_member and shape == members.shape:
            own = [member]
        values = part.data.reshape(part.shape[:-1] + shape)
        found[name] = xr.DataArray(values, dims=(*part.dims[:-1], *own))
    dataset = xr.Dataset(found | {"model_state": flat.isel({STATE: slice(start, None)})})
    labelled = member in operands[0].array.indexes
    if labelled and member in dataset.dims:
        dataset = dataset.assign_coords({member: members})
    about = {
        "score": score_name(as_loss(score)),
        "params": list(shapes),
        "case_dim": case_dim,
        "member_dim": member,
        "members": [str(m) for m in members.values] if members is not None and labelled else None,
        "units": units_of(y),
        "input_units": [units_of(operand.array) for operand in inputs],
    }
    return GridResult(remember_sources(dataset, flat), outline, about)


def _check_options(score: Any, *data: Any) -> None:
    """The fits see no labels, and would match an option with their cases by position."""
    for name, value in unbind(score)[1].items():
        if isinstance(value, xr.DataArray) and any(d in a.dims for d in value.dims for a in data):
            raise ValueError(f"in a fit, the score's {name} must be the same for all cases")


def _check_unbroken(x: Any, aligned: xr.DataArray, dim: str) -> None:
    """Dropping the days that `y` lacks would run the model over a forcing with holes."""
    if dim in x.indexes and not x.indexes[dim].equals(aligned.indexes[dim]):
        raise ValueError(
            f"this model runs through every {dim!r} of x, but y or the weights lack some; mark "
            "them as missing, with y.reindex_like(x)"
        )


def _outline(
    model: Any,
    names: tuple[str, ...] | None,
    rows: list[tuple[int, ...]],
    score: Any,
    settings: Settings,
) -> tuple[Outline, dict[str, tuple[int, ...]]]:
    """The build of a fitted model and its parameters' shapes, for which no data are read."""
    rng = np.random.default_rng(0)
    x = as_x(names, [rng.uniform(1, 2, (64, *shape[1:])) for shape in rows])
    y = rng.uniform(0.5, 1, 64)
    if (observed := model.__inputs__().observed) in (names or ()):
        x[observed] = y
    bound, records = bind_many(model, [x, x], [y, y])

    def trace(setting: Packed, record: Any) -> tuple[Packed, dict[str, Any]]:
        model, score = at_working_precision(setting).value
        prepared = prepare(model, score, False, *jax.tree.map(lambda a: a[0], record))
        fitted = unpack(prepared.objective.value.model, prepared.theta)
        return Packed(fitted), collections.OrderedDict(fitted.params())

    with double_precision():
        if settings.solver(bound, as_loss(score)).keeps_form:
            setting = Packed((bound, as_pytree(as_loss(score))))
            record = stack_records(records[:1], None)
            packed, params = jax.eval_shape(trace, setting, record)
        else:
            # The CRPS is finite whether or not the model can give these outcomes.
            brief = dataclasses.replace(settings, max_steps=1)
            trial = only(brief.solve([bound], records[:1], crps))
            packed, params = Packed(trial.model), trial.params
    blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), packed).value
    shapes = {name: value.shape for name, value in params.items()}
    return Outline(blank, tuple(arrays_of(blank)), names), shapes


def _fit_block(
    model: Any, score: Any, options: dict, outline: Outline, count: int, *blocks: np.ndarray
) -> np.ndarray:
    *x, y, weights = blocks
    weights[count:] = 0  # The rows that only fill the block up then cost next to nothing.
    result = fit_many(model, as_x(outline.inputs, x), y, score, weights, **options)
    arrays, blank = arrays_of(result.model), arrays_of(outline.model)
    alike = {k: v.shape[1:] for k, v in arrays.items()} == {k: v.shape for k, v in blank.items()}
    if not alike or encode(with_arrays(result.model, blank)) != encode(outline.model):
        raise ValueError(
            f"this {type(model).__name__} takes its form from the data, so that it would differ "
            "between chunks; work out terms such as splines, factors and scale() beforehand"
        )
    fields = vars(result) | {"status": [STATUSES.index(status) for status in result.status]}
    parts: list[Any] = [*map(fields.get, COUNTS), *result.params.values()]
    parts += map(arrays.get, outline.layout)
    flat = np.hstack(
        [np.asarray(part, float).reshape(len(y), np.size(part) // len(y)) for part in parts]
    )
    flat[~np.isfinite(result.loss), len(COUNTS) :] = np.nan
    return flat
