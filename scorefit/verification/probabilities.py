"""The probabilities that a forecast gives to outcomes, as float64 arrays on the host."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.distributions import Categorical, Distribution, Ensemble, Forecast
from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.boundary import evaluate
from scorefit.numerics.arrays import as_floats, is_array
from scorefit.numerics.compiled import double_precision
from scorefit.numerics.domains import Domain, probability
from scorefit.verification import members
from scorefit.verification.cases import Complete, as_forecast, common_shape, complete, observed


def univariate_cases(forecast: Any, y: Any, owner: str) -> tuple[Distribution, np.ndarray]:
    """A distribution of one number, and an observation for each of its cases."""
    name = f"the forecast passed to {owner}"
    forecast = as_distribution(as_forecast(forecast, name), name)
    y = observed(forecast, y, owner)
    if forecast.classes is not None:
        forecast.classes.check(f"{owner}: y is a class index, so it", y)
    return forecast, y


def on_host(function: Callable[[Any], Any], forecast: Distribution) -> np.ndarray:
    """`function(forecast)`, worked out in float64 whatever the precision of the parameters."""

    def widen(leaf: Any) -> Any:
        is_real = is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return np.asarray(leaf, float) if is_real else leaf

    with double_precision():
        return np.asarray(function(jax.tree.map(widen, forecast)), float)


def _mass(forecast: Distribution, x: jax.Array) -> jax.Array:
    atoms = forecast.has_mass(x)
    return (
        jnp.zeros_like(x) if atoms is False else jnp.where(atoms, jnp.exp(forecast.log_prob(x)), 0)
    )


def cdf_jump(forecast: Distribution, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(X < x) and P(X ≤ x)."""
    reached = on_host(lambda f: f.cdf(x), forecast)
    mass = on_host(lambda f: evaluate(_mass, f, x, {}, "x"), forecast)
    return np.maximum(reached - np.where(np.isinf(x), 0.0, mass), 0.0), reached


def exceedance(forecast: Distribution, x: np.ndarray) -> np.ndarray:
    """P(X > x), where x has the shape of the cases."""
    if isinstance(forecast, Ensemble):
        return members.over_members(members.share_above, forecast, x)[0]
    return np.clip(on_host(lambda f: f.sf(x), forecast), 0.0, 1.0)


def event_cases(forecast: Any, y: Any, threshold: Any, owner: str) -> Complete:
    """The probability of an event and whether it happened, for the cases that have both."""
    if threshold is not None:
        forecast, y = univariate_cases(forecast, y, owner)
        threshold = np.asarray(as_floats(threshold, f"{owner}'s threshold"), float)
        if common_shape({"y": y.shape, "threshold": threshold.shape}, owner) != y.shape:
            raise ValueError(f"{owner} takes one threshold, or one for each case")
        chance = exceedance(forecast, np.broadcast_to(threshold, y.shape))
        return complete(owner, forecast=chance, y=np.where(np.isnan(y), np.nan, y > threshold))
    if isinstance(forecast, Categorical) and forecast.probs.shape[-1] == 2:
        forecast = forecast.probs[..., 1]
    if isinstance(forecast, Forecast) or hasattr(forecast, "cdf"):
        raise TypeError(
            f"{owner} needs an event to judge a {type(forecast).__name__} on: pass threshold="
        )
    found = complete(owner, forecast=forecast, y=y)
    binary = Domain(0.0, 1.0, (True, True), integer=True)
    probability.check(f"{owner}: with no threshold the forecast", as_floats(forecast, "forecast"))
    binary.check(f"{owner}: with no threshold y", as_floats(y, "y"))
    return found
