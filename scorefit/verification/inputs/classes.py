"""Turn forecasts and observations of a number into those of an event, or of several classes."""

from typing import Any

import numpy as np

from scorefit.distributions import Categorical, Forecast
from scorefit.numerics.domains import Domain, probability
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.precision import as_written, onto
from scorefit.verification.inputs.cases import Complete, common_shape, univariate_cases
from scorefit.verification.inputs.probabilities import exceedance, on_host
from scorefit.verification.reduction.ledger import Tally


def refuse_distribution(forecast: Any, option: str, owner: str) -> None:
    """Raise for a distribution, which has no classes until `option` is given."""
    if isinstance(forecast, Forecast) or hasattr(forecast, "cdf"):
        name = type(forecast).__name__
        raise TypeError(f"{owner} needs classes to judge a {name} on: pass {option}=")


def event_values(
    forecast: Any, y: Any, threshold: Any, owner: str
) -> tuple[np.ndarray, np.ndarray]:
    """In each case, the probability of y > threshold, and whether that happened."""
    forecast, y = univariate_cases(forecast, y, owner)
    threshold = np.asarray(as_written(as_floats(threshold, f"{owner}'s threshold")), float)
    if common_shape({"y": y.shape, "threshold": threshold.shape}, owner) != y.shape:
        raise ValueError(f"{owner} takes one threshold, or one for each case")
    chance = exceedance(forecast, np.broadcast_to(threshold, y.shape))
    happened = onto(y, threshold) > threshold
    return chance, np.where(np.isnan(y), np.nan, happened)


def event_cases(tally: Tally, forecast: Any, y: Any, threshold: Any) -> Complete:
    """The probability of an event and whether it happened, for the cases that have both."""
    owner = tally.owner
    if threshold is not None:
        chance, happened = event_values(forecast, y, threshold, owner)
        return tally.keep(forecast=chance, y=happened)
    if isinstance(forecast, Categorical) and forecast.probs.shape[-1] == 2:
        forecast = forecast.probs[..., 1]
    refuse_distribution(forecast, "threshold", owner)
    found = tally.keep(forecast=forecast, y=y)
    binary = Domain(0.0, 1.0, (True, True), integer=True)
    probability.check(f"{owner}: with no threshold the forecast", as_floats(forecast, "forecast"))
    binary.check(f"{owner}: with no threshold y", as_floats(y, "y"))
    return found


def class_cases(
    forecast: Any, y: Any, thresholds: Any, owner: str
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each class on a last axis, and the class that occurred or NaN.

    The classes lie between `thresholds`, or without them are those of a `Categorical`.
    """
    forecast, y = univariate_cases(forecast, y, owner)
    y = np.atleast_1d(y)
    if thresholds is None:
        return np.asarray(forecast.probs, float), y
    bounds = np.array(as_written(as_floats(thresholds, f"{owner}'s thresholds")), float, ndmin=1)
    if not bounds.size or np.isinf(bounds).any() or (np.diff(bounds) <= 0).any():
        raise ValueError(f"{owner}'s thresholds must be finite and rising, but are {thresholds}")
    if common_shape({"y": y.shape, "each threshold": bounds.shape[:-1]}, owner) != y.shape:
        raise ValueError(f"{owner} takes one set of thresholds, or one for each case")
    columns = np.moveaxis(bounds, -1, 0)
    below = on_host(lambda f: np.stack([f.cdf(column) for column in columns], -1), forecast)
    # One less the cdf would lose a small probability of the last class.
    above = on_host(lambda f: f.sf(columns[-1]), forecast)[..., None]
    probs = np.concatenate([np.maximum(np.diff(below, prepend=0.0), 0), above], -1)
    return probs, np.where(np.isnan(y), np.nan, np.sum(onto(y[..., None], bounds) > bounds, -1))
