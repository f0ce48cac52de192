"""Line up forecasts with observations, and count the cases that have to be left out."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, dataclass_transform

import numpy as np

from scorefit.distributions import Distribution, Ensemble, Forecast
from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.ensemble import is_point
from scorefit.runtime.arrays import as_floats, broadcast_shape, replace
from scorefit.runtime.compiled import double_precision
from scorefit.runtime.missing_codes import screened
from scorefit.scores import brier_score
from scorefit.scores.rule import Score, unbind


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True)
class Record:
    """Makes each of the library's subclasses a frozen dataclass with keyword-only fields."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A user's subclass may have its own decorator, and a class cannot be frozen twice.
        if cls.__module__.startswith("scorefit."):
            dataclasses.dataclass(frozen=True, eq=False, kw_only=True)(cls)


class Counted(Record):
    """The base of every result of verification: NumPy arrays and numbers, and two counts.

    Attributes:
        cases: How many cases were used.
        skipped: How many were left out for a missing observation or forecast.
    """

    cases: int
    skipped: int


class Complete(NamedTuple):
    """Flat float64 arrays of the cases in which none is NaN, and where those cases were."""

    arrays: list[np.ndarray]
    kept: np.ndarray

    @property
    def counts(self) -> dict[str, Any]:
        """The fields of `Counted`."""
        return {"cases": int(self.kept.sum()), "skipped": int((~self.kept).sum())}


def as_forecast(value: Any, name: str = "the forecast") -> Any:
    """A forecast. An array of numbers is a point forecast, which is an ensemble of one member."""
    if isinstance(value, Ensemble):
        members = screened(value.members, name)
        return value if members is value.members else replace(value, members=members)
    if isinstance(value, Forecast):
        return value
    if isinstance(value, type) or hasattr(value, "cdf"):
        return as_distribution(value, name)
    return Ensemble(screened(as_floats(value, name), name)[..., None])


def common_shape(shapes: dict[str, tuple[int, ...]], owner: str) -> tuple[int, ...]:
    """The shape of the cases. One of the shapes must be it, so (n, 1) and (n,) make no (n, n)."""
    shape = broadcast_shape(shapes, owner)
    if shape not in shapes.values():
        listed = ", ".join(f"{name} has shape {each}" for name, each in shapes.items())
        raise ValueError(f"{owner}: the shapes do not match: {listed}")
    return shape


def observed(forecast: Any, y: Any, owner: str) -> np.ndarray:
    """The observations in float64, one for each case of a forecast."""
    y, event = screened(np.asarray(as_floats(y, "y"), float), "y"), forecast.event_shape
    cases = y.shape[: max(0, y.ndim - len(event))]
    shape = common_shape({"the forecast": forecast.batch_shape, "y": cases}, owner)
    return np.broadcast_to(y, shape + y.shape[len(cases) :])


def univariate_cases(forecast: Any, y: Any, owner: str) -> tuple[Distribution, np.ndarray]:
    """A distribution of one number, and an observation for each of its cases."""
    name = f"the forecast passed to {owner}"
    forecast = as_distribution(as_forecast(forecast, name), name)
    y = observed(forecast, y, owner)
    if forecast._classes is not None:
        forecast._classes.check(f"{owner}: y is a class index, so it", y)
    return forecast, y


def complete(owner: str, **values: Any) -> Complete:
    """The cases that have all of the named values. It is an error if there are none."""
    arrays = {name: np.asarray(as_floats(value, name), float) for name, value in values.items()}
    if "y" in arrays:
        arrays["y"] = screened(arrays["y"], "y")
    shape = common_shape({name: array.shape for name, array in arrays.items()}, owner)
    spread = [np.broadcast_to(array, shape) for array in arrays.values()]
    kept = ~np.any([np.isnan(array) for array in spread], axis=0)
    if not kept.any():
        raise ValueError(f"{owner}: there is no case with both a forecast and an observation")
    return Complete([array[kept] for array in spread], kept)


def check_score(score: Any, owner: str) -> None:
    """Raise unless a score could give a value for each case."""
    function = unbind(score)[0]
    if not callable(function) or getattr(function, "whole_series", False):
        raise TypeError(
            f"{owner}: score must be a function with a value for each case, like scorefit.crps"
        )


def case_scores(score: Score, forecast: Any, y: np.ndarray, owner: str) -> np.ndarray:
    """The score of each case in float64, for observations that have the shape of the cases."""
    check_score(score, owner)
    shape = y.shape[: y.ndim - len(forecast.event_shape)]
    function, options = unbind(score)
    # Without a threshold, the Brier score reads an array as the probabilities of an event.
    if function is brier_score and options.get("threshold") is None and is_point(forecast):
        forecast = forecast.members[..., 0]
    with double_precision():
        values = np.asarray(score(forecast, y), float)
    if values.shape != shape:
        raise ValueError(
            f"{owner}: the score must give one value a case, of shape {shape}, but gave shape "
            f"{values.shape}"
        )
    return values


def _check_named(values: Any, owner: str) -> None:
    if not hasattr(values, "items") or not list(values.keys()):
        raise TypeError(f"{owner} needs a mapping with an entry for each forecast's name")


def score_each(
    forecasts: Mapping[Any, Any], y: Any, score: Score, owner: str
) -> dict[Any, np.ndarray]:
    """The `case_scores` of each named forecast."""
    _check_named(forecasts, owner)
    scores = {}
    for name, given in forecasts.items():
        forecast = as_forecast(given, f"the forecast {name!r}")
        outcomes = observed(forecast, y, f"{owner}, forecast {name!r}")
        scores[name] = case_scores(score, forecast, outcomes, owner)
    return scores


def common_cases(scores: Mapping[Any, Any], owner: str) -> Complete:
    """The cases in which every forecast has a score."""
    _check_named(scores, owner)
    return complete(owner, **{f"forecast {name!r}": value for name, value in scores.items()})
