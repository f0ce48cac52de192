"""The variogram score."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.ensemble import fair_share
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.multivariate_normal import MultivariateNormal
from scorefit.distributions.normal import Normal
from scorefit.numerics import point_distances
from scorefit.numerics.domains import nonnegative, positive
from scorefit.numerics.elementary import magnitude
from scorefit.numerics.pair_sums import cases_in_block
from scorefit.numerics.variograms import Power, block_sum, mismatch_sum, sample_sum, variance_sum
from scorefit.runtime.arrays import as_floats, broadcast_shape, replace
from scorefit.runtime.case_blocks import map_cases
from scorefit.runtime.labels import heeding_labels
from scorefit.scores.kernel_rule import (
    Estimator,
    is_exactly,
    is_fair,
    multivariate,
    scaled_or_nan,
    split_infinite,
)
from scorefit.scores.rule import scoring_rule

# The usual orders have forms that are far quicker than a general power.
_USUAL = {0.5: "root", 1.0: "absolute", 2.0: "square"}
_POWERS: dict[str, Power] = {
    "root": lambda gap, _: point_distances.root(magnitude(gap)),
    "absolute": lambda gap, _: magnitude(gap),
    "square": lambda gap, _: gap * gap,
    "any": lambda gap, order: point_distances.power(magnitude(gap), order),
}


@heeding_labels
def variogram_score(
    forecast: Forecast,
    y: Any,
    *,
    order: Any = 0.5,
    weights: Any = None,
    estimator: Estimator = "empirical",
) -> Array:
    """The variogram score, Σ wᵢⱼ (|yᵢ − yⱼ|^p − E|Xᵢ − Xⱼ|^p)² (Scheuerer and Hamill 2015).

    The sum is over all ordered pairs of variables, so each pair counts twice. The score judges
    how the variables depend on each other. It is proper but not strictly so: it cannot see a
    shift that all variables share. Memory grows linearly with members and with variables.

    Args:
        forecast: A `MultivariateEnsemble` or a `MultivariateNormal`.
        y: The observations.
        order: p, which is positive.
        weights: w, of shape (..., variable, variable) and not negative. By default all are 1.
        estimator: For an ensemble. `"fair"` takes off the sampling variance of each E|Xᵢ − Xⱼ|^p,
            which makes it unbiased for the distribution that the members were drawn from.

    Example:
        >>> import scorefit as sf
        >>> forecast = sf.MultivariateEnsemble([[0.0, 1.0], [3.0, 7.0]])
        >>> round(float(variogram_score(forecast, [3.0, 0.0])), 6)
        0.107695
    """
    forecast = multivariate(forecast, "variogram_score")
    if weights is not None:
        weights = as_floats(weights, "variogram_score's weights")
        if weights.shape[-2:] != 2 * forecast.event_shape:
            raise ValueError(
                f"variogram_score's weights need one value for each pair of variables, so shape "
                f"{2 * forecast.event_shape}, but have shape {weights.shape}"
            )
        nonnegative.check("variogram_score's weights", weights)
        shapes = {"the forecast": forecast.batch_shape, "weights": weights.shape[:-2]}
        broadcast_shape(shapes, "variogram_score")
    form = next((name for value, name in _USUAL.items() if is_exactly(order, value)), "any")
    return _score(forecast, y, order, weights, form, is_fair(forecast, estimator))


def _formula(
    forecast: Any, y: Array, order: Array, weights: Array | None, form: str, fair: bool
) -> Array:
    power = _POWERS[form]
    y, infinite = split_infinite(forecast, y)
    order = jnp.asarray(order)
    if isinstance(forecast, MultivariateNormal):

        def expected(step: Array) -> Array:
            gap = _normal_gap(forecast, step)
            return gap._expect(lambda x: power(x, order[..., None]), (*order.shape, 1), [0.0])

        value = mismatch_sum(power, expected, y, order, weights)
    else:
        members, shares, empty = forecast._shares()
        if math.prod(members.shape[:-2]) < math.prod(y.shape[:-1]):
            # Blocks of cases would repeat the work on members that observations share.
            value = sample_sum(power, members.mT, shares, y, order, weights)
        else:
            arrays = [(members, 2), (shares, 1), (y, 1), (order, 0)]
            arrays += [] if weights is None else [(weights, 2)]
            most = cases_in_block(math.prod(members.shape[-2:]), 4)
            value = map_cases(lambda x, *rest: block_sum(power, x.mT, *rest), arrays, most)
        if fair:
            noise = variance_sum(power, members.mT, shares, order, weights)
            value -= scaled_or_nan(fair_share(shares), noise)
        value = jnp.where(empty, jnp.nan, value)
    if weights is not None:
        value = jnp.where(nonnegative.contains(weights).all((-2, -1)), value, jnp.nan)
    return jnp.where(infinite, jnp.inf, value)


def _normal_gap(forecast: MultivariateNormal, step: Array) -> Normal:
    """The distribution of each variable less the one `step` places on."""
    loc, covariance = jnp.asarray(forecast.loc), jnp.asarray(forecast.covariance)
    i = jnp.arange(loc.shape[-1])
    j = (i + step) % len(i)
    variance = covariance[..., i, i] + covariance[..., j, j]
    variance -= covariance[..., i, j] + covariance[..., j, i]
    return replace(Normal(0.0, 1.0), loc=loc - loc[..., j], scale=jnp.sqrt(variance))


_formula.__name__ = "variogram_score"
_score = scoring_rule(multivariate, order=positive)(_formula)
vars(variogram_score).update(check_options=vars(_score)["check_options"], pairs=("weights",))
