"""Rolling windows at each point, by the rule of `fit_rolling`."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from scorefit.fitting.results.fit_result import COUNTS
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.solvers.outcome import STATUSES
from scorefit.fitting.subsets.labels import DAY, as_span
from scorefit.fitting.subsets.training_table import Subsets
from scorefit.io.labelled.rows import Fitter
from scorefit.io.labelled.times import Lead, as_dates, as_numbers, times_of
from scorefit.labelled.chunks import Operand, apply_rows
from scorefit.labelled.coordinates import is_dated
from scorefit.labelled.forecast import STATE
from scorefit.runtime.messages import warn

END = "window_end"
"""The dimension of a rolling fit's windows."""


def _rounded(times: Any) -> Any:
    """To a millionth, since 0.3 − 0.1 falls just short of 0.2."""
    return times.round(6)


@dataclasses.dataclass(frozen=True, eq=False)
class Windows:
    """The windows of all points.

    Attributes:
        length: That of a window, in the units of the times.
        ends: The times of issue at all leads, and then those of any later observations. A point
            that has no window of its own at one of them keeps its last.
        min_cases: The fewest usable cases with which a window is fitted.
        times: For each case, when its observation is known and when its forecast is issued.
        about: What `at_issue` needs, for the file's header.
    """

    length: float
    ends: np.ndarray
    min_cases: int
    times: list[Operand]
    about: dict[str, Any]

    @classmethod
    def of(cls, x: Any, case_dim: str, window: Any, lead: Any, min_cases: int) -> "Windows":
        """The windows for the cases of `x`."""
        valid, dates = times_of(x, case_dim)
        if case_dim not in valid.dims:
            raise ValueError(f"rolling windows need valid times that vary along {case_dim!r}")
        length, lead = as_span(window, "window", dates), Lead.read(x, lead, dates)
        issued = _rounded(lead.issue_times(x, valid))
        # At a lead of 0, a forecast would otherwise be trained on its own observation.
        known = _rounded(_rounded(valid) + (issued >= _rounded(valid)) * (1.0 if dates else 1e-6))
        later = known.where(known > issued.max(case_dim)).values
        ends = np.union1d(issued.values, later[~np.isnan(later)])
        times = [Operand(xr.DataArray(each), (case_dim,), name=None) for each in (known, issued)]
        about = {"window": length if np.isfinite(length) else None, "lead": vars(lead)}
        return cls(length, ends, min_cases, times, about)

    @property
    def labels(self) -> np.ndarray:
        """The labels of the dimension of the windows."""
        return as_dates(self.ends).astype("M8[ns]") if self.about["lead"]["dates"] else self.ends

    def _bounds(self, times: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
        """Where each window begins and stops among sorted times."""
        return [np.searchsorted(times, at, "right") for at in (_rounded(ends - self.length), ends)]

    def _ends_of_point(self, issued: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The ends of one point's windows, after an empty one that stands for none."""
        return np.unique(np.r_[-np.inf, issued, observed[observed > issued.max()]])

    def _count(self, times: np.ndarray, own: np.ndarray) -> np.ndarray:
        first, last = self._bounds(np.sort(times), own)
        return (last - first)[np.searchsorted(own, self.ends, "right") - 1]

    def offered(self) -> xr.DataArray:
        """How many cases lie in each window of a point that has no data."""

        def count(_: int, known: np.ndarray, issued: np.ndarray) -> np.ndarray:
            pairs = zip(known, issued, strict=True)
            return np.array([self._count(k, self._ends_of_point(i, k[:0])) for k, i in pairs])

        return apply_rows(count, self.times, {END: len(self.ends)}, 1)

    def fit(self, fitter: Fitter, count: int, *blocks: np.ndarray) -> np.ndarray:
        """The rows of each point's windows. The blocks are the fitter's, and then the `times`."""
        return np.array([self._fit_point(fitter, *(b[i] for b in blocks)) for i in range(count)])

    def _fit_point(self, fitter: Fitter, *arrays: np.ndarray) -> np.ndarray:
        *x, y, weights, known, issued = arrays
        found, settings = np.full((len(self.ends), fitter.size), np.nan), Settings(**fitter.options)
        try:
            inputs = fitter.outline.as_x(x)
            table = Subsets(fitter.model, inputs, y, weights, fitter.score, settings)
        except ValueError as error:
            if "no case to fit" in str(error):
                return found
            raise
        rows = np.flatnonzero(table.usable)
        rows = rows[np.argsort(known[rows], kind="stable")]
        own = self._ends_of_point(issued, known[rows])
        bounds = zip(*self._bounds(known[rows], own), strict=True)
        attempts = table.fit([rows[first:last] for first, last in bounds], self.min_cases)
        latest = np.searchsorted(own, self.ends, "right") - 1
        if (fitted := attempts.number[latest] >= 0).any():
            found[fitted] = fitter.rows(table.fits())[attempts.number[latest][fitted]]
        found[:, COUNTS.index("status")] = [STATUSES.index(s) for s in attempts.status[latest]]
        found[:, COUNTS.index("cases")] = attempts.cases[latest]
        found[:, COUNTS.index("skipped")] = self._count(known[table.incomplete], own)
        return found

    def first_to_hold(self, flags: xr.DataArray) -> xr.DataArray:
        """For each case, the flag of the first window that ends at or after it; else the last."""
        known = self.times[0].array
        places = np.searchsorted(self.ends, known.values).clip(max=len(self.ends) - 1)
        picked = _at_windows(flags.expand_dims(STATE, -1), known.copy(data=places), {})
        return picked.squeeze(STATE)


def _take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    axes = max(values.ndim, places.ndim + 2)
    index = places.reshape((1,) * (axes - 2 - places.ndim) + places.shape + (1, 1))
    values = values.reshape((1,) * (axes - values.ndim) + values.shape)
    return np.where(index < 0, np.nan, np.take_along_axis(values, index, -2))[..., 0, :]


def _at_windows(values: xr.DataArray, places: xr.DataArray, cuts: Any) -> xr.DataArray:
    """The values of the window at each place, or NaN for −1. Given `cuts`, they are lazy."""
    if cuts or values.chunks:
        cuts = {**values.chunksizes, **cuts, END: -1, STATE: -1}
        values, places = (a.chunk({d: cuts.get(d, -1) for d in a.dims}) for a in (values, places))
    core: dict[str, Any] = {"input_core_dims": [[END, STATE], []], "output_core_dims": [[STATE]]}
    return xr.apply_ufunc(_take, values, places, dask="parallelized", output_dtypes=[float], **core)


def at_issue(state: xr.DataArray, x: Any, case_dim: str, about: dict[str, Any]) -> xr.DataArray:
    """For each forecast in `x`, the state of the last window that had ended when it was issued."""
    valid, dates = times_of(x, case_dim)
    if dates != is_dated(state[END]):
        raise TypeError(f"the times of x must be {'numbers' if dates else 'dates'}, as in the fit")
    issued = _rounded(Lead(**about["lead"]).issue_times(x, valid))
    ends = _rounded(as_numbers(state[END].variable).values)
    places = np.searchsorted(ends, issued.values, "right") - 1
    age, (unit, scale) = issued.values - ends[places], (" days", DAY) if dates else ("", 1.0)
    if (stale := age > min(about["window"] or np.inf, 365 * DAY if dates else np.inf)).any():
        warn(
            f"{stale.mean():.0%} of the forecasts are issued up to {age.max() / scale:.4g}{unit} "
            "after the end of their last training window; refit with the later observations"
        )
    # Today's forecast needs one window, so the others should not travel to the workers.
    used = np.unique(places.clip(0))
    places = xr.DataArray(np.where(places < 0, -1, np.searchsorted(used, places)), dims=issued.dims)
    arrays = x.data_vars.values() if isinstance(x, xr.Dataset) else [x]
    cuts = {dim: cut for array in arrays for dim, cut in array.variable.chunksizes.items()}
    labels = {dim: x[dim].variable for dim in issued.dims if dim in x.indexes}
    return _at_windows(state.isel({END: used}), places, cuts).assign_coords(labels)
