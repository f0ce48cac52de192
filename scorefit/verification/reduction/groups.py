"""Reduce labelled cases over some of their dimensions, with a result for each label of the rest."""

import functools
import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import dask
import jax
import numpy as np
import xarray as xr

from scorefit.labelled.places import area_weights
from scorefit.labelled.randomness import uniform_at
from scorefit.runtime.labels import is_data_array
from scorefit.runtime.messages import listed, warn
from scorefit.verification.inputs.cases import NoCases
from scorefit.verification.inputs.options import check_seed
from scorefit.verification.reduction.axes import coded, overlaps, time_dim
from scorefit.verification.reduction.by_label import ByLabel
from scorefit.verification.reduction.ledger import Coded, Ledger, Tally, Totals
from scorefit.verification.reduction.scan import Ledgers, Rows, Scan

Sizes = Mapping[Hashable, int]


def source_of(owner: str, inputs: dict[str, Any]) -> xr.DataArray:
    """The input whose labels the cases have. The scan that counts will give any warnings."""
    with warnings.catch_warnings(action="ignore"):
        return Scan(owner, inputs).source


def weighted_scan(
    owner: str, inputs: dict[str, Any], weights: Any, source: xr.DataArray | None = None
) -> Scan:
    """The inputs lined up with `weights`, which may be `"area"`; `source` is their `source_of`."""
    if isinstance(weights, str):
        if weights != "area":
            raise ValueError(f"{owner}'s weights must be an array or 'area', but are {weights!r}")
        weights = area_weights(source_of(owner, inputs) if source is None else source)
    scan = Scan(owner, inputs | {"weights": weights})
    if is_data_array(weights) and (extra := set(scan.frame.dims) & set(weights.dims)):
        given = [v for each in inputs.values() for v in _values(each)]
        if extra := extra - {dim for each in given for dim in _dims_of(each)}:
            raise ValueError(
                f"{owner}: the weights have the dimension {extra.pop()!r}, but no case has"
            )
    return scan


def _values(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _dims_of(value: Any) -> list[Hashable]:
    arrays = [operand.array for operand in getattr(value, "_operands", ())] or [value]
    return [dim for array in arrays for dim in getattr(array, "dims", ())]


def tally_of(owner: str, rows: Rows, weights: Any, keys: Mapping[str, Any], sizes: Sizes) -> Tally:
    """The tally of a block, whose `keys` have a value for each of its cases."""

    def locate(kept: np.ndarray) -> dict[str, np.ndarray]:
        # A key that the whole block shares is a broadcast number, and stays one.
        count = int(np.count_nonzero(kept))
        found = {
            name: column[kept] if any(column.strides) else np.broadcast_to(column.flat[0], count)
            for name, column in keys.items()
        }
        if "time" in found and (found["time"] < 0).any():
            raise ValueError(f"{owner}: time is missing for some of the cases")
        return found

    def uniform(seed: int, _: Any) -> np.ndarray:
        # By name, so that neither the order of the dimensions nor the chunks change a draw.
        ordered = dict(sorted(sizes.items(), key=str))
        return uniform_at(rows.flat(ordered), check_seed(owner, seed))

    return Tally(
        owner, np.where(rows.real, 1.0 if weights is None else weights, 0.0), locate, uniform
    )


def _count_block(
    owner: str,
    count: Callable[..., None],
    remaining: Sizes,
    sizes: Sizes,
    codes: Mapping[str, xr.Variable],
    rows: Rows,
    /,
    weights: Any,
    **inputs: Any,
) -> Ledgers:
    keys = {"group": rows.flat(remaining)} | {name: rows.of(each) for name, each in codes.items()}
    tally = tally_of(owner, rows, weights, keys, sizes)
    tally.size = math.prod(sizes.values()) // math.prod(remaining.values())
    count(tally, **inputs)
    ledger = tally.ledger()
    if tally.held:
        held = tally.held | ({"weights": None} if weights is None else {})
        held = jax.tree.map(lambda a: np.asarray(a)[rows.real] if np.ndim(a) else a, held)
        ledger.held.append((rows.flat(sizes)[rows.real], held))
    return {None: ledger}


def _spread_out(blocks: list[tuple[Any, dict[str, Any]]], shape: tuple[int, ...]) -> dict[str, Any]:
    """The held values of all blocks in the shape of the cases, with NaN where no block had one."""

    def join(*parts: Any) -> Any:
        if not np.ndim(parts[0]):
            return parts[0]
        whole = np.full((math.prod(shape), *parts[0].shape[1:]), np.nan)
        for (places, _), part in zip(blocks, parts, strict=True):
            whole[places] = part
        return whole.reshape(*shape, *whole.shape[1:])

    return jax.tree.map(join, *(held for _, held in blocks)) if blocks else {}


def _reduced_dims(owner: str, frame: xr.DataArray, dim: Any) -> list[Hashable]:
    """With time first, as plain arrays have it."""
    given = frame.dims if dim in (None, ...) else [dim] if isinstance(dim, str) else list(dim)
    if absent := [each for each in given if each not in frame.dims]:
        raise ValueError(
            f"{owner}: dim must name dimensions of the cases, which are {listed(frame.dims)}, but "
            f"has {absent[0]!r}"
        )
    time = time_dim(frame)
    return sorted((each for each in frame.dims if each in given), key=lambda each: each != time)


def part_of(frame: xr.DataArray, dims: Any) -> dict[Hashable, xr.Variable]:
    """The coordinates that lie along these dimensions alone."""
    return {k: v.variable for k, v in frame.coords.items() if set(v.dims) <= set(dims)}


def reduced_by_label(
    owner: str,
    count: Callable[..., None],
    summary: Callable[[Totals], Any],
    inputs: dict[str, Any],
    weights: Any,
    dim: Any,
    labels: dict[str, Any],
) -> Any:
    """`reduced`, for labelled input."""
    scan = weighted_scan(owner, inputs, weights)
    frame = scan.frame
    over = _reduced_dims(owner, frame, dim)
    for each in set(scan.unexplained()) & set(over):
        warn(f"{owner}: each {each!r} is taken as a point forecast; members go along 'member'")
    remaining = {each: size for each, size in frame.sizes.items() if each not in over}
    sizes = remaining | {each: frame.sizes[each] for each in over}
    if "time" in labels and labels["time"] is None:
        labels = labels | {"time": time_dim(frame) or xr.DataArray(0)}
    given = (name for name in ("by", "time") if labels.get(name) is not None)
    columns = {name: coded(frame, labels[name], f"{owner}: {name}") for name in given}
    codes = {name: column for name, (_, column) in columns.items()}
    work = functools.partial(_count_block, owner, count, remaining, sizes, codes)
    ledger = dask.compute(scan.lazily(work))[0].get(None, Ledger({}, {}, []))

    held = _spread_out(ledger.held, tuple(sizes.values()))
    whole = {name: column.set_dims(sizes).values for name, column in codes.items()}
    leads = overlaps(frame)
    leads = leads.max([each for each in leads.dims if each in over]).set_dims(remaining).values
    groups = ledger.keys.pop("group", np.zeros(0, int))
    ends = np.searchsorted(groups, np.arange(math.prod(remaining.values()) + 1))
    labelled = functools.partial(xr.DataArray, coords=part_of(frame, over), dims=over)
    size = math.prod(sizes[each] for each in over)

    def summarise(number: int, index: tuple[int, ...]) -> Any:
        keys, sums, _ = ledger.rows(slice(ends[number], ends[number + 1]))
        own = jax.tree.map(lambda a: a[index] if np.ndim(a) else a, held) if held else {}
        time, by = (
            Coded(columns[n][0], whole[n][index]) if n in whole else None for n in ("time", "by")
        )
        weighted, lead = weights is not None, int(leads[index])
        return summary(Totals(owner, keys, sums, own, size, weighted, time, by, lead, labelled))

    if not remaining:
        return summarise(0, ())
    results = np.empty(tuple(remaining.values()), object)
    for index, result in _each_group(owner, summarise, results.shape):
        results[index] = result
    return ByLabel(xr.DataArray(results, part_of(frame, remaining), tuple(remaining)), size)


def _each_group(owner: str, summarise: Callable[..., Any], shape: Any) -> Iterator[tuple]:
    """One point with too few cases must not cost all the others their results."""
    faults: list[ValueError] = []
    done = 0
    for number, index in enumerate(np.ndindex(shape)):
        try:
            yield index, summarise(number, index)
            done += 1
        except NoCases:
            continue
        except ValueError as error:
            faults.append(error)
    if not done:
        raise faults[0] if faults else NoCases(owner)
    if faults:
        warn(f"{len(faults):,} of {math.prod(shape):,} labels have no result: {faults[0]}")
