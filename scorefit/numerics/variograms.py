"""Σ wᵢⱼ (g(yᵢ − yⱼ) − E g(Xᵢ − Xⱼ))² over ordered pairs of variables, in linear memory.

The variables stand in a ring, as the points do in `pair_sums`. g is even, and takes an order.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from scorefit.numerics.pair_sums import doubled, half_turn, turned, with_own_gradient
from scorefit.runtime.xla_hints import computed_once

Power = Callable[[Array, Array], Array]


def _mismatch(
    power: Power, expected: Array, step: Array, y: Array, order: Array, weights: Array | None
) -> tuple[Array, Any]:
    """For each variable and the one `step` places on: the error, and the weight of both orders."""
    gaps = y - y[..., (jnp.arange(y.shape[-1]) + step) % y.shape[-1]]
    return expected - power(gaps, order[..., None]), _both_orders(weights, step)


def _both_orders(weights: Array | None, step: Array) -> Any:
    if weights is None:
        return 2.0
    i = jnp.arange(weights.shape[-1])
    j = (i + step) % len(i)
    return weights[..., i, j] + weights[..., j, i]


def mismatch_sum(
    power: Power, expected: Callable[[Array], Array], y: Array, order: Array, weights: Array | None
) -> Array:
    """The sum, where `expected(step)` is E g of each variable less the one `step` places on."""

    @jax.checkpoint
    def term(turn: tuple[Array, Array]) -> Array:
        step, share = turn
        error, both = _mismatch(power, expected(step), step, y, order, weights)
        return share * jnp.sum(both * error**2, -1)

    return lax.map(term, half_turn(y.shape[-1])).sum(0)


def sample_sum(
    power: Power, x: Array, shares: Array, y: Array, order: Array, weights: Array | None = None
) -> Array:
    """The sum for a sample x of shape (..., variable, member)."""
    twice = doubled(x, -2)

    def expected(step: Array) -> Array:
        powers = power(x - turned(twice, step, -2), order[..., None, None])
        return jnp.sum(shares[..., None, :] * powers, -1)

    return mismatch_sum(power, expected, y, order, weights)


def variance_sum(
    power: Power, x: Array, shares: Array, order: Array, weights: Array | None
) -> Array:
    """Σ wᵢⱼ Var g(Xᵢ − Xⱼ), for a sample x of shape (..., variable, member)."""
    twice, shares = doubled(x, -2), shares[..., None, :]

    @jax.checkpoint
    def term(turn: tuple[Array, Array]) -> Array:
        step, share = turn
        powers = power(x - turned(twice, step, -2), order[..., None, None])
        centred = powers - jnp.sum(shares * powers, -1, keepdims=True)
        return share * jnp.sum(_both_orders(weights, step) * jnp.sum(shares * centred**2, -1), -1)

    return lax.map(term, half_turn(x.shape[-2])).sum(0)


def _sample_sum_and_slopes(
    power: Power, x: Array, shares: Array, y: Array, order: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    twice, count = doubled(x, -2), y.shape[-1]

    def of_gaps(gaps: Array) -> Array:
        return power(gaps, order[..., None, None])

    @jax.checkpoint
    def terms(step: Array, share: Array) -> tuple[Array, Array]:
        powers, slopes = jax.jvp(of_gaps, (x - turned(twice, step, -2),), (jnp.ones_like(x),))
        expected = jnp.sum(shares[..., None, :] * powers, -1)
        error, both = _mismatch(power, expected, step, y, order, weights)
        # Fused with the join below, this would be computed twice, and not vectorised.
        (pull,) = computed_once([(2 * share * both * error)[..., None] * slopes])
        (twice_pull,) = computed_once([doubled(pull, -2)])
        value = share * jnp.sum(both * error**2, -1)
        return value, pull - turned(twice_pull, count - step, -2)

    def add(totals: Any, turn: Any) -> Any:
        return jax.tree.map(jnp.add, totals, terms(*turn)), None

    (value, slopes), _ = lax.scan(add, (jnp.zeros(len(x)), jnp.zeros_like(x)), half_turn(count))
    return value, shares[..., None, :] * slopes


# The same for a block, in which every array has the cases on its first axis.
block_sum = with_own_gradient(sample_sum, _sample_sum_and_slopes, (1, 2))
