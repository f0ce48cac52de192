"""The CRPS in its quantile form, with a weight on the levels."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.ensemble import Ensemble
from scorefit.numerics.domains import probability
from scorefit.numerics.elementary import clip, finite_or
from scorefit.scores.region import Function, as_weight, smooth_integral
from scorefit.scores.rule import scoring_rule

_PANELS = 4


def _ends(forecast: Any, lower: Any, upper: Any, **_: Any) -> list[Array]:
    """The quantiles at the ends of the range of levels; for level 0 or 1, the median."""
    levels = jnp.stack(jnp.broadcast_arrays(lower, upper, jnp.zeros(forecast.batch_shape))[:2])
    return list(forecast.quantile(jnp.where((levels > 0) & (levels < 1), levels, 0.5)))


def _of_members(ensemble: Ensemble, y: Array, cost: Any, shape: tuple[int, ...]) -> Array:
    """Each member is the quantile for a range of levels. Ties share the range that they span."""
    members, shares, empty = ensemble._shares()
    errors = jnp.where(jnp.isnan(ensemble.members), 0.0, members - y[..., None])
    errors, shares = (jnp.broadcast_to(x, (*shape, x.shape[-1])) for x in (errors, shares))
    order = jnp.argsort(jax.lax.stop_gradient(errors), axis=-1)
    errors, shares = (
        jnp.moveaxis(jnp.take_along_axis(x, order, -1), -1, 0) for x in (errors, shares)
    )
    through = jnp.cumsum(shares, 0)
    edges = jnp.concatenate([jnp.zeros_like(through[:1]), through])
    slopes = jnp.where(
        errors < 0, -jnp.diff(cost(edges, True), axis=0), -jnp.diff(cost(1 - edges, False), axis=0)
    )
    # Tied members get equal gradients by moving as their weighted mean does.
    run = jnp.cumsum(errors > jnp.roll(errors, 1, 0), 0)
    pool = jnp.vectorize(
        lambda x, run: jax.ops.segment_sum(x, run, len(run))[run], signature="(m),(m)->(m)"
    )
    pooled, weight = (
        jnp.moveaxis(pool(jnp.moveaxis(x, 0, -1), jnp.moveaxis(run, 0, -1)), -1, 0)
        for x in (slopes, shares)
    )
    even = jax.lax.stop_gradient(shares / jnp.where(weight > 0, weight, 1.0))
    fixed = jax.lax.stop_gradient(errors)
    value = jnp.sum(slopes * fixed + pooled * even * (errors - fixed), 0)
    return jnp.where(empty, jnp.nan, value)


@scoring_rule(kinks=_ends, ordered=("lower", "upper"), lower=probability, upper=probability)
def quantile_weighted_crps(
    forecast: Any, y: Any, *, lower: Any = 0.0, upper: Any = 1.0, weight: Function | None = None
) -> Array:
    """2 ∫ QS(τ) w(τ) dτ over the levels τ of the quantile score (Gneiting and Ranjan 2011).

    It is proper. With no options it is the CRPS in its quantile form.

    Args:
        forecast: Any distribution of one number.
        y: The observations.
        lower: The least level that counts, in [0, 1]. It broadcasts against the cases.
        upper: The greatest one.
        weight: w, by default 1: an elementwise JAX function of the level that is never negative,
            and smooth between `lower` and `upper`. τ² stresses the upper tail, (2τ − 1)² both.

    Example:
        >>> import scorefit as sf
        >>> round(float(quantile_weighted_crps(sf.Normal(0.0, 1.0), 0.0)), 6)
        0.233695
        >>> round(float(quantile_weighted_crps(sf.Normal(0.0, 1.0), 0.0, lower=0.5)), 6)
        0.116847
    """
    w = as_weight(weight)

    def cost(tail: Any, below: Any) -> Array:
        """2 ∫ u w du up to a tail's mass, with u the level below y, and 1 − level above it."""
        start, limit = jnp.where(below, lower, 1 - upper), jnp.where(below, upper, 1 - lower)
        end = jnp.where(tail < start, start, jnp.where(tail > limit, limit, tail))
        if w is None:
            return (end - start) * (end + start)
        return smooth_integral(lambda u: 2 * u * w(jnp.where(below, u, 1 - u)), start, end, _PANELS)

    shape = jnp.broadcast_shapes(forecast.batch_shape, y.shape, jnp.shape(lower), jnp.shape(upper))
    point = jnp.broadcast_to(finite_or(y, 0.0), shape)
    if isinstance(forecast, Ensemble):
        value = _of_members(forecast, point, cost, shape)
    else:
        # With the order of integration turned, neither quantiles nor their slopes are needed, and
        # point masses need no care.
        z = clip(point, *forecast.support())
        value = cost(1.0, point > z) * jnp.where(point > z, point - z, z - point)
        value += forecast._integrate(
            lambda x, below: cost(jnp.where(below, forecast.cdf(x), forecast.sf(x)), below),
            z,
            jax.lax.stop_gradient(_ends(forecast, lower, upper)),
        )
        for index, end, level in zip(forecast.tail_indices(), (lower, upper), (0, 1), strict=True):
            counted = (end == level) & (w is None or w(jnp.asarray(level, float)) > 0)
            value = jnp.where(counted & (index <= 0.5), jnp.inf, value)
    return jnp.where(jnp.isinf(y) & ~jnp.isnan(value), jnp.inf, value)
