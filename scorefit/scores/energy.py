"""The energy score."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.forecast import Forecast
from scorefit.numerics import point_distances
from scorefit.numerics.domains import Domain
from scorefit.numerics.quadratic_forms import mean_length
from scorefit.scores.crps import crps
from scorefit.scores.kernel_rule import (
    Estimator,
    any_dimension,
    is_exactly,
    is_fair,
    normal_gaps,
    radial_score,
    split_infinite,
)
from scorefit.scores.rule import scoring_rule


def energy_score(
    forecast: Forecast, y: Any, *, exponent: Any = 1.0, estimator: Estimator = "empirical"
) -> Array:
    """The energy score, E‖X − y‖^β − ½ E‖X − X′‖^β (Gneiting and Raftery 2007).

    For one variable and β = 1 it is the CRPS. For another β it is infinite if E|X|^β is. Memory
    grows linearly with the members, for gradients too.

    Args:
        forecast: A `MultivariateEnsemble`, a `MultivariateNormal`, or any distribution of one
            number.
        y: The observations.
        exponent: β, in (0, 2]. At 2 the score is the squared error of the mean, which is proper
            but not strictly so.
        estimator: For an ensemble. `"empirical"` scores the members as they are. `"fair"` is
            unbiased for the distribution that they were drawn from, and NaN for one member.

    Example:
        >>> import scorefit as sf
        >>> float(energy_score(sf.MultivariateEnsemble([[0.0, 0.0], [3.0, 4.0]]), [3.0, 0.0]))
        2.25
    """
    # Once compiled, a number could be any exponent, and a power costs many square roots.
    return _score(forecast, y, None if is_exactly(exponent, 1) else exponent, estimator)


def _formula(
    forecast: Any, y: Array, exponent: Array | None = None, estimator: Estimator = "empirical"
) -> Array:
    fair = is_fair(forecast, estimator)
    if exponent is None and isinstance(forecast, Distribution):
        return crps(forecast, y, estimator=estimator)
    kernel, power = (
        (point_distances.euclidean, 1.0)
        if exponent is None
        else (point_distances.powered, exponent)
    )
    y, infinite = split_infinite(forecast, y)
    if gaps := normal_gaps(forecast, y):
        value = mean_length(*gaps[0], power) - 0.5 * mean_length(*gaps[1], power)
    else:
        value = radial_score(kernel, forecast, y, power, fair)
    if isinstance(forecast, Distribution):
        infinite |= ~jnp.asarray(forecast._has_moment(power))
    return jnp.where(infinite, jnp.inf, value)


_formula.__name__ = "energy_score"
_score = scoring_rule(any_dimension, exponent=Domain(0.0, 2.0, (False, True)))(_formula)
vars(energy_score)["check_options"] = vars(_score)["check_options"]
