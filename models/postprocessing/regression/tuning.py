"""Fit a regression that has smooths, random effects or penalties to choose."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from scorefit.fitting.problem.records import Problem, standard_length
from scorefit.fitting.solvers import Solution, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit

from ..tabular.blocks import BLOCKS, BlockSolver, deal
from ..tabular.roles import Rows
from ..tabular.scorer import Scorer
from .penalised import Descent, Penalties, choose_lasso
from .smoothing import Smoothing
from .smooths import FREE
from .system import Columns, System

_MOST_VALUES = 2 * 10**8


class _Term(NamedTuple):
    """A random term, and where its effects lie among the coefficients."""

    part: int
    factor: int
    codes: np.ndarray
    mean: float
    multiplier: np.ndarray
    places: np.ndarray


@functools.partial(quick_jit, once=True)
def _started(packed: Packed, inputs: Any, y: Any, weights: Any) -> Packed:
    model = at_working_precision(packed).value
    return Packed(model.start(model.__features__(inputs)[0], y, weights))


@dataclasses.dataclass(frozen=True)
class Tuning(BlockSolver):
    """Newton's method on the host, which chooses the strengths of the penalties as it goes."""

    def blocks(self, problem: Problem, count: int = BLOCKS) -> np.ndarray:
        scored = problem.record.observed() & ~np.isnan(problem.record.inputs).any(1)
        rows = Rows(problem.model.members or None, None, np.zeros(len(scored)))
        return deal(scored, count, problem.seed, rows)

    def _solved(self, problem: Problem, blocks: np.ndarray) -> Solution:
        return _Fit(problem, blocks).solution

    def crossed(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        fit = _Fit(problem, blocks)
        return fit.solution, problem.model._law(), fit.held_out()


class _Fit:
    def __init__(self, problem: Problem, blocks: np.ndarray) -> None:
        record, index = problem.record, np.flatnonzero(blocks >= 0)
        self.blocks, count = blocks[index], len(index)
        scorer = Scorer(problem.model._law(), problem, index)
        rows, weights = index[scorer.padded], np.zeros(standard_length(count))
        weights[:count] = scorer.shares * count
        begun = _started(Packed(problem.model), record.inputs[rows], record.y[rows], weights)
        self.model = model = replace(jax.device_get(begun).value, **dict.fromkeys(problem.model.chosen, 0.0))
        columns, penalties, theta, plain = self._laid_out(record.inputs[index], scorer.shares)
        scorer.checked(columns.predictors(theta))
        strengths = np.zeros(penalties.block.max(initial=0) + 1)
        descent = Descent(columns, scorer, penalties, weights[:count], theta, strengths)
        most, lasso = problem.max_steps or 300, model.lasso
        if "lasso" in model.chosen and plain.any():
            # While the smoothness is chosen, a ridge stands in for the lasso.
            if not plain[penalties.block > 0].all():
                descent.run(1e-5, most, tune=True)
            if "ridge" not in model.chosen:
                descent.penalties = penalties._replace(block=penalties.block * ~plain)
            lasso = choose_lasso(descent, plain, self.blocks)
            descent = descent.with_lasso(lasso * count * plain)
            converged = descent.run(1e-11, most)
        else:
            converged = descent.run(1e-11, most, tune=True)
        self.descent, self.model = descent, replace(model, lasso=np.float64(lasso))
        ending = outcome.OUT_OF_STEPS if descent.steps >= most else outcome.STALLED
        fitted = self._fitted(plain)
        loss = (
            scorer(columns.predictors(descent.theta) + self.shift[:, None]).scores @ scorer.shares
        )
        status = outcome.CONVERGED if converged else ending
        self.solution = Solution(fitted, status, descent.steps, loss, count)

    def _laid_out(self, inputs: np.ndarray, shares: np.ndarray) -> Any:
        """The columns, the penalties, the start, and which coefficients are of plain terms."""
        model, design, count = self.model, self.model.design, len(inputs)
        parts, random = model._split(inputs)
        sizes = {term[1]: len(design.levels[term[1]]) for term in design.random}
        main = max(sizes, key=sizes.__getitem__, default=None)
        if count * sum(sizes[term[1]] for term in design.random if term[1] != main) > _MOST_VALUES:
            raise ValueError(
                "the random effects of all factors but the largest may have at most "
                f"{_MOST_VALUES:,} rows × levels; leave one out, or merge its levels"
            )
        self.terms = []
        for (part, factor, _, product), (values, codes) in zip(design.random, random, strict=True):
            beside = any(each[:2] == (part, factor) and not each[3] for each in design.random)
            mean = shares @ values if product and beside else 0.0
            # A refit may meet levels that the model has no place for.
            multiplier = (values - mean) * (codes >= 0)
            self.terms.append(_Term(part, factor, codes.astype(int), mean, multiplier, np.zeros(0)))
        dense, theta, bases, labels, weight = [], [], [], [], []
        for i, (x, _) in enumerate(parts):
            own = [(i, label) for label in design.blocks[i]]
            shrunk = bool(model.chosen or model.ridge or model.lasso)
            free = [label == FREE or not (label or shrunk) for _, label in own]
            unit = _independent(x - model.centres[i], np.diag(model.bases[i]), free)
            bases.append(np.diag(unit))
            dense.append([(x - model.centres[i]) * unit])
            theta.append(model.coefficients[i])
            weight.append(
                np.where([label not in ("", FREE) for _, label in own], unit**2, unit != 0)
            )
            labels += own
            for t, term in enumerate(self.terms):
                if term.part == i and term.factor != main:
                    levels = np.arange(sizes[term.factor])
                    dense[i].append((term.codes[:, None] == levels) * term.multiplier[:, None])
                    self.terms[t] = term._replace(places=len(labels) + levels)
                    labels += [(i, t)] * len(levels)
                    theta.append(0.0 * levels)
                    weight.append(1.0 + 0 * levels)
        own = [t for t, term in enumerate(self.terms) if term.factor == main]
        levels = np.arange(sizes.get(main, 1))
        for place, t in enumerate(own):
            self.terms[t] = self.terms[t]._replace(places=len(labels) + place + len(own) * levels)
        labels += [(self.terms[t].part, t) for t in own] * len(levels)
        spare = np.zeros(len(own) * len(levels))
        columns = Columns(
            [np.hstack(each) for each in dense],
            np.array([offset for _, offset in parts]),
            np.maximum(self.terms[own[0]].codes, 0) if own else np.zeros(count, int),
            len(levels),
            [(self.terms[t].part, self.terms[t].multiplier) for t in own],
        )
        plain = np.array([label == "" for _, label in labels], bool)
        tuned = [
            key
            for key in dict.fromkeys(labels)
            if key[1] != FREE and (key[1] != "" or model.chosen)
        ]
        numbers = {key: number for number, key in enumerate(tuned, 1)}
        block = np.array([numbers.get(key, 0) for key in labels], int)
        weights = np.concatenate([*weight, spare + 1])
        penalties = Penalties(
            np.array([part for part, _ in labels], int),
            block,
            weights,
            model.ridge * count * plain,
            model.lasso * count * plain,
        )
        if np.sum((block == 0) & (weights > 0) & ~(plain & shrunk)) >= count:
            raise Unfit("the formula has more free coefficients than cases", outcome.TOO_FEW_CASES)
        self.model = replace(model, bases=tuple(bases))
        return columns, penalties, np.concatenate([*theta, spare]), plain

    def _fitted(self, plain: np.ndarray) -> Any:
        model, descent, columns = self.model, self.descent, self.descent.columns
        here, theta = descent.at(descent.theta), descent.theta
        curvature = descent.curvature(here)
        hessian = columns.hessian(curvature * descent.weights)
        # What the lasso has set to 0 is as good as absent.
        absent = (descent.penalties.lasso > 0) & (theta == 0) | (hessian.diagonal() == 0)
        system = System(hessian, descent.ridge + 1e12 * absent * hessian.diagonal())
        freedom = descent.freedom(system) * ~absent
        dispersion, intercepts = descent.dispersion(here, curvature, freedom), model._intercepts()

        # Each case's predictors as they would be without it, by one step of Newton's method.
        reach = descent.weights * [system.leverage(columns, i) for i in range(len(curvature))]
        kept = np.maximum(1 - reach * np.einsum("iic->ic", curvature), 1e-3)
        alone = columns.predictors(theta) + reach * here.gradient / kept
        spreads = [i for i in range(1, len(intercepts)) if intercepts[i]]
        shifted = spreads if descent.penalties.block.any() else []
        self.shift = descent.scorer.calibration(alone, shifted)[0]
        self.wider, newcomers = {}, []
        for term in self.terms:
            table = np.zeros((len(term.places) + 1, len(intercepts)))
            if term.factor not in self.wider:
                without = columns.predictors(theta) + self.shift[:, None]
                for each in (each for each in self.terms if each.factor == term.factor):
                    without[each.part] -= theta[each.places][each.codes] * each.multiplier
                self.wider[term.factor] = descent.scorer.calibration(without, spreads)[0]
                table[np.setdiff1d(np.arange(len(table)), term.codes)] = self.wider[term.factor]
            newcomers.append(table)

        coefficients, covariances, own = [], [], []
        for i, basis in enumerate(model.bases):
            span = slice(columns.spans[i].start, columns.spans[i].start + len(basis))
            coefficients.append(theta[span].copy())
            if self.shift[i]:
                coefficients[i][0] += self.shift[i] / basis[0, 0]
            covariances.append(dispersion[i] * basis @ system.covariance[span, span] @ basis)
            own.append(freedom[span])
        smoothing = Smoothing(
            tuple(np.append(theta[term.places], 0.0) for term in self.terms),
            np.array([term.mean for term in self.terms]),
            np.sqrt([dispersion[t.part] / descent.ridge[t.places[0]] for t in self.terms]),
            tuple(newcomers),
            (*own, np.array([freedom[term.places].sum() for term in self.terms])),
            tuple(covariances),
        )
        ridge = descent.ridge[plain][:1].sum() / len(self.blocks)
        return replace(model, coefficients=tuple(coefficients), smoothing=smoothing, ridge=ridge)

    def held_out(self) -> np.ndarray:
        """Each case's predictors from a fit to the other blocks, with the same strengths."""
        found = np.zeros_like(self.descent.columns.offsets)
        codes = {term.factor: term.codes for term in self.terms}
        for block in range(self.blocks.max() + 1):
            fold = self.descent.without(left := self.blocks == block)
            fold.run(1e-6, 20)
            predictors = fold.columns.predictors(fold.theta) + self.shift[:, None]
            for factor, wider in self.wider.items():
                predictors += wider[:, None] * ~np.isin(codes[factor], codes[factor][~left])
            found[:, left] = predictors[:, left]
        return found


def _independent(x: np.ndarray, units: np.ndarray, free: list[bool]) -> np.ndarray:
    """The units, with 0 for each column without a penalty that earlier such columns explain."""
    units, index = units.copy(), np.flatnonzero(np.array(free, bool) & (units != 0))
    if len(index):
        columns = x[:, index] / np.linalg.norm(x[:, index], axis=0)
        left = np.abs(np.diag(np.linalg.qr(columns, "r")))
        units[index[: len(left)][left < 1e-6]] = 0.0
    return units
