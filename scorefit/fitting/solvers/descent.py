"""Run an optax optimiser, on all cases or on minibatches of cases or of windows."""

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

# Steps between two checks of the whole loss, unless an epoch is longer.
_ROUND = 20


@functools.cache
def _default_optimizer() -> Any:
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
def _checkpoint(packed: Packed, free: Array, held_out: Array) -> tuple[Array, ...]:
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


def _loss(objective: Objective, theta: Array, batch: Any) -> Array:
    """Of all cases; of some rows; or of the rows of some windows, and which of them count."""
    if not isinstance(batch, tuple):
        return (objective if batch is None else objective.rows(batch))(theta)[0]

    def total(rows: Array, counted: Array) -> tuple[Array, Array]:
        part = objective.rows(rows)
        weights = (part.weights.T * counted).T
        return jnp.sum(weights * part.case_scores(part.forecast(theta))), weights.sum()

    totals, weights = jax.vmap(total)(*batch)
    return totals.sum() / weights.sum() + objective.penalty(theta)


def _minibatches(rows: np.ndarray, length: int, plan: Any, rng: np.random.Generator) -> Any:
    """Those of a round: whole epochs, or about as many windows as would cover the rows once."""
    if plan.window is None:
        size = min(plan.batch_size, len(rows))
        each = len(rows) // size
        orders = [rng.permutation(rows)[: each * size] for _ in range(-(-_ROUND // each))]
        return np.concatenate(orders).reshape(-1, size)
    shape = max(_ROUND, len(rows) // (plan.window * plan.batch_size)), plan.batch_size, 1
    # A window lies at random around a scored row, so that the record's ends count like the rest.
    first = rng.choice(rows, shape) - rng.integers(plan.window, size=shape)
    span = min(plan.warmup + plan.window, length)
    index = np.clip(first - plan.warmup, 0, length - span) + np.arange(span)
    return index, (index >= first) & (index < first + plan.window)


@functools.partial(quick_jit, static_argnums=(0,))
def _take_steps(
    optimizer: Any, packed: Packed, carry: Any, size: Array, batches: Any, count: Array
) -> Any:
    import optax

    objective, update = packed.value, optax.with_extra_args_support(optimizer).update

    def step(index: Array, carry: Any) -> Any:
        free, state = carry
        batch = jax.tree.map(lambda rows: rows[index], batches)

        # Dividing by the size keeps learning rates and line searches free of the data's units.
        def loss(free: Array) -> Array:
            return _loss(objective, _fold(objective, free), batch) / size

        value, slope = jax.value_and_grad(loss)(free)
        change, state = update(slope, state, free, value=value, grad=slope, value_fn=loss)
        return jnp.where(jnp.isfinite(change).all(), free + change, free), state

    return lax.fori_loop(0, count, step, carry)


def minimize(packed: Packed, theta: np.ndarray, plan: Any, seed: int) -> Outcome:
    """Descend as a `Descent` says. Return the best point seen: by the held-out cases, if any."""
    objective, held_out, rng = packed.value, None, np.random.default_rng(seed)
    weights = np.asarray(objective.weights)
    scored: Any = weights.reshape(len(weights), -1).any(1)
    if scored.sum() < 1 + bool(plan.validation):
        return Outcome(theta, np.nan, False, 0)
    if plan.validation:
        late = (
            hold_out(scored, plan.validation, plan.strata and plan.strata(objective.features)) > 0
        )
        held_out, scored = (weights.T * late).T, scored & ~late
        packed = Packed(dataclasses.replace(objective, weights=weights - held_out))
    optimizer, free = plan.optimizer or _default_optimizer(), jnp.asarray(_unfold(objective, theta))
    best = jax.device_get(_checkpoint(packed, free, held_out))
    size, eps = best[2] if best[2] > 0 else np.ones_like(best[2]), float(jnp.finfo(free.dtype).eps)
    # Strong types, so that the state which comes back matches the one that was compiled for.
    state = jax.tree.map(lambda x: jnp.asarray(np.asarray(x)), optimizer.init(free))
    carry, steps, checks_without_gain = (free, state), 0, 0
    patience = plan.patience if held_out is not None else math.inf
    while steps < plan.max_steps and checks_without_gain < patience and np.isfinite(best[1]):
        batches = plan.batch_size and _minibatches(np.flatnonzero(scored), len(scored), plan, rng)
        length = _ROUND if batches is None else len(jax.tree.leaves(batches)[0])
        count = min(length, plan.max_steps - steps)
        before, carry = carry[0], _take_steps(optimizer, packed, carry, size, batches, count)
        seen, steps = jax.device_get(_checkpoint(packed, carry[0], held_out)), steps + count
        best, checks_without_gain = (
            (seen, 0) if seen[4] <= best[4] else (best, checks_without_gain + 1)
        )
        stuck = steps > length and np.array_equal(before, carry[0])
        if seen[3] <= max(1e-7, 10 * eps) * size or stuck:
            break
    return Outcome(best[0], best[1], best[3] <= max(1e-4, 10 * eps**0.5) * size, steps)
