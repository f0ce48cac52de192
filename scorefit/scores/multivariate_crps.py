"""The CRPS of several variables on a box, and its divergence."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.boundary import run_inside
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.multivariate import Multivariate
from scorefit.numerics.domains import real
from scorefit.numerics.elementary import clip
from scorefit.numerics.pair_sums import pair_sum
from scorefit.numerics.point_distances import unshared_volume
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import heeding_labels
from scorefit.scores.kernel_rule import Estimator, is_fair, multivariate, sample_score
from scorefit.scores.rule import check_order, scoring_rule


@heeding_labels
def multivariate_crps(
    forecast: Forecast,
    y: Any,
    *,
    upper: ArrayLike,
    lower: ArrayLike = -np.inf,
    estimator: Estimator = "empirical",
) -> Array:
    """The multivariate CRPS, ∫ (F(u) − 1{y ≤ u})² du over a box (Gneiting and Raftery 2007).

    Without an upper corner the integral would be infinite. Choose the box before seeing the
    observations, or the score is not proper. It is exact for an ensemble. A `MultivariateNormal`
    is stood for by quasi-random points, which is good to about 1% for a few variables.

    Args:
        forecast: A `MultivariateEnsemble` or a `MultivariateNormal`.
        y: The observations, which may lie outside the box.
        upper: The box's upper corner: one finite number, or one for each variable.
        lower: Its lower corner.
        estimator: `"empirical"` or, for an ensemble, `"fair"`, as in `energy_score`.

    Example:
        >>> import scorefit as sf
        >>> forecast = sf.MultivariateEnsemble([[0.0, 0.0], [1.0, 1.0]])
        >>> float(multivariate_crps(forecast, [1.0, 0.0], lower=0, upper=2))
        0.75
    """
    forecast = multivariate(forecast, "multivariate_crps")
    return _score(forecast, y, *_box("multivariate_crps", forecast, lower, upper), estimator)


@heeding_labels
def multivariate_cramer_distance(
    forecast: Forecast, truth: Forecast, *, upper: ArrayLike, lower: ArrayLike = -np.inf
) -> Array:
    """∫ (F(u) − G(u))² du over a box: the divergence of `multivariate_crps` (Vrugt 2023, Eq 116).

    Args:
        forecast: A sample, as a `MultivariateEnsemble`, or a `MultivariateNormal`.
        truth: Another, of the same variables. The samples may differ in size.
        upper: The box's upper corner: one finite number, or one for each variable.
        lower: Its lower corner.

    Example:
        >>> import scorefit as sf
        >>> one, other = sf.MultivariateEnsemble([[0, 0]]), sf.MultivariateEnsemble([[1, 1]])
        >>> float(multivariate_cramer_distance(one, other, lower=0, upper=2))
        3.0
    """
    name = "multivariate_cramer_distance"
    forecast, truth = multivariate(forecast, name), multivariate(truth, name)
    if forecast.event_shape != truth.event_shape:
        raise ValueError(
            f"{name}: the forecast has {forecast.event_shape[0]} variables, but the truth has "
            f"{truth.event_shape[0]}"
        )
    broadcast_shape({"the forecast": forecast.batch_shape, "the truth": truth.batch_shape}, name)
    return _distance(forecast, truth, *_box(name, forecast, lower, upper))


def _box(owner: str, forecast: Multivariate, lower: Any, upper: Any) -> tuple[Any, Any]:
    lower, upper = as_floats(lower, f"{owner}'s lower"), as_floats(upper, f"{owner}'s upper")
    shapes = {"the forecast": forecast.batch_shape + forecast.event_shape}
    shape = broadcast_shape({**shapes, "lower": lower.shape, "upper": upper.shape}, owner)
    if shape[-1:] != forecast.event_shape:
        raise ValueError(f"{owner}: the box has {shape[-1]} variables, but the forecast has one")
    real.check(f"{owner}'s upper", upper)
    check_order(owner, {"lower": lower, "upper": upper})
    return lower, upper


def _sides(points: Array, lower: Any, upper: Any) -> Array:
    """For each point, the sides of the part of the box that lies above it."""
    lower, upper = (jnp.atleast_1d(corner)[..., None, :] for corner in (lower, upper))
    return upper - clip(points, lower, upper)


def _is_box(lower: Any, upper: Any) -> Array:
    return jnp.atleast_1d((lower < upper) & jnp.isfinite(upper)).all(-1)


def _formula(forecast: Any, y: Array, lower: Any, upper: Any, estimator: Estimator) -> Array:
    fair = is_fair(forecast, estimator)
    points, shares, empty = forecast._shares()
    sample = _sides(points, lower, upper), shares, empty | ~_is_box(lower, upper)
    observed = _sides(y[..., None, :], lower, upper)[..., 0, :]
    unbounded = jnp.isinf(observed)
    value = sample_score(unshared_volume, sample, jnp.where(unbounded, 0.0, observed), 0.0, fair)
    return jnp.where(unbounded.any(-1) & (observed > 0).all(-1), jnp.inf, value)


@compiled
def _distance(forecast: Multivariate, truth: Multivariate, lower: Any, upper: Any) -> Array:
    shape = jnp.broadcast_shapes(forecast.batch_shape, truth.batch_shape)
    valid = _is_box(lower, upper)
    points, weights = [], []
    for sign, each in ((1, forecast), (-1, truth)):
        members, shares, empty = run_inside(each._shares)
        points.append(jnp.broadcast_to(members, shape + members.shape[-2:]))
        weights.append(sign * jnp.broadcast_to(shares, shape + shares.shape[-1:]))
        valid = valid & each._is_valid() & ~empty
    sides = _sides(jnp.concatenate(points, -2), lower, upper)
    value = -pair_sum(unshared_volume, sides, jnp.concatenate(weights, -1))
    # Terms of both signs cancel, to within rounding, where the samples agree.
    return jnp.where(valid, jnp.where(value <= 0, 0.0, value), jnp.nan)


_formula.__name__ = "multivariate_crps"
_score = scoring_rule(multivariate)(_formula)
