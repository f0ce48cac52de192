"""What the checks that simulate or permute have in common."""

import numbers
from typing import Any

import numpy as np

from scorefit.numerics.compiled import double_precision
from scorefit.scores.rule import Score


def whole_number(value: Any, name: str, least: int) -> int:
    """The value, if it is a whole number and no less than `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but got {value!r}")
    return int(value)


def fraction(value: Any, name: str) -> float:
    """The value, if it is strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number in (0, 1), but got {value!r}")
    return float(value)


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
