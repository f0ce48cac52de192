"""The expected value of a function: an integral over the density plus a sum over point masses."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.numerics.elementary import finite_or, is_unbounded
from scorefit.numerics.lattice import sum_over


def weighted(log_weight: Array, values: Array) -> Array:
    """weight · value, where an impossible outcome adds nothing, whatever its value."""
    possible = jnp.isfinite(log_weight)
    weight = jnp.exp(jnp.where(possible, log_weight, -jnp.inf))
    # An infinite value at a possible outcome must not meet a weight that has underflowed.
    return jnp.where(
        jnp.isfinite(values), weight * finite_or(values, 0.0), jnp.where(possible, values, 0.0)
    )


def expectation(
    forecast: Any, function: Callable[[Array], Array], shape: tuple[int, ...], points: Sequence[Any]
) -> Array:
    """E[function(X)] for cases of the given shape."""
    total = jnp.zeros(shape)
    if not forecast._is_discrete:

        def integrand(x: Array, _: Array) -> Array:
            log_density = jnp.where(forecast.has_mass(x), -jnp.inf, forecast.log_prob(x))
            return weighted(log_density, function(x))

        total += forecast._integrate(integrand, None, points, shape)
    lattice = forecast._lattice()
    if lattice is not None:

        def term(k: Array, counted: Array) -> Array:
            log_mass = jnp.where(counted & forecast.has_mass(k), forecast.log_prob(k), -jnp.inf)
            return weighted(log_mass, function(k))

        total += sum_over(term, lattice[0], lattice[1], total.shape)
    candidates = [x for x in (*forecast.breaks(), *forecast.support()) if not is_unbounded(x)]
    if candidates and forecast.has_mass(total) is not False:
        x = jnp.stack([jnp.broadcast_to(x, total.shape) for x in candidates])
        atom = jnp.isfinite(x) & forecast.has_mass(finite_or(x, 0.0))
        if lattice is not None:
            atom &= (x != jnp.floor(x)) | (x < lattice[0]) | (x > lattice[1])
        copies = jnp.sum(x[:, None] == x, 0)
        x = finite_or(x, 0.0)
        terms = weighted(jnp.where(atom, forecast.log_prob(x), -jnp.inf), function(x))
        total += jnp.sum(terms / jnp.maximum(copies, 1), 0)
    return total
