"""Line up forecasts with observations, and count the cases that have to be left out."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, dataclass_transform

import numpy as np

from scorefit.distributions import Distribution, Ensemble, Forecast
from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.ensemble import is_point
from scorefit.numerics.domains import describe_first
from scorefit.runtime.arrays import as_floats, broadcast_shape, replace
from scorefit.runtime.compiled import double_precision
from scorefit.runtime.missing_codes import screened
from scorefit.runtime.printing import readable
from scorefit.scores import brier_score
from scorefit.scores.rule import Score, unbind


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True)
class Record:
    """Makes each of the library's subclasses a frozen dataclass with keyword-only fields."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A user's subclass may have its own decorator, and a class cannot be frozen twice.
        if cls.__module__.startswith("scorefit."):
            dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)

    def __repr__(self) -> str:
        return readable(self)


class Counted(Record):
    """The base of every result of verification: NumPy arrays and numbers, and two counts.

    Attributes:
        cases: How many cases were used.
        skipped: How many were left out for a missing observation or forecast.
    """

    cases: int
    skipped: int


class NoCases(ValueError):
    """There is nothing to verify."""

    def __str__(self) -> str:
        return f"{self.args[0]}: there is no case with both a forecast and an observation"


class Complete(NamedTuple):
    """The cases in which no value is NaN.

    Attributes:
        arrays: Their values, flat and in float64.
        mask: Which of all the cases they are.
        weights: One for each of them.
    """

    arrays: list[np.ndarray]
    mask: np.ndarray
    weights: np.ndarray

    @property
    def counts(self) -> dict[str, Any]:
        """The fields of `Counted`."""
        return {"cases": len(self.weights), "skipped": self.mask.size - len(self.weights)}

    def mean(self, values: np.ndarray) -> float:
        """The weighted mean."""
        return float(np.sum(self.weights * values) / self.weights.sum())

    def in_place(self, values: np.ndarray) -> np.ndarray:
        """Values of these cases in the shape of all, with NaN for the others."""
        whole = np.full(self.mask.shape, np.nan)
        whole[self.mask] = values
        return whole

    def equally_weighted(self, owner: str) -> "Complete":
        """These cases; an error if their weights differ, for methods that assume they do not."""
        if np.ptp(self.weights) > 1e-6 * self.weights.max():
            raise ValueError(
                f"{owner} is defined for cases of equal weight. A weight of 0 leaves a case out; "
                "with weights that differ between places, keep those apart with dim="
            )
        return self


def effective_size(weights: np.ndarray) -> float:
    """Kish's (Σw)² / Σw²: as many equal cases would give a mean the same variance."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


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


def complete_or_empty(owner: str, weights: Any, values: Mapping[str, Any]) -> Complete:
    """The cases that have all of the named values, and a weight above 0. There may be none."""
    arrays = {name: np.asarray(as_floats(value, name), float) for name, value in values.items()}
    if "y" in arrays:
        arrays["y"] = screened(arrays["y"], "y")
    shape = common_shape({name: array.shape for name, array in arrays.items()}, owner)
    spread = [np.broadcast_to(array, shape) for array in arrays.values()]
    mask = ~np.any([np.isnan(array) for array in spread], axis=0)
    if weights is None:
        return Complete(_picked(spread, mask), mask, np.ones(np.count_nonzero(mask)))
    weights = np.asarray(as_floats(weights, f"{owner}'s weights"), float)
    if common_shape({"the cases": shape, "weights": weights.shape}, owner) != shape:
        raise ValueError(f"{owner}: weights has shape {weights.shape}, but the cases have {shape}")
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        found = describe_first(weights, wrong)
        raise ValueError(f"{owner}'s weights must be finite and not negative, but {found}")
    mask = mask & (weights > 0)
    *picked, own = _picked([*spread, np.broadcast_to(weights, shape)], mask)
    return Complete(picked, mask, own)


def _picked(arrays: list[np.ndarray], mask: np.ndarray) -> list[np.ndarray]:
    return [a.flatten() for a in arrays] if mask.all() else [a[mask] for a in arrays]


def complete(owner: str, weights: Any = None, /, **values: Any) -> Complete:
    """`complete_or_empty`, but it is an error if there is no such case."""
    if not (found := complete_or_empty(owner, weights, values)).mask.any():
        raise NoCases(owner)
    return found


def check_one_row(y: np.ndarray, owner: str) -> None:
    """Raise unless the observations have one axis."""
    if y.ndim != 1:
        raise ValueError(f"{owner} needs one row of cases, but they have shape {y.shape}")


def check_finite(y: np.ndarray) -> None:
    """Raise if an observation is infinite."""
    if np.isinf(y).any():
        raise ValueError(f"y is infinite at row {np.isinf(y).argmax()}; mark a gap with NaN")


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


def check_named(values: Any, owner: str) -> None:
    """Raise unless there is at least one forecast, with a name."""
    if not hasattr(values, "items") or not list(values.keys()):
        raise TypeError(f"{owner} needs a mapping with an entry for each forecast's name")


def score_each(
    forecasts: Mapping[Any, Any], y: Any, score: Score, owner: str
) -> dict[Any, np.ndarray]:
    """The `case_scores` of each named forecast."""
    check_named(forecasts, owner)
    scores = {}
    for name, given in forecasts.items():
        forecast = as_forecast(given, f"the forecast {name!r}")
        outcomes = observed(forecast, y, f"{owner}, forecast {name!r}")
        scores[name] = case_scores(score, forecast, outcomes, owner)
    return scores
