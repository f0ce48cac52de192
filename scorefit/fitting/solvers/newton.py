"""A trust-region Newton method in a box, for a block of problems with few parameters each.

Lengths are measured after scaling each coordinate by its curvature, and losses by their natural
size, so the path does not depend on units. Only the loss and its derivatives are compiled. The
steps are worked out in NumPy for the whole block, as compiling them would double the first wait.
"""

from collections.abc import Callable

import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.problem.expansion import Expansion
from scorefit.fitting.solvers.outcome import Outcome


def _within_radius(values: np.ndarray, slopes: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The least point of a quadratic with positive eigenvalues, no further than `radius`."""
    damping = np.maximum((np.abs(slopes) / radius[:, None] - values).max(1), 0.0)
    # Newton's method on 1 / length, which is nearly linear in the damping (Moré and Sorensen 1983).
    for _ in range(5):
        damped = values + damping[:, None]
        step = -slopes / damped
        squared = (step * step).sum(1)
        if not (long := squared > 1.1 * radius**2).any():
            break
        change = squared / (step * step / damped).sum(1) * (np.sqrt(squared) / radius - 1)
        damping += np.where(long, change, 0.0)
        radius = np.where(long, radius, np.inf)
    return step


def _propose(
    theta: np.ndarray, here: Expansion, unit: np.ndarray, radius: np.ndarray, box: Box
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A step in scaled coordinates, the Newton decrement, and whether this is a saddle."""
    eps = np.finfo(theta.dtype).eps
    low, high = theta <= box.lower, theta >= box.upper
    free = ~((low & (here.gradient > 0)) | (high & (here.gradient < 0)))
    for attempt in range(3):
        scale = unit * free / np.sqrt(here.size)[:, None]
        matrix = here.curvature * scale[:, :, None] * scale[:, None, :]
        values, vectors = np.linalg.eigh(np.where(np.isfinite(matrix), matrix, 0.0))
        slopes = np.einsum("bi,bij->bj", here.gradient * unit * free, vectors) / here.size[:, None]
        sizes = np.abs(values) + eps**0.6 * np.maximum(np.abs(values).max(1, keepdims=True), 1.0)
        downward = values < -(eps**0.25)
        if attempt == 0:
            decrement, saddle = (slopes**2 / sizes).sum(1), downward.any(1)
        # Where the loss bends downwards, move even if there is no slope.
        pushed = np.copysign(np.maximum(np.abs(slopes), -0.05 * values), slopes)
        step = _within_radius(sizes, np.where(downward, pushed, slopes), radius)
        step = np.einsum("bij,bj->bi", vectors, step) * free
        blocked = (low & (step < 0)) | (high & (step > 0))
        if not blocked.any():
            break
        free &= ~blocked
    return step, decrement, saddle


def _bend(matrix: np.ndarray, move: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", matrix, move)


def _learn(
    missing: np.ndarray, move: np.ndarray, old: Expansion, new: Expansion
) -> tuple[np.ndarray, np.ndarray]:
    """A better estimate of what Gauss-Newton's curvature lacks, and whether the old one helped.

    What it lacks grows with the residuals, and in a flat valley slows the search to a crawl. This
    is the sized secant update of Dennis, Gay and Welsch's NL2SOL.
    """
    known = _bend(missing, move)
    expected = (move * known).sum(1)
    plain = (move * (old.gradient + _bend(old.curvature, move) / 2)).sum(1)
    surprise = new.loss - old.loss - plain
    helped = np.abs(surprise - expected / 2) < np.abs(surprise)

    change = new.gradient - old.gradient
    unexplained = change - _bend((old.curvature + new.curvature) / 2, move)
    shrink = np.fmin(1, np.abs((move * unexplained).sum(1) / expected))[:, None]
    error, dual = unexplained - shrink * known, change / (change * move).sum(1, keepdims=True)
    half = (error - (error * move).sum(1, keepdims=True) * dual / 2)[:, :, None] * dual[:, None]
    updated = shrink[:, None] * missing + half + half.swapaxes(1, 2)
    return np.where(np.isfinite(updated).all((1, 2), keepdims=True), updated, 0.0), helped


@np.errstate(all="ignore")
def minimize(
    expand: Callable[[np.ndarray, np.ndarray], Expansion],
    theta: np.ndarray,
    box: Box,
    tolerance: float,
    max_steps: int,
    exact: bool,
    first_radius: float = 1.0,
    hopeless: Callable[[int, Expansion, np.ndarray], np.ndarray] | None = None,
) -> Outcome:
    """Minimise until the Newton decrement is under `tolerance` times the loss's size.

    The decrement, gᵀ|H|⁻¹g over the coordinates that no bound holds, is the gradient test: it is
    twice the fall in the loss that is still to be had.

    Args:
        expand: Takes the coordinates of all problems, and which of them are still wanted.
        theta: The start, of shape (problem, coordinate).
        box: The bounds.
        tolerance: See above.
        max_steps: The most evaluations of one problem.
        exact: Whether the curvature is the Hessian itself.
        first_radius: The greatest length of the first step.
        hopeless: Takes the number of evaluations so far, and every problem's expansion and
            decrement; returns which problems to give up.
    """
    count, eps = len(theta), float(np.finfo(theta.dtype).eps)
    theta = np.clip(theta, box.lower, box.upper).astype(theta.dtype)
    active, steps, radius = np.ones(count, bool), np.ones(count, int), np.full(count, first_radius)
    here = Expansion(*map(np.array, expand(theta, active)))
    # The scores of a perfect fit vanish, and only the start can say what counts as zero.
    first_size = np.where(here.size > 0, here.size, 1.0)
    floor = eps**1.5 * first_size
    stiffness, decrements = np.zeros(theta.shape), np.full(count, np.inf)
    missing, helps = np.zeros(here.curvature.shape), np.zeros(count, bool)
    dropped = np.zeros(count, bool)
    while len(rows := np.flatnonzero(active)):
        at, point = Expansion(*(part[rows] for part in here)), theta[rows]
        plain = at = at._replace(size=np.maximum(at.size, floor[rows]))
        if not exact:
            at = at._replace(curvature=at.curvature + missing[rows] * helps[rows, None, None])
        stiff = np.maximum(stiffness[rows] / 4, np.abs(np.diagonal(at.curvature, 0, 1, 2)))
        flat = stiff <= eps * at.gradient**2 / at.size[:, None]
        # Near a perfect fit, the scaled coordinates would dwarf the others, which then crawl.
        worth = np.fmax(at.size, eps**0.25 * np.where(box.scaled, stiff, 0.0).max(1))
        unit = np.where(flat, 1 + np.abs(point), np.sqrt(worth[:, None] / stiff))
        unit = np.where(box.scaled, 1.0, unit)
        step, decrement, saddle = _propose(point, at, unit, radius[rows], box)
        stiffness[rows], decrements[rows] = stiff, decrement
        trial = theta.copy()
        trial[rows] = np.clip(point + unit * step, box.lower, box.upper)
        move, length = trial[rows] - point, np.sqrt((step * step).sum(1))
        bend = _bend(at.curvature, move)
        promised = np.maximum(-(move * (at.gradient + bend / 2)).sum(1), 0.0)

        settled = (decrement <= max(tolerance, eps)) & ~(saddle & (radius[rows] > 1e-3))
        settled |= at.size <= floor[rows]
        # A last, short Newton step squares the error, and needs no check.
        last = settled & (length < 1e-4) & (exact and tolerance < 1e-8)
        theta[rows[last]] = trial[rows[last]]
        here.loss[rows[last]] -= promised[last]
        going = ~settled & (radius[rows] > eps**0.6) & np.isfinite(decrement + at.loss)
        going &= at.size > (stiff * (100 * eps * point) ** 2).sum(1)  # Else only rounding is left.
        if hopeless:
            dropped[rows] = hopeless(int(steps.max()), here, decrements)[rows]
            going &= ~dropped[rows]
        active[rows] = going = going & (steps[rows] < max_steps)
        if not going.any():
            break

        new = expand(trial, active)
        steps += active
        fall, noise = at.loss - new.loss[rows], 8 * eps * (np.abs(at.loss) + at.size)
        finite = np.isfinite(new.loss + new.gradient.sum(1) + new.curvature.sum((1, 2)))[rows]
        agreement = np.where(finite, (fall + noise) / (promised + noise), -1.0)
        if not exact:
            there = Expansion(*(part[rows] for part in new))
            missing[rows], helps[rows] = _learn(missing[rows], move, plain, there)
        wider = np.where(agreement > 0.75, np.maximum(radius[rows], 2.5 * length), radius[rows])
        radius[rows] = np.where(agreement < 0.25, 0.3 * length, wider)
        better = rows[going & (agreement > 0)]
        for old, part in zip((theta, *here), (trial, *new), strict=True):
            old[better] = part[better]
    passed, in_time = decrements <= max(1e-6, 1000 * eps), steps < max_steps
    stuck = ~passed & ~dropped & in_time & (here.size > floor)
    if tolerance <= 1e-6 and stuck.any():
        # A start that is perfect already, as in a refit, cannot say that; a point near it can.
        nudge = 0.01 * np.where(box.scaled, 1.0, np.abs(theta))
        near = np.clip(
            theta + np.where(theta + nudge < box.upper, nudge, -nudge), box.lower, box.upper
        )
        sizes = expand(near.astype(theta.dtype), stuck).size
        first_size = np.where(stuck & np.isfinite(sizes), np.fmax(first_size, sizes), first_size)
    perfect = (here.size <= floor) | ((here.size <= eps**0.8 * first_size) & in_time)
    converged = np.isfinite(here.loss) & (passed | perfect)
    return Outcome(theta, here.loss, converged, steps)
