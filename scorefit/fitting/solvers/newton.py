"""A trust-region Newton method in a box, for a block of problems with few parameters each.

Lengths are measured after scaling each coordinate by its curvature, and losses by their natural
size, so the path does not depend on units. On a CPU only the loss and its derivatives are compiled,
and the steps are worked out in NumPy, as compiling them would double the first wait. On an
accelerator the same code is traced, so that a whole search is one program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.problem.expansion import Expansion
from scorefit.fitting.solvers.outcome import Outcome
from scorefit.fitting.solvers.quadratic import Rows, bend, learn, propose
from scorefit.runtime.arrays import namespace


class _State(NamedTuple):
    """Every field has a row for each problem."""

    theta: Rows
    here: Expansion
    trial: Rows  # The point to evaluate next, the length of the step to it, and the fall expected.
    length: Rows
    promised: Rows
    radius: Rows
    stiffness: Rows  # The curvature along each coordinate, which may fall only slowly.
    decrement: Rows
    missing: Rows  # What Gauss-Newton's curvature lacks, and whether adding that helps.
    helps: Rows
    first_size: Rows  # The size at the start, against which a perfect fit's size counts as zero.
    steps: Rows
    active: Rows
    probing: Rows  # Whether the search is over, and the trial only serves to find a `first_size`.


class _Rule(NamedTuple):
    box: Box
    tolerance: float
    max_steps: int
    exact: bool


def _where(flags: Rows, new: Any, old: Any) -> Any:
    """Choose between the rows of two pytrees."""
    xp = namespace(flags)
    return jax.tree.map(lambda a, b: xp.where(flags, a.T, b.T).T, new, old)


def _after_trial(state: _State, new: Expansion, rule: _Rule) -> _State:
    """Accept or reject the trial, and adapt the radius. The first trial is the start."""
    xp, eps, here = namespace(state.theta), np.finfo(state.theta.dtype).eps, state.here
    first, judged = state.steps == 0, (state.steps > 0) & ~state.probing
    fall = here.loss - new.loss
    noise = 8 * eps * (xp.abs(here.loss) + xp.maximum(here.size, eps**1.5 * state.first_size))
    finite = xp.isfinite(new.loss + new.gradient.sum(1) + new.curvature.sum((1, 2)))
    agreement = xp.where(finite, (fall + noise) / (state.promised + noise), -1.0)
    if not rule.exact:
        learned = learn(state.missing, state.trial - state.theta, here, new)
        missing, helps = _where(judged, learned, (state.missing, state.helps))
        state = state._replace(missing=missing, helps=helps)
    wider = xp.where(agreement > 0.75, xp.maximum(state.radius, 2.5 * state.length), state.radius)
    radius = xp.where(agreement < 0.25, 0.3 * state.length, wider)
    theta, here = _where(
        first | (judged & (agreement > 0)), (state.trial, new), (state.theta, here)
    )
    larger = state.probing & xp.isfinite(new.size) & (new.size > state.first_size)
    return state._replace(
        theta=theta,
        here=here,
        radius=xp.where(judged, radius, state.radius),
        first_size=xp.where((first & (new.size > 0)) | larger, new.size, state.first_size),
        steps=state.steps + ~state.probing,
    )


def _has_passed(state: _State) -> Rows:
    return state.decrement <= max(1e-6, 1000 * np.finfo(state.theta.dtype).eps)


def _with_next_trial(state: _State, rule: _Rule) -> _State:
    """Propose the next trial, or stop."""
    theta, radius, box = state.theta, state.radius, rule.box
    xp, eps = namespace(theta), float(np.finfo(theta.dtype).eps)
    floor = eps**1.5 * state.first_size
    at = state.here._replace(size=xp.maximum(state.here.size, floor))
    if not rule.exact:
        at = at._replace(curvature=at.curvature + state.missing * state.helps[:, None, None])
    stiff = xp.maximum(state.stiffness / 4, xp.abs(xp.diagonal(at.curvature, 0, 1, 2)))
    flat = stiff <= eps * at.gradient**2 / at.size[:, None]
    # Near a perfect fit, the scaled coordinates would dwarf the others, which then crawl.
    worth = xp.fmax(at.size, eps**0.25 * xp.where(box.scaled, stiff, 0.0).max(1))
    unit = xp.where(flat, 1 + xp.abs(theta), xp.sqrt(worth[:, None] / stiff))
    unit = xp.where(box.scaled, 1.0, unit)
    step, decrement, saddle = propose(theta, at, unit, radius, box)
    trial = xp.clip(theta + unit * step, box.lower, box.upper).astype(theta.dtype)
    move, length = trial - theta, xp.sqrt((step * step).sum(1))
    promised = xp.maximum(-(move * (at.gradient + bend(at.curvature, move) / 2)).sum(1), 0.0)

    settled = (decrement <= xp.maximum(rule.tolerance, eps)) & ~(saddle & (radius > 1e-3))
    settled |= at.size <= floor
    going = ~settled & (radius > eps**0.6) & xp.isfinite(decrement + at.loss)
    going &= at.size > (stiff * (100 * eps * theta) ** 2).sum(1)  # Else only rounding is left.
    if not rule.exact:
        # On a kink the radius shrinks for ever, while the slope on either side stays.
        going &= (radius > 1e-3) | (promised > xp.minimum(1e-5, 0.01 * decrement) * at.size)
    # A last, short Newton step squares the error, and needs no check.
    last = settled & (length < 1e-4) & rule.exact & (rule.tolerance < 1e-8) & ~state.probing
    planned = state._replace(
        theta=_where(last, trial, theta),
        here=state.here._replace(loss=at.loss - xp.where(last, promised, 0.0)),
        trial=trial,
        length=length,
        promised=promised,
        stiffness=stiff,
        decrement=xp.where(state.probing, state.decrement, decrement),
    )
    left = (state.steps < rule.max_steps) & ~state.probing
    # If the start is a perfect fit already, as in a refit, `first_size` is itself about zero. A
    # point close by is then evaluated, to learn the size that the loss usually has.
    stuck = ~going & ~_has_passed(planned) & (at.size > floor) & (rule.tolerance <= 1e-6)
    nudge = 0.01 * xp.where(box.scaled, 1.0, xp.abs(theta))
    near = xp.clip(theta + xp.where(theta + nudge < box.upper, nudge, -nudge), box.lower, box.upper)
    trial = _where(stuck, near.astype(theta.dtype), trial)
    return planned._replace(trial=trial, active=(going | stuck) & left, probing=stuck)


@np.errstate(all="ignore")
def minimize(
    expand: Callable[[Rows, Rows], Expansion],
    theta: Rows,
    box: Box,
    tolerance: float,
    max_steps: int,
    exact: bool,
    first_radius: float = 1.0,
    hopeless: Callable[[Any, Expansion, Rows], Rows] | None = None,
) -> Outcome:
    """Minimise until the Newton decrement is under `tolerance` times the loss's size.

    The decrement, gᵀ|H|⁻¹g over the coordinates that no bound holds, is the gradient test: it is
    twice the fall in the loss that is still to be had.

    Args:
        expand: Takes the coordinates of all problems, and which of them are still wanted.
        theta: The start, of shape (problem, coordinate). A row of NaN is skipped.
        box: The bounds.
        tolerance: See above.
        max_steps: The most evaluations of one problem.
        exact: Whether the curvature is the Hessian itself.
        first_radius: The greatest length of the first step.
        hopeless: Takes the number of evaluations so far, and every problem's expansion and
            decrement; returns which problems to give up.
    """
    xp, eps = namespace(theta), float(np.finfo(theta.dtype).eps)
    rule = _Rule(box, tolerance, max_steps, exact)

    def advance(state: _State) -> _State:
        new = expand(state.trial, state.active)
        if xp is np:  # The host skips the rows that are done.
            rows = np.flatnonzero(state.active)
            part, new = jax.tree.map(lambda a: a[rows], (state, new))
            part = _with_next_trial(_after_trial(part, new, rule), rule)
            jax.tree.map(lambda whole, own: whole.__setitem__(rows, own), state, part)
        else:
            state = _where(
                state.active, _with_next_trial(_after_trial(state, new, rule), rule), state
            )
        if hopeless is None:
            return state
        dropped = hopeless(state.steps.max(), state.here, state.decrement)
        return state._replace(active=state.active & ~dropped)

    state = _at_start(xp.clip(theta, box.lower, box.upper).astype(theta.dtype), first_radius)
    if xp is np:
        while state.active.any():
            state = advance(state)
    else:
        state = jax.lax.while_loop(lambda state: state.active.any(), advance, state)
    loss, size = state.here[:2]
    small = (size <= eps**0.8 * state.first_size) & (state.steps < max_steps)
    passed = _has_passed(state) | small | (size <= eps**1.5 * state.first_size)
    return Outcome(state.theta, loss, xp.isfinite(loss) & passed, state.steps)


def _at_start(theta: Rows, radius: float) -> _State:
    xp, (count, size) = namespace(theta), theta.shape

    def full(value: Any, axes: int = 0, dtype: Any = theta.dtype) -> Rows:
        return xp.full((count, *[size] * axes), value, dtype)

    return _State(
        theta=theta,
        here=Expansion(full(np.nan), full(0), full(0, 1), full(0, 2)),
        trial=theta.copy(),
        length=full(0),
        promised=full(0),
        radius=full(radius),
        stiffness=full(0, 1),
        decrement=full(np.inf),
        missing=full(0, 2),
        helps=full(False, dtype=bool),
        first_size=full(1),
        steps=full(0, dtype=int),
        active=~xp.isnan(theta).all(1),
        probing=full(False, dtype=bool),
    )
