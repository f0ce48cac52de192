"""Fit a regression that has smooths, random effects or penalties to choose."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from scorefit.fitting.problem.records import Problem
from scorefit.fitting.solvers import Solution, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit

from ..tabular.blocks import CandidateSolver, assign_blocks, padded_cases
from ..tabular.roles import Rows
from ..tabular.scorer import Scorer
from .layout import lay_out
from .penalised import Penalised, choose_lasso
from .smoothing import Smoothing
from .system import System

_TOLERANCE = 1e-11


@dataclasses.dataclass(frozen=True)
class Tuning(CandidateSolver):
    """Newton's method on the host, which chooses the strengths of the penalties as it goes."""

    def blocks(self, problem: Problem) -> np.ndarray:
        scored = problem.record.observed() & ~np.isnan(problem.record.inputs).any(1)
        rows = Rows(problem.model.members or None, None, np.zeros(len(scored)))
        return assign_blocks(scored, problem.seed, rows)

    def on_blocks(self, problem: Problem, blocks: np.ndarray) -> Solution:
        return _Fit(problem, blocks).solution()[0]

    def cross_fit(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        fit = _Fit(problem, blocks)
        held = fit.strengthen_by_blocks()
        solution, shift, wider = fit.solution()
        for factor, codes in {term.factor: term.codes for term in fit.layout.terms}.items():
            for left in fit.left_out:
                held += wider[factor][:, None] * (left & ~np.isin(codes, codes[~left]))
        return solution, problem.model._law(), held + shift[:, None]


@functools.partial(quick_jit, kind="once")
def _started(packed: Packed, inputs: Any, y: Any, weights: Any) -> Packed:
    model = at_working_precision(packed).value
    return Packed(model.start(model.__features__(inputs)[0], y, weights))


class _Fit:
    """Fits a regression when it is made, and keeps the point that it reached in `state`."""

    def __init__(self, problem: Problem, blocks: np.ndarray) -> None:
        record, index = problem.record, np.flatnonzero(blocks >= 0)
        self.left_out = blocks[index] == np.arange(blocks.max() + 1)[:, None]
        self.scorer = scorer = Scorer(problem.model._law(), problem, index)
        model = jax.device_get(_started(Packed(problem.model), *padded_cases(record, index))).value
        self.model = model = replace(model, **dict.fromkeys(model.chosen, 0.0))
        self.layout = layout = lay_out(model, record.inputs[index], scorer.shares)
        self.spreads = np.flatnonzero(model._intercepts()[1:]) + 1
        self.most, (_, block, weight, ridge, lasso) = problem.max_steps or 300, layout.penalties
        if np.count_nonzero(weight * (block + ridge + lasso == 0)) >= len(index):
            raise Unfit(
                "the formula has no fewer free coefficients than cases", outcome.TOO_FEW_CASES
            )
        scorer.checked(layout.columns.predictors(layout.start))
        weights, strengths = scorer.shares * len(index), np.zeros(block.max(initial=0) + 1)
        self.state = Penalised(
            layout.columns, scorer, layout.penalties, weights, layout.start, strengths
        )
        if by_lasso := "lasso" in model.chosen and layout.plain.any():
            self._choose_lasso()
        self.converged = self.state.run(_TOLERANCE, self.most, tune=not by_lasso)

    def _choose_lasso(self) -> None:
        plain, penalties = self.layout.plain, self.layout.penalties
        # While the smoothness is chosen, a ridge stands in for the lasso.
        if "ridge" in self.model.chosen or penalties.block[~plain].any():
            self.state.run(1e-5, self.most, tune=True)
        if "ridge" not in self.model.chosen:
            self.state.penalties = penalties._replace(block=penalties.block * ~plain)
        self.state, strength = choose_lasso(self.state, plain, self.left_out)
        self.model = replace(self.model, lasso=np.float64(strength))

    def _held_out(self, at: Penalised) -> tuple[float, np.ndarray]:
        """The mean score and the predictors, of each block from a fit to the others."""
        found = np.zeros_like(at.columns.offsets)
        for left in self.left_out:
            (fold := at.without(left)).run(1e-6, 20)
            found[:, left] = fold.columns.predictors(fold.theta)[:, left]
        shift = self.scorer.calibration(found, self.spreads, steps=6)[0]
        return self.scorer.mean(found + shift[:, None]), found

    def strengthen_by_blocks(self) -> np.ndarray:
        """The held-out predictors, once the penalties are as strong as the blocks ask for.

        Their strengths were chosen as if cases were independent. Those of one day at many stations
        are not, and blocks of time show it.
        """
        best, held = self._held_out(self.state)
        random = np.zeros(len(self.state.strengths), bool)
        random[[self.state.penalties.block[term.places[0]] for term in self.layout.terms]] = True
        for group, factor in ((~random, 10), (random, 3)):
            for _ in range(3 * bool(group[1:].any())):
                strengths = self.state.strengths * factor**group
                stronger = dataclasses.replace(self.state, strengths=strengths)
                stronger.run(1e-9, self.most)
                if not (tried := self._held_out(stronger))[0] < best:
                    break
                self.state, (best, held) = stronger, tried
        return held

    def solution(self) -> tuple[Solution, np.ndarray, dict[int, np.ndarray]]:
        """The solution, and what was added to each part: for all cases, and for new levels."""
        at, layout, terms = self.state, self.layout, self.layout.terms
        here, predictors = at.slopes(at.theta), at.columns.predictors(at.theta)
        curvature = at.curvature(here)
        hessian = at.columns.hessian(curvature * at.weights)
        # What the lasso has set to 0 is as good as absent.
        absent = ((at.penalties.lasso > 0) & (at.theta == 0)) | (hessian.diagonal() == 0)
        system = System(hessian, at.ridge + 1e12 * absent * hessian.diagonal())
        freedom = at.freedom(system) * ~absent
        dispersion, shift = at.dispersion(here, curvature, freedom), np.zeros(len(predictors))
        if at.penalties.block.any():
            # With a leverage h, a case's error is too small by √(1 − h), and a new one's is
            # larger by √(1 + h). A step of Newton's method away from the case makes up for both.
            reach = at.weights * [system.leverage(at.columns, i) for i in range(len(predictors))]
            h = np.minimum(reach * np.einsum("iic->ic", curvature), 0.999)
            away = 2 * reach * here.gradient / (1 - h + np.sqrt(1 - h**2))
            shift = self.scorer.calibration(predictors + away, self.spreads)[0]
        predictors += shift[:, None]
        wider, newcomers = self._for_new_levels(predictors)

        coefficients, covariances, own = [], [], []
        for i, units in enumerate(layout.units):
            span = at.columns.spans[i].start + np.arange(len(units))
            coefficients.append(at.theta[span])
            coefficients[i][:1] += shift[i] and shift[i] / units[0]
            covariance = system.covariance[np.ix_(span, span)]
            covariances.append(dispersion[i] * np.outer(units, units) * covariance)
            own.append(freedom[span])
        smoothing = Smoothing(
            effects=tuple(np.append(at.theta[term.places], 0.0) for term in terms),
            means=np.array([term.mean for term in terms]),
            spreads=np.sqrt([dispersion[term.part] / at.ridge[term.places[0]] for term in terms]),
            newcomers=newcomers,
            freedom=(*own, np.array([freedom[term.places].sum() for term in terms])),
            covariances=tuple(covariances),
        )
        model = replace(
            self.model,
            coefficients=tuple(coefficients),
            bases=tuple(map(np.diag, layout.units)),
            smoothing=smoothing,
            ridge=at.ridge[layout.plain].max(initial=0.0) / len(at.weights),
        )
        ending = outcome.OUT_OF_STEPS if at.steps >= self.most else outcome.STALLED
        status, loss = outcome.CONVERGED if self.converged else ending, self.scorer.mean(predictors)
        return Solution(model, status, at.steps, loss, len(at.weights)), shift, wider

    def _for_new_levels(self, predictors: np.ndarray) -> tuple[dict[int, np.ndarray], tuple]:
        """By factor, the spread that the cases would need without their effects; and its tables."""
        wider, tables = {}, []
        for term in self.layout.terms:
            tables.append(table := np.zeros((len(term.places) + 1, len(predictors))))
            if term.factor not in wider:
                without = predictors.copy()
                for each in (each for each in self.layout.terms if each.factor == term.factor):
                    effects = self.state.theta[each.places]
                    without[each.part] -= effects[each.codes] * each.multiplier
                wider[term.factor] = self.scorer.calibration(without, self.spreads)[0]
                table[np.setdiff1d(np.arange(len(table)), term.codes)] = wider[term.factor]
        return wider, tuple(tables)
