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
    slope, column, (loss, size) = jax.linearize(_gradient(objective), theta, has_aux=True)
    curvature = jax.vmap(_stored(column))(jnp.eye(len(theta), dtype=theta.dtype))
    return Expansion(loss, size, slope, curvature)


def gauss_newton_expansion(objective: Objective, theta: Array) -> Expansion:
    """With the Hessian that the loss would have if the forecast's parameters were linear."""

    def forecast(theta: Array) -> Any:
        packed = Packed(objective.forecast(theta))
        moves = [isinstance(a, jax.core.Tracer) and a.dtype == theta.dtype for a in packed.arrays]
        return {i: a for i, a in enumerate(packed.arrays) if moves[i]}, packed

    def along(unit: Array) -> Any:
        return jax.jvp(forecast, (theta,), (unit,), has_aux=True)

    units = jnp.eye(len(theta), dtype=theta.dtype)
    values, slopes, packed = jax.vmap(along, out_axes=(None, 0, None))(units)

    def assess(moved: dict[int, Array]) -> tuple[Array, Array]:
        arrays = [moved.get(i, array) for i, array in enumerate(packed.arrays)]
        return objective.assess(Packed.tree_unflatten(packed.rest, arrays).value)

    def bent(column: dict[int, Array]) -> Any:
        return jax.jvp(_gradient(assess), (values,), (column,), has_aux=True)

    pulls, bends, (loss, size) = jax.vmap(bent, out_axes=(None, 0, None))(slopes)
    total = _second_order(lambda theta: (objective.penalty(theta), size), theta)
    gradient, curvature = total.gradient, total.curvature
    for i, slope in slopes.items():
        slope = slope.reshape(len(theta), -1)
        gradient += slope @ pulls[i].ravel()
        curvature += slope @ bends[i].reshape(slope.shape).T
    return Expansion(loss + total.loss, size, gradient, curvature)


def _gradient(function: Callable[[Any], tuple[Array, Array]]) -> Callable[[Any], Any]:
    """The gradient of a function that gives a loss and its size, followed by those two."""

    def gradient(point: Any) -> Any:
        values, slope = jax.value_and_grad(function, has_aux=True)(point)
        return slope, values

    return gradient
