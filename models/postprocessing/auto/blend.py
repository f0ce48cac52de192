"""Combine forecasts by a weighted mean of their quantiles, and find the weights."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special

from scorefit.distributions import Censored, Distribution, Quantiles
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import jit

from ..bounds import confine
from ..tabular.scorer import case_scores, of_rows

# Saved models depend on these, the normal scores of the levels. JAX gets copies, as it remembers
# the precision at which it first saw an array.
_SCORES = np.linspace(-4, 4, 49)
MIDDLE, ONE_SD = 24, 6
LEVELS = special.ndtr(_SCORES)


def quantiles_of(forecast: Distribution) -> Array:
    """Quantiles of shape (case, level). They are uncensored, so that dry chances average well."""
    base = forecast.base if isinstance(forecast, Censored) else forecast
    return base.quantile(LEVELS[:, None]).T


def spread_of(quantiles: Any) -> Any:
    """Half the width of the central 68%, which for a normal distribution is its sd."""
    return (quantiles[:, MIDDLE + ONE_SD] - quantiles[:, MIDDLE - ONE_SD]) / 2


def widened(quantiles: Array, variance: Array) -> Array:
    """The quantiles once an independent error of some variance is added, as if all were normal."""
    spread = spread_of(quantiles)
    return quantiles + (jnp.sqrt(spread**2 + variance) - jnp.abs(spread))[:, None] * _SCORES.copy()


class Blend(eqx.Module):
    """From mean quantiles on the candidates' scale to a forecast in the units of the data.

    Attributes:
        power: The candidates' scale is this power, 1 or 1/2, of the distance above `lower`.
        shape: Mends the calibration. A shift of the median, in spreads; and then a, b and c, for
            the gap between quantiles at a normal score z to grow by exp(a + b z + c |z|).
    """

    lower: float | None = eqx.field(static=True)
    upper: float | None = eqx.field(static=True)
    power: Any
    shape: Any

    def values(self, quantiles: Array) -> Array:
        """The forecast's quantiles before it is censored."""
        z, (shift, *terms) = np.clip((_SCORES[1:] + _SCORES[:-1]) / 2, -2.5, 2.5), self.shape
        # No gap is so small that rounding could make two quantiles cross.
        gaps = jnp.maximum(jnp.diff(quantiles), 1e-5 * (quantiles[:, -1:] - quantiles[:, :1]))
        gaps *= jnp.exp(terms[0] + terms[1] * z + terms[2] * np.abs(z))
        rises = gaps @ (np.arange(len(z))[:, None] < np.arange(len(_SCORES))).astype(float)
        median = quantiles[:, MIDDLE] + shift * spread_of(quantiles)
        values = rises + (median - rises[:, MIDDLE])[:, None]
        if self.lower is None:
            return values
        # Under the bound, the slope of the piece that crosses it keeps the chance of the bound.
        slope = jnp.where(values > 0, values, jnp.abs(values[:, -1:])).min(1, keepdims=True)
        return self.lower + values * jnp.where(self.power == 1, 1.0, jnp.maximum(values, slope))

    def __call__(self, quantiles: Array) -> Distribution:
        return confine(
            Quantiles(LEVELS.copy(), self.values(quantiles)), self.lower, self.upper, False
        )


@jit
def _loss(packed: Packed, weights: Array, shape: Array) -> tuple[Array, Any]:
    blend, score, quantiles, y, shares = at_working_precision(packed).value

    def total(rows: Array, weights: Array, shape: Array) -> Array:
        law, own = replace(blend, shape=shape), of_rows(score, len(y), rows)
        mean = jnp.sum(weights[:, None, None] * quantiles[:, rows], 0)
        return shares[rows] @ case_scores(law, own, y[rows], mean)

    # A few cases at a time stay in the cache.
    chunks = jnp.arange(len(y)).reshape(-1, math.gcd(len(y), 128))
    found = jax.lax.map(
        lambda rows: jax.value_and_grad(total, (1, 2))(rows, weights, shape), chunks
    )
    return jax.tree.map(lambda part: part.sum(0), found)


def best_blend(
    blend: Blend, score: Any, quantiles: np.ndarray, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, Blend, np.ndarray, float]:
    """Combine held-out quantiles, of shape (candidate, case, level), to score best.

    Returns:
        The weights, the blend, each candidate's mean score, and that of the combination.
    """
    count, cases = len(quantiles), np.count_nonzero(shares)
    loss = functools.partial(_loss, jax.device_put(Packed((blend, score, quantiles, y, shares))))
    alone = np.array([loss(weights, np.zeros(4))[0] for weights in np.eye(count)], float)
    best = np.argmin(np.nan_to_num(alone, nan=np.inf))
    start = np.append(0.5 * np.eye(count)[best] + 0.5 / count, np.zeros(4))
    base = float(loss(start[:count], np.zeros(4))[0])
    # What a clear fault of level and one of spread cost, which no change of units alters.
    faults = (float(loss(start[:count], 0.7 * shape)[0]) for shape in np.eye(4)[:2])
    size = sum(abs(value - base) for value in faults) or 1.0
    # A few cases cannot tell alike candidates apart, nor show a shape. This prior then prevails.
    prior = np.append(np.full(count, 30), [100, 20, 100, 100]) / cases

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = jax.device_get(loss(theta[:count], theta[count:]))
        value = (value - base) / size + prior @ theta**2 / 2
        return value, np.concatenate(slopes) / size + prior * theta

    total = optimize.LinearConstraint([1] * count + [0] * 4, 1, 1)
    limits, stops = [(0, 1)] * count + [(-1.5, 1.5)] * 4, {"ftol": 1e-8, "maxiter": 60}
    theta = optimize.minimize(
        objective, start, method="SLSQP", jac=True, bounds=limits, constraints=total, options=stops
    ).x
    weights = np.where(theta[:count] > 1e-3, theta[:count], 0.0)
    # The prior must not leave the blend behind the best candidate.
    for share in (1, 1 / 2, 1 / 4, 0):
        chosen = share * weights / weights.sum() + (1 - share) * np.eye(count)[best]
        if (combined := float(loss(chosen, share * theta[count:])[0])) <= alone[best]:
            break
    return chosen, replace(blend, shape=share * theta[count:]), alone, combined
