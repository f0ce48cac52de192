"""Search for a mixture's parameters on the host.

Local optima differ in which members take the narrow and the wide roles. So the search moves from
one to the next by exchanging the roles of two members, or by giving one member a new role.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.solvers import Newton, Problem, Solution, Solver, bfgs, outcome
from scorefit.fitting.solvers.gradient import GradientSolver
from scorefit.fitting.solvers.outcome import Outcome

# From a start and a tolerance to a local optimum.
Descend = Callable[[np.ndarray, float], Outcome]

_ROUGH = 1e-6
_FINE = 1e-11
_MOST_FAILURES = 200
_MOST_DESCENTS = 600
_FEW_PROBLEMS = 16


class Unsuitable(ValueError):
    """Data that no search can fit. Among several problems, that one only gets a status."""


@dataclasses.dataclass(frozen=True)
class MixtureSearch(Solver):
    """Searches on the host, which takes less time than compiling would.

    Attributes:
        on_host: Gives a problem's solution; or a model from which `finish` goes on; or None to
            leave the whole problem to `finish`.
        finish: The solver for all else.
        one_optimum: Whether there is no search to lose if many problems are solved in one batch.
    """

    on_host: Callable[[Any, Problem], Any]
    finish: GradientSolver
    one_optimum: bool = False
    forgiven: tuple[type[Exception], ...] = ()

    @property
    def by_gradient(self) -> GradientSolver:
        return self.finish

    def solve(self, problem: Problem) -> Solution:
        found = None
        with np.errstate(all="ignore"), contextlib.suppress(*self.forgiven):
            found = self.on_host(problem.model, problem)
        if found is not None and not isinstance(found, Solution):
            problem = dataclasses.replace(problem, model=found, starts=None, warm=True)
        return found if isinstance(found, Solution) else self.finish.solve(problem)

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        if self.one_optimum and isinstance(self.finish, Newton) and len(problems) > _FEW_PROBLEMS:
            return self.finish.solve_all(problems)
        forgiven = (Unsuitable,) if len(problems) > 1 else ()
        return Solver.solve_all(dataclasses.replace(self, forgiven=forgiven), problems)


def solution(model: Any, best: Outcome, cases: int, problem: Problem) -> Solution:
    """What a search on the host found."""
    stopped = (
        outcome.OUT_OF_STEPS if best.steps >= (problem.max_steps or np.inf) else outcome.STALLED
    )
    status = outcome.CONVERGED if best.converged else stopped
    return Solution(model, status, best.steps, float(best.loss), cases)


def weights_row(shares: np.ndarray, index: np.ndarray) -> tuple:
    """The first row of a `Layout`, from the groups' shares. A share of 0 is held there."""
    reach = np.where(shares > 0, np.inf, 0.0)
    return np.sqrt(shares / np.bincount(index)), -reach, reach


class Layout:
    """The free coordinates behind a table of parameters, in which members may share values.

    Args:
        index: Each member's group.
        rows: For each row of the table, its start and its least and greatest value. A row has a
            start for each group, or one for all. The first holds roots of members' weights.
    """

    def __init__(self, index: np.ndarray, rows: Sequence[tuple]) -> None:
        sizes = [np.size(row[0]) for row in rows]
        self._ends = np.cumsum(sizes)
        spans = [np.arange(end - size, end) for end, size in zip(self._ends, sizes, strict=True)]
        self.places = np.array([span[index % len(span)] for span in spans])
        self.roles = np.array([span for span in spans if len(span) == sizes[0]])
        self.ties = np.eye(self._ends[-1])[self.places.ravel()]
        self.start, lower, upper = (
            np.concatenate([np.full(n, row[i]) for n, row in zip(sizes, rows, strict=True)])
            for i in range(3)
        )
        self.box = Box(lower, upper, np.ones(len(lower), bool), np.zeros(len(lower), bool))

    def rows(self, theta: np.ndarray) -> list[np.ndarray]:
        """The groups' shares of the weight, and the other parameters."""
        roots, *logs = np.split(theta, self._ends[:-1])
        shares = roots**2 * np.bincount(self.places[0])
        return [shares / shares.sum(), *map(np.exp, logs)]

    def without_zero_weights(self, theta: np.ndarray, share: float = 0.1) -> np.ndarray:
        """The same point with some weight for all members: a weight of 0 has no slope."""
        theta, roots = theta.copy(), self.roles[0]
        theta[roots] /= np.linalg.norm(theta[self.places[0]])
        theta[roots] = np.hypot(theta[roots], share * self.start[roots])
        return np.clip(theta, self.box.lower, self.box.upper)


def newton(loss: Callable[[np.ndarray], tuple], layout: Layout, max_steps: int) -> Descend:
    """Damped Newton steps, for a loss that gives its gradient and Hessian.

    The solvers' trust-region method reaches the same optima, but a search with it takes half as
    long again.
    """
    lower, upper = layout.box.lower, layout.box.upper
    identity, is_root = np.eye(len(lower)), np.arange(len(lower)) < len(layout.roles[0])

    def expand(theta: np.ndarray) -> tuple:
        value, gradient, hessian = loss(theta[layout.places])
        return value, gradient @ layout.ties, layout.ties.T @ hessian @ layout.ties

    def descend(theta: np.ndarray, tolerance: float) -> Outcome:
        (value, gradient, hessian), damping = expand(theta), 0.03
        for step in range(max_steps):
            if not np.isfinite(value + hessian.sum()):
                return Outcome(theta, np.inf, False, step)
            free = ~(((theta <= lower) & (gradient > 0)) | ((theta >= upper) & (gradient < 0)))
            # Scaling all weights changes nothing, so that direction is held still.
            along = theta * is_root
            square = along[:, None] * along
            across = identity - square / (along @ along)
            held = across @ hessian @ across + square
            bends, axes = np.linalg.eigh(held[free][:, free])
            slopes = gradient[free] @ axes
            if slopes**2 @ (1 / (np.abs(bends) + 1e-6)) < tolerance:
                return Outcome(theta, value, True, step)
            move = np.zeros(len(theta))
            move[free] = -axes @ (slopes / (np.abs(bends) + damping))
            trial = np.clip(theta + move / max(1.0, np.abs(move).max()), lower, upper)
            found = expand(trial)
            if found[0] < value:
                theta, (value, gradient, hessian), damping = trial, found, damping / 5
            elif damping > 1e6:
                return Outcome(theta, value, False, step)
            else:
                damping = max(10 * damping, 1e-4)
        return Outcome(theta, value, False, max_steps)

    return descend


def _redrawn(layout: Layout, theta: np.ndarray, groups: Any, rng: np.random.Generator) -> Any:
    """The point with new roles for these groups. A member is mostly narrower in a mixture."""
    theta, places = theta.copy(), layout.roles[:, groups]
    theta[places] = layout.start[places]
    theta[places[1:]] += 1.5 * rng.standard_normal(places[1:].shape)
    theta[places[1:2]] -= 1.0
    return layout.without_zero_weights(theta)


def _neighbours(layout: Layout, theta: np.ndarray, rng: np.random.Generator) -> Iterator:
    """Endless moves. Each round has every exchange, and as many new roles for a few members."""
    groups = np.flatnonzero(layout.start[layout.roles[0]])
    pairs = list(itertools.combinations(groups, 2))
    while True:
        for i, j in rng.permutation(pairs):
            point = theta.copy()
            point[layout.roles[:, [i, j]]] = theta[layout.roles[:, [j, i]]]
            yield layout.without_zero_weights(point)
            yield _redrawn(layout, theta, rng.permutation(groups)[: rng.integers(1, 5)], rng)
        yield _redrawn(layout, theta, groups, rng)


def search(
    descend: Descend, layout: Layout, theta: np.ndarray, starts: int | None, seed: int
) -> Outcome:
    """The best optimum from `starts` descents, or else from as many as keep finding better.

    The first is from `theta`. Moves start from the best few optima, since the best of all may be
    two moves from the second. The more optima there prove to be, the longer the search goes on.
    """
    if starts == 1 or (starts is None and 1 in layout.roles.shape):
        return descend(theta, _FINE)
    rng, failures = np.random.default_rng(seed), 0
    first = descend(theta, _ROUGH)
    optima = [(first, _neighbours(layout, first.theta, rng))]
    for _ in range((starts or _MOST_DESCENTS) - 1):
        moves = optima[min(rng.geometric(0.4), len(optima)) - 1][1]
        found, failures = descend(next(moves), _ROUGH), failures + 1
        # A component that shrinks onto a few observations has no greatest likelihood.
        collapsed = (found.theta <= layout.box.lower)[layout.places[1]].any()
        # Optima this close may be one, met twice, or two: either way the lowest stands for them.
        alike = [each for each in optima if abs(found.loss - each[0].loss) <= 20 * _ROUGH]
        if found.loss < min((known.loss for known, _ in alike), default=np.inf) and not collapsed:
            failures = 0 if found.loss < optima[0][0].loss - 2 * _ROUGH else failures
            optima = [each for each in optima if not any(each is twin for twin in alike)]
            optima.append((found, _neighbours(layout, found.theta, rng)))
            optima.sort(key=lambda optimum: optimum[0].loss)
        patience = min(layout.roles.shape[1] * (4 + len(optima)), _MOST_FAILURES)
        if starts is None and failures >= patience:
            break
    return _best_of(descend, [optima[0][0].theta], optima[0][0].steps)


def _best_of(descend: Descend, starts: Sequence[np.ndarray], steps: int = 0) -> Outcome:
    """The best optimum from these starts, with `steps` already taken."""
    best = min((descend(theta, _FINE) for theta in starts), key=lambda found: found.loss)
    return best._replace(steps=best.steps + steps)


def onward(
    loss: Callable[[np.ndarray], tuple],
    layout: Layout,
    points: Sequence[np.ndarray],
    starts: int | None,
    seed: int,
    max_steps: int,
) -> Outcome:
    """BFGS from each point, for a positive loss that gives its gradient.

    Its descents are slow, so a search follows only if `starts` asks for one.
    """

    def evaluate(theta: np.ndarray) -> tuple[float, float, np.ndarray]:
        value, gradient = loss(theta[layout.places])
        # A mixture's CRPS is flat: a step of 1 changes it by a few per cent.
        return value, value / 30, gradient @ layout.ties

    def descend(theta: np.ndarray, tolerance: float) -> Outcome:
        found = bfgs.minimize(evaluate, theta, layout.box, max(tolerance, 1e-7), max_steps)
        # The search compares differences, which must have no units.
        return found._replace(loss=np.log(found.loss))

    best = _best_of(descend, points)
    if starts is not None and starts > 1:
        best = search(descend, layout, best.theta, starts, seed)
    return best._replace(loss=np.exp(best.loss))
