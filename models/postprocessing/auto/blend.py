"""Combine forecasts by a weighted mean of their quantiles, and find the weights."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special

from scorefit.distributions import Censored, Distribution, Quantiles
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit

from ..bounds import confine
from ..tabular.scorer import case_scores

# Saved models depend on these, the normal scores of the levels.
_SCORES = np.linspace(-4, 4, 49)
MIDDLE = len(_SCORES) // 2
LEVELS = special.ndtr(_SCORES)


def quantiles_of(forecast: Distribution) -> Array:
    """Of shape (case, level), before any censoring, so that chances on a bound average well."""
    base = forecast.base if isinstance(forecast, Censored) else forecast
    return base.quantile(LEVELS[:, None]).T


class Blend(eqx.Module):
    """From mean quantiles on the candidates' scale to a forecast in the units of the data.

    Attributes:
        power: The candidates' scale is this power of the distance above `lower`.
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
        gaps = jnp.maximum(jnp.diff(quantiles), 0.0)
        gaps *= jnp.exp(terms[0] + terms[1] * z + terms[2] * np.abs(z))
        spread = (quantiles[:, MIDDLE + 6] - quantiles[:, MIDDLE - 6]) / 2
        rises = gaps @ (np.arange(len(z))[:, None] < np.arange(len(_SCORES))).astype(float)
        median = quantiles[:, MIDDLE] + shift * spread
        values = rises + (median - rises[:, MIDDLE])[:, None]
        if self.lower is not None:
            # Under the bound, the slope of the piece that crosses it keeps the chance of the bound.
            first = jnp.where(values > 0, values, jnp.abs(values).max(1, keepdims=True)).min(1, keepdims=True)
            size = jnp.where(values > 0, values, jnp.where(first > 0, first, 1.0))
            values = self.lower + values * size ** (1 / self.power - 1)
        # Rounding must not make two close quantiles cross.
        frozen = jax.lax.stop_gradient(values)
        return jax.lax.associative_scan(jnp.maximum, frozen, axis=1) + (values - frozen)

    def __call__(self, quantiles: Array) -> Distribution:
        return confine(Quantiles(LEVELS, self.values(quantiles)), self.lower, self.upper, False)


@quick_jit
def _loss(packed: Packed, weights: Array, shape: Array) -> tuple[Array, Any]:
    blend, score, quantiles, y, shares = at_working_precision(packed).value

    def mean(weights: Array, shape: Array) -> Array:
        law = eqx.tree_at(lambda each: each.shape, blend, shape)
        return shares @ case_scores(law, score, y, jnp.tensordot(weights, quantiles, 1))

    return jax.value_and_grad(mean, (0, 1))(weights, shape)


def best_blend(
    blend: Blend, score: Any, quantiles: np.ndarray, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, Blend, np.ndarray, float]:
    """The weights and the blend that score best; and the scores of each candidate and of that.

    `quantiles` are held-out ones, of shape (candidate, case, level).
    """
    count, cases = len(quantiles), np.count_nonzero(shares)
    loss = functools.partial(_loss, jax.device_put(Packed((blend, score, quantiles, y, shares))))
    alone = np.array([loss(weights, np.zeros(4))[0] for weights in np.eye(count)], float)
    best = np.argmin(np.nan_to_num(alone, nan=np.inf))
    start = np.append(0.5 * np.eye(count)[best] + 0.5 / count, np.zeros(4))
    # How much a doubled spread would cost, which unlike the score itself never depends on units.
    base = float(loss(start[:count], np.zeros(4))[0])
    size = abs(float(loss(start[:count], np.array([0, 0.7, 0, 0]))[0]) - base) + abs(float(loss(start[:count], np.array([0.7, 0, 0, 0]))[0]) - base) or 1.0

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = jax.device_get(loss(theta[:count], theta[count:]))
        # A few cases cannot show the shape, and this prior then keeps the candidates' own.
        prior = np.append(np.zeros(count), np.array([1, 0.2, 1, 1]) * theta[count:]) * 100 / cases
        return (value - base) / size + prior @ theta / 2, np.concatenate(slopes) / size + prior

    total = optimize.LinearConstraint([1] * count + [0] * 4, 1, 1)
    limits, stops = [(0, 1)] * count + [(-1.5, 1.5)] * 4, {"ftol": 1e-8, "maxiter": 60}
    theta = optimize.minimize(
        objective, start, method="SLSQP", jac=True, bounds=limits, constraints=total, options=stops
    ).x
    weights = np.where(theta[:count] > 1e-3, theta[:count], 0.0)
    weights, shape = weights / weights.sum(), theta[count:]
    if not (combined := float(loss(weights, shape)[0])) <= alone[best]:
        weights, shape, combined = np.eye(count)[best], np.zeros(4), alone[best]
    return weights, Blend(blend.lower, blend.upper, blend.power, shape), alone, combined
