"""The Gaussian kernel score."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.forecast import Forecast
from scorefit.numerics import point_distances
from scorefit.numerics.domains import positive
from scorefit.numerics.quadratic_forms import log_laplace_transform
from scorefit.runtime.precision import float_info
from scorefit.scores.kernel_rule import Estimator, any_dimension, is_fair, normal_gaps, radial_score
from scorefit.scores.rule import scoring_rule


@scoring_rule(any_dimension, bandwidth=positive)
def gaussian_kernel_score(
    forecast: Forecast, y: Any, *, bandwidth: Any = 1.0, estimator: Estimator = "empirical"
) -> Array:
    """The score ½ + ½ E k(X, X′) − E k(X, y), with k(a, b) = exp(−‖a − b‖² / (2 bandwidth²)).

    It lies between 0 and 1, so no outlier can dominate it. Its divergence is half the squared
    maximum mean discrepancy (Gretton et al. 2012).

    Args:
        forecast: A `MultivariateEnsemble`, a `MultivariateNormal`, or any distribution of one
            number.
        y: The observations.
        bandwidth: The width of the kernel, in the units of y.
        estimator: `"empirical"` or, for an ensemble, `"fair"`, as in `energy_score`.

    Example:
        >>> import scorefit as sf
        >>> round(float(gaussian_kernel_score(sf.Normal(0.0, 1.0), 0.0)), 6)
        0.081568
    """
    fair = is_fair(forecast, estimator)
    # The kernel is 0 long before this, and the square of it does not overflow.
    far = float(float_info().max) ** 0.25
    y = jnp.where(jnp.isinf(y), far, y)
    if gaps := normal_gaps(forecast, y):
        error, spread = (-jnp.expm1(log_laplace_transform(*g, 0.5 / bandwidth**2)) for g in gaps)
        return error - 0.5 * spread
    return radial_score(point_distances.gaussian, forecast, y, bandwidth, fair)
