"""Solvers that hold out blocks of the cases in turn, to stop training or to tune it."""

import abc
import dataclasses
from typing import Any, Self

import numpy as np

from scorefit.fitting.problem.objective import is_whole_series, score_name
from scorefit.fitting.solvers import Descent, Problem, Solution, Solver, outcome
from scorefit.fitting.solvers.base import Unfit

from .roles import Rows

BLOCKS = 5


def deal(scored: np.ndarray, count: int, seed: int, rows: Rows | None = None) -> np.ndarray:
    """A block for each case, and −1 for those that are not scored.

    Cases near in time have related errors, so blocks are spans of time if there is one. An
    ensemble's archive is taken to be in order of time at each station. Other tables are often
    sorted by a predictor, and are dealt out at random.
    """
    index, blocks = np.flatnonzero(scored), np.full(len(scored), -1)
    if not len(index):
        raise Unfit("there is no case to fit to: each has a missing value", outcome.NO_CASES)
    if len(index) < 2:
        raise Unfit("it takes at least 2 cases to fit this model", outcome.TOO_FEW_CASES)
    rank = np.random.default_rng(seed).permutation(len(index)) / len(index)
    if rows is not None and rows.time is not None:
        _, place, sizes = np.unique(rows.time[index], return_inverse=True, return_counts=True)
        rank = ((np.cumsum(sizes) - sizes / 2) / len(index))[place] if sizes[1:].any() else rank
    elif rows is not None and rows.members is not None:
        _, place, sizes = np.unique(rows.station[index], return_inverse=True, return_counts=True)
        order = np.argsort(np.argsort(place, kind="stable"))
        rank = (order - (np.cumsum(sizes) - sizes)[place] + rank) / sizes[place]
    blocks[index] = np.unique((rank * count).astype(int), return_inverse=True)[1]
    return blocks if blocks.max() else deal(scored, count, seed)


@dataclasses.dataclass(frozen=True)
class OwnSolver(Solver):
    """The solver of a model that no optimiser can train."""

    def adapted(self, descent: Descent) -> Self:
        if descent.optimizer or descent.batch_size or descent.validation:
            raise ValueError(
                "this model has a method of its own, which takes no optimizer, batch_size or "
                "validation"
            )
        return self


@dataclasses.dataclass(frozen=True)
class BlockSolver(OwnSolver):
    """Fits a model, and forecasts each block of the cases from the others on the way."""

    def solve(self, problem: Problem) -> Solution:
        if is_whole_series(problem.score):
            raise ValueError(
                f"this {type(problem.model).__name__} needs a score of each case, such as crps, "
                f"unlike {score_name(problem.score)}"
            )
        return self._solved(problem, self.blocks(problem))

    def _solved(self, problem: Problem, blocks: np.ndarray) -> Solution:
        return self.crossed(problem, blocks)[0]

    def blocks(self, problem: Problem, count: int = BLOCKS) -> np.ndarray:
        """The blocks to use unless others are given. By default, the inputs are `Rows`."""
        rows, scored = problem.record.inputs, problem.record.observed()
        if rows.members is not None:
            scored &= ~np.isnan(rows.members).all(1)
        return deal(scored, count, problem.seed, rows)

    @abc.abstractmethod
    def crossed(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        """The solution; and a function and its outputs, which give the held-out forecasts."""
