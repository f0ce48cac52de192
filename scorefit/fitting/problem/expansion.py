"""The loss at a point with its gradient and curvature, for Newton's method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.fitting.problem.objective import Objective
from scorefit.runtime.compiled import Packed
from scorefit.runtime.xla_hints import computed_once


class Expansion(NamedTuple):
    """The loss at a point, its natural size, and its gradient and curvature."""

    loss: Any
    size: Any
    gradient: Any
    curvature: Any


def _second_order(function: Callable[[Array], Any], theta: Array) -> Expansion:
    def gradient(theta: Array) -> Any:
        (loss, size), slope = jax.value_and_grad(function, has_aux=True)(theta)
        return slope, (loss, size, slope)

    curvature, (loss, size, slope) = jax.jacfwd(gradient, has_aux=True)(theta)
    return Expansion(loss, size, slope, curvature)


def exact_expansion(objective: Objective, theta: Array) -> Expansion:
    """With the Hessian."""
    return _second_order(objective, theta)


def _stored(tree: Any) -> Any:
    """The same pytree, whose real arrays are not computed again for each of their users."""
    leaves, structure = jax.tree.flatten(tree)
    real = [
        i
        for i, leaf in enumerate(leaves)
        if isinstance(leaf, jax.core.Tracer) and leaf.ndim and leaf.dtype == jnp.result_type(float)
    ]
    for i, array in zip(real, computed_once([leaves[i] for i in real]), strict=True):
        leaves[i] = array
    return jax.tree.unflatten(structure, leaves)


def staged_expansion(objective: Objective, theta: Array) -> Expansion:
    """With the Hessian, storing what the columns of the Hessian share.

    XLA's CPU back end would work out each case's special functions again for every column.
    """

    def gradient(theta: Array) -> Any:
        values, slope = jax.value_and_grad(objective, has_aux=True)(theta)
        return slope, values

    slope, column, (loss, size) = jax.linearize(gradient, theta, has_aux=True)
    curvature = jax.vmap(_stored(column))(jnp.eye(len(theta), dtype=theta.dtype))
    return Expansion(loss, size, slope, curvature)


def gauss_newton_expansion(objective: Objective, theta: Array) -> Expansion:
    """With the Hessian that the loss would have if the forecast's parameters were linear."""

    def forecast(theta: Array) -> Any:
        packed = Packed(objective.forecast(theta))
        moves = [isinstance(a, jax.core.Tracer) and a.dtype == theta.dtype for a in packed.arrays]
        return [a if move else None for a, move in zip(packed.arrays, moves, strict=True)], packed

    slopes, packed = jax.jacfwd(forecast, has_aux=True)(theta)

    def linearized(step: Array) -> tuple[Array, Array]:
        pairs = zip(packed.arrays, slopes, strict=True)
        moved = [value if slope is None else value + slope @ step for value, slope in pairs]
        loss, size = objective.assess(Packed.tree_unflatten(packed.rest, moved).value)
        return loss + objective.penalty(theta + step), size

    return _second_order(linearized, jnp.zeros_like(theta))
