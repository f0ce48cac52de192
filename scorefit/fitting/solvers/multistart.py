"""Search from many starts, for any number of problems at once."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.coordinates import Box, coordinate_names
from scorefit.fitting.problem.programs import POINTS_AT_ONCE, losses
from scorefit.fitting.solvers.outcome import Outcome

if TYPE_CHECKING:
    from scorefit.fitting.solvers.gradient import GradientSolver

# Takes coordinates of shape (start, problem, coordinate), whether a rough answer will do, and
# whether to use the coarse model.
Solve = Callable[[np.ndarray, bool, bool], Outcome]

_HOPS_A_ROUND = 8
_GRID_POINTS = 2 * POINTS_AT_ONCE
# The share of its interval that each scan covers on either side of the best value so far.
_REACHES = (1.0, 0.06)
# The search goes on from the best point of each of this many stretches of a scan.
_STRETCHES = 4
# A stretch is left out if its least loss is this share above the least of all.
_PROMISING = 0.02
# As shares of each interval: the size of a hop after a scan, and the gap within one minimum.
_JITTER, _SAME_MINIMUM = 0.12, 0.02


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


def _best_of(keep: int, *outcomes: Outcome) -> Outcome:
    return _ranked(Outcome(*map(np.concatenate, zip(*outcomes, strict=True))), keep)


def search(solve: Solve, batch: Batch, solver: "GradientSolver", seed: int) -> Outcome:
    """The best outcome for each problem: rough solutions from all starts, then the best refined."""
    theta, box, rng = batch.theta, batch.box, np.random.default_rng(seed)
    size, boxed = theta.shape[-1], np.isfinite(box.upper - box.lower)
    stepwise = np.isin(coordinate_names(batch.model), solver.scan) & boxed

    def hopped(leaders: Outcome, propose: Callable[..., np.ndarray], coarse: bool) -> Outcome:
        for done in range(0, solver.hops, _HOPS_A_ROUND):
            points = propose(leaders.theta[0], min(_HOPS_A_ROUND, solver.hops - done))
            leaders = _best_of(2, leaders, solve(points, True, coarse))
        return leaders

    def redrawn(best: np.ndarray, count: int) -> np.ndarray:
        chosen = rng.random((count, 1, size)).argsort(-1) < max(2, size // 3)
        return np.where(chosen, _scatter(theta, count, box, solver.scatter, rng), best)

    def nearby(best: np.ndarray, count: int) -> np.ndarray:
        noise = _JITTER * rng.standard_normal((count, 1, size)) * (boxed & ~stepwise)
        return np.clip(best + noise, box.lower, box.upper).astype(best.dtype)

    def refined(leaders: Outcome) -> Outcome:
        if solver._first_order:
            return _ranked(leaders, 1)
        # Two that have met need refining only once. A start that is NaN is not tried.
        gaps = np.where(boxed, np.abs(leaders.theta - leaders.theta[0]), np.inf).max(-1)
        twin = (gaps < _SAME_MINIMUM) & (np.arange(len(gaps)) > 0)[:, None]
        found = solve(np.where(twin[..., None], np.nan, leaders.theta), False, False)
        return _ranked(found._replace(steps=found.steps + leaders.steps), 1)

    if solver.starts == 1 and not solver.hops:
        best = solve(theta[None], False, False)
    else:
        others = _scatter(theta, solver.starts - 1, box, solver.scatter, rng)
        leaders = _ranked(solve(np.concatenate([theta[None], others]), True, True), 2)
        best = refined(leaders if stepwise.any() else hopped(leaders, redrawn, True))
    # The loss of the coarse model is smooth in the scanned parameters. So hops wait until now,
    # when they run the exact model and can tell its local minima apart.
    for reach, place in itertools.product(_REACHES, np.flatnonzero(stepwise).tolist()):
        best = _best_of(1, best, solve(_scanned(batch, best, place, reach), False, False))
        best = refined(hopped(best, nearby, False)) if solver.hops else best
    return Outcome(*(part[0] for part in best))


def _scanned(batch: Batch, best: Outcome, place: int, reach: float) -> np.ndarray:
    """The best coordinates so far, with one moved to the best point of each stretch of a grid.

    They are NaN for a stretch that offers nothing.
    """
    theta = np.repeat(best.theta, _STRETCHES, 0)
    for row in np.flatnonzero(np.isfinite(best.loss[0])).tolist():
        points, at = np.tile(theta[0, row], (_GRID_POINTS, 1)), theta[0, row, place]
        grid = np.linspace(max(at - reach, 0), min(at + reach, 1), _GRID_POINTS - 1)
        points[:, place] = np.sort(np.append(grid, at))
        found = np.nan_to_num(np.asarray(losses(batch.objective(row), points)), nan=np.inf)
        firsts = np.arange(0, _GRID_POINTS, _GRID_POINTS // _STRETCHES)
        picks = firsts + found.reshape(_STRETCHES, -1).argmin(1)
        promising = found[picks] <= found.min() + _PROMISING * abs(found.min())
        new = promising & (points[picks, place] != at)
        theta[:, row] = np.where(new[:, None], points[picks], np.nan)
    return theta
