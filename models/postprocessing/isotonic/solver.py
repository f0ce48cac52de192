"""Fit `Isotonic`, and work out its training loss."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from scorefit.fitting.problem.objective import as_pytree, is_whole_series
from scorefit.fitting.solvers import Problem, Solution, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import compiled
from scorefit.runtime.lengths import standard_length

from ..tabular.blocks import OwnSolver
from .estimation import estimate

_VALUES_AT_ONCE = 2**20


@dataclasses.dataclass(frozen=True)
class PoolAdjacentViolators(OwnSolver):
    """One isotonic regression for each threshold. The result is the same for every score."""

    def solve(self, problem: Problem) -> Solution:
        model: Any = problem.model
        record = problem.record
        rows = np.flatnonzero(record.observed() & ~np.isnan(record.inputs))
        if not len(rows):
            raise Unfit("there is no case to fit to: none has a forecast", outcome.NO_CASES)
        columns = record.inputs, record.y, record.known_weights()
        x, y, weights = (np.asarray(each, float)[rows] for each in columns)
        samples = [np.arange(len(rows))]
        if model.subsamples:
            rng, size = np.random.default_rng(problem.seed), max(1, round(model.share * len(rows)))
            samples = [rng.choice(len(rows), size, replace=False) for _ in range(model.subsamples)]
        table, binned = estimate(x, y, weights, samples)
        model = replace(model, **table._asdict(), binned=np.asarray(binned))
        status = outcome.TRAINED if model.subsamples else outcome.CONVERGED
        if is_whole_series(problem.score):
            return Solution(model, status)
        loss = np.average(_scores(model, problem, rows), weights=weights)
        return Solution(model, status, loss=loss, cases=len(rows))


def _scores(model: Any, problem: Problem, rows: np.ndarray) -> np.ndarray:
    """In blocks, since all the forecasts together may take gigabytes."""
    record = problem.record
    size = standard_length(min(len(rows), _VALUES_AT_ONCE // model.steps.shape[1]), 1)

    def block(index: np.ndarray) -> np.ndarray:
        def part(leaf: Any) -> Any:
            by_case = np.shape(leaf)[:1] == record.y.shape
            return np.asarray(leaf)[np.resize(index, size)] if by_case else leaf

        score, x, y = jax.tree.map(part, (as_pytree(problem.score), record.inputs, record.y))
        return np.asarray(_scored(score, model, x, y))[: len(index)]

    return np.concatenate([block(rows[i : i + size]) for i in range(0, len(rows), size)])


@compiled
def _scored(score: Any, model: Any, x: Array, y: Array) -> Array:
    return score(model.__forecast__(x), y).reshape(len(y), -1).mean(1)
