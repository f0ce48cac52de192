"""What scores of the form E g(X, y) − ½ E g(X, X′) share, for a distance g.

Gneiting and Raftery (2007, section 5) show for which g such a score is proper.
"""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.adapter import as_distribution
from scorefit.distributions.base import Distribution
from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.multivariate import Multivariate
from scorefit.distributions.multivariate_ensemble import MultivariateEnsemble
from scorefit.distributions.multivariate_normal import MultivariateNormal
from scorefit.distributions.normal import Normal
from scorefit.numerics.pair_sums import distance_sum, pair_sum
from scorefit.numerics.point_distances import Kernel, Radial
from scorefit.runtime.arrays import is_traced

Estimator = Literal["empirical", "fair"]


def any_dimension(forecast: Any, score: str) -> Forecast:
    """Accept a forecast of one variable or of several."""
    if isinstance(forecast, Multivariate):
        return forecast
    try:
        return as_distribution(forecast, score)
    except TypeError:
        raise TypeError(
            f"{score} needs a distribution, such as MultivariateEnsemble(members), "
            f"MultivariateNormal(loc, covariance) or Ensemble(members), but got "
            f"{type(forecast).__name__}"
        ) from None


def multivariate(forecast: Any, score: str) -> Multivariate:
    """Accept a forecast of several variables."""
    if isinstance(forecast, Multivariate):
        return forecast
    raise TypeError(
        f"{score} needs a MultivariateEnsemble(members) or a MultivariateNormal(loc, covariance), "
        f"but got {type(forecast).__name__}; for a forecast of one number, use crps"
    )


def is_exactly(option: Any, value: float) -> bool:
    """Whether an option is known to be this number before anything is compiled."""
    return not is_traced(option) and np.ndim(option) == 0 and bool(option == value)


def is_fair(forecast: Any, estimator: str) -> bool:
    """Check the estimator, and say whether it is the fair one."""
    if estimator not in ("empirical", "fair"):
        raise ValueError(f"the estimator must be 'empirical' or 'fair', but got {estimator!r}")
    if estimator == "fair" and not isinstance(forecast, Ensemble | MultivariateEnsemble):
        raise TypeError(
            f"the fair estimator is for an ensemble; leave it out for a {type(forecast).__name__}"
        )
    return estimator == "fair"


def scaled_or_nan(factor: Array, value: Array) -> Array:
    """factor · value, where a NaN factor leaves the gradient in the value finite."""
    undefined = jnp.isnan(factor)
    return jnp.where(undefined, jnp.nan, jnp.where(undefined, 0.0, factor) * value)


def sample_score(
    kernel: Kernel, sample: tuple[Array, Array, Array], y: Array, parameter: Any, fair: bool
) -> Array:
    """The score of the points, shares and empty cases that a forecast's `_shares` gives."""
    points, shares, undefined = sample
    spread = pair_sum(kernel, points, shares, parameter)
    if fair:
        undefined = undefined | (jnp.sum(shares > 0, -1) < 2)
        spread /= jnp.where(undefined, 1.0, jnp.sum(shares * (1 - shares), -1))
    value = distance_sum(kernel, points, shares, y, parameter) - spread
    return jnp.where(undefined, jnp.nan, value)


def radial_score(kernel: Radial, forecast: Any, y: Array, parameter: Any, fair: bool) -> Array:
    """The score of any forecast: by sums over members, or else by quadrature."""
    if isinstance(forecast, Multivariate):
        return sample_score(kernel, forecast._shares(), y, parameter, fair)
    if isinstance(forecast, Ensemble):
        members, shares, empty = forecast._shares()
        sample = members[..., None], shares, empty
        return sample_score(kernel, sample, y[..., None], parameter, fair)
    return _integrated(kernel, forecast, y, parameter)


def _integrated(kernel: Radial, forecast: Distribution, y: Array, parameter: Any) -> Array:
    def mean_distance(point: Array) -> Array:
        shape = jnp.broadcast_shapes(point.shape, jnp.shape(parameter))
        knots = [point + parameter * multiple for multiple in kernel.knots]
        return forecast._expect(lambda x: kernel.profile((x - point) ** 2, parameter), shape, knots)

    return mean_distance(y) - 0.5 * forecast._expect(mean_distance, jnp.shape(parameter))


def normal_gaps(forecast: Any, y: Array) -> tuple[tuple[Array, Array], ...] | None:
    """The mean and covariance of X − y and of X − X′, if the forecast is normal."""
    if isinstance(forecast, MultivariateNormal):
        gap, covariance = forecast.loc - y, forecast.covariance
    elif isinstance(forecast, Normal):
        gap, covariance = (forecast.loc - y)[..., None], forecast.scale[..., None, None] ** 2
    else:
        return None
    return (gap, covariance), (jnp.zeros(gap.shape[-1]), 2 * covariance)


def split_infinite(forecast: Forecast, y: Array) -> tuple[Array, Array]:
    """y with 0 for infinity, and the cases where that was done."""
    infinite = jnp.isinf(y)
    return jnp.where(infinite, 0.0, y), infinite.any(tuple(range(-forecast.event_ndim, 0)))
