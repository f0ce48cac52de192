"""Forecasts whose parameters are labelled arrays."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scorefit.distributions.categorical import check_classes
from scorefit.distributions.forecast import Parametrized
from scorefit.distributions.transformed import Transformed
from scorefit.labelled.chunks import Operand, apply_rows, beside, lined_up
from scorefit.labelled.dimensions import align, as_labelled, find_dim, in_order_of
from scorefit.runtime.labels import IN_DATA_UNITS
from scorefit.runtime.messages import listed
from scorefit.runtime.units import check_same_units, units_of

STATE = "model_value"
"""The dimension along which a fit keeps the values of each point's model."""

# A score's scratch space is many times its block, and a worker's memory is limited.
_MOST_VALUES = 2**18
_MOST_CASES = 2**14


class Forecast:
    """A forecast of any family, with DataArrays among its parameters.

    Each method gives a labelled result, which is lazy if an input is. Where a parameter is NaN, as
    under a land mask, so is the result. Each kind of forecast is written like this:

    - parametric: `Forecast(sf.Normal, loc, scale)`
    - wrapped: `Forecast(sf.Censored, Forecast(sf.Logistic, loc, scale), lower=0)`
    - classes: `Forecast(sf.Categorical, probs, dims="tercile")`
    - mixture: `Forecast(sf.Mixture, weights, Forecast(sf.Normal, loc, scale), dims="component")`
    - multivariate: `Forecast(sf.MultivariateNormal, loc, covariance, dims=["site", "site2"])`

    Args:
        family: A class such as `scorefit.Normal`.
        *args, **parameters: Its arguments: DataArrays, numbers or other labelled forecasts.
        dims: The dimensions that lie within one case, in the order of the family's axes: the
            members, then the variables; the classes; the components; or the two of a covariance.

    Example:
        >>> import scorefit as sf
        >>> loc = xr.DataArray([0.0, 9.0], coords={"station": ["hill", "port"]})
        >>> rain = Forecast(sf.Censored, Forecast(sf.Normal, loc, 1.0), lower=0)
        >>> float(rain.cdf(0).sel(station="hill"))
        0.5
    """

    _operands: list[Operand]
    _names: list[str]
    _build: Callable[..., Any]
    _event: tuple[Hashable, ...] = ()
    _series: Hashable | None = None
    _units: str | None = None

    def __init__(
        self,
        family: type[Parametrized],
        *args: Any,
        dims: str | Sequence[str] = (),
        **parameters: Any,
    ) -> None:
        if not (isinstance(family, type) and issubclass(family, Parametrized)):
            raise TypeError(f"family must be a class such as scorefit.Normal, but got {family!r}")
        owner, own = family.__name__, (dims,) if isinstance(dims, str) else tuple(dims)
        try:
            given = inspect.signature(family).bind(*args, **parameters).arguments
        except TypeError as error:
            raise TypeError(f"{owner}: {error}") from None
        if "axis" in given:
            raise TypeError(f"{owner}: name the dimension of the members with dims=, not axis=")
        axes = {field.name: field.metadata.get("axes", 0) for field in dataclasses.fields(family)}
        if "members" in given:
            members = as_labelled(given["members"], "the ensemble")
            own = own or (find_dim(members.dims, None, "member"),)
        if len(own) != (wanted := max(axes.values())):
            raise ValueError(f"{owner} needs {wanted} names in dims, but got {len(own)}")
        self._units = _shared_units(owner, given) if family is not Transformed else None
        if isinstance(probs := given.get("probs"), xr.DataArray) and own[0] in probs.indexes:
            check_classes(probs.indexes[own[0]])
        if getattr(family, "event_ndim", 0):
            self._event = (own[-1] if "members" in given else own[0],)
        if isinstance(given.get("covariance"), xr.DataArray):
            given["covariance"] = square(given["covariance"], given.get("loc"), *own)
        self._operands, self._names = [], []
        recipe = {
            name: self._enlist(name, value, own[: axes.get(name, 0)], own)
            for name, value in given.items()
        }
        if not self._operands:
            raise TypeError(f"none of {owner}'s parameters is a DataArray")
        self._build = _Recipe(family, recipe)

    def _enlist(self, name: str, value: Any, core: tuple, own: tuple) -> Any:
        """Note the arrays in an argument, and return what stands for it in the recipe."""
        if isinstance(value, Forecast):
            if not isinstance(value._build, _Recipe):
                raise TypeError("a prediction cannot be a part; build one from its parameters()")
            self._operands += [part._replace(core=core + part.core) for part in value._operands]
            self._names += [f"{name}.{inner}" for inner in value._names]
            return value._build
        if isinstance(value, list | tuple) and any(isinstance(v, Forecast) for v in value):
            return [self._enlist(f"{name}.{i}", item, (), own) for i, item in enumerate(value)]
        if not isinstance(value, xr.DataArray):
            if np.ndim(value) > len(core):
                as_labelled(value, name)
            return value
        for dim in core:
            if dim not in value.dims:
                raise ValueError(f"{name} has no dimension {dim!r}; it has {value.dims}")
        gaps = "all" if name == "members" else "any"
        self._operands.append(Operand(as_labelled(value, name), core, gaps, name))
        self._names.append(name)
        return _Recipe(None, {})

    def _apply(
        self,
        function: Callable[..., Any],
        more: Sequence[Operand] = (),
        out: dict[Hashable, int] | None = None,
        whole: Hashable | None = None,
    ) -> xr.DataArray:
        """`function(forecast, *more)` for each case or, along `whole`, for each series."""
        for operand in more:
            if operand.name in IN_DATA_UNITS:
                what = f"the forecast and {operand.name}"
                check_same_units(self._units, units_of(operand.array), what)
        series, operands = whole or self._series, [*self._operands, *more]
        operands = in_series(operands, series)
        kept = {} if whole or series is None else {series: operands[0].array.sizes[series]}
        work = functools.partial(_on_block, self._build, len(self._operands), function)
        return apply_rows(work, operands, kept | (out or {}), most_rows(operands, series), series)

    def _named(self, result: xr.DataArray, name: str, with_units: bool = True) -> xr.DataArray:
        result.name = name
        result.attrs = {"units": self._units} if with_units and self._units else {}
        return result

    def _univariate(self, method: str) -> None:
        if self._event:
            raise TypeError(f"{method} needs a forecast of one number, not a multivariate one")

    def _moment(self, method: str) -> xr.DataArray:
        self._univariate(method)
        return self._apply(functools.partial(_call, method))

    def _at(self, method: str, points: Any, dim: str) -> xr.DataArray:
        self._univariate(method)
        if isinstance(points, xr.DataArray) or np.ndim(points) == 0:
            more = beside(self._operands, [Operand(as_labelled(points, f"the {dim}"), name=dim)])
            return self._apply(functools.partial(_call, method), more)
        points = np.asarray(points, float)
        if points.ndim > 1 or points.size == 0:
            raise ValueError(f"{method} takes a number, a list of numbers or a DataArray")
        work = functools.partial(_at_each, method, points)
        return self._apply(work, out={dim: len(points)}).assign_coords({dim: points})

    def isel(self, indexers: Mapping[Any, Any] | None = None, **more: Any) -> Self:
        """The forecast at some positions of its dimensions, as with `DataArray.isel`."""
        picks = {**(indexers or {}), **more}
        arrays = self._aligned(picks)
        if self._series in picks:
            raise ValueError(
                f"this model runs through {self._series!r}, and a part of that would start it "
                "afresh; select from its scores or its summaries instead"
            )
        part = copy.copy(self)
        part._operands = []
        for operand, array in zip(self._operands, arrays, strict=True):
            array = array.isel(picks, missing_dims="ignore")
            if lost := [dim for dim in operand.core if dim not in array.dims]:
                raise ValueError(f"{lost[0]!r} lies within a case, so select a list along it")
            if set(operand.core) & set(picks) and not isinstance(self._build, _Recipe):
                raise ValueError("select the members before predict, since the model reads them")
            part._operands.append(operand._replace(array=array))
        return part

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        *,
        method: str | None = None,
        tolerance: Any = None,
        **more: Any,
    ) -> Self:
        """The forecast at some labels of its dimensions, as with `DataArray.sel`."""
        picks, places = {**(indexers or {}), **more}, {}
        arrays = self._aligned(picks)
        for dim, labels in picks.items():
            axis = max((a[dim] for a in arrays if dim in a.dims), key=lambda a: len(a.indexes))
            numbers = axis.copy(data=np.arange(axis.size))
            places[dim] = numbers.sel({dim: labels}, method=method, tolerance=tolerance).variable
        return self.isel(places)

    def _aligned(self, wanted: Mapping[Any, Any]) -> list[xr.DataArray]:
        within = {dim for operand in self._operands for dim in operand.core}
        arrays = align([operand.array for operand in self._operands], within)
        dims = dict.fromkeys(dim for array in arrays for dim in array.dims if dim != STATE)
        if absent := [dim for dim in wanted if dim not in dims]:
            raise ValueError(f"the forecast has no dimension {absent[0]!r}; it has {listed(dims)}")
        return arrays

    def __repr__(self) -> str:
        return f"Forecast with the parameters\n{self.parameters()!r}"

    def parameters(self) -> xr.Dataset:
        """The distribution's parameters. Those of a part have names such as `base.loc`."""
        arrays = [operand.array for operand in lined_up(self._operands)]
        return xr.Dataset(dict(zip(self._names, arrays, strict=True)))

    def mean(self) -> xr.DataArray:
        """The expected value."""
        return self._named(self._moment("mean"), "mean")

    def std(self) -> xr.DataArray:
        """The standard deviation."""
        return self._named(self._moment("std"), "sd")

    def quantile(self, level: ArrayLike | xr.DataArray) -> xr.DataArray:
        """The quantile at a level, a DataArray of them, or a list: along a new `quantile`."""
        if not isinstance(level, xr.DataArray) and not np.all(abs(np.subtract(level, 0.5)) <= 0.5):
            raise ValueError(f"level must lie between 0 and 1, but got {level!r}")
        return self._named(self._at("quantile", level, "quantile"), "quantiles")

    def cdf(self, x: ArrayLike | xr.DataArray) -> xr.DataArray:
        """P(X ≤ x) at a number, a DataArray, or a list: along a new dimension `threshold`."""
        return self._named(self._at("cdf", x, "threshold"), "cdf", False)

    def sf(self, x: ArrayLike | xr.DataArray) -> xr.DataArray:
        """P(X > x), the chance of exceeding x, which is given as for `cdf`."""
        return self._named(self._at("sf", x, "threshold"), "exceedance", False)

    def members(self, count: int) -> xr.DataArray:
        """The quantiles at i / (count + 1), in rising order along a new dimension `member`."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"count must be a whole number from 1, but got {count!r}")
        numbers = np.arange(1, count + 1)
        found = self._at("quantile", numbers / (count + 1), "member")
        return self._named(found.assign_coords(member=numbers), "members")


def in_series(operands: Sequence[Operand], series: Hashable | None) -> list[Operand]:
    """The operands lined up, with each row a whole series if there is such a dimension."""
    if series is not None:
        # A fit's values are the same for all cases, unless it rolls.
        shared = [_is_state(o) and series not in o.array.dims for o in operands]
        operands = [o if s else o.along(series) for o, s in zip(operands, shared, strict=True)]
    return lined_up(operands, series)


def _is_state(operand: Operand) -> bool:
    return len(operand.core) == 1 and str(operand.core[0]).startswith(STATE)


def most_rows(operands: Sequence[Operand], series: Hashable | None) -> int:
    """How many rows of operands that are `in_series` a score should get at a time."""
    cases = 1 if series is None else max(o.array.sizes.get(series, 1) for o in operands)
    return min(_MOST_CASES // cases, _MOST_VALUES // max(math.prod(o.shape) for o in operands))


@dataclasses.dataclass(frozen=True)
class _Recipe:
    """Builds a family from blocks of its arrays. With no family, it stands for the next block."""

    family: type | None
    arguments: dict[str, Any]

    def __call__(self, *blocks: np.ndarray) -> Any:
        return _from_recipe(self, iter(blocks))


def _from_recipe(item: Any, blocks: Iterator[np.ndarray]) -> Any:
    if isinstance(item, list):
        return [_from_recipe(part, blocks) for part in item]
    if not isinstance(item, _Recipe):
        return item
    if item.family is None:
        return next(blocks)
    return item.family(
        **{name: _from_recipe(part, blocks) for name, part in item.arguments.items()}
    )


def _shared_units(owner: str, given: dict[str, Any]) -> str | None:
    """The units of a forecast, on which the parameters that state them must agree."""
    stated = {
        name: value._units if isinstance(value, Forecast) else units_of(value)
        for name, value in given.items()
        if name in IN_DATA_UNITS and isinstance(value, Forecast | xr.DataArray)
    }
    first, units = next(((name, units) for name, units in stated.items() if units), (None, None))
    for name, other in stated.items():
        check_same_units(units, other, f"{owner}'s {first} and {name}")
    return units


def square(covariance: xr.DataArray, loc: Any, rows: str, columns: str) -> xr.DataArray:
    """A covariance with its rows and its columns both in the order of the mean."""
    if rows not in covariance.indexes or columns not in covariance.dims:
        return covariance
    if columns not in covariance.indexes:
        covariance = covariance.assign_coords({columns: covariance[rows].values})
    labels = getattr(loc, "indexes", {}).get(rows, covariance.indexes[rows])
    return in_order_of(in_order_of(covariance, rows, labels), columns, labels)


def _on_block(build: Any, count: int, function: Any, _: int, *blocks: np.ndarray) -> Any:
    return function(build(*blocks[:count]), *blocks[count:])


def _call(method: str, forecast: Any, *points: np.ndarray) -> Any:
    return getattr(forecast, method)(*points)


def _at_each(method: str, points: np.ndarray, forecast: Any) -> np.ndarray:
    points = points.reshape(-1, *[1] * len(forecast.batch_shape))
    return np.moveaxis(np.asarray(getattr(forecast, method)(points)), 0, -1)
