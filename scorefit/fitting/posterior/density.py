"""The log posterior of a model, on coordinates that may take any real value."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting.holders import forecast_of
from scorefit.fitting.problem.coordinates import free_parameters, with_values
from scorefit.fitting.problem.objective import Objective
from scorefit.numerics.domains import Domain
from scorefit.runtime.compiled import Packed
from scorefit.runtime.jit import quick_jit

# A fit may end on a bound, which lies at infinity; the search for the mode starts this far inside.
_INSIDE = 1e-3
_MOST_DENSE = 100


def _constrained(u: Array, domain: Domain) -> tuple[Array, Array]:
    """The value at u, and the log density of u under which the value is uniform."""
    lower, upper = domain.lower, domain.upper
    if domain.simplex:
        # Independent exponential variables, over their sum, are uniform on the simplex.
        return jax.nn.softmax(u), u - jnp.exp(u)
    if math.isfinite(lower) and math.isfinite(upper):
        share, slope = jax.nn.sigmoid(u), jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)
        if domain.log and lower > 0:
            rise = share * math.log(upper / lower)
            return jnp.clip(lower * jnp.exp(rise), lower, upper), slope + rise
        return jnp.clip(lower + (upper - lower) * share, lower, upper), slope
    if math.isfinite(lower) or math.isfinite(upper):
        return lower + jnp.exp(u) if math.isfinite(lower) else upper - jnp.exp(u), u
    return u, jnp.zeros_like(u)


def _unconstrained(value: np.ndarray, domain: Domain) -> np.ndarray:
    lower, upper = domain.lower, domain.upper
    if domain.simplex:
        return np.log(np.maximum(value / value.mean(-1, keepdims=True), _INSIDE))
    if math.isfinite(lower) and math.isfinite(upper):
        if domain.log and lower > 0:
            value, lower, upper = np.log(value), math.log(lower), math.log(upper)
        share = np.clip((value - lower) / (upper - lower), _INSIDE, 1 - _INSIDE)
        return np.log(share / (1 - share))
    if math.isfinite(lower) or math.isfinite(upper):
        gap = value - lower if math.isfinite(lower) else upper - value
        return np.log(np.where(gap > 0, gap, _INSIDE))
    return value


def coordinates(model: Any) -> np.ndarray:
    """The coordinates of the model's own values."""
    free = free_parameters(model).values()
    return np.concatenate([np.ravel(_unconstrained(np.asarray(x, float), d)) for x, d in free])


def values_at(model: Any, u: Array) -> tuple[dict[str, Array], Array]:
    """The model's free parameters at u, and the log density of u under a flat prior on them."""
    values, log_density = {}, jnp.zeros(())
    for name, (value, domain) in free_parameters(model).items():
        part, u = u[: np.size(value)].reshape(np.shape(value)), u[np.size(value) :]
        values[name], term = _constrained(part, domain)
        log_density += term.sum()
    return values, log_density


class Density(eqx.Module):
    """The log posterior, up to a constant. The objective's score is the log score."""

    objective: Objective
    log_prior: Callable[[Mapping[str, Any]], Any] | None

    def __call__(self, u: Array) -> Array:
        objective = self.objective
        values, value = values_at(objective.model, u)
        model = with_values(objective.model, values)
        value -= jnp.vdot(
            objective.weights, objective.case_scores(forecast_of(model, objective.features))
        )
        if self.log_prior is not None:
            prior = self.log_prior(dict(model.params()))
            if shape := np.shape(prior):
                raise ValueError(f"log_prior must give one number, but gave shape {shape}")
            value += prior
        return jnp.where(jnp.isnan(value), -jnp.inf, value)


@quick_jit
def _value_and_gradient(density: Packed, u: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(density.value)(u)


def depth(density: Packed, u: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log posterior, and its gradient; infinite where either is not finite."""
    value, gradient = map(np.asarray, _value_and_gradient(density, u))
    if np.isfinite(value) and np.isfinite(gradient).all():
        return -float(value), -gradient.astype(float)
    return math.inf, np.zeros(len(u))


def normal_approximation(density: Packed, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode near u, and a root of the covariance there: for many parameters, its diagonal.

    Sampling in these units makes the warm-up short, and independent of the units of the data.
    The curvature comes from differences of gradients, which need no further compilation.
    """
    from scipy.optimize import minimize

    if math.isinf(depth(density, u)[0]):
        raise ValueError(
            "the log posterior or its gradient is not finite at the maximum-likelihood fit; "
            "log_prior must be finite there, so rule values out by the model's bounds instead"
        )

    def curvature(u: np.ndarray, steps: np.ndarray, i: int) -> np.ndarray:
        step = np.where(np.arange(len(u)) == i, steps, 0.0)
        return (depth(density, u + step)[1] - depth(density, u - step)[1]) / (2 * steps[i])

    def widths(diagonal: np.ndarray, most: np.ndarray) -> np.ndarray:
        return np.maximum(diagonal, most**-2.0) ** -0.5

    # A logarithm or logit is never much wider than 1; a plain value may be in any unit.
    free = free_parameters(density.value.objective.model).values()
    plain = [np.full(np.size(x), (d.lower, d.upper) == (-math.inf, math.inf)) for x, d in free]
    most = np.where(np.concatenate(plain), 1e3 * np.maximum(np.abs(u), 1), 2.0)
    steps = 1e-4 * np.maximum(np.abs(u), 1)
    scale = widths(np.array([curvature(u, steps, i)[i] for i in range(len(u))]), most)

    def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = depth(density, u + scale * z)
        return value, gradient * scale

    with np.errstate(all="ignore"):
        found = minimize(scaled, 0 * u, jac=True, method="L-BFGS-B", options={"maxfun": 300})
    mode = u + scale * found.x if np.isfinite(found.fun) else u
    if len(u) > _MOST_DENSE:
        return mode, scale
    hessian = np.array([curvature(mode, 0.1 * scale, i) for i in range(len(u))])
    scale = widths(np.diag(hessian), most)
    strengths, axes = np.linalg.eigh((hessian + hessian.T) / 2 * np.outer(scale, scale))
    root = scale[:, None] * axes / np.sqrt(np.maximum(np.abs(strengths), 1e-6))
    return mode, root / np.maximum((np.abs(root) / most[:, None]).max(0), 1)
