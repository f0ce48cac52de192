"""The CRPS with a weight on thresholds or on outcomes, to judge forecasts of extremes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions.censored import Censored
from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.truncated import Truncated
from scorefit.numerics.domains import probability
from scorefit.numerics.elementary import clip, finite_or, is_unbounded, last_axis_first, magnitude
from scorefit.runtime.arrays import replace
from scorefit.scores.crps import Estimator, crps, fairness_of
from scorefit.scores.region import (
    BOUNDS,
    Function,
    Region,
    as_weight,
    elementwise,
    finer_knots,
    scaled,
    smooth_integral,
)
from scorefit.scores.rule import scoring_rule

_PANELS = 32


def _members_first(ensemble: Ensemble, y: Array, region: Region) -> tuple[Array, Array]:
    """The members on a leading axis, with a finite stand-in for NaN, and where they are NaN."""
    shape = jnp.broadcast_shapes(ensemble.batch_shape, y.shape, region.shape)
    members = last_axis_first(ensemble.members, shape)
    absent = jnp.isnan(members)
    return jnp.where(absent, finite_or(y, 0.0), members), absent


def _censored(forecast: Any, lower: Any, upper: Any) -> Censored:
    """Censor once rather than twice, which keeps the base's closed form."""
    if not isinstance(forecast, Censored):
        return Censored(forecast, lower, upper)

    def merged(own: Any, new: Any) -> Any:
        return new if is_unbounded(own) else clip(own, lower, upper)

    return replace(
        forecast, lower=merged(forecast.lower, lower), upper=merged(forecast.upper, upper)
    )


@scoring_rule(**BOUNDS, alpha=probability)
def threshold_weighted_crps(
    forecast: Forecast,
    y: ArrayLike,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    weight: Function | None = None,
    chain: Function | None = None,
    estimator: Estimator = "empirical",
    alpha: ArrayLike = 0.95,
) -> Array:
    """∫ (F(x) − 1{y ≤ x})² w(x) dx from `lower` to `upper` (Gneiting and Ranjan 2011).

    It is proper. With an interval alone, it is the CRPS of the forecast and the observation both
    censored to the interval, and has a closed form wherever that has.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        lower: The least threshold that counts. It broadcasts against the cases.
        upper: The greatest one.
        weight: w, by default 1: an elementwise JAX function that is never negative. It is
            integrated numerically, so it must be smooth between `lower` and `upper`.
        chain: Instead of `weight`, an antiderivative of it. For an ensemble this is exact.
        estimator: For an ensemble; see `crps`.
        alpha: See `crps`.

    Example:
        >>> import scorefit as sf
        >>> round(float(threshold_weighted_crps(sf.Ensemble([0, 1, 5]), 2, lower=1.5)), 6)
        0.555556
    """
    if weight is not None and chain is not None:
        raise TypeError("threshold_weighted_crps takes weight or chain, but not both")
    fairness, y = fairness_of(forecast, estimator, alpha), clip(y, lower, upper)
    if weight is None and chain is None and not isinstance(forecast, Ensemble):
        return crps(_censored(forecast, lower, upper), y)
    point = finite_or(y, clip(0.0, lower, upper))
    weight = as_weight(weight)
    if chain is not None:
        chain = elementwise(chain, "chain")
        weight = as_weight(lambda x: jax.jvp(chain, (x,), (jnp.ones_like(x),))[1])

    def rise(start: Array, end: Array) -> Array:
        if chain is not None:
            return chain(end) - chain(start)
        return end - start if weight is None else smooth_integral(weight, start, end, _PANELS)

    if isinstance(forecast, Ensemble):
        members, absent = _members_first(forecast, point, Region(lower, upper))
        errors = rise(point, clip(members, lower, upper))
        chained = replace(forecast, members=jnp.moveaxis(jnp.where(absent, jnp.nan, errors), 0, -1))
        value = chained._estimated_crps(jnp.zeros(()), fairness)
        # An undefined error must not pass for a missing member.
        value = jnp.where((jnp.isnan(errors) & ~absent).any(0), jnp.nan, value)
    else:
        assert weight is not None
        part = _censored(forecast, lower, upper)
        z = clip(point, *part.support())
        value = magnitude(rise(z, point)) + part._integrate(
            lambda x, below: scaled(jnp.where(below, part.cdf(x), part.sf(x)) ** 2, weight(x)),
            z,
            finer_knots(part, 3, z),
        )
    return jnp.where(jnp.isinf(y) & ~jnp.isnan(value), jnp.inf, value)


def _conditional_crps(forecast: Any, y: Array, region: Region) -> Array:
    """The CRPS of the forecast given that it falls in the interval."""
    empty = region.log_chances(forecast)[0] == -jnp.inf
    lower, upper = (
        bound if is_unbounded(bound) else jnp.where(empty, outermost, bound)
        for bound, outermost in ((region.lower, -jnp.inf), (region.upper, jnp.inf))
    )
    return jnp.where(empty, jnp.nan, crps(Truncated(forecast, lower, upper), y))


def _reweighted_crps(forecast: Any, y: Array, region: Region) -> Array:
    """The CRPS of the density in proportion to w p, whose cdf is itself an integral."""
    guides = region.guides(forecast, 2)
    total = forecast._expect(region, region.shape, guides)
    empty = total == 0
    total = jnp.where(empty, 1.0, total)

    def squared_tail(x: Array, below: Array) -> Array:
        def counted(outcome: Array) -> Array:
            return jnp.where((outcome <= x) == below, region(outcome), 0.0)

        return (forecast._expect(counted, x.shape, [*guides, x]) / total) ** 2

    point = finite_or(y, 0.0)
    z = clip(point, *forecast.support())
    value = magnitude(point - z) + forecast._integrate(
        squared_tail, z, [region.lower, region.upper]
    )
    return jnp.where(empty, jnp.nan, jnp.where(jnp.isinf(y), jnp.inf, value))


@scoring_rule(**BOUNDS, alpha=probability)
def outcome_weighted_crps(
    forecast: Forecast,
    y: Any,
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    weight: Function | None = None,
    estimator: Estimator = "empirical",
    alpha: ArrayLike = 0.95,
) -> Array:
    """w(y) times the CRPS of the forecast reweighted by w (Holzmann and Klar 2017).

    It is proper, but judges only the forecast's shape within the region and not the chance that
    it gives to the region. It is 0 where w(y) is. Otherwise it is NaN if the forecast gives the
    region no chance, as when no member falls in it.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        lower: The least outcome that counts, itself included. It broadcasts against the cases.
        upper: The greatest one.
        weight: w between them, by default 1: a smooth, elementwise JAX function that is never
            negative. Except for an ensemble, it needs a double integral, which is slow.
        estimator: For an ensemble; see `crps`.
        alpha: See `crps`.

    Example:
        >>> import scorefit as sf
        >>> round(float(outcome_weighted_crps(sf.Ensemble([0, 1, 5]), 2, lower=0.5)), 6)
        1.0
    """
    fairness = fairness_of(forecast, estimator, alpha)
    region = Region(lower, upper, as_weight(weight))
    if not isinstance(forecast, Ensemble):
        route = _conditional_crps if weight is None else _reweighted_crps
        return scaled(region(y), route(forecast, y, region))
    _, shares, empty = forecast._shares()
    weights = shares * jnp.moveaxis(region(_members_first(forecast, y, region)[0]), 0, -1)
    value = replace(forecast, weights=weights)._estimated_crps(y, fairness)
    return jnp.where(empty, jnp.nan, scaled(region(y), value))
