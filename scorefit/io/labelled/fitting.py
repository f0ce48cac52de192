"""One fit at each grid point or station."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
import xarray as xr

from scorefit.fitting.model import Model, as_model, is_sized_by_fit
from scorefit.fitting.problem.coordinates import unpack
from scorefit.fitting.problem.objective import as_loss, as_pytree, prepare, score_name
from scorefit.fitting.problem.records import bind_many, stack_records
from scorefit.fitting.solvers.base import only
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.solvers.outcome import INFINITE_INPUT, NOT_FINITE
from scorefit.fitting.subsets.rolling import Span
from scorefit.io.labelled import pooling
from scorefit.io.labelled.inputs import as_x, frame_of, read_inputs
from scorefit.io.labelled.result import GridResult
from scorefit.io.labelled.rows import Fitter
from scorefit.io.labelled.state import Outline, arrays_of, check_times
from scorefit.io.labelled.windows import END, Windows
from scorefit.labelled.chunks import Operand, apply_rows, beside, lined_up
from scorefit.labelled.dimensions import as_labelled, case_dim_of, find_dim
from scorefit.labelled.forecast import STATE
from scorefit.labelled.sources import remember_sources
from scorefit.runtime.arrays import whole_number
from scorefit.runtime.compiled import Packed, at_working_precision, double_precision
from scorefit.runtime.labels import MEMBER_DIMS
from scorefit.runtime.messages import listed
from scorefit.runtime.units import units_of
from scorefit.scores import crps
from scorefit.scores.rule import Score, unbind

_MOST_POINTS = 256
# Models that run through time are solved one by one, so padding a large block would be wasted.
_MOST_SEQUENTIAL = 4
_FEWEST_IN_A_WINDOW = 20


def fit(
    model: Model | Callable[..., Any],
    x: xr.DataArray | xr.Dataset,
    y: xr.DataArray,
    score: Score = crps,
    weights: xr.DataArray | None = None,
    *,
    case_dim: str | None = None,
    member_dim: str | None = None,
    min_cases: int | None = None,
    window: Span | None = None,
    lead: Span | None = None,
    **options: Any,
) -> GridResult:
    """Fit a model along the dimension of the cases, at each entry of all other dimensions.

    With Dask arrays, nothing is fitted until the result is computed or saved. A point whose fit
    fails gets a `status` that says why, and does not affect the others. A point with no data has
    the status `"no cases"`, and costs no fit.

    **The pooled fit** of `min_cases` pools latitude and longitude, and each entry of any other
    dimension, such as the lead time, has a pool of its own. Without latitudes and longitudes, all
    dimensions of `y` are pooled but for leads and levels. For each case, the pool takes up to 64 of
    the points that observed it. It takes fewer, down to one, where it would otherwise exceed 65,536
    cases. The sample depends on `seed`, and not on the chunks. Infinite values, and points whose
    score is not finite, are kept out of it.

    **Rolling windows** train the forecast valid at t on the cases with t − lead − window < valid
    time ≤ t − lead. At a lead of 0, a window stops short of the forecast's own observation. Times
    are dates on the standard calendar, or numbers. The result has the further dimension
    `window_end`: the times of issue, and then those of the observations that came after the last
    one. With `min_cases`, a window falls back on the pooled window of its time.

    **A `Regression`** reads the variables of a Dataset that its formula names, and its `members`
    names one with a dimension of members. If the formula needs only members and dates, the ensemble
    alone will do. All points share one set of terms, so these may learn nothing from a point's
    data. Functions of dates, such as `harmonics(date)` and `C(month(date))`, are fine. Work out
    splines, other factors and `scale()` beforehand.

    **A watershed model** takes a Dataset of forcing. It needs `y` at every time of that, with NaN
    for warm-up and gaps. It is neither pooled nor fitted to windows, and its forecast refuses `sel`
    along time.

    Args:
        model: As for `scorefit.fit`.
        x: An ensemble as a DataArray, or a Dataset with the variables that the model names. A
            column of dates that `x` lacks, such as `date`, holds the valid times.
        y: The observations. Only the labels that they share with `x` are kept.
        score: As for `scorefit.fit`.
        weights: A weight for each case, which may vary by point.
        case_dim: The dimension of the cases, if it is not `time`, `valid_time`, `date` or `case`.
        member_dim: That of the members, if it is not `number`, `member` or `realization`.
        min_cases: If given, a point or window with fewer usable cases, even with none, uses a fit
            that is pooled over the points. So does one whose fit fails or does not converge.
        window: Refit for each time of issue, on a window this long, as `scorefit.fit_rolling`
            does. Without `min_cases`, a window needs 20 cases and has nothing to fall back on.
        lead: With `window`, the lead time. The name of a coordinate, such as `"step"`, gives each
            forecast its own. A span, such as `"48h"`, holds for all, and should include any delay
            with which observations arrive. It is refused if the forecasts' own steps are longer.
        **options: The other arguments of `scorefit.fit_many`, such as `starts` and `seed`.
    """
    settings = Settings(**options)
    model, y = as_model(model), as_labelled(y, "y")
    _check_model(model, min_cases, window, lead)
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
    if model.sequential:
        _check_unbroken(x, operands[0].array, case_dim)
        check_times(model, operands[0].array, case_dim)
    windows = None
    if window is not None:
        frame, least = frame_of(operands[:-2]), min_cases or _FEWEST_IN_A_WINDOW
        windows = Windows.of(frame, case_dim, window, lead, least)
    outline, shapes = _outline(model, names, operands[:-2], score, settings)
    ensemble = next((operand for operand in operands if operand.core[1:]), None)
    member, labels, members = None, None, None
    if ensemble is not None:
        member = ensemble.core[1]
        labels = ensemble.array[member].variable if member in ensemble.array.indexes else None
        members = None if model.__inputs__().groups else (member, ensemble.array.sizes[member])
    fitter = Fitter(model, score, options, outline, shapes, members)
    dataset = _fit_points(fitter, operands, windows, min_cases)
    if labels is not None and member in dataset.dims:
        dataset = dataset.assign_coords({member: labels})
    about: dict[str, Any] = {
        "score": score_name(as_loss(score)),
        "params": list(shapes),
        "case_dim": case_dim,
        "member_dim": member,
        "members": None if labels is None else [str(label) for label in labels.values],
        "units": units_of(y),
        "input_units": [units_of(operand.array) for operand in inputs],
    }
    about |= {} if windows is None else {"rolling": windows.about}
    return GridResult(remember_sources(dataset, *(o.array for o in operands)), outline, about)


def _fit_points(
    fitter: Fitter, data: list[Operand], windows: Windows | None, min_cases: int | None
) -> xr.Dataset:
    """The fits in use at each point, and in each of its windows."""
    work: Callable[..., np.ndarray] = fitter
    out: dict[Hashable, int] = {STATE: fitter.size}
    times: list[Operand] = []
    offered: Any = data[0].shape[0]
    if windows is not None:
        work, times = functools.partial(windows.fit, fitter), windows.times
        out, offered = {END: len(windows.ends), **out}, windows.offered()
    most = _MOST_SEQUENTIAL if fitter.model.sequential else _MOST_POINTS
    own = fitter.unpacked(apply_rows(work, [*data, *times], out, most), offered)
    if min_cases is not None:
        own, settings = pooling.mark_too_few(own, min_cases), Settings(**fitter.options)
        spoilt = pooling.has_status(own, INFINITE_INPUT, NOT_FINITE)
        timed = [END, *(dim for each in times for dim in each.array.dims)]
        places = pooling.places_of(spoilt, data[-2].array, timed)
        spoilt = spoilt if windows is None else windows.first_to_hold(spoilt)
        pooled = pooling.fit_pool(work, data, times, out, spoilt, places, settings.seed)
        own = pooling.with_fallback(own, fitter.unpacked(pooled, 0), settings.by_descent)
    return own if windows is None else own.assign_coords({END: windows.labels})


def _check_model(model: Model, min_cases: Any, window: Any, lead: Any) -> None:
    if is_sized_by_fit(model):
        raise ValueError(
            f"the size of this {type(model).__name__} depends on its data, but a grid holds the "
            "same at every point; use scorefit.fit_many or scorefit.fit_local"
        )
    if (window is None) != (lead is None):
        raise ValueError("window and lead go together, so that a window holds only what was known")
    if min_cases is not None:
        whole_number("min_cases", min_cases, 1)
    if model.sequential and (min_cases is not None or window is not None):
        raise TypeError(
            f"{type(model).__name__} runs through a whole series, so it can neither be pooled over "
            "points nor fitted to windows"
        )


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
    inputs: list[Operand],
    score: Any,
    settings: Settings,
) -> tuple[Outline, dict[str, tuple[int, ...]]]:
    """The structure of a fitted model and its parameters' shapes, found on made-up data."""
    rng, pairs = np.random.default_rng(0), zip(names or (), inputs, strict=False)
    # The dates are the real ones, from which a factor such as the month takes its levels.
    dates = {name: np.unique(operand.array) for name, operand in pairs if operand.name is None}
    rows = max([64, *map(len, dates.values())])
    made_up = [rng.uniform(1, 2, (rows, *operand.shape[1:])) for operand in inputs]
    for name, values in dates.items():
        made_up[(names or ()).index(name)] = np.resize(values, rows)
    x, y = as_x(names, dates, made_up), rng.uniform(0.5, 1, rows)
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
    return Outline(blank, tuple(arrays_of(blank)), names, tuple(dates)), shapes
