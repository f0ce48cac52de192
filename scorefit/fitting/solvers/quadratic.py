"""The quadratic model behind a step of Newton's method, with a row for each problem.

The arrays are all NumPy's, or all traced by JAX.
"""

from typing import Any

import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.problem.expansion import Expansion
from scorefit.runtime.arrays import namespace

Rows = Any


def _is_surely_none(flags: Rows) -> bool:
    """Lets the host stop early. Traced code goes on, and then changes nothing."""
    return isinstance(flags, np.ndarray) and not flags.any()


def _within_radius(values: Rows, slopes: Rows, radius: Rows) -> Rows:
    """The least point of a quadratic with positive eigenvalues, no further than `radius`."""
    xp = namespace(values)
    damping = xp.maximum((xp.abs(slopes) / radius[:, None] - values).max(1), 0.0)
    # Newton's method on 1 / length, which is nearly linear in the damping (Moré and Sorensen 1983).
    for _ in range(5):
        damped = values + damping[:, None]
        step = -slopes / damped
        squared = (step * step).sum(1)
        if _is_surely_none(long := squared > 1.1 * radius**2):
            break
        change = squared / (step * step / damped).sum(1) * (xp.sqrt(squared) / radius - 1)
        damping += xp.where(long, change, 0.0)
        radius = xp.where(long, radius, xp.inf)
    return step


def propose(
    theta: Rows, here: Expansion, unit: Rows, radius: Rows, box: Box
) -> tuple[Rows, Rows, Rows]:
    """A step in scaled coordinates, the Newton decrement, and whether this is a saddle."""
    xp, eps = namespace(theta), np.finfo(theta.dtype).eps
    low, high = theta <= box.lower, theta >= box.upper
    free = ~((low & (here.gradient > 0)) | (high & (here.gradient < 0)))
    for attempt in range(3):
        scale = unit * free / xp.sqrt(here.size)[:, None]
        matrix = here.curvature * scale[:, :, None] * scale[:, None, :]
        values, vectors = xp.linalg.eigh(xp.where(xp.isfinite(matrix), matrix, 0.0))
        slopes = xp.einsum("bi,bij->bj", here.gradient * unit * free, vectors) / here.size[:, None]
        sizes = xp.abs(values) + eps**0.6 * xp.maximum(xp.abs(values).max(1, keepdims=True), 1.0)
        downward = values < -(eps**0.25)
        if attempt == 0:
            decrement, saddle = (slopes**2 / sizes).sum(1), downward.any(1)
        # Where the loss bends downwards, move even if there is no slope.
        pushed = xp.copysign(xp.maximum(xp.abs(slopes), -0.05 * values), slopes)
        step = _within_radius(sizes, xp.where(downward, pushed, slopes), radius)
        step = xp.einsum("bij,bj->bi", vectors, step) * free
        blocked = (low & (step < 0)) | (high & (step > 0))
        if _is_surely_none(blocked):
            break
        free &= ~blocked
    return step, decrement, saddle


def bend(matrix: Rows, move: Rows) -> Rows:
    """Each problem's matrix times its vector."""
    return namespace(matrix).einsum("bij,bj->bi", matrix, move)


def learn(missing: Rows, move: Rows, old: Expansion, new: Expansion) -> tuple[Rows, Rows]:
    """A better estimate of what Gauss-Newton's curvature lacks, and whether the old one helped.

    What it lacks grows with the residuals, and in a flat valley slows the search to a crawl. This
    is the sized secant update of Dennis, Gay and Welsch's NL2SOL.
    """
    xp, known = namespace(missing), bend(missing, move)
    expected = (move * known).sum(1)
    plain = (move * (old.gradient + bend(old.curvature, move) / 2)).sum(1)
    surprise = new.loss - old.loss - plain
    helped = xp.abs(surprise - expected / 2) < xp.abs(surprise)

    change = new.gradient - old.gradient
    unexplained = change - bend((old.curvature + new.curvature) / 2, move)
    shrink = xp.fmin(1, xp.abs((move * unexplained).sum(1) / expected))[:, None]
    error, dual = unexplained - shrink * known, change / (change * move).sum(1, keepdims=True)
    half = (error - (error * move).sum(1, keepdims=True) * dual / 2)[:, :, None] * dual[:, None]
    updated = shrink[:, None] * missing + half + half.swapaxes(1, 2)
    return xp.where(xp.isfinite(updated).all((1, 2), keepdims=True), updated, 0.0), helped
