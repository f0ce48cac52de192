"""The logarithmic score focused on a region of outcomes (Diks, Panchenko and van Dijk 2011)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.numerics.elementary import safe_log
from scorefit.scores.density import log_density, univariate_density
from scorefit.scores.region import BOUNDS, Function, Region, as_weight, scaled
from scorefit.scores.rule import scoring_rule


@scoring_rule(univariate_density, **BOUNDS)
def censored_likelihood_score(
    forecast: Any,
    y: Any,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    weight: Function | None = None,
) -> Array:
    """−w(y) ln p(y) − (1 − w(y)) ln(1 − ∫ w p): outside the region, only its chance is judged.

    It is proper.

    Args:
        forecast: A distribution of one number. For an ensemble, use `KernelDensity(members)`.
        y: The observations.
        lower: The least outcome that counts, itself included. It broadcasts against the cases.
        upper: The greatest one.
        weight: w between them, by default 1: a smooth, elementwise JAX function with values in
            [0, 1].

    Example:
        >>> import scorefit as sf
        >>> round(float(censored_likelihood_score(sf.Normal(0.0, 1.0), -3.0, lower=0)), 6)  # ln 2
        0.693147
    """
    region = Region(lower, upper, as_weight(weight, 1.0))
    if weight is None:
        log_rest = region.log_chances(forecast)[1]
    else:
        rest = forecast._expect(lambda x: 1 - region(x), region.shape, region.guides(forecast))
        log_rest = safe_log(rest)
    return scaled(region(y), -log_density(forecast, y)) + scaled(1 - region(y), -log_rest)


@scoring_rule(univariate_density, **BOUNDS)
def conditional_likelihood_score(
    forecast: Any,
    y: Any,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    weight: Function | None = None,
) -> Array:
    """−w(y) ln(p(y) / ∫ w p): the log score given that the outcome falls in the region.

    It is proper, but does not judge the chance that the forecast gives to the region.

    Args:
        forecast: A distribution of one number. For an ensemble, use `KernelDensity(members)`.
        y: The observations.
        lower: The least outcome that counts, itself included. It broadcasts against the cases.
        upper: The greatest one.
        weight: w between them, by default 1: a smooth, elementwise JAX function that is never
            negative.

    Example:
        >>> import scorefit as sf
        >>> round(float(conditional_likelihood_score(sf.Normal(0.0, 1.0), 1.0, lower=0)), 6)
        0.725791
    """
    region = Region(lower, upper, as_weight(weight))
    if weight is None:
        log_chance = region.log_chances(forecast)[0]
    else:
        log_chance = safe_log(forecast._expect(region, region.shape, region.guides(forecast)))
    value = jnp.where(log_chance == -jnp.inf, jnp.inf, log_chance - log_density(forecast, y))
    return scaled(region(y), value)
