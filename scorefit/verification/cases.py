"""Line up forecasts with observations, and count the cases that have to be left out."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from scorefit.distributions import Ensemble, Forecast
from scorefit.distributions.adapter import as_distribution
from scorefit.numerics.arrays import as_floats, broadcast_shape
from scorefit.numerics.compiled import double_precision
from scorefit.scores.rule import Score


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Counted:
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
    if isinstance(value, Forecast):
        return value
    if isinstance(value, type) or hasattr(value, "cdf"):
        return as_distribution(value, name)
    return Ensemble(as_floats(value, name)[..., None])


def common_shape(shapes: dict[str, tuple[int, ...]], owner: str) -> tuple[int, ...]:
    """The shape of the cases. One of the shapes must be it, so (n, 1) and (n,) make no (n, n)."""
    shape = broadcast_shape(shapes, owner)
    if shape not in shapes.values():
        listed = ", ".join(f"{name} has shape {each}" for name, each in shapes.items())
        raise ValueError(f"{owner}: the shapes do not match: {listed}")
    return shape


def observed(forecast: Any, y: Any, owner: str) -> np.ndarray:
    """The observations in float64, one for each case of a forecast."""
    y, event = np.asarray(as_floats(y, "y"), float), forecast.event_shape
    cases = y.shape[: max(0, y.ndim - len(event))]
    shape = common_shape({"the forecast": forecast.batch_shape, "y": cases}, owner)
    return np.broadcast_to(y, shape + y.shape[len(cases) :])


def complete(owner: str, **values: Any) -> Complete:
    """The cases that have all of the named values. It is an error if there are none."""
    arrays = {name: np.asarray(as_floats(value, name), float) for name, value in values.items()}
    shape = common_shape({name: array.shape for name, array in arrays.items()}, owner)
    spread = [np.broadcast_to(array, shape) for array in arrays.values()]
    kept = ~np.any([np.isnan(array) for array in spread], axis=0)
    if not kept.any():
        raise ValueError(f"{owner}: there is no case with both a forecast and an observation")
    return Complete([array[kept] for array in spread], kept)


def case_scores(score: Score, forecast: Any, y: np.ndarray) -> np.ndarray:
    """The score of each case in float64, for observations that have the shape of the cases."""
    if not callable(score):
        raise TypeError(f"score must be a function such as scorefit.crps, but got {score!r}")
    with double_precision():
        values = np.asarray(score(forecast, y), float)
    shape = y.shape[: y.ndim - len(forecast.event_shape)]
    if values.shape != shape:
        raise ValueError(
            f"the score must give one value a case, of shape {shape}, but gave shape {values.shape}"
        )
    return values
