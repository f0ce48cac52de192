"""A fit to a sample of all points together, for those whose own fit cannot be used."""

import functools
import math
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

from scorefit.fitting.solvers import outcome
from scorefit.labelled.chunks import Operand, apply_rows
from scorefit.labelled.coordinates import role_of

_MOST_POINTS = 64
_MOST_CASES = 2**16
_MERGED_AT_ONCE = 8
_SAMPLE, _COLUMN = "_sample", "_column"


def places_of(points: xr.DataArray, y: xr.DataArray, apart: Collection[Hashable]) -> list[Hashable]:
    """The dimensions to pool over: those of latitude and longitude, if any are known.

    Otherwise they are all that the observations have, but for leads, levels and those `apart`.
    """
    located = [name for name in points.coords if role_of(points, name) in ("latitude", "longitude")]
    mapped = {dim for name in located for dim in points[name].dims}
    others = [dim for dim in points.dims if dim in y.dims and dim not in apart]
    # One axis of a map may well lack its labels.
    whole = mapped and len({role_of(points, name) for name in located}) == 2
    places = [
        dim
        for dim in others
        if role_of(points, dim) not in ("lead", "level") and points[dim].dtype.kind != "m"
    ]
    return sorted((dim for dim in places if dim in mapped or not whole), key=str)


def has_status(fits: xr.Dataset, *statuses: str) -> xr.DataArray:
    """Which fits ended in one of these ways."""
    return fits["status"].isin([outcome.STATUSES.index(each) for each in statuses])


def _ranked_cases(
    seed: int, count: int, points: np.ndarray, spoilt: np.ndarray, *data: Any
) -> np.ndarray:
    """Each case of each point as a random rank and then its values. Unusable cases rank last."""
    columns = [block[:count].reshape(count, block.shape[1], -1) for block in data]
    usable = (spoilt[:count] == 0) & (data[-1][:count] > 0)
    for part in columns:
        usable &= ~np.isnan(part).all(-1) & ~np.isinf(part).any(-1)
    # Seeded by the point, so that the chunks have no effect.
    ranks = [np.random.default_rng([seed, int(p)]).random(usable.shape[1]) for p in points[:count]]
    # Only the observation is blanked, since a factor takes its levels from all the inputs.
    columns[-2] = np.where(usable[..., None], columns[-2], np.nan)
    table = np.concatenate([(np.array(ranks) + ~usable)[..., None], *columns], -1)
    return np.where(np.isinf(table), np.nan, table)


def _lowest_ranks(most: int, *tables: np.ndarray) -> np.ndarray:
    """For each case, the points of lowest rank."""
    table = np.concatenate([each.reshape(-1, *each.shape[-2:]) for each in tables])
    return np.take_along_axis(table, np.argsort(table[..., :1], axis=0)[:most], 0)


def _sample(table: Any, most: int) -> Any:
    """`_lowest_ranks` of an array in memory or, a few chunks at a time, of one on Dask."""
    if isinstance(table, np.ndarray):
        return _lowest_ranks(most, table)
    merge = delayed(_lowest_ranks, pure=True)
    parts = [merge(most, chunk) for chunk in table.to_delayed(optimize_graph=False).ravel()]
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [merge(most, *parts[start : start + _MERGED_AT_ONCE]) for start in starts]
    return dask.array.from_delayed(parts[0], (most, *table.shape[-2:]), float)


def _fit_sample(
    work: Callable[..., np.ndarray], shapes: list[tuple], count: int, table: np.ndarray, *times: Any
) -> np.ndarray:
    rows, points = table.shape[:2]
    parts = np.split(table, np.cumsum([1, *map(math.prod, shapes)]), -1)[1:-1]
    blocks = [part.reshape(rows, -1, *shape) for part, shape in zip(parts, shapes, strict=True)]
    return work(count, *blocks, *(np.tile(each, points) for each in times))


def fit_pool(
    work: Callable[..., np.ndarray],
    data: Sequence[Operand],
    times: Sequence[Operand],
    out: dict[Hashable, int],
    spoilt: xr.DataArray,
    places: Sequence[Hashable],
    seed: int,
) -> xr.DataArray:
    """Fit to a sample of the points, at each entry of the dimensions that are not `places`.

    Each case has a sample of its own, from the points that observed it. So gaps cost the pool
    nothing, and no window's sample depends on a later observation.

    Args:
        work: Fits blocks of `data` and then `times`, as for `apply_rows`.
        data: The inputs, observations and weights, with the cases first in their rows.
        times: Any more that `work` needs, which all places share.
        out: The dimensions of what it gives.
        spoilt: Which points, or which of their cases, would make the pooled fit fail.
        places: The dimensions to pool over.
        seed: Fixes the sample.
    """
    case_dim = data[0].core[0]
    cases, sizes = data[0].shape[0], [spoilt.sizes[dim] for dim in places]
    numbers = xr.DataArray(np.arange(math.prod(sizes)).reshape(sizes), dims=places)
    if case_dim not in spoilt.dims:
        spoilt = spoilt.expand_dims({case_dim: cases})
    shapes = [operand.shape[1:] for operand in data]
    table = apply_rows(
        functools.partial(_ranked_cases, seed),
        [Operand(numbers, name=None), Operand(spoilt.astype(float), (case_dim,), name=None), *data],
        {case_dim: cases, _COLUMN: 1 + sum(map(math.prod, shapes))},
        _MOST_POINTS,
    ).transpose(..., *places, case_dim, _COLUMN)
    most = min(numbers.size, _MOST_POINTS, max(1, _MOST_CASES // cases))
    apart = table.dims[: table.ndim - len(places) - 2]
    shape = table.shape[: len(apart)]
    pools = np.stack([_sample(table.data[at], most) for at in np.ndindex(shape)])
    core = (_SAMPLE, case_dim, _COLUMN)
    sample = xr.DataArray(pools.reshape(shape + pools.shape[1:]), dims=(*apart, *core))
    work = functools.partial(_fit_sample, work, shapes)
    return apply_rows(work, [Operand(sample, core, name=None), *times], out, 1)


def mark_too_few(fits: xr.Dataset, min_cases: int) -> xr.Dataset:
    """Set the status of the fits that have some cases, but fewer than `min_cases`."""
    few = (fits["cases"] > 0) & (fits["cases"] < min_cases)
    status = fits["status"].where(~few, outcome.STATUSES.index(outcome.TOO_FEW_CASES))
    return fits.assign(status=status.astype(np.int32).assign_attrs(fits["status"].attrs))


def with_fallback(own: xr.Dataset, pooled: xr.Dataset, by_descent: bool) -> xr.Dataset:
    """The fits in use: each point's own, unless the pooled one went better, as in `fit_local`."""
    unsettled = (outcome.STALLED, outcome.OUT_OF_STEPS)
    sound = (*outcome.AS_PLANNED, *(unsettled if by_descent else ()))

    def grade(fits: xr.Dataset) -> xr.Variable:
        """2 for a sound fit, 1 for one that did not converge, and 0 for one that failed."""
        return (has_status(fits, *sound) * 1 + has_status(fits, *sound, *unsettled)).variable

    if taken := {"fallback", "pooled_state", "pooled_status"} & {*own.variables, *own.dims}:
        raise ValueError(f"the result needs the name {taken.pop()!r}; rename that coordinate")
    # Else the points' chunks would be cut up to match those of the pools.
    pooled = pooled.chunk(-1) if pooled["status"].chunks else pooled
    fallback, found = grade(own) < grade(pooled), {}
    for name in own.data_vars.keys() - {"status", "cases", "skipped"}:
        kept = own[name].variable.where(grade(own) > 0, 0 if name == "steps" else np.nan)
        found[name] = kept.where(~fallback, pooled[name].variable)
    state = pooled["model_state"].variable.where(grade(pooled) > 0)
    found |= {"fallback": fallback, "pooled_state": state}
    return own.assign(found).assign(pooled_status=pooled["status"].variable)
