"""A forecast's central intervals through time, beside what was observed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.verification.inputs.cases import Counted, univariate_cases
from scorefit.verification.inputs.periods import case_column, numbers_or_dates
from scorefit.verification.inputs.probabilities import quantiles
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class Fan(Counted):
    """What a fan chart or hydrograph shows. A missing value stays in its place, as NaN.

    Attributes:
        time: Each case's time, in rising order.
        y: The observations.
        median: The forecast's median.
        coverages: The probability in each central interval, widest first.
        lower: The intervals' lower ends, of shape (interval, case).
        upper: Their upper ends.
    """

    time: np.ndarray
    y: np.ndarray
    median: np.ndarray
    coverages: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def fan(
    forecast: Any,
    y: ArrayLike,
    *,
    time: Any = None,
    coverages: Sequence[float] = (0.9, 0.5),
    dim: Dims = None,
) -> Fan:
    """The median and central intervals of one series of forecasts.

    Args:
        forecast: Any forecast of one number, or an array of point forecasts.
        y: The observations, with one axis.
        time: Numbers, dates, or text such as `"2001-12-31"`. By default the cases are numbered
            from 1.
        coverages: The probability in each interval.

    Example:
        >>> import scorefit as sf
        >>> fan(sf.Uniform(0.0, [1.0, 2.0]), [0.3, 0.4], coverages=[0.5]).upper.tolist()
        [[0.75, 1.5]]
    """
    widths = -np.sort(-np.ravel(coverages).astype(float))
    if not np.all((widths > 0) & (widths < 1)):
        raise ValueError(f"fan: coverages must lie between 0 and 1, but got {coverages!r}")
    levels = np.concatenate([(1 - widths) / 2, [0.5], (1 + widths[::-1]) / 2])

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, "fan")
        if tally.whole:
            _check_series(y)
        found = np.moveaxis(quantiles(forecast, levels, y.shape), 0, -1)
        tally.hold(y=y, quantiles=found, forecast=found[..., len(widths)])

    def summary(totals: Totals) -> Fan:
        _check_series(y := totals.held["y"])
        if totals.time is not None:
            times = totals.time.decoded()
        else:
            times = np.arange(1, len(y) + 1) if time is None else case_column(time, y, "fan: time")
        order = np.argsort(times := numbers_or_dates(times), kind="stable")
        found, middle = totals.held["quantiles"][order].T, len(widths)
        return Fan(
            time=times[order],
            y=y[order],
            median=found[middle],
            coverages=widths,
            lower=found[:middle],
            upper=found[:middle:-1],
            **totals.complete("forecast", "y").counts,
        )

    return reduced("fan", count, summary, {"forecast": forecast, "y": y}, None, dim, time=time)


def _check_series(y: np.ndarray) -> None:
    if y.ndim != 1:
        raise ValueError(f"fan needs one series, but the cases have shape {y.shape}")


def fan_at_rows(whole: Fan, rows: np.ndarray, time: np.ndarray) -> Fan:
    """Some of a fan's cases, at the given times, for a picture."""
    parts = {key: getattr(whole, key)[..., rows] for key in ("y", "median", "lower", "upper")}
    return dataclasses.replace(whole, time=time, **parts)
