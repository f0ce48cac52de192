"""Members that many cases share: sorted once, they cost a case a search and not a pass."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.elementary import magnitude
from scorefit.numerics.spread import FEW_MEMBERS, Sums, member_sums

# XLA's sort costs about as much as this many passes over the members.
_PASSES_IN_A_SORT = 128


def _cases_each(x: Any, y: Array, weights: Any) -> int:
    """How many cases share each ensemble. A size that is symbolic in an export counts as 1."""
    own = jnp.broadcast_shapes(x.shape[:-1], jnp.shape(weights)[:-1] if weights is not None else ())
    shape = jnp.broadcast_shapes(own, y.shape)
    pairs = zip((1,) * (len(shape) - len(own)) + own, shape, strict=True)
    return math.prod(size for one, size in pairs if one == 1 and isinstance(size, int))


def repays_sorting(x: Any, y: Array, weights: Any) -> bool:
    """Whether to search for each y."""
    return x.shape[-1] > FEW_MEMBERS and _cases_each(x, y, weights) >= _PASSES_IN_A_SORT


def _sorted(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """The members in order and their weights. Missing ones come last, and weigh nothing."""
    x, shares = jnp.broadcast_arrays(
        jnp.where(jnp.isnan(x), jnp.inf, x),
        jnp.where(jnp.isnan(x), 0.0, 1.0 if weights is None else weights),
    )
    order = jnp.argsort(lax.stop_gradient(x), axis=-1)
    return jnp.take_along_axis(x, order, -1), jnp.take_along_axis(shares, order, -1)


def _search(ordered: Array, y: Array, side: str) -> Array:
    search = jnp.vectorize(lambda a, b: jnp.searchsorted(a, b, side), signature="(m),()->()")
    return search(lax.stop_gradient(ordered), lax.stop_gradient(y))


def _sum_before(terms: Array, index: Array) -> Array:
    running = jnp.cumulative_sum(terms, axis=-1, include_initial=True)
    return jnp.vectorize(jnp.take, signature="(m),()->()")(running, index)


def _sum_from(terms: Array, index: Array) -> Array:
    return _sum_before(terms[..., ::-1], terms.shape[-1] - index)


def share_beside(x: Array, y: Array, weights: Array | None, above: bool) -> Array:
    """The share of the weight that lies above y, or else at or below it. NaN if there is none."""
    x, weights = _sorted(x, weights)
    part = (_sum_from if above else _sum_before)(weights, _search(x, y, "right"))
    total = weights.sum(-1)
    return jnp.where(total > 0, part / jnp.where(total > 0, total, 1.0), jnp.nan)


def sums_for_cases(x: Array, y: Array, weights: Array | None) -> Sums:
    """As `member_sums`, without repeating the work on members that cases share."""
    if x.shape[-1] <= FEW_MEMBERS or _cases_each(x, y, weights) <= 1:
        return member_sums(x, y, weights)
    counted = jnp.isfinite(x) if weights is None else jnp.isfinite(x) & (weights > 0)
    # Offsets from a centre keep the digits of data that lie far from 0.
    centre = jnp.where(counted, x, 0.0).sum(-1) / jnp.maximum(counted.sum(-1), 1)
    centre = lax.stop_gradient(centre)
    sums = member_sums(x, centre, weights)
    if not repays_sorting(x, y, weights):
        errors = magnitude(jnp.where(jnp.isnan(x), 0.0, x - y[..., None]))
        return sums._replace(error=jnp.sum(errors if weights is None else weights * errors, -1))
    x, weights = _sorted(x, weights)
    moments = weights * jnp.where(jnp.isinf(x), 0.0, x - centre[..., None])
    left, right = _search(x, y, "left"), _search(x, y, "right")
    balance = _sum_before(weights, left) - _sum_from(weights, right)
    error = balance * (y - centre) + _sum_from(moments, right) - _sum_before(moments, left)
    return sums._replace(error=jnp.where(jnp.isinf(sums.error) | jnp.isinf(y), jnp.inf, error))
