"""Fit the candidates of `Auto` on the same blocks, weigh them, and see which inputs matter."""

import dataclasses
import functools
import itertools
import os
import time
from typing import Any

import jax
import numpy as np
from jax import Array

from scorefit.fitting import progress
from scorefit.fitting.problem.objective import score_name, underlying
from scorefit.fitting.problem.records import Record, standard_length
from scorefit.fitting.solvers import Problem, Solution, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import replace
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit
from scorefit.scores import crps, log_score

from ..tabular.blocks import BLOCKS, BlockSolver
from ..tabular.columns import refuse_observations
from ..tabular.roles import Rows
from ..tabular.scorer import case_scores, of_rows
from .blend import MIDDLE, Blend, best_blend, quantiles_of
from .features import power_for, rooted

# Of a network and of a set of trees, at an effort of 1.
_STEPS = 2500
# The most cases on which the weights are chosen, and the most that are forecast shuffled.
_JUDGED, _SHUFFLED = 30_000, 10_000
T0 = time.time()
def log(*a):
    if os.environ.get("AL"): print("   %.1f" % (time.time() - T0), *a, flush=True)


@dataclasses.dataclass(frozen=True)
class Search(BlockSolver):
    """The solver of `Auto`."""

    def blocks(self, problem: Problem, count: int = BLOCKS) -> np.ndarray:
        record = problem.record._replace(inputs=problem.record.inputs[0])
        return super().blocks(dataclasses.replace(problem, record=record), count)

    def crossed(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        model, record, index = problem.model, problem.record, np.flatnonzero(blocks >= 0)
        log("start")
        _refuse_observations(model, record.inputs[0], np.where(blocks >= 0, record.y, np.nan))
        power = model.recipe.power
        if not model.members and model.lower is not None and model.upper is None:
            power = power_for(record.y[index] - model.lower)
        rng = np.random.default_rng(problem.seed)
        judged = np.sort(rng.permutation(len(index))[:_JUDGED])
        judged = np.pad(judged, (0, standard_length(len(judged)) - len(judged)), mode="edge")
        attempt = functools.partial(_attempt, problem, rooted(record.y, model.lower, power), blocks, judged)
        names = sorted(model.candidates, key=lambda name: "network" not in name)
        with progress.bar():
            progress.expect(len(names) + 2)
            tried = dict(zip(names, in_threads(attempt, names), strict=True))
            failures = tuple((name, each) for name, each in tried.items() if isinstance(each, str))
            fitted = {name: each for name, each in tried.items() if not isinstance(each, str)}
            if not fitted:
                raise Unfit(f"no candidate could be fitted; {failures[-1][0]}: {failures[-1][1]}")
            rows = index[judged]
            shares = record.known_weights()[rows] * (np.diff(judged, prepend=-1) > 0)
            score, held = of_rows(problem.score, len(record.y), rows), np.stack([q for _, q in fitted.values()])
            blend = Blend(model.lower, model.upper, np.float64(power), np.zeros(4))
            weights, blend, scores, best = best_blend(blend, score, held, record.y[rows], shares / shares.sum())
            if not np.isfinite(best):
                raise Unfit(f"{score_name(problem.score)} is not finite for any candidate")
            progress.advance()
            log("blend", blend.shape, power)
            model = replace(
                model,
                candidates={name: each for name, (each, _) in fitted.items()},
                weights=dict(zip(fitted, weights, strict=True)),
                scores=dict(zip(fitted, scores, strict=True)),
                blend=blend,
                held_out=np.float64(best),
                failures=failures,
            )
            loss, influence = _assessed(dataclasses.replace(problem, model=model), index, rng)
            progress.advance()
            log("assessed")
        found = Solution(replace(model, influence=influence), outcome.TRAINED, len(fitted), loss, len(index))
        return found, blend, np.tensordot(weights, held, 1)


def _spans(model: Any) -> dict[Any, slice]:
    ends = itertools.pairwise([0, *itertools.accumulate(width for _, width in model.widths)])
    return {name: slice(*pair) for (name, _), pair in zip(model.widths, ends, strict=True)}


def _refuse_observations(model: Any, rows: Rows, y: np.ndarray) -> None:
    columns = {name: rows.others[:, span] for name, span in _spans(model).items()}
    if len(model.members) == 1:
        columns[model.members[0]] = rows.members
    elif model.members:
        columns |= dict(zip(model.members, rows.members.T, strict=False))
    refuse_observations(columns, y)


@functools.partial(quick_jit, once=True)
def _quantiles(law: Packed, outputs: Array) -> Array:
    return quantiles_of(at_working_precision(law).value(outputs))


def _attempt(problem: Problem, y: np.ndarray, blocks: np.ndarray, judged: np.ndarray, name: str) -> Any:
    """A fitted candidate and its held-out quantiles, or else why there are none."""
    model, record = problem.model.candidates[name], problem.record
    # A score such as the Brier score would teach a candidate too little of the distribution.
    score = log_score if underlying(problem.score) is log_score else crps
    steps = problem.max_steps or max(100, round(_STEPS * problem.model.effort))
    own = Problem(model, Record(record.inputs[1][name], y, record.weights), score, problem.seed, None, steps)
    t = time.time()
    try:
        with progress.reporting(None):
            found, law, outputs = model.__solver__(score).crossed(own, blocks)
        quantiles = np.asarray(_quantiles(Packed(law), outputs[:, judged]))
        log(name, found.status, found.steps, "%.1f" % (time.time() - t))
        if not np.isfinite(quantiles).all():
            return "some of its forecasts are not finite"
        return found.model, quantiles
    except Exception as error:  # Whatever goes wrong with one, the others can still make a forecast.
        if os.environ.get("AL"): raise
        return str(error)[:300] or type(error).__name__
    finally:
        progress.advance()


@quick_jit
def _forecasts(packed: Packed) -> tuple[Array, Array]:
    """Each case's score, and some of its quantiles."""
    model, score, inputs, y = at_working_precision(packed).value
    quantiles = model._quantiles(model.__features__(inputs)[0])
    some = model.blend.values(quantiles)[:, MIDDLE - 6 : MIDDLE + 7 : 6]
    return case_scores(model.blend, score, y, quantiles), some.clip(model.lower, model.upper)


def _assessed(problem: Problem, index: np.ndarray, rng: np.random.Generator) -> tuple[float, Any]:
    """The training loss; and how far shuffling each input among the cases moves the quantiles."""
    model, record, count = problem.model, problem.record, len(problem.model._inputs())
    size = min(len(index), 1000, max(50, _SHUFFLED // max(count, 1)))
    sample, donors = rng.permutation(len(index))[:size], rng.choice(index, size)
    # All go through one program: the cases as they are, and then the sample once for each input.
    order = np.append(index, np.tile(index[sample], count))
    order = np.pad(order, (0, standard_length(len(order)) - len(order)), mode="edge")
    given = record.inputs[0]
    rows = jax.tree.map(lambda part: part[order], given)
    changes: list[list[tuple[str, Any]]] = [[("members", ...)]] * bool(model.members)
    changes += [[("station", ...)]] * (model.station is not None)
    changes += [[("others", span)] for span in _spans(model).values()]
    for change in changes[len(changes) - len(model.cycles) :]:
        change.append(("time", ...))
    for i, change in enumerate(changes):
        first = len(index) + i * size
        for field, span in change:
            getattr(rows, field)[first : first + size, span] = getattr(given, field)[donors, span]
    inputs, score = (rows, model._for_candidates(rows)), of_rows(problem.score, len(record.y), order)
    scores, quantiles = jax.device_get(_forecasts(Packed((model, score, inputs, record.y[order]))))
    shuffled = quantiles[len(index) : len(index) + count * size].reshape(count, size, -1)
    loss = np.average(scores[: len(index)], weights=record.known_weights()[index])
    return loss, np.abs(shuffled - quantiles[sample]).mean((1, 2))
