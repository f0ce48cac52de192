"""A forecast's probabilities and quantiles, as float64 arrays on the host."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.distributions import Distribution, Ensemble
from scorefit.distributions.boundary import evaluate
from scorefit.runtime.arrays import is_array
from scorefit.runtime.compiled import double_precision
from scorefit.verification.inputs import members
from scorefit.verification.inputs.cases import Complete, univariate_cases
from scorefit.verification.reduction.ledger import Tally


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


def means(forecast: Distribution, y: np.ndarray) -> np.ndarray:
    """The mean of each row that has an observation. It goes in blocks, for quadrature's sake."""
    return on_host(lambda f: evaluate(_mean, f, y, {}, "x"), forecast)


def _mean(forecast: Distribution, y: Any) -> Any:
    return forecast.mean()


def moments(forecast: Distribution, y: np.ndarray) -> Any:
    """The mean and the standard deviation, which for an ensemble has m − 1 in its divisor."""
    if isinstance(forecast, Ensemble):
        return members.over_members(members.moments, forecast, y)
    return on_host(lambda f: f.mean(), forecast), on_host(lambda f: f.std(), forecast)


def quantile(forecast: Distribution, level: Any) -> np.ndarray:
    """The quantile of every case."""
    return on_host(lambda f: f.quantile(level), forecast)


def quantiles(forecast: Distribution, levels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The quantiles of cases of that shape at rising levels, which lie on a new first axis."""
    if isinstance(forecast, Ensemble) and forecast.batch_shape:
        return members.over_members(
            lambda values, weights, _: members.quantiles(values, weights, levels).T,
            forecast,
            np.zeros(shape),
        )
    found = quantile(forecast, levels.reshape(-1, *[1] * len(shape)))
    return np.broadcast_to(found, (len(levels), *shape))


def finite_cases(tally: Tally, forecast: Any, y: Any) -> tuple[Distribution, Complete]:
    """A forecast of one number, and the observations of the cases that have both."""
    owner = tally.owner
    forecast, y = univariate_cases(forecast, y, owner)
    if isinstance(forecast, Ensemble):
        missing, infinite = members.sizes(forecast) == 0, np.isinf(forecast.members).any()
    else:
        missing, infinite = np.isnan(quantile(forecast, 0.5)), False
    if infinite or np.isinf(y).any():
        raise ValueError(f"{owner}: {'a member' if infinite else 'an observation'} is infinite")
    return forecast, tally.keep(y=np.where(missing, np.nan, np.atleast_1d(y)))


def quantiles_by_level(
    forecast: Distribution, kept: np.ndarray, levels: np.ndarray
) -> Iterator[np.ndarray]:
    """The quantile of every kept case, for one level after another."""
    for level in levels.tolist():
        yield np.broadcast_to(quantile(forecast, level), kept.shape)[kept]
