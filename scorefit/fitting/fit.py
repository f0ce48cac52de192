"""Fit a model by minimising its mean score."""

import collections
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from scorefit.fitting.model import Model, Solved, as_model
from scorefit.fitting.problem import outliers
from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.coordinates import unpack
from scorefit.fitting.problem.objective import as_loss, as_pytree, is_whole_series, score_name
from scorefit.fitting.problem.records import Record, bind, by_problem, checking, make_record
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.results.uncertainty import Deferred
from scorefit.fitting.solvers import outcome
from scorefit.fitting.solvers.gradient import Settings, solve
from scorefit.runtime.compiled import Packed, double_precision
from scorefit.runtime.jit import at_top_level, quick_jit
from scorefit.runtime.user_code import read_once
from scorefit.scores import crps


class FitWarning(UserWarning):
    """A fit gave a result, but there is something about it that the user should know."""


def fit(
    model: Any,
    x: Any,
    y: Any = None,
    score: Callable[..., Array] = crps,
    weights: Any = None,
    optimizer: Any = None,
    starts: int | None = None,
    seed: int = 0,
    *,
    max_steps: int | None = None,
    batch_size: int | None = None,
    validation: float = 0.0,
    patience: int = 10,
) -> FitResult:
    """Find the parameters that minimise the weighted mean of `score(model(x), y)`.

    On a CPU the work is done in float64, whatever JAX is set to. Cases whose observation or
    inputs are missing are skipped, and counted in the result. If the default optimiser does not
    converge, there is a `FitWarning`.

    Args:
        model: A `Model`, or any callable pytree that maps `x` to a forecast.
        x: The model's inputs, with cases on the first axis.
        y: The observations. A model that finds them in `x` needs none.
        score: Any score. Bind its options with `functools.partial`. Given `nse` or `kge`, the fit
            maximises it, and reports `nse_loss` or `kge_loss`.
        weights: A weight for each case: 2 counts it twice, and 0 leaves it out.
        optimizer: Any optax optimiser. The default is a trust-region Newton method for up to 100
            parameters, and L-BFGS for more, unless the model chooses its own.
        starts: How many starting points to try. By default the model decides.
        seed: Fixes the starting points and the minibatches.
        max_steps: The most steps from one start: by default 300 of Newton's, or 5,000 of optax.
        batch_size: The number of cases in a minibatch of `optimizer`; by default, all.
        validation: The share of the cases, taken from the end (of each station's, if the model
            knows them), that is held out to stop `optimizer` early.
        patience: How many checks in a row may fail to improve the held-out score. There is one
            each epoch, but no more than one in 20 steps.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> from scorefit.models import EMOS
        >>> rng = np.random.default_rng(0)
        >>> ensemble = rng.normal(size=(5000, 1)) * 5 + rng.normal(size=(5000, 10))
        >>> y = 2 + ensemble.mean(axis=1) + rng.normal(size=5000)
        >>> result = sf.fit(EMOS(), ensemble, y)
        >>> result.converged, round(result.params["a"], 1), round(result.params["b"], 1)
        (True, 2.0, 1.0)
    """
    settings = Settings(optimizer, starts, seed, max_steps, batch_size, validation, patience)
    model, record = bind(as_model(model), x, y, weights)
    remarks = outliers.remarks(record)
    with double_precision():
        result = _fit_one(model, record, as_loss(score), settings)
    if result.status not in (outcome.CONVERGED, outcome.STOPPED_EARLY) and optimizer is None:
        warnings.warn(f"the fit did not converge: {result.status}", FitWarning, stacklevel=2)
    for remark in (*remarks, *result.model.review()):
        warnings.warn(remark, FitWarning, stacklevel=2)
    return result


def fit_many(
    model: Any,
    x: Any,
    y: Any = None,
    score: Callable[..., Array] = crps,
    weights: Any = None,
    optimizer: Any = None,
    starts: int | None = None,
    seed: int = 0,
    *,
    max_steps: int | None = None,
    batch_size: int | None = None,
    validation: float = 0.0,
    patience: int = 10,
) -> FitResult:
    """Fit one problem for each entry of the leading axis of `x`, `y` and `weights`.

    They may also be lists with an item for each problem, and then records may differ in length.
    The other arguments are those of `fit`. Every field of the result has a value for each
    problem, and `result[i]` is one fit. A problem that fails has a NaN loss and a `status` that
    says why; it does not affect the others. No warning is given, so read `converged`.
    """
    settings = Settings(optimizer, starts, seed, max_steps, batch_size, validation, patience)
    if y is None and not isinstance(x, list):
        raise TypeError("fit_many needs the observations y")
    y = list(y) if isinstance(y, tuple) else y
    if y is not None and not isinstance(y, list) and np.ndim(y) < 2:
        raise ValueError(f"y must have shape (problem, case), but has shape {np.shape(y)}")
    count = len(x if y is None else y)
    if count == 0:
        raise ValueError("fit_many needs at least one problem")
    if not (listed := isinstance(x, list) or isinstance(y, list)):
        x, y = _checked(x, y, weights)
    xs, ys = by_problem(x, count, "x"), by_problem(y, count, "y")
    weights = by_problem(weights, count, "weights")
    if listed:
        xs, ys = zip(*_of_each_problem(_checked, xs, ys, weights), strict=True)
    model, ys = as_model(model)._bind_many(xs, ys)
    records = _of_each_problem(functools.partial(make_record, model), xs, ys, weights)
    with double_precision():
        return fit_records(model, records, score, settings)[0]


def _checked(x: Any, y: Any, weights: Any) -> list[Any]:
    with checking(x, y, weights) as data:
        return data


def _of_each_problem(function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
    found = []
    for index, data in enumerate(zip(*parts, strict=True)):
        try:
            found.append(function(*data))
        except (TypeError, ValueError) as error:
            raise type(error)(f"problem {index}: {error}") from None
    return found


@read_once()
def _fit_one(model: Model, record: Record, score: Any, settings: Settings) -> FitResult:
    found = _presolved(model, record, score, settings)
    if isinstance(found, Solved):
        return _as_result(found, record, score, settings)
    if found is not None:
        model, settings = found, dataclasses.replace(settings, starts=1)
    results, batch = fit_records(model, [record], score, settings, started=found is not None)
    result, plan = results[0], model._search(score)
    _raise_if_failed(result, record, batch)
    large = batch.theta.shape[1] > plan.newton_limit
    if is_whole_series(score) or large or settings.under(plan).validation:
        return result
    deferred = Deferred(result.model, batch, as_pytree(score), batch.theta[0])
    return dataclasses.replace(result, uncertainty=deferred)


def _presolved(
    model: Model, record: Record, score: Any, settings: Settings
) -> Model | Solved | None:
    """The model's own search. Faulty data are left to the general route, which names the fault."""
    if type(model)._presolve is Model._presolve or settings.optimizer is not None:
        return None
    if not (at_top_level() and record.observed().any()):
        return None
    if any(np.isinf(leaf).any() for leaf in jax.tree.leaves(record)):
        return None
    data = record.inputs, record.y, record.known_weights()
    inputs, y, weights = jax.tree.map(lambda leaf: _as_double(np.asarray(leaf)), data)
    return model._presolve(inputs, y, weights, score, settings)


def _as_result(found: Solved, record: Record, score: Any, settings: Settings) -> FitResult:
    stopped = settings.max_steps and found.steps >= settings.max_steps
    status = outcome.OUT_OF_STEPS if stopped else outcome.STALLED
    values = {name: np.asarray(value) for name, value in found.model.params().items()}
    return FitResult(
        model=found.model,
        params={name: value if value.ndim else value.item() for name, value in values.items()},
        loss=float(found.loss),
        status=outcome.CONVERGED if found.converged else status,
        cases=int(found.cases),
        skipped=record.offered() - int(found.cases),
        steps=int(found.steps),
        score=score_name(score),
        uncertainty=Deferred(found.model, jax.tree.map(np.array, record), as_pytree(score)),
    )


def _as_double(array: np.ndarray) -> np.ndarray:
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array


@read_once()
def fit_records(
    model: Model, records: Sequence[Record], score: Any, settings: Settings, started: bool = False
) -> tuple[FitResult, Batch]:
    """Fit checked records with a model that is bound to them, at the current precision.

    With `started`, the model's values are the start. The batch is left at the fitted coordinates.
    """
    if not at_top_level():
        raise TypeError("a fit cannot run under jit, vmap or grad; use fit_many for many problems")
    score = as_loss(score)
    if settings.batch_size and (model.sequential or is_whole_series(score)):
        culprit = type(model).__name__ if model.sequential else score_name(score)
        raise ValueError(f"{culprit} needs the whole series, so it cannot take minibatches")
    result, batch = _solved(model, records, score, settings, started)
    if is_whole_series(score) or not (far := outliers.far_cases(records)):
        return result, batch
    rows, chosen = np.array(list(far)), [records[row] for row in far]
    again, other = _solved(model, chosen, score, settings, started, list(far.values()))
    better = np.isfinite(again.loss) & ~(again.loss > result.loss[rows])

    def pick(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        both = np.array(first, np.result_type(first, second))
        both[rows[better]] = second[better]
        return both

    fields = {
        name: jax.tree.map(pick, *(Packed(getattr(r, name)) for r in (result, again))).value
        for name in ("model", "loss", "status", "steps")
    }
    params = {name: pick(value, again.params[name]) for name, value in result.params.items()}
    alone = len(records) == 1 and better[0]
    return dataclasses.replace(result, params=params, **fields), other if alone else batch


def _solved(
    model: Model,
    records: Sequence[Record],
    score: Any,
    settings: Settings,
    started: bool,
    far: Sequence[np.ndarray] | None = None,
) -> tuple[FitResult, Batch]:
    batch = Batch(model, records, as_pytree(score), started, far)
    best, status = solve(batch, model._search(score), settings)
    fitted, params, penalty = jax.device_get(_finish(batch.models(), best.theta))
    batch.theta = np.where(np.isnan(best.theta), batch.theta, best.theta)
    result = FitResult(
        model=fitted.value,
        params=dict(params),
        loss=best.loss - penalty,
        status=status,
        cases=batch.cases,
        skipped=np.array([record.offered() for record in records]) - batch.cases,
        steps=best.steps,
        score=score_name(score),
    )
    return result, batch


@functools.partial(quick_jit, once=True)
@jax.vmap
def _finish(start: Packed, theta: Array) -> tuple[Packed, dict[str, Array], Array]:
    model = unpack(start.value, theta)
    # JAX would sort the keys of a plain dict.
    return Packed(model), collections.OrderedDict(model.params()), model.penalty()


def _raise_if_failed(result: FitResult, record: Record, batch: Batch) -> None:
    if result.status == outcome.NO_CASES:
        if np.isnan(record.y).all():
            raise ValueError(f"there is no observation to fit to: all {len(record.y)} are missing")
        raise ValueError("there is no case to fit to: each has a missing value, or weight 0")
    if result.status == outcome.INFINITE_INPUT:
        for name, data in (("y", record.y), ("x", record.inputs)):
            for leaf in jax.tree.leaves(data):
                if len(found := np.argwhere(np.isinf(np.atleast_1d(leaf)))):
                    raise ValueError(
                        f"{name} is infinite at row {found[0, 0]}; mark a gap with NaN"
                    )
        raise ValueError("the model makes an infinite value from x")
    if result.status == outcome.NOT_FINITE:
        objective, where = batch.objective(0).value, ""
        if not is_whole_series(objective.score):
            scores = np.asarray(objective.case_scores(objective.forecast(batch.theta[0])))
            if len(rows := np.flatnonzero(~np.isfinite(scores))):
                where = (
                    f": it is {scores[rows[0]]} at row {rows[0]}, where y is {record.y[rows[0]]}"
                )
        elif np.ptp(np.asarray(objective.y)) == 0:
            where = ": the observations are all the same"
        raise ValueError(
            f"{result.score} is not finite at the start of the fit{where}. Check that the model "
            "can give that outcome, and that its starting values are valid"
        )
