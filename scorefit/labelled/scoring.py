"""Any score, on labelled arrays."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.distributions import Ensemble, MultivariateEnsemble
from scorefit.fitting.problem.objective import is_whole_series, score_name
from scorefit.labelled.chunks import Operand, beside
from scorefit.labelled.coordinates import renamed_like
from scorefit.labelled.dimensions import as_labelled, case_dim_of, find_dim
from scorefit.labelled.forecast import Forecast, square
from scorefit.runtime.labels import IN_DATA_UNITS
from scorefit.runtime.units import check_same_units, units_of


def score(
    score: Callable[..., Any],
    forecast: Forecast | xr.DataArray,
    y: xr.DataArray,
    *,
    member_dim: str | None = None,
    variable_dim: str | None = None,
    case_dim: str | None = None,
    **options: Any,
) -> xr.DataArray:
    """`score(forecast, y, **options)` for each case, with cases matched by their labels.

    Args:
        score: Any score, such as `scorefit.crps`.
        forecast: A labelled `Forecast`, or a DataArray of ensemble members.
        y: The observations. Only the labels that they share with the forecast are kept.
        member_dim: An ensemble's dimension, if it is not `number`, `member` or `realization`.
        variable_dim: The dimension that makes an ensemble multivariate, as for `energy_score`.
        case_dim: For a score of a whole series, such as `nse`, the dimension that it runs along.
            Such a score gives one value a point.
        **options: Those of the score. One that varies by case is a DataArray. One that is a list,
            such as the `thresholds` of `ranked_probability_score`, may also be a DataArray with one
            dimension of its own.

    Example:
        >>> import scorefit as sf
        >>> ensemble = xr.DataArray([[1.0, 5.0], [3.0, 5.0]], dims=("member", "station"))
        >>> score(sf.crps, ensemble, xr.DataArray([2.0, 4.0], dims="station")).values
        array([0.5, 1. ])
    """
    if not callable(score):
        raise TypeError(f"score must be a function such as scorefit.crps, but got {score!r:.60}")
    if isinstance(score, functools.partial) and not score.args:
        options = score.keywords | options
        score = score.func
    if not isinstance(forecast, Forecast):
        members = as_labelled(forecast, "the forecast")
        dims = [find_dim(members.dims, member_dim, "member"), *filter(None, [variable_dim])]
        forecast = Forecast(MultivariateEnsemble if variable_dim else Ensemble, members, dims=dims)
    elif member_dim or variable_dim:
        raise TypeError("member_dim and variable_dim are for an ensemble that is a DataArray")
    y, event = as_labelled(y, "y"), forecast._event
    if not set(event) <= set(y.dims):
        raise ValueError(f"y has no dimension {event[0]!r}; it has {y.dims}")
    fixed, varying = _split_options(score, options, forecast, y)
    more = beside(forecast._operands, [Operand(y, event, name="y"), *varying.values()])
    whole = None
    if is_whole_series(score):
        whole = case_dim_of(y, more[0].array, case_dim or forecast._series)
    work = functools.partial(_each_series if whole else _each_case, score, fixed, tuple(varying))
    name = score_name(score) if score_name(score).isidentifier() else "score"
    return forecast._named(forecast._apply(work, more, whole=whole), name, False)


def _split_options(
    score: Any, options: dict[str, Any], forecast: Forecast, y: xr.DataArray
) -> tuple[dict[str, Any], dict[str, Operand]]:
    """The options that all cases share, and those that vary."""
    event, lists = forecast._event, getattr(score, "lists", ())
    arrays = [y, *(operand.array for operand in forecast._operands)]
    fixed, varying = {}, {}
    for name, value in options.items():
        if not isinstance(value, xr.DataArray):
            if hasattr(score, "kinks") and np.size(value) > 1 and not (event or name in lists):
                raise TypeError(f"{name} must be a number or a DataArray: its axes have no names")
            fixed[name] = value
            continue
        value = as_labelled(value, name)
        named = functools.reduce(renamed_like, arrays, value)
        own = [dim for dim in named.dims if not any(dim in array.dims for array in arrays)]
        core: tuple[Hashable, ...] = tuple(dim for dim in event if dim in value.dims)
        if name in lists:
            if len(own) != 1 and value.ndim:
                raise ValueError(
                    f"{name} must be listed along one dimension of its own, but has {value.dims}"
                )
            if value.ndim <= 1:
                units = units_of(value) if name in IN_DATA_UNITS else None
                check_same_units(forecast._units, units, f"the forecast and {name}")
                fixed[name] = value.values
                continue
            core = (own[0],)
        elif core and name in getattr(score, "pairs", ()):
            if len(own) != 1:
                raise ValueError(
                    f"{name} needs a second dimension of variables, beside {core[0]!r}"
                )
            first = next(array for array in arrays[1:] if core[0] in array.dims)
            value, core = square(value, first, str(core[0]), str(own[0])), (*core, own[0])
        varying[name] = Operand(value, core, name=name)
    return fixed, varying


def _each_case(score: Any, fixed: dict, names: tuple, forecast: Any, y: Any, *values: Any) -> Any:
    return score(forecast, y, **fixed, **dict(zip(names, values, strict=True)))


def _each_series(score: Any, fixed: dict, names: tuple, forecast: Any, *blocks: Any) -> Any:
    forecast = forecast._map_parameters(lambda value, _: np.asarray(value))
    rows = enumerate(zip(*blocks, strict=True))
    return np.array([_each_case(score, fixed, names, forecast[i], *row) for i, row in rows])
