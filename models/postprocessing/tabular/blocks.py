"""Solvers that hold out blocks of the cases in turn, to stop training or to tune it."""

import abc
import dataclasses
from typing import Any, Self

import jax
import numpy as np

from scorefit.fitting.problem.objective import is_whole_series, score_name
from scorefit.fitting.problem.records import Record
from scorefit.fitting.solvers import Descent, Problem, Solution, Solver, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.lengths import lengthened, standard_length

from .roles import Rows

BLOCKS = 5


def assign_blocks(scored: np.ndarray, seed: int, rows: Rows | None = None) -> np.ndarray:
    """A block for each case, and −1 for those that are not scored.

    Cases near in time have related errors, so blocks are spans of time if there is one. An
    ensemble's archive is taken to be in order of time at each station. Other tables are often
    sorted by a predictor, and are split at random.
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
    blocks[index] = np.unique((rank * BLOCKS).astype(int), return_inverse=True)[1]
    return blocks if blocks.max() else assign_blocks(scored, seed)


def blocks_of(problem: Problem, rows: Rows) -> np.ndarray:
    """The blocks of the cases that have an observation and, if there is an ensemble, a member."""
    scored = problem.record.observed()
    if rows.members is not None:
        scored &= ~np.isnan(rows.members).all(1)
    return assign_blocks(scored, problem.seed, rows)


def padded(index: np.ndarray) -> np.ndarray:
    """The index with its last entry repeated, so that similar lengths share a compilation."""
    return lengthened(index, standard_length(len(index)))


def padded_cases(record: Record, index: np.ndarray) -> Record:
    """Some cases, `padded` with more of weight 0."""
    rows = padded(index)
    weights = np.pad(record.known_weights()[index], (0, len(rows) - len(index)))
    return Record(jax.tree.map(lambda part: part[rows], record.inputs), record.y[rows], weights)


@dataclasses.dataclass(frozen=True)
class OwnSolver(Solver):
    """The solver of a model that no optimiser can train."""

    @property
    def keeps_form(self) -> bool:
        return False

    def adapted(self, descent: Descent) -> Self:
        if descent.optimizer or descent.batch_size or descent.validation:
            raise ValueError(
                "this model has a method of its own, which takes no optimizer, batch_size or "
                "validation"
            )
        return self


@dataclasses.dataclass(frozen=True)
class HeldOutSolver(OwnSolver):
    """Splits the cases into blocks for cross-validation before it fits them."""

    def solve(self, problem: Problem) -> Solution:
        if is_whole_series(problem.score):
            raise ValueError(
                f"this {type(problem.model).__name__} needs a score of each case, such as crps, "
                f"unlike {score_name(problem.score)}"
            )
        if (problem.starts or 1) > 1:
            raise ValueError(f"this {type(problem.model).__name__} is fitted from one start only")
        # A trial may give an infinite score, and is then passed over.
        with np.errstate(all="ignore"):
            return self.on_blocks(problem, self.blocks(problem))

    def blocks(self, problem: Problem) -> np.ndarray:
        """As `assign_blocks` gives them. By default, the model's inputs are `Rows`."""
        return blocks_of(problem, problem.record.inputs)

    @abc.abstractmethod
    def on_blocks(self, problem: Problem, blocks: np.ndarray) -> Solution:
        """Fit the cases that have a block."""


@dataclasses.dataclass(frozen=True)
class CandidateSolver(HeldOutSolver):
    """Can also forecast each block from the others, as `Auto` asks of its candidates."""

    def on_blocks(self, problem: Problem, blocks: np.ndarray) -> Solution:
        return self.cross_fit(problem, blocks)[0]

    @abc.abstractmethod
    def cross_fit(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        """Fit the model, and forecast each block from the others.

        Returns:
            The solution; a function from outputs to a forecast; and the held-out outputs, of
            shape (output, case).
        """
