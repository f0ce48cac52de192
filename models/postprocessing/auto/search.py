"""Fit the candidates of `Auto` on the same blocks, and weigh them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from scorefit.fitting import progress
from scorefit.fitting.problem.objective import score_name, underlying
from scorefit.fitting.problem.records import Record
from scorefit.fitting.solvers import Problem, Solution, outcome
from scorefit.fitting.solvers.base import Unfit
from scorefit.runtime.arrays import replace
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit
from scorefit.scores import crps, log_score

from ..tabular.blocks import HeldOutSolver, blocks_of, padded
from ..tabular.columns import refuse_observations
from ..tabular.scorer import of_rows
from .blend import Blend, best_blend, quantiles_of
from .candidates import most_steps
from .features import power_for, rooted
from .influence import assess, spans

# The most cases on which the weights are chosen.
_JUDGED = 30_000


class _Tried(NamedTuple):
    model: Any
    quantiles: np.ndarray


@dataclasses.dataclass(frozen=True)
class Search(HeldOutSolver):
    """Cross-validates every candidate of `Auto`, and then finds the weights that combine them."""

    def blocks(self, problem: Problem) -> np.ndarray:
        return blocks_of(problem, problem.record.inputs[0])

    def on_blocks(self, problem: Problem, blocks: np.ndarray) -> Solution:
        model, record, index = problem.model, problem.record, np.flatnonzero(blocks >= 0)
        _refuse_observations(problem, np.where(blocks >= 0, record.y, np.nan))
        power = model.recipe.power
        if not model.members and model.lower is not None and model.upper is None:
            power = power_for(record.y[index] - model.lower)
        judged = np.sort(np.random.default_rng(problem.seed).permutation(len(index))[:_JUDGED])
        judged = padded(judged)
        attempt = functools.partial(_attempt, problem, power, blocks, judged)
        # The slowest go first, so that no core waits at the end.
        names = sorted(
            model.candidates, key=lambda name: ("net" not in name, "trees" not in name, name)
        )
        with progress.bar():
            progress.expect(len(names) + 2)
            tried = dict(zip(names, in_threads(attempt, names), strict=True))
            model = _weighed(problem, power, tried, index[judged])
            progress.advance()
            loss, influence, variances = assess(dataclasses.replace(problem, model=model), index)
            progress.advance()
        model = replace(model, influence=influence, variances=variances)
        return Solution(model, outcome.TRAINED, len(model.weights), loss, len(index))


def _refuse_observations(problem: Problem, y: np.ndarray) -> None:
    model, rows = problem.model, problem.record.inputs[0]
    columns = {
        name: rows.others[:, span] for name, span in spans(model).items() if span.stop > span.start
    }
    if model.members:
        apart = len(model.members) == rows.members.shape[1]
        columns |= (
            dict(zip(model.members, rows.members.T, strict=True))
            if apart
            else {model.members[0]: rows.members}
        )
    refuse_observations(columns, y, any_units=True)


@functools.partial(quick_jit, kind="once")
def _quantiles(law: Packed, outputs: Array) -> Array:
    return quantiles_of(at_working_precision(law).value(outputs))


def _attempt(
    problem: Problem, power: float, blocks: np.ndarray, judged: np.ndarray, name: str
) -> _Tried | str:
    """A fitted candidate and its held-out quantiles, or else why there are none."""
    auto, record = problem.model, problem.record
    model, y = auto.candidates[name], rooted(record.y, auto.lower, power)
    # A score such as the Brier score would teach a candidate too little of the distribution.
    score = log_score if underlying(problem.score) is log_score else crps
    steps = problem.max_steps or most_steps(model, int(np.sum(blocks >= 0)), auto.effort)
    own = Problem(
        model, Record(record.inputs[1][name], y, record.weights), score, problem.seed, None, steps
    )
    try:
        with progress.reporting(None):
            found, law, outputs = model.__solver__(score).cross_fit(own, blocks)
        quantiles = np.asarray(_quantiles(Packed(law), outputs[:, judged]))
    except Exception as error:  # Whatever is wrong with one, the others can still forecast.
        return str(error)[:300] or type(error).__name__
    finally:
        progress.advance()
    if not np.isfinite(quantiles).all():
        return "some of its forecasts are not finite"
    return _Tried(found.model, quantiles)


def _weighed(problem: Problem, power: float, tried: dict[str, Any], rows: np.ndarray) -> Any:
    """The model with its candidates and their weights. `rows` may repeat the last, as padding."""
    model, record = problem.model, problem.record
    failures = tuple((name, each) for name, each in tried.items() if isinstance(each, str))
    if not (fitted := {name: each for name, each in tried.items() if isinstance(each, _Tried)}):
        raise Unfit(f"no candidate could be fitted, as {failures[-1][1]}")
    shares = record.known_weights()[rows] * (np.diff(rows, prepend=-1) > 0)
    weights, blend, scores, best = best_blend(
        Blend(model.lower, model.upper, np.float64(power), np.zeros(4)),
        of_rows(problem.score, len(record.y), rows),
        np.stack([each.quantiles for each in fitted.values()]),
        record.y[rows],
        shares / shares.sum(),
    )
    if not np.isfinite(best):
        raise Unfit(f"{score_name(problem.score)} is not finite for any candidate")
    return replace(
        model,
        candidates={name: each.model for name, each in fitted.items()},
        weights=dict(zip(fitted, weights, strict=True)),
        scores=dict(zip(fitted, scores, strict=True)),
        blend=blend,
        held_out=np.float64(best),
        failures=failures,
    )
