"""Run an optax optimiser, on all cases or on minibatches."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.fitting.problem.coordinates import box_of
from scorefit.fitting.problem.objective import Objective
from scorefit.fitting.solvers.outcome import Outcome
from scorefit.runtime.compiled import Packed
from scorefit.runtime.jit import quick_jit

# Steps between two looks at the whole loss, unless an epoch is longer.
_ROUND = 20


@dataclasses.dataclass(frozen=True)
class Schedule:
    """How to run an optax optimiser. The fields are the arguments of `fit` of the same names."""

    optimizer: Any
    max_steps: int
    batch_size: int | None
    patience: int


@functools.cache
def default_optimizer() -> Any:
    """L-BFGS, built once so that its compilations are reused."""
    import optax

    return optax.lbfgs()


def hold_out(weights: np.ndarray, share: float, strata: Any = None) -> np.ndarray:
    """The weights of the last `share` of each stratum's cases, and 0 for the others.

    Each stratum keeps a case to train on. If that leaves none to hold out, they count as one.
    """
    rows = np.flatnonzero(weights)
    labels = np.zeros(len(rows)) if strata is None else np.asarray(strata)[rows]
    order = np.argsort(labels, kind="stable")
    _, firsts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    kept = np.maximum(1, (counts * (1 - share)).astype(int))
    late = rows[order][np.arange(len(rows)) >= np.repeat(firsts + kept, counts)]
    if strata is not None and not len(late):
        return hold_out(weights, share)
    return np.where(np.isin(np.arange(len(weights)), late), weights, 0)


def _fold(objective: Objective, free: Array) -> Array:
    """Fold the real line smoothly onto the box, as optax knows no bounds."""
    box = box_of(objective.model)
    has_lower, has_upper = np.isfinite(box.lower), np.isfinite(box.upper)
    if not (has_lower | has_upper).any():
        return free
    lower, upper = np.where(has_lower, box.lower, 0), np.where(has_upper, box.upper, 0)
    one_sided = jnp.where(has_lower, lower + free**2, jnp.where(has_upper, upper - free**2, free))
    return jnp.where(has_lower & has_upper, lower + (upper - lower) * jnp.sin(free) ** 2, one_sided)


def _unfold(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """Undo `_fold`, keeping off the bounds, where its slope is zero."""
    box, free = box_of(objective.model), np.array(theta)
    for i in np.flatnonzero(np.isfinite(box.lower) | np.isfinite(box.upper)):
        above, below = theta[i] - box.lower[i], box.upper[i] - theta[i]
        if math.isfinite(above + below):
            free[i] = math.asin(np.clip(above / (above + below), 1e-4, 1 - 1e-4) ** 0.5)
        else:
            free[i] = max(min(above, below), 1e-4) ** 0.5
    return free


@quick_jit
def _look(packed: Packed, free: Array, held_out: Array) -> tuple[Array, ...]:
    """The coordinates, loss, its size, the largest slope, and the score of the held-out cases."""
    objective = packed.value
    (loss, size), slope = jax.value_and_grad(
        lambda free: objective(_fold(objective, free)), has_aux=True
    )(free)
    theta = _fold(objective, free)
    reach = jnp.where(box_of(objective.model).scaled, 1.0, jnp.maximum(jnp.abs(free), 1.0))
    check = loss
    if held_out is not None:
        other = dataclasses.replace(objective, weights=held_out)
        check = other.assess(other.forecast(theta))[0]
    return theta, loss, size, jnp.max(jnp.abs(slope) * reach), check


@functools.partial(quick_jit, static_argnums=(0,))
def _advance(
    optimizer: Any, packed: Packed, carry: Any, size: Array, batches: Array | None, count: Array
) -> Any:
    import optax

    objective, update = packed.value, optax.with_extra_args_support(optimizer).update

    def step(index: Array, carry: Any) -> Any:
        free, state = carry
        part = objective if batches is None else objective.rows(batches[index])

        # Dividing by the size keeps learning rates and line searches free of the data's units.
        def loss(free: Array) -> Array:
            return part(_fold(objective, free))[0] / size

        value, slope = jax.value_and_grad(loss)(free)
        change, state = update(slope, state, free, value=value, grad=slope, value_fn=loss)
        return jnp.where(jnp.isfinite(change).all(), free + change, free), state

    return lax.fori_loop(0, count, step, carry)


def minimize(
    packed: Packed,
    theta: np.ndarray,
    schedule: Schedule,
    held_out: np.ndarray | None,
    rng: np.random.Generator,
) -> Outcome:
    """Descend from `theta`, and return the best point seen: by the held-out cases, if any."""
    objective = packed.value
    rows = np.flatnonzero(np.asarray(objective.weights))
    free = jnp.asarray(_unfold(objective, theta))
    best = jax.device_get(_look(packed, free, held_out))
    size, eps = best[2] if best[2] > 0 else np.ones_like(best[2]), float(jnp.finfo(free.dtype).eps)
    batch = min(schedule.batch_size or len(rows), len(rows))
    epochs = -(-_ROUND // (len(rows) // batch))
    length = _ROUND if schedule.batch_size is None else epochs * (len(rows) // batch)
    # Strong types, so that the state which comes back matches the one that was compiled for.
    state = jax.tree.map(lambda x: jnp.asarray(np.asarray(x)), schedule.optimizer.init(free))
    carry, steps, idle = (free, state), 0, 0
    patience = schedule.patience if held_out is not None else math.inf
    while steps < schedule.max_steps and idle < patience and np.isfinite(best[1]):
        batches = None
        if schedule.batch_size is not None:
            orders = [rng.permutation(rows)[: len(rows) // batch * batch] for _ in range(epochs)]
            batches = np.concatenate(orders).reshape(length, batch)
        count = min(length, schedule.max_steps - steps)
        before, carry = carry[0], _advance(schedule.optimizer, packed, carry, size, batches, count)
        seen, steps = jax.device_get(_look(packed, carry[0], held_out)), steps + count
        best, idle = (seen, 0) if seen[4] <= best[4] else (best, idle + 1)
        stuck = steps > length and np.array_equal(before, carry[0])
        if seen[3] <= max(1e-7, 10 * eps) * size or stuck:
            break
    return Outcome(best[0], best[1], best[3] <= max(1e-4, 10 * eps**0.5) * size, steps)
