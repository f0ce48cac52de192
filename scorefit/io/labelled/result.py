"""What a fit at each point returns."""

import dataclasses
import os
from collections.abc import Callable, Collection, Hashable
from typing import Any, Self

import numpy as np
import xarray as xr

from scorefit.fitting import FitResult, Result
from scorefit.fitting.holders import warn_if_cold
from scorefit.fitting.model import Model, as_model
from scorefit.fitting.results.fit_result import COUNTS
from scorefit.fitting.results.tables import range_table, tally
from scorefit.fitting.solvers.outcome import STATUSES
from scorefit.fitting.subsets.labels import DAY
from scorefit.io.labelled import saving
from scorefit.io.labelled.files import check_target
from scorefit.io.labelled.inputs import frame_of, read_inputs
from scorefit.io.labelled.state import Outline, Prediction, check_times, is_casewise
from scorefit.io.labelled.windows import END, at_issue
from scorefit.labelled.chunks import Operand
from scorefit.labelled.coordinates import relabelled_like, renamed_like
from scorefit.labelled.dimensions import find_dim, in_units
from scorefit.labelled.forecast import STATE, Forecast
from scorefit.labelled.sources import remember_sources, sources_of
from scorefit.runtime.messages import listed, warn


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GridResult(Result):
    """A fitted model at each point. Its arrays mean what those of a `FitResult` do.

    `params`, `loss` and `steps` are those of the fit in use, which may be the pooled one; the
    others are those of the point's own. A rolling fit has the further dimension `window_end`.

    If the fit was given Dask arrays they are lazy, and each use runs the fits again: call
    `compute` first to use them more than once.
    """

    _dataset: xr.Dataset
    _outline: Outline
    _about: dict[str, Any]

    @property
    def params(self) -> xr.Dataset:
        """The parameters, in the units of the data; NaN where there is no fit."""
        return self._dataset[self._about["params"]]

    @property
    def loss(self) -> xr.DataArray:
        """The weighted mean score of the training cases."""
        return self._dataset["loss"]

    @property
    def status(self) -> xr.DataArray:
        """How each fit ended, in words. A point with no data has `"no cases"`."""
        words = np.array(STATUSES)
        options: dict[str, Any] = {"dask": "parallelized", "output_dtypes": [words.dtype]}
        return xr.apply_ufunc(words.take, self._dataset["status"], **options).drop_attrs(deep=False)

    @property
    def converged(self) -> xr.DataArray:
        """Whether the gradient, projected at bounds, is negligible."""
        return (self._dataset["status"] == 0).rename("converged").drop_attrs(deep=False)

    @property
    def fallback(self) -> xr.DataArray:
        """Whether the pooled fit is in use, in place of the point's own."""
        if "fallback" in self._dataset.data_vars:
            return self._dataset["fallback"]
        return xr.zeros_like(self.converged).rename("fallback")

    @property
    def cases(self) -> xr.DataArray:
        """How many cases were scored."""
        return self._dataset["cases"]

    @property
    def skipped(self) -> xr.DataArray:
        """How many were left out for a missing value."""
        return self._dataset["skipped"]

    @property
    def steps(self) -> xr.DataArray:
        """How many steps the optimiser took from the best start."""
        return self._dataset["steps"]

    @property
    def score(self) -> str:
        """The name of the score."""
        return str(self._about["score"])

    @property
    def _one_model(self) -> Model:
        return self._outline.model

    @property
    def metadata(self) -> dict[str, Any]:
        """Anything that JSON can hold, saved with the result."""
        return dict(self._about.get("metadata", {}))

    def with_metadata(self, **items: Any) -> Self:
        """A copy with more entries in `metadata`."""
        return dataclasses.replace(self, _about=self._about | {"metadata": self.metadata | items})

    def compute(self, **options: Any) -> Self:
        """A copy with all fits run and in memory. The options are those of `dask.compute`."""
        return dataclasses.replace(self, _dataset=self._dataset.compute(**options))

    def predict(
        self,
        x: xr.DataArray | xr.Dataset,
        *,
        case_dim: str | None = None,
        member_dim: str | None = None,
    ) -> Forecast:
        """The forecast for new inputs, by each point's own model; NaN where there is none.

        A point of `x` that has no fit gets the pooled one if there is any, and otherwise NaN, with
        a warning. If the model tells its members apart, as BMA does, they are matched by label.

        A rolling fit uses the last window that had ended when each forecast was issued, and gives
        NaN if none had. It warns of forecasts issued more than one window, or a year, after that.

        Args:
            x: As for `fit`, with any cases. Its points are matched with those of the fit by label.
            case_dim: For a model that runs through time, the dimension of the cases, if it has
                neither the name that it had in the fit nor a usual one.
            member_dim: Likewise, that of the members.
        """
        model, about = self._outline.model, self._about
        if member_dim is None and about["member_dim"] is not None:
            dims = getattr(x, "dims", ())
            known = about["member_dim"] in dims or not dims
            member_dim = about["member_dim"] if known else find_dim(dims, None, "member")
        inputs, names = read_inputs(model, x, member_dim, self._outline.inputs)
        for place, operand in enumerate(inputs):
            if names and (operand.name is None) != (names[place] in self._outline.dates):
                kind = "numbers" if operand.name is None else "dates"
                raise TypeError(f"{names[place]!r} must hold {kind}, as in the fit")
            if operand.core and operand.core[0] in operand.array.indexes and about["members"]:
                array = self._ordered(operand.array, str(operand.core[0]))
                inputs[place] = operand._replace(array=array)
        for place, units in enumerate(about.get("input_units", ())):
            array = in_units(inputs[place].array, units, "x and the model's training data")
            inputs[place] = inputs[place]._replace(array=array)
        series = None
        if not is_casewise(model) and "rolling" not in about:
            usual = about["case_dim"] if about["case_dim"] in x.dims else None
            series = find_dim(x.dims, case_dim or usual, "case")
            check_times(model, inputs[0].array, series)
            trained = None if self.cases.chunks else int((self.cases + self.skipped).max())
            warn_if_cold(model, x.sizes[series], trained)
        values = self._state_at(x)
        if "rolling" in about:
            along = case_dim or about["case_dim"]
            values = at_issue(values, frame_of(inputs), along, about["rolling"])
        state = Operand(remember_sources(values, self._dataset), (STATE,), name=None)
        return Prediction(self._outline, [*inputs, state], series, about["units"])

    def update(self, x: Any, y: Any = None) -> Self:
        """Refused: a fit on a grid keeps none of its cases."""
        raise ValueError("a fit on a grid cannot be updated; fit it again")

    def _ordered(self, x: xr.DataArray, dim: str) -> xr.DataArray:
        """The members in the order of the fit, if the model tells them apart."""
        own, fitted = [str(label) for label in x[dim].values], self._about["members"]
        groups = self._outline.model.__inputs__().groups
        distinct = self._about["member_dim"] in self._dataset.dims or len(set(groups or ())) > 1
        if own == fitted or not distinct:
            return x
        if sorted(own) != sorted(set(fitted)):
            raise ValueError(
                f"the model was fitted to the members {listed(fitted)}, but x has {listed(own)}"
            )
        return x.isel({dim: [own.index(label) for label in fitted]})

    def _state_at(self, x: Any) -> xr.DataArray:
        """The models' values at the points of `x`. A new point gets the pooled fit, if any."""
        own = self._dataset["model_state"]
        if "pooled_state" not in self._dataset.data_vars:
            return _at_points(own, x, ())
        pooled = self._dataset["pooled_state"]
        state = _at_points(own, x, set(renamed_like(own, x).dims) - {*renamed_like(pooled, x).dims})
        return state.where(state.notnull().any(STATE), _at_points(pooled, x, None))

    def summary(self) -> str:
        """The fits as a table for people to read."""
        data, points = self._dataset.compute(), self.loss.dims

        def flat(name: str) -> np.ndarray:
            values = data[name].transpose(*points, ...).values
            return values.reshape(-1, *values.shape[len(points) :])

        fields = {name: flat(name) for name in COUNTS}
        fields["status"] = np.take(STATUSES, fields["status"])
        params = {name: flat(name) for name in self._about["params"]}
        if "rolling" in self._about or "fallback" in data.data_vars:
            fallback = flat("fallback") if "fallback" in data.data_vars else False
            fields["fallback"] = np.broadcast_to(fallback, fields["loss"].shape)
            return self._report(fields, params, data.get("pooled_status"))
        text = FitResult(self._outline.model, params, score=self.score, **fields).summary()  # type: ignore[arg-type]
        return text.replace(" problems: ", " points: ", 1)

    def _report(self, fields: dict[str, Any], params: dict[str, Any], pools: Any) -> str:
        """The summary of fits that are pooled or rolling."""
        unit, how = "points", f"at each point, to {fields['cases'].sum():,} cases"
        if rolling := self._about.get("rolling"):
            spans = rolling["window"], rolling["lead"]["source"]
            window, lead = (_span(span, rolling["lead"]["dates"]) for span in spans)
            unit, points = "windows", self.loss.size // self.loss.sizes[END]
            how = f"on rolling windows of {window} at each of {points:,} points, at lead {lead}"
        title = f"{type(self._outline.model).__name__} fitted by {self.score} {how}"
        lines, sound = [title, tally(fields["status"], unit)], np.isfinite(fields["loss"])
        if pools is not None:
            lines.append(tally(np.take(STATUSES, pools.values.ravel()), "pooled fits"))
        fallback = fields["fallback"]
        counts = {"that use a pooled fit": fallback.sum(), "without a forecast": (~sound).sum()}
        lines += [f"{unit} {what}: {count:,}" for what, count in counts.items() if count]
        values = {f"training {self.score}": fields["loss"], **params}
        return "\n".join(lines + range_table(values, np.flatnonzero(sound & ~fallback)))

    def save(self, path: str | os.PathLike) -> None:
        """Write netCDF (`.nc`) or Zarr (`.zarr`). If that fails, what was there is left whole."""
        check_target(path, sources_of(self._dataset))
        saving.save(self._dataset.compute(), self._outline, self._about, path)

    def __repr__(self) -> str:
        if self.loss.chunks is None:
            return self.summary()
        model, sizes = type(self._outline.model).__name__, dict(self.loss.sizes)
        return f"{model} to be fitted by {self.score} at {sizes}; call compute() or save()"


def _span(span: float | str | None, dates: bool) -> str:
    if span is None or isinstance(span, str):
        return "all the past" if span is None else repr(span)
    return f"{span / DAY:g} d" if dates else f"{span:g}"


def _at_points(state: xr.DataArray, x: Any, pooled: Collection[Hashable] | None) -> xr.DataArray:
    """Values at the labels of `x`. Unless `pooled` is None, it warns of those that have none."""
    state = renamed_like(state, x)
    for dim in state.dims:
        if dim in (STATE, END):
            continue
        if dim not in x.dims and dim not in x.coords:
            raise ValueError(f"the fit has the dimension {dim!r}, but x has {listed(x.dims)}")
        if dim in state.indexes and dim in x.coords:
            labels = np.atleast_1d(x[dim].values)
            wanted = xr.DataArray(np.zeros(len(labels)), {dim: (dim, labels, x[dim].attrs)})
            state = relabelled_like(state, wanted.drop_duplicates(dim))
            if pooled is not None:
                instead = "the pooled one" if dim in pooled else "no forecast"
                _check_fitted(dim, wanted.indexes[dim], state.indexes[dim], instead)
            state = state.reindex({dim: labels})
            state = state if dim in x.dims else state.squeeze(dim)
    # What describes the training data, such as a scalar time, is not true of the new data.
    return state.drop_vars([name for name in state.coords if name not in state.indexes])


def _check_fitted(dim: Any, wanted: Any, fitted: Any, instead: str) -> None:
    if (absent := ~wanted.isin(fitted)).all():
        raise ValueError(
            f"x and the fit share no label of {dim!r}: theirs begin with "
            f"{listed([wanted[0], fitted[0]])}"
        )
    if absent.any():
        warn(
            f"{absent.sum()} of the {len(wanted)} labels of {dim!r} in x have no fit, and get "
            f"{instead}; the first is {listed(wanted[absent][:1])}"
        )


def load(path: str | os.PathLike, like: Model | Callable[..., Any] | None = None) -> GridResult:
    """Read a fit that `GridResult.save` wrote. No code from the file is run.

    Args:
        path: The netCDF file or Zarr store.
        like: As for `scorefit.load`.
    """
    return GridResult(*saving.read(path, None if like is None else as_model(like)))
