"""A trust-region Newton method in a box, for problems with few parameters.

Lengths are measured after scaling each coordinate by its curvature, and losses by their natural
size, so the path does not depend on units. The loop has one place where the loss and its
derivatives are evaluated, which keeps compilation short.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from scorefit.fitting.coordinates import Box
from scorefit.fitting.objective import Objective
from scorefit.fitting.outcome import Outcome
from scorefit.numerics.compiled import Packed


class Expansion(NamedTuple):
    """The loss at a point, its natural size, and its gradient and curvature."""

    loss: Array
    size: Array
    gradient: Array
    curvature: Array


def _second_order(function: Callable[[Array], Any], theta: Array) -> Expansion:
    def gradient(theta: Array) -> Any:
        (loss, size), slope = jax.value_and_grad(function, has_aux=True)(theta)
        return slope, (loss, size, slope)

    curvature, (loss, size, slope) = jax.jacfwd(gradient, has_aux=True)(theta)
    return Expansion(loss, size, slope, curvature)


def exact_expansion(objective: Objective, theta: Array) -> Expansion:
    """With the Hessian."""
    return _second_order(objective, theta)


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


def _within_radius(values: Array, slopes: Array, radius: Array) -> Array:
    """The least point of a quadratic with positive eigenvalues, no further than `radius`."""
    damping = jnp.maximum(jnp.max(jnp.abs(slopes) / radius - values), 0.0)
    # Newton's method on 1 / length, which is nearly linear in the damping (Moré and Sorensen 1983).
    for _ in range(2):
        step = slopes / (values + damping)
        squared = jnp.sum(step * step)
        bend = jnp.sum(step * step / (values + damping))
        damping += jnp.where(squared > radius**2, squared / bend * (squared**0.5 / radius - 1), 0.0)
    return -slopes / (values + damping)


class _State(NamedTuple):
    theta: Array
    here: Expansion
    trial: Array
    promised: Array
    length: Array
    radius: Array
    stiffness: Array
    floor: Array
    decrement: Array
    steps: Array
    done: Array


def minimize(
    expand: Callable[[Array], Expansion],
    theta: Array,
    box: Box,
    tolerance: Array,
    max_steps: Array,
    exact: bool,
) -> Outcome:
    """Minimise from `theta` until the Newton decrement is under `tolerance` times the loss's size.

    The decrement, gᵀ|H|⁻¹g over the coordinates that no bound holds, is the gradient test: it is
    twice the fall in the loss that is still to be had.
    """
    eps = float(jnp.finfo(theta.dtype).eps)
    lower, upper = jnp.asarray(box.lower), jnp.asarray(box.upper)
    tolerance = jnp.maximum(tolerance, eps)

    def iterate(state: _State) -> _State:
        new, first = expand(state.trial), state.steps == 0
        fall = state.here.loss - new.loss
        noise = 8 * eps * (jnp.abs(new.loss) + new.size)
        finite = jnp.isfinite(new.loss + new.gradient.sum() + new.curvature.sum())
        accepted = first | (finite & (fall > -noise))
        agreement = jnp.where(finite, (fall + noise) / (state.promised + noise), -1.0)
        radius = jnp.where(
            agreement > 0.75, jnp.maximum(state.radius, 2.5 * state.length), state.radius
        )
        radius = jnp.where(first, 1.0, jnp.where(agreement < 0.25, 0.3 * state.length, radius))
        theta, here = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b), (state.trial, new), (state.theta, state.here)
        )
        # A perfect fit has scores of size zero; the start says what counts as negligible.
        floor = jnp.where(first, jnp.where(new.size > 0, eps**0.4 * new.size, 1.0), state.floor)
        size = jnp.maximum(here.size, floor)

        stiffness = jnp.maximum(state.stiffness, jnp.abs(jnp.diag(here.curvature)))
        flat = stiffness <= eps * (here.gradient**2 / size)
        unit = jnp.sqrt(size / jnp.where(flat, 1.0, stiffness))
        unit = jnp.where(box.scaled, 1.0, jnp.where(flat, 1 + jnp.abs(theta), unit))
        held = ((theta <= lower) & (here.gradient > 0)) | ((theta >= upper) & (here.gradient < 0))
        unit = jnp.where(held, 0.0, unit)
        matrix = here.curvature * jnp.outer(unit, unit) / size
        values, vectors = jnp.linalg.eigh(jnp.where(jnp.isfinite(matrix), matrix, 0.0))
        slopes = (here.gradient * unit / size) @ vectors
        # Where the loss bends downwards, go downhill at least as far as the trust region allows.
        saddle = values < -(eps**0.25)
        least = eps**0.6 * jnp.maximum(jnp.abs(values).max(), 1.0)
        decrement = jnp.sum(slopes**2 / (jnp.abs(values) + least))
        pushed = jnp.where(slopes < 0, -1.0, 1.0) * jnp.maximum(jnp.abs(slopes), -0.05 * values)
        step = _within_radius(jnp.abs(values) + least, jnp.where(saddle, pushed, slopes), radius)
        trial = jnp.clip(theta + unit * (vectors @ step), lower, upper)
        move = trial - theta
        promised = -jnp.sum(move * (here.gradient + 0.5 * here.curvature @ move))
        length = jnp.sqrt(jnp.sum(step * step))

        settled = (decrement <= tolerance) & ~(saddle.any() & (radius > 1e-3))
        done = settled | ~(radius > eps**0.6) | ~jnp.isfinite(decrement + here.loss)
        if exact:
            # A last, short Newton step squares the error, and needs no check.
            finish = settled & (length < 1e-4) & (tolerance < 1e-8)
            theta = jnp.where(finish, trial, theta)
            here = here._replace(loss=jnp.where(finish, here.loss - promised, here.loss))
        done |= state.steps + 1 >= max_steps
        return _State(
            theta, here, trial, jnp.maximum(promised, 0.0), length, radius, stiffness, floor,
            decrement, state.steps + 1, done,
        )  # fmt: skip

    zero, zeros, theta = jnp.zeros(()), jnp.zeros_like(theta), jnp.clip(theta, lower, upper)
    nothing = Expansion(zero, zero, zeros, jnp.outer(zeros, zeros))
    start = _State(
        theta, nothing, theta, zero, zero, zero, zeros, zero, zero, jnp.array(0), jnp.array(False)
    )
    end = lax.while_loop(lambda state: ~state.done, iterate, start)
    converged = jnp.isfinite(end.here.loss) & (end.decrement <= max(1e-6, 1000 * eps))
    return Outcome(end.theta, end.here.loss, converged, end.steps)
