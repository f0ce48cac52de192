"""Search from many starts, for any number of problems at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.coordinates import Box, coordinate_names
from scorefit.fitting.problem.programs import POINTS_AT_ONCE, losses
from scorefit.fitting.solvers.outcome import Outcome

# Takes coordinates of shape (start, problem, coordinate), and whether a rough answer will do.
Solve = Callable[[np.ndarray, bool], Outcome]

_HOPS_A_ROUND = 8
_GRID_POINTS = 2 * POINTS_AT_ONCE - 1
# The share of its interval that each scan covers on either side of the best value so far.
REACHES = (1.0, 0.06)


def _scatter(
    theta: np.ndarray, count: int, box: Box, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """Starts for every problem. All get the same draws, so a batch equals its separate fits."""
    size = theta.shape[-1]
    cube = (rng.random((size, count)).argsort(axis=1).T + rng.random((count, size))) / count
    noise = rng.standard_normal((count, 1, size))
    points = theta + spread * noise * np.where(box.scaled, 1.0, np.abs(theta) + (theta == 0))
    points = np.where(box.share, np.abs(noise) / max(box.share.sum(), 1) ** 0.5, points)
    boxed = np.isfinite(box.lower) & np.isfinite(box.upper)
    return np.clip(np.where(boxed, cube[:, None], points), box.lower, box.upper).astype(theta.dtype)


def _ranked(outcomes: Outcome, keep: int) -> Outcome:
    """The best few starts of each problem, best first."""
    order = np.argsort(np.nan_to_num(outcomes.loss, nan=np.inf), axis=0, kind="stable")[:keep]
    return Outcome(*(part[order, np.arange(order.shape[1])] for part in outcomes))


def search(solve: Solve, theta: np.ndarray, box: Box, plan: Any, seed: int) -> Outcome:
    """The best outcome for each problem: rough solutions from all starts, then the best refined."""
    if plan.starts == 1 and not plan.hops:
        return Outcome(*(part[0] for part in solve(theta[None], False)))
    rng = np.random.default_rng(seed)
    others = _scatter(theta, plan.starts - 1, box, plan.scatter, rng)
    leaders = _ranked(solve(np.concatenate([theta[None], others]), True), 2)
    for done in range(0, plan.hops, _HOPS_A_ROUND):
        count, size = min(_HOPS_A_ROUND, plan.hops - done), theta.shape[-1]
        redrawn = rng.random((count, 1, size)).argsort(-1) < max(2, size // 3)
        fresh = _scatter(theta, count, box, plan.scatter, rng)
        hopped = solve(np.where(redrawn, fresh, leaders.theta[0]), True)
        leaders = _ranked(Outcome(*map(np.concatenate, zip(leaders, hopped, strict=True))), 2)
    if not plan._first_order:
        refined = solve(leaders.theta, False)
        leaders = _ranked(refined._replace(steps=refined.steps + leaders.steps), 1)
    return Outcome(*(part[0] for part in leaders))


def scanned(batch: Batch, best: Outcome, names: tuple[str, ...], reach: float) -> np.ndarray:
    """The best coordinates so far, with each named one moved to the best point of a grid."""
    theta, boxed = np.array(best.theta), np.isfinite(batch.box.upper - batch.box.lower)
    for place in np.flatnonzero(np.isin(coordinate_names(batch.model), names) & boxed):
        for row in np.flatnonzero(np.isfinite(best.loss)).tolist():
            points, at = np.tile(theta[row], (_GRID_POINTS + 1, 1)), theta[row, place]
            points[1:, place] = np.linspace(max(at - reach, 0), min(at + reach, 1), _GRID_POINTS)
            found = np.asarray(losses(batch.objective(row), points))
            theta[row] = points[np.nan_to_num(found, nan=np.inf).argmin()]
    return theta
