"""Give a labelled forecast's quantiles the ranks of a template, point by point."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from scorefit.labelled.cases import time_coordinates
from scorefit.labelled.chunks import Operand
from scorefit.labelled.coordinates import is_dated, renamed_like, role_of
from scorefit.labelled.dimensions import as_labelled, find_dim
from scorefit.labelled.forecast import Forecast
from scorefit.labelled.randomness import uniform_at
from scorefit.runtime.arrays import whole_number

_MEMBER = "_template"


def coupled(forecast: Forecast, template: Any, seed: int) -> xr.DataArray:
    """Members with the forecast's margins and the template's ranks. Ties are broken at random."""
    forecast._univariate("coupling")
    template = as_labelled(template, "the ensemble")
    dim, like = find_dim(template.dims, None, "member"), template
    for operand in forecast._operands:
        like = renamed_like(like.rename({dim: _MEMBER}), operand.array).rename({_MEMBER: dim})
    bare = like.rename({dim: _MEMBER}).drop_vars(_MEMBER, errors="ignore")
    # Each point's place, in parts that are no larger than a dimension.
    places, stride = [], like.sizes[dim]
    for each in sorted(set(like.dims) - {dim}, key=str):
        numbers = like[each].copy(data=stride * np.arange(like.sizes[each]))
        places.append(Operand(numbers.reset_coords(drop=True), name=None))
        stride *= like.sizes[each]
    work = functools.partial(_reordered, whole_number("seed", seed, 0))
    more = [Operand(bare, (_MEMBER,), name="the ensemble"), *places]
    found = forecast._named(forecast._apply(work, more, {dim: like.sizes[dim]}), "members")
    found = found.assign_coords({dim: like[dim].variable} if dim in like.coords else {})
    return found.transpose(..., *like.dims)


def _reordered(seed: int, forecast: Any, template: np.ndarray, *places: np.ndarray) -> np.ndarray:
    positions = np.sum(places, 0)[..., None] + np.arange(template.shape[-1])
    draws = np.broadcast_to(uniform_at(positions, seed), template.shape)
    present, ranks = ~np.isnan(template), np.lexsort((draws, template)).argsort()
    levels = np.where(present, (ranks + 1) / (present.sum(-1, keepdims=True) + 1), 0.5)
    values = np.asarray(forecast.quantile(np.moveaxis(levels, -1, 0)))
    return np.where(present, np.moveaxis(values, 0, -1), np.nan)


def as_template(forecast: Forecast, history: Any, members: int | None, seed: int) -> xr.DataArray:
    """Past dates as members: all, or so many of those with the fewest gaps."""
    history = as_labelled(history, "history")
    dated = [dim for dim in history.dims if is_dated(history[dim])]
    dim = dated[0] if len(dated) == 1 else find_dim(history.dims, None, "case")
    history = history.drop_vars([c.name for c in time_coordinates(history) if dim in c.dims])
    history = history.rename({dim: "member"})
    for array, core, *_ in forecast._operands:
        own = renamed_like(history, array).dims
        for each in (d for d in array.dims if d not in (*core, *own) and array.sizes[d] > 1):
            if role_of(array, each) not in ("time", "start") and not is_dated(array[each]):
                raise ValueError(
                    f"history needs the dimension {each!r}, or all its entries would rank alike"
                )
    if members is None:
        return history
    others = [each for each in history.dims if each != "member"]
    gaps = history.isnull().mean(others).values
    if whole_number("members", members, 1) > (dates := np.count_nonzero(gaps < 1)):
        raise ValueError(f"members must be at most {dates}, the past dates with an observation")
    order = np.lexsort((np.random.default_rng(seed).random(len(gaps)), gaps))
    return history.isel(member=order[:members])
