"""Pass once over labelled forecasts and observations, chunk by chunk, and add up ledgers."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from scorefit.distributions import Ensemble
from scorefit.labelled.cases import on_cases_of, time_coordinates
from scorefit.labelled.chunks import Operand, RowTask, beside, chunked, task_fields
from scorefit.labelled.coordinates import as_durations, renamed_like, role_of
from scorefit.labelled.dimensions import as_labelled
from scorefit.labelled.forecast import Forecast, in_series, most_rows
from scorefit.labelled.places import coordinate
from scorefit.runtime.labels import IN_DATA_UNITS, is_data_array
from scorefit.runtime.units import check_same_units, units_of
from scorefit.verification.reduction.ledger import Ledger, merged
from scorefit.verification.reduction.route import has_axes

_FORECASTS = ("forecast", "forecasts", "reference")
_MERGED_AT_ONCE = 8
_MOST_SHARED_BYTES = 2**27

Ledgers = dict[Hashable, Ledger]


class Rows(NamedTuple):
    """Where the cases of a block lie.

    Attributes:
        places: The position of each along every dimension, or one that they share.
        real: False for the copies that fill up the block.
    """

    places: dict[Hashable, Any]
    real: np.ndarray

    def of(self, values: xr.Variable) -> np.ndarray:
        """Each case's entry of a small array on some of the dimensions."""
        index = tuple(self.places[dim] for dim in values.dims)
        return np.broadcast_to(values.values[index], self.real.shape)

    def flat(self, sizes: Mapping[Hashable, int]) -> np.ndarray:
        """Each case's flat position in an array with these dimensions."""
        found = 0
        for dim, size in sizes.items():
            found = found * size + self.places[dim]
        return np.broadcast_to(found, self.real.shape)


class _Slot(NamedTuple):
    """Where an input's blocks are among all, and how a plain forecast is made of them."""

    start: int
    stop: int
    build: Callable[..., Any] | None


def as_labelled_forecast(value: Any, y: Any) -> Any:
    """A DataArray with a dimension of members that y lacks is an ensemble."""
    if not is_data_array(value):
        return value
    dims = [
        d for d in value.dims if role_of(value, d) == "member" and d not in getattr(y, "dims", ())
    ]
    return Forecast(Ensemble, value, dims=str(dims[0])) if len(dims) == 1 else value


class Scan:
    """Inputs that are lined up on their cases.

    Args:
        owner: The function that the user called.
        inputs: By the names of its arguments. A value may be a mapping of several.

    Attributes:
        frame: An array without data that has the dimensions and coordinates of the cases.
        source: The array, as it was given, whose names and times those are.
    """

    def __init__(self, owner: str, inputs: Mapping[str, Any]) -> None:
        self._template: dict[Any, Any] = {}
        parts: dict[tuple, Any] = {}
        for name, value in inputs.items():
            several = isinstance(value, Mapping)
            self._template[name] = dict(value) if several else value
            for key, item in value.items() if several else [(None, value)]:
                if name in _FORECASTS and "y" in inputs:
                    item = as_labelled_forecast(item, inputs["y"])
                if isinstance(item, Forecast) or is_data_array(item):
                    parts[name, key] = item
                elif getattr(item, "batch_shape", ()) or (has_axes(item) and name != "thresholds"):
                    raise TypeError(
                        f"{owner}: to go by named dimensions, {name} must be a DataArray, a "
                        f"scorefit.xarray.Forecast or one number, but is a {type(item).__name__}"
                    )
        if not parts:
            raise TypeError(f"{owner}: dim= and weights='area' need labelled arrays")
        _check_units(parts)
        forecasts = [part for part in parts.values() if isinstance(part, Forecast)]
        self._series = next((each._series for each in forecasts if each._series), None)
        self._operands = in_series(self._enlist(parts, forecasts), self._series)
        self.frame = _frame(self._operands, self._series)

    def unexplained(self) -> list[Hashable]:
        """The dimensions of a point forecast that y lacks, and that may thus hold its members."""
        slots = {name: slot for name, slot in self._template.items() if isinstance(slot, _Slot)}
        if not {"forecast", "y"} <= slots.keys() or slots["forecast"].build is not None:
            return []
        forecast, y = (self._operands[slots[name].start].array for name in ("forecast", "y"))
        return [d for d in forecast.dims if y.ndim and d not in y.dims and not role_of(forecast, d)]

    def _enlist(self, parts: dict[tuple, Any], forecasts: list[Forecast]) -> list[Operand]:
        event = next((each._event for each in forecasts if each._event), ())
        own = {
            key: _operands_of(key, part, number, event)
            for number, (key, part) in enumerate(parts.items())
        }
        # The forecast that says most about its times decides how the cases are laid out.
        leaders = [key for key in own if key[0] in _FORECASTS] if ("y", None) in own else []
        first = max(leaders or list(own)[:1], key=lambda key: _timing(own[key]))
        self.source = max((o.array for o in own[first]), key=lambda array: len(array.coords))
        arrays, operands = [o.array for o in own[first]], list[Operand]()
        for key in sorted(own, key=lambda key: key != first):
            found = own[key]
            if key in leaders:
                _check_single_labels(
                    self.source, max((o.array for o in found), key=lambda a: a.size)
                )
            if key[0] == "thresholds":
                named = functools.reduce(renamed_like, arrays, found[0].array)
                core = tuple(d for d in named.dims if not any(d in a.dims for a in arrays))
                found = [found[0]._replace(core=core[:1])]
            if key != first and key[0] == "y":
                found = beside(own[first], found)
            elif key != first:
                found = [o._replace(array=on_cases_of(arrays, o.array, key[0])) for o in found]
            slot = _Slot(
                len(operands), len(operands) + len(found), getattr(parts[key], "_build", None)
            )
            target = self._template if key[1] is None else self._template[key[0]]
            target[key[0] if key[1] is None else key[1]] = slot
            operands += found
        return operands

    def lazily(self, count: Callable[..., Ledgers]) -> Any:
        """The merged `count(rows, **inputs)` of all blocks, for `dask.compute` to give."""
        arrays = chunked(self._operands)
        dims = tuple(dim for dim in self.frame.dims if dim != self._series)
        # Cutting a small array like the largest costs a task and a transfer for each piece.
        largest = max(array.size for array in arrays)
        small = [8 * a.size <= largest and a.nbytes <= _MOST_SHARED_BYTES for a in arrays]
        shared = tuple(n for n, array in enumerate(arrays) if small[n] and array.chunks)
        task = _Counting(
            shared=shared,
            function=count,
            template=self._template,
            dims=dims,
            series=self._series and (self._series, self.frame.sizes[self._series]),
            **task_fields(self._operands, arrays, most_rows(self._operands, self._series)),
        )
        for number in shared:
            arrays[number] = self._operands[number].array.chunk(-1)
        data = [
            array.variable.set_dims([*dims, *operand.core]).data
            for array, operand in zip(arrays, self._operands, strict=True)
        ]
        axes = tuple(map(str, range(len(dims))))
        if not any(array.chunks for array in arrays):
            return task(*(range(self.frame.sizes[dim]) for dim in dims), *data).item()
        data, pairs = list(map(da.asarray, data)), list[Any]()
        for axis, dim in enumerate(dims):
            cuts = max((each.chunks[axis] for each in data), key=lambda cut: (sum(cut), len(cut)))
            pairs += [da.arange(self.frame.sizes[dim], chunks=(cuts,)), (axes[axis],)]
        every = list(axes)
        for number, each in enumerate(data):
            every += (own := [f"{number}.{i}" for i in range(each.ndim - len(dims))])
            pairs += [each, (*axes, *own)]
        # If a step keeps every axis of its inputs, Dask fuses it with their reading.
        ledgers = da.blockwise(
            task,
            every,
            *pairs,
            token="count",
            align_arrays=False,
            adjust_chunks=dict.fromkeys(every, 1),
            meta=np.empty((0,) * len(every), object),
        )
        found = [
            dask.delayed(_of_chunks)(*group) for group in _batches(np.ravel(ledgers.to_delayed()))
        ]
        while len(found) > 1:
            found = [dask.delayed(_merged)(*group) for group in _batches(found)]
        return found[0]


def _timing(operands: Sequence[Operand]) -> int:
    return max(len(time_coordinates(operand.array)) for operand in operands)


def _operands_of(key: tuple, part: Any, number: int, event: tuple) -> list[Operand]:
    name = key[0] if key[1] is None else f"{key[0]}[{key[1]!r}]"
    if not isinstance(part, Forecast):
        array = as_labelled(part, name)
        core = tuple(dim for dim in event if dim in array.dims)
        gaps = "any" if key[0] in ("weights", "threshold", "thresholds") else "none"
        return [Operand(array, core, gaps, name if key[0] in (*_FORECASTS, "y") else None)]
    # Two ensembles need not have the same members.
    within = {dim for operand in part._operands for dim in operand.core} - {*event}
    names = {dim: f"{dim} of input {number}" for dim in within}
    return [
        operand._replace(
            array=operand.array.rename({d: names[d] for d in operand.core if d in names}),
            core=tuple(names.get(dim, dim) for dim in operand.core),
            raw=getattr(part._build, "family", None) is Ensemble and operand.name == "members",
        )
        for operand in part._operands
    ]


def _check_single_labels(first: xr.DataArray, other: xr.DataArray) -> None:
    """A forecast for one lead or level would otherwise be compared at all those of another."""
    for role in ("lead", "level"):
        ours, theirs = coordinate(first, role), coordinate(other, role)
        if ours is None or theirs is None or (ours.ndim and theirs.ndim):
            continue
        spans = [as_durations(each) for each in (ours, theirs)]
        values: Any = [ours.values, theirs.values] if any(s is None for s in spans) else spans
        comparable = role == "lead" or units_of(ours) == units_of(theirs)
        if comparable and np.any(np.ravel(values[0]) != np.ravel(values[1])):
            raise ValueError(
                f"the forecasts differ in {theirs.name!r}; select the same in both, or drop that "
                "coordinate to compare them all the same"
            )


def _check_units(parts: Mapping[tuple, Any]) -> None:
    stated = [
        (key[0] if key[1] is None else repr(key[1]), units)
        for key, part in parts.items()
        if key[0] in IN_DATA_UNITS
        and (units := part._units if isinstance(part, Forecast) else units_of(part))
    ]
    for name, units in stated[1:]:
        check_same_units(stated[0][1], units, f"{stated[0][0]} and {name}")


def _frame(operands: Sequence[Operand], series: Hashable | None) -> xr.DataArray:
    within = {dim for operand in operands for dim in operand.core} - {series}
    sizes = {d: n for o in operands for d, n in o.array.sizes.items() if d not in within}
    coords: dict[Hashable, Any] = {}
    for operand in operands:
        for name, values in operand.array.coords.items():
            if set(values.dims) <= set(sizes) and (values.ndim or name not in sizes):
                coords.setdefault(name, values.variable)
    return xr.DataArray(np.broadcast_to(False, tuple(sizes.values())), coords, tuple(sizes))


def _batches(items: Any) -> list[Any]:
    return [items[i : i + _MERGED_AT_ONCE] for i in range(0, len(items), _MERGED_AT_ONCE)]


def _of_chunks(*results: np.ndarray) -> Ledgers:
    return _merged(*(each.item() for each in results))


def _merged(*parts: Ledgers) -> Ledgers:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: merged(*(part[name] for part in parts if name in part)) for name in names}


def _filled(template: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(template, dict):
        return {name: _filled(item, arrays) for name, item in template.items()}
    if not isinstance(template, _Slot):
        return template
    own = arrays[template.start : template.stop]
    return own[0] if template.build is None else template.build(*own)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Counting(RowTask):
    template: dict[Any, Any]
    dims: tuple[Hashable, ...]
    series: Any
    shared: tuple[int, ...]

    def __call__(self, *given: Any) -> np.ndarray:
        """From the positions along each dimension and then the chunks, an array of one ledger."""
        spans = [slice(each[0], each[-1] + 1) for each in given[: len(self.dims)]]
        starts, chunks = [span.start for span in spans], list(given[len(self.dims) :])
        for number in self.shared:
            pairs = zip(spans, chunks[number].shape, strict=False)
            chunks[number] = chunks[number][tuple(s if n > 1 else slice(None) for s, n in pairs)]
        found, shape = [], self.loop_shape(chunks)
        with self.settings():
            for rows, index, arrays in self.blocks(chunks):
                places = {
                    dim: start + (at if size > 1 else 0)
                    for dim, at, start, size in zip(self.dims, index, starts, shape, strict=False)
                }
                real = np.arange(self.block) < len(rows)
                if self.series:
                    dim, length = self.series
                    places = {d: np.expand_dims(at, -1) for d, at in places.items()} | {
                        dim: np.arange(length)
                    }
                    real = np.broadcast_to(real[:, None], (self.block, length))
                found.append(self.function(Rows(places, real), **_filled(self.template, arrays)))
        return np.array(_merged(*found)).reshape(
            (1,) * (len(self.dims) + sum(n for n, _ in self.layout))
        )
