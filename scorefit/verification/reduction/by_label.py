"""The results of a statistic for each label of the dimensions that were not reduced."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.verification.inputs.cases import Record


class ByLabel:
    """A result for each label of the dimensions that `dim=` left, such as each lead time.

    Each field of the results is a DataArray here, with NaN where there was no case. A field that
    is an array has the further dimension `entry`, which is filled up with NaN if lengths differ;
    or `forecast`, if it has a value for each forecast. `sel` and `isel` give one label's own
    result, as the `plot_` functions take it.
    """

    def __init__(self, results: Any, size: int) -> None:
        self._results, self._size = results, size

    def sel(self, indexers: Mapping[Any, Any] | None = None, **more: Any) -> Any:
        """The results at some labels, as with `DataArray.sel`."""
        return self._part(self._results.sel(indexers, **more))

    def isel(self, indexers: Mapping[Any, Any] | None = None, **more: Any) -> Any:
        """The results at some positions, as with `DataArray.isel`."""
        return self._part(self._results.isel(indexers, **more))

    def _part(self, results: Any) -> Any:
        if all(each is None for each in results.values.flat):
            raise ValueError("there is no result at those labels, for lack of cases")
        return ByLabel(results, self._size) if results.ndim else results.values.item()

    def to_dataset(self) -> Any:
        """The fields that hold numbers, as a Dataset."""
        import xarray as xr

        found = {name: getattr(self, name) for name in self._field_names()}
        arrays = {name: each for name, each in found.items() if isinstance(each, xr.DataArray)}
        lengths = {each.sizes["entry"] for each in arrays.values() if "entry" in each.dims}
        for name, each in arrays.items() if len(lengths) > 1 else ():
            arrays[name] = each.rename({d: f"{name}_{d}" for d in each.dims if "entry" in str(d)})
        return xr.Dataset(arrays)

    @property
    def _first(self) -> Any:
        return next(each for each in self._results.values.flat if each is not None)

    def _field_names(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self._first)]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._field_names()]

    def __repr__(self) -> str:
        return f"{type(self._first).__name__} by label\n{self.to_dataset()!r}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        first = self._first
        if callable(getattr(first, name)):
            raise AttributeError(f"{name} is a method of one result; pick that with sel or isel")
        absent = {"cases": 0, "skipped": self._size}.get(name)
        items = [absent if r is None else getattr(r, name) for r in self._results.values.flat]
        if name in getattr(first, "_by_forecast", {}):
            return self._by_forecast(name, items, first._by_forecast[name])
        return self._stacked(name, items)

    def _by_forecast(self, name: str, items: list[Any], axes: int) -> Any:
        """Each result has its forecasts from best to worst, so they are put in one order."""
        names = sorted(self._first.names, key=str)
        for place, result in enumerate(self._results.values.flat):
            for axis in range(-axes, 0) if result is not None else ():
                items[place] = items[place].take([result.names.index(n) for n in names], axis)
        found, own = self._stacked(name, items), ["forecast", "against"][:axes]
        found = found.rename(dict(zip(found.dims[-axes:], own, strict=True)))
        return found.assign_coords(dict.fromkeys(own, names))

    def _stacked(self, name: str, items: list[Any]) -> Any:
        import xarray as xr

        frame, some = self._results, [each for each in items if each is not None]
        if not some or isinstance(some[0], str):
            return some[0] if some else None
        if isinstance(some[0], Mapping):
            keys = dict.fromkeys(key for each in some for key in each)
            return {k: self._stacked(name, [each and each.get(k) for each in items]) for k in keys}
        if isinstance(some[0], Record) or not _holds_values(some[0]):
            parts = np.empty(len(items), object)
            for place, item in enumerate(items):
                parts[place] = item
            nested = frame.copy(data=parts.reshape(frame.shape))
            return ByLabel(nested, self._size) if isinstance(some[0], Record) else nested
        values = _padded(items)
        extra = [f"entry_{axis + 1}" if axis else "entry" for axis in range(values.ndim - 1)]
        coords = dict(frame.coords)
        if isinstance(some[0], xr.DataArray):
            extra, coords = list(map(str, some[0].dims)), dict(some[0].coords) | coords
        values = values.reshape(*frame.shape, *values.shape[1:])
        return xr.DataArray(values, coords, (*frame.dims, *extra), name)


def _holds_values(item: Any) -> bool:
    return isinstance(item, int | float | tuple) or hasattr(item, "dtype")


def _padded(items: Any) -> np.ndarray:
    """The items on a new first axis, with a gap for None and for what a shorter one lacks."""
    arrays = [
        _padded(item) if isinstance(item, tuple) and item and np.ndim(item[0]) else item
        for item in items
    ]
    some = [np.asarray(array) for array in arrays if array is not None]
    if len(some) == len(arrays) and len({array.shape for array in some}) == 1:
        return np.stack(some)
    kind: Any = {"M": some[0].dtype, "U": object, "O": object}.get(some[0].dtype.kind, float)
    whole = np.full(
        (len(arrays), *np.max([array.shape for array in some], 0).astype(int)), None, kind
    )
    for place, array in enumerate(arrays):
        if array is not None:
            whole[place : place + 1, *map(slice, np.shape(array))] = array
    return whole
