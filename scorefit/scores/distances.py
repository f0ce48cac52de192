"""Distances between the cdfs of two forecasts of one number."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, Ensemble, Mixture
from scorefit.distributions.adapter import as_distribution
from scorefit.numerics import point_distances, quadrature, spread
from scorefit.numerics.domains import Domain
from scorefit.numerics.elementary import clip, finite_or, is_unbounded, magnitude
from scorefit.runtime.arrays import as_floats, broadcast_shape
from scorefit.runtime.precision import float_info
from scorefit.scores.crps import crps
from scorefit.scores.pairs import compare
from scorefit.scores.region import Region, as_weight
from scorefit.scores.rule import check_order


def _univariate(forecast: Any, truth: Any) -> tuple[Distribution, Distribution]:
    return as_distribution(forecast, "the forecast"), as_distribution(truth, "the truth")


def _over_both(p: Distribution, q: Distribution, function: Any, points: Any = ()) -> Array:
    """∫ function(x, F(x) − G(x)) dx, with the difference taken in the nearer tail."""
    middle = lax.stop_gradient(finite_or(q.quantile(0.5), 0.0))

    def integrand(x: Array, below: Array) -> Array:
        return function(x, jnp.where(below, p.cdf(x) - q.cdf(x), q.sf(x) - p.sf(x)))

    return Mixture(np.ones(2), [p, q])._integrate(integrand, middle, points)


def _filled(sample: Ensemble) -> tuple[Array, Array, Array]:
    """As `_shares`, with a missing member on another one: a weight need not be defined at 0."""
    members, shares, empty = sample._shares()
    some = lax.stop_gradient(finite_or(jnp.nanmax(sample.members, -1, keepdims=True), 1.0))
    return jnp.where(jnp.isnan(sample.members), some, members), shares, empty


def _pooled(p: Ensemble, q: Ensemble) -> tuple[Array, Array, Array]:
    """The members of both, their shares with those of q negative, and where either is empty."""
    (x, u, no_x), (y, v, no_y) = _filled(p), _filled(q)
    shape = jnp.broadcast_shapes(p.batch_shape, q.batch_shape)
    members, shares = (
        jnp.concatenate([jnp.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], -1)
        for parts in ((x, y), (u, -v))
    )
    return members, shares, no_x | no_y


def crps_entropy(truth: Distribution) -> Array:
    """∫ F (1 − F) dx, which is ½ E|X − X′|."""
    if isinstance(truth, Ensemble):
        members, shares, _ = truth._shares()
        return spread.pair_sum(members - truth.mean()[..., None], shares)
    value = truth._dispersion()
    if value is None:
        middle = lax.stop_gradient(truth.quantile(0.5))
        value = truth._integrate(lambda x, _: truth.cdf(x) * truth.sf(x), middle)
    return jnp.where(truth._has_moment(1), value, jnp.inf)


def cramer(p: Any, q: Any, lower: Any = -np.inf, upper: Any = np.inf, weight: Any = None) -> Array:
    """The formula of `cramer_distance`."""
    p, q = _univariate(p, q)
    plain = weight is None and is_unbounded(lower) and is_unbounded(upper)
    if isinstance(p, Ensemble) and isinstance(q, Ensemble):
        members, shares, empty = _pooled(p, q)
        members = clip(members, jnp.asarray(lower)[..., None], jnp.asarray(upper)[..., None])
        if weight is not None:
            members = _chained(members, weight)
        value = -spread.pair_sum(members - lax.stop_gradient(members[..., :1]), shares)
        return jnp.where(empty, jnp.nan, jnp.where(value < 0, 0.0, value))
    if plain and (isinstance(p, Ensemble) or isinstance(q, Ensemble)):
        sample, other = (p, q) if isinstance(p, Ensemble) else (q, p)
        return sample._expect(lambda y: crps(other, y), other.batch_shape) - crps_entropy(sample)

    region = Region(lower, upper, weight)
    value = _over_both(p, q, lambda x, gap: gap**2 * region(x), region.ends)
    return jnp.where(p._has_moment(0.5) & q._has_moment(0.5), value, jnp.inf) if plain else value


def _chained(members: Array, weight: Callable[[Array], Array]) -> Array:
    """The integral of the weight from the least member up to each one."""
    order = jnp.argsort(lax.stop_gradient(members), -1)
    ordered = jnp.take_along_axis(members, order, -1)
    start, end = jnp.concatenate([ordered[..., :1], ordered[..., :-1]], -1), ordered
    middle = (start + end) / 2
    steps = quadrature.integrate(lambda x, _: weight(x), middle[None], start, end, middle)
    return jnp.take_along_axis(jnp.cumsum(steps, -1), jnp.argsort(order, -1), -1)


def _cramer_between(p: Any, q: Any, lower: Any, upper: Any, weight: Any) -> Array:
    value = cramer(p, q, lower, upper, as_weight(weight))
    return jnp.where(lower < upper, value, jnp.nan)


def cramer_distance(
    forecast: Distribution,
    truth: Distribution,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    weight: Callable[[Array], Array] | None = None,
) -> Array:
    """∫ w(x) (F(x) − G(x))² dx from `lower` to `upper`: the divergence of the CRPS.

    Between two records of flow, given as ensembles, it is the flow-duration score of Vrugt (2023,
    §6.2.5), and half the square of SciPy's `energy_distance`.

    Args:
        forecast: Any distribution of one number.
        truth: Another one.
        lower: Only values above it count.
        upper: Only values below it count.
        weight: w between them, by default 1: a smooth, elementwise JAX function that is never
            negative.

    Example:
        >>> float(cramer_distance(Ensemble([0.0, 2.0]), Ensemble([1.0])))
        0.5
    """
    lower, upper = as_floats(lower, "lower"), as_floats(upper, "upper")
    forecast, truth = _univariate(forecast, truth)
    shapes = {"the forecast": forecast.batch_shape, "the truth": truth.batch_shape}
    broadcast_shape({**shapes, "lower": lower.shape, "upper": upper.shape}, "cramer_distance")
    check_order("cramer_distance", {"lower": lower, "upper": upper})
    return compare(_cramer_between, forecast, truth, lower, upper, weight)


def _crossings(p: Distribution, q: Distribution) -> list[Array]:
    """Between each two neighbouring knots, a point at which the cdfs cross, if they do."""
    knots = jnp.stack(jnp.broadcast_arrays(*Mixture(np.ones(2), [p, q])._knots()))
    shape = (len(knots), *jnp.broadcast_shapes(p.batch_shape, q.batch_shape))
    knots = knots.reshape(len(knots), *[1] * (len(shape) - knots.ndim), *knots.shape[1:])
    knots = jnp.sort(lax.stop_gradient(finite_or(jnp.broadcast_to(knots, shape), 0.0)), 0)

    def is_above(x: Array) -> Array:
        return p.cdf(x) > q.cdf(x)

    first = is_above(knots[:-1])

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        same = is_above(middle) == first
        return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

    return list(lax.fori_loop(0, 40, halve, (knots[:-1], knots[1:]))[0])


def _transport(p: Distribution, q: Distribution, order: float) -> Array:
    """∫ |F⁻¹(u) − G⁻¹(u)|^order du."""
    if isinstance(p, Ensemble) and isinstance(q, Ensemble):
        steps = []
        for sample in (p, q):
            members, shares, _ = sample._shares()
            order_of_members = jnp.broadcast_to(jnp.argsort(members), shares.shape)
            ranked = jnp.take_along_axis(shares, order_of_members, -1)
            shape = (*jnp.broadcast_shapes(p.batch_shape, q.batch_shape), ranked.shape[-1])
            steps.append(jnp.broadcast_to(jnp.cumsum(ranked, -1), shape))
        ends = jnp.moveaxis(jnp.sort(jnp.concatenate(steps, -1)), -1, 0)
        widths = jnp.diff(ends, axis=0, prepend=0.0)
        middles = ends - widths / 2
        return jnp.sum(widths * _raised(p.quantile(middles) - q.quantile(middles), order), 0)
    crossings = _crossings(p, q)
    if order == 1:
        return _over_both(p, q, lambda _, gap: magnitude(gap), crossings)
    if any(d._lattice() is not None for d in (p, q)):
        raise TypeError("between counts, wasserstein_distance is available for order=1 only")
    levels = [p.cdf(x) for x in crossings]
    for d in (p, q):
        for x in (x for x in (*d.breaks(), *d.support()) if not is_unbounded(x)):
            x = finite_or(x, 0.0)
            levels += [d.cdf(x), d.cdf(x) - jnp.where(d.has_mass(x), jnp.exp(d.log_prob(x)), 0.0)]
    eps = float(float_info().eps)

    def integrand(u: Array, _: Array) -> Array:
        return _raised(p.quantile(u) - q.quantile(u), order)

    return quadrature.integrate(
        integrand, jnp.stack(jnp.broadcast_arrays(*levels)), eps, 1 - eps, 0.5
    )


def _raised(x: Array, order: float) -> Array:
    return point_distances.power(jnp.abs(x), order)


def _wasserstein(p: Distribution, q: Distribution, order: Fraction) -> Array:
    # A fraction is a constant of the compiled code, where a float would be data.
    power = float(order)
    value = _raised(_transport(p, q, power), 1 / power)
    return jnp.where(p._has_moment(power) & q._has_moment(power), value, jnp.inf)


def wasserstein_distance(forecast: Distribution, truth: Distribution, *, order: float = 1) -> Array:
    """(∫ |F⁻¹(u) − G⁻¹(u)|^order du)^(1/order). For order 1 it is the area between the cdfs.

    It is not the divergence of any proper score, so fitting it to single observations would
    shrink the spread. It is infinite if either forecast lacks a moment of that order.

    Args:
        forecast: Any distribution of one number.
        truth: Another one.
        order: One concrete number, at least 1. Counts take only 1.

    Example:
        >>> float(wasserstein_distance(Ensemble([0.0, 2.0]), Ensemble([1.0])))
        1.0
    """
    Domain(1.0, closed=(True, False)).check("the order", order)
    return compare(_wasserstein, *_univariate(forecast, truth), Fraction(float(order)))
