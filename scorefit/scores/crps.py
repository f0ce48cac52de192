"""The continuous ranked probability score."""

from typing import Any, Literal

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.ensemble import Ensemble
from scorefit.numerics.domains import probability
from scorefit.scores.large_ensembles import with_route_for_large_ensembles
from scorefit.scores.rule import scoring_rule

Estimator = Literal["empirical", "fair", "almost_fair"]


def fairness_of(forecast: Any, estimator: str, alpha: Any) -> Any:
    """The share of the fair score in an estimator, or None for the empirical one."""
    fairness = {"empirical": None, "fair": 1.0, "almost_fair": alpha, "almost-fair": alpha}
    if estimator not in fairness:
        raise ValueError(
            f"the estimator must be 'empirical', 'fair' or 'almost_fair', but got {estimator!r}"
        )
    if estimator != "empirical" and not isinstance(forecast, Ensemble):
        raise TypeError(
            f"the {estimator} estimator is for an Ensemble; leave it out for a "
            f"{type(forecast).__name__}, whose CRPS is exact"
        )
    return fairness[estimator]


@with_route_for_large_ensembles
@scoring_rule(alpha=probability)
def crps(
    forecast: Any,
    y: Any,
    *,
    estimator: Estimator = "empirical",
    alpha: Any = 0.95,
) -> Array:
    """The continuous ranked probability score, ∫ (F(x) − 1{y ≤ x})² dx, in the units of y.

    It uses the family's closed form where there is one, and quadrature otherwise. For an
    ensemble of one member it is the absolute error.

    A CRPS that is vanishingly small, as of a censored normal far below its bound, is right in
    absolute but not in relative terms. Do not take its logarithm or divide by it.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        estimator: For an ensemble. `"empirical"` scores the members as they are. `"fair"` is
            unbiased for the distribution that they were drawn from, and NaN for one member.
            `"almost_fair"` is `alpha` times the fair score plus 1 − `alpha` times the empirical.
        alpha: See `estimator`.

    Example:
        >>> import scorefit as sf
        >>> round(float(crps(sf.Normal(0.0, 1.0), 0.0)), 6)
        0.233695
        >>> round(float(crps(sf.Ensemble([0.0, 1.0, 5.0]), 2.0, estimator="fair")), 6)
        0.333333
    """
    fairness = fairness_of(forecast, estimator, alpha)
    if isinstance(forecast, Ensemble):
        return forecast._estimated_crps(y, fairness)
    point = jnp.where(jnp.isinf(y), 0.0, y)
    value = forecast.closed_crps(point)
    value = forecast._integrated_crps(point) if value is None else value
    return jnp.where(jnp.isinf(y), jnp.inf, value)
