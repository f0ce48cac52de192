"""Any score, on labelled arrays."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.distributions import Ensemble, MultivariateEnsemble
from scorefit.fitting.objective import is_whole_series, score_name
from scorefit.io.labelled.chunks import Operand
from scorefit.io.labelled.dimensions import as_labelled, find_dim
from scorefit.io.labelled.forecast import Forecast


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
        variable_dim: The dimension that makes an ensemble multivariate.
        case_dim: For a score of a whole series, such as `nse`, the dimension that it runs along.
        **options: Those of the score. One that varies by case is a DataArray.

    Example:
        >>> import scorefit as sf
        >>> ensemble = xr.DataArray([[1.0, 5.0], [3.0, 5.0]], dims=("member", "station"))
        >>> score(sf.crps, ensemble, xr.DataArray([2.0, 4.0], dims="station")).values
        array([0.5, 1. ])
    """
    if not callable(score):
        raise TypeError(f"score must be a function such as scorefit.crps, but got {score!r:.60}")
    if not isinstance(forecast, Forecast):
        members = as_labelled(forecast, "the forecast")
        dims = [find_dim(members.dims, member_dim, "member"), *filter(None, [variable_dim])]
        forecast = Forecast(MultivariateEnsemble if variable_dim else Ensemble, members, dims=dims)
    elif member_dim or variable_dim:
        raise TypeError("member_dim and variable_dim are for an ensemble that is a DataArray")
    y, event = as_labelled(y, "y"), forecast._event
    if not set(event) <= set(y.dims):
        raise ValueError(f"y has no dimension {event[0]!r}; it has {y.dims}")
    varying = {name: v for name, v in options.items() if isinstance(v, xr.DataArray)}
    more = [Operand(y, event)]
    more += [
        Operand(as_labelled(value, name), tuple(dim for dim in event if dim in value.dims))
        for name, value in varying.items()
    ]
    fixed = {name: value for name, value in options.items() if name not in varying}
    whole = None
    if is_whole_series(score):
        whole = find_dim(y.dims, case_dim or forecast._series, "case")  # type: ignore[arg-type]
    work = functools.partial(_each_series if whole else _each_case, score, fixed, tuple(varying))
    name = score_name(score) if score_name(score).isidentifier() else "score"
    return forecast._named(forecast._apply(work, more, whole=whole), name, False)


def _each_case(score: Any, fixed: dict, names: tuple, forecast: Any, y: Any, *values: Any) -> Any:
    return score(forecast, y, **fixed, **dict(zip(names, values, strict=True)))


def _each_series(score: Any, fixed: dict, names: tuple, forecast: Any, *blocks: Any) -> Any:
    forecast = forecast._map_parameters(lambda value, _: np.asarray(value))
    rows = enumerate(zip(*blocks, strict=True))
    return np.array([_each_case(score, fixed, names, forecast[i], *row) for i, row in rows])
