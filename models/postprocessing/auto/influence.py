"""The training loss of a fitted `Auto`, and how much its forecast depends on each input."""

import itertools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from scorefit.fitting.problem.records import Problem
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.jit import quick_jit

from ..tabular.blocks import padded
from ..tabular.roles import Rows
from ..tabular.scorer import case_scores, of_rows
from .blend import MIDDLE, ONE_SD, quantiles_of

if TYPE_CHECKING:
    from .model import Auto

# About the most cases that are forecast with an input shuffled.
_SHUFFLED = 6000


def spans(model: "Auto") -> dict[Any, slice]:
    """Where each predictor lies in `Rows.others`."""
    ends = itertools.pairwise([0, *itertools.accumulate(width for _, width in model.widths)])
    return {name: slice(*pair) for (name, _), pair in zip(model.widths, ends, strict=True)}


@quick_jit
def _quantiles(packed: Packed) -> Array:
    model, inputs = at_working_precision(packed).value
    return quantiles_of(model.__forecast__(model.__features__(inputs)[0]))


@quick_jit
def _blended(packed: Packed) -> tuple[Array, Array]:
    """Each case's score, and three of its quantiles."""
    blend, score, y, quantiles = at_working_precision(packed).value
    some = blend.values(quantiles)[:, MIDDLE - ONE_SD : MIDDLE + ONE_SD + 1 : ONE_SD]
    return case_scores(blend, score, y, quantiles), some.clip(blend.lower, blend.upper)


def _shuffle(model: "Auto", rows: Rows, first: int, donors: Rows) -> None:
    """From row `first` on, each input in turn takes the donors' values for as many rows."""
    changes: list[list[tuple[str, Any]]] = [[("members", ...)]] * bool(model.members)
    changes += [[("station", ...)]] * (model.station is not None)
    changes += [[("others", span)] * (span.stop > span.start) for span in spans(model).values()]
    for change in changes[len(changes) - len(model.cycles) :]:
        change.append(("time", ...))
    for change, start in zip(
        changes, itertools.count(first, size := len(donors.station)), strict=False
    ):
        for field, span in change:
            getattr(rows, field)[start : start + size, span] = getattr(donors, field)[:, span]


def assess(problem: Problem, index: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss on some cases, and the fields `influence` and `variances` of the model."""
    model, record, rng = problem.model, problem.record, np.random.default_rng(problem.seed)
    count = len(model._input_names())
    size = min(len(index), 1000, max(50, _SHUFFLED // max(count, 1)))
    sample, donors = rng.permutation(len(index))[:size], rng.choice(index, size)
    # All go through one program: the cases as they are, and then the sample once for each input.
    order = padded(np.append(index, np.tile(index[sample], count)))
    rows, others = (
        jax.tree.map(lambda part, at=at: part[at], record.inputs[0]) for at in (order, donors)
    )
    _shuffle(model, rows, len(index), others)
    table = model.recipe.table(rows)

    def share(name: str) -> np.ndarray:
        each = model.candidates[name]
        return model.weights[name] * np.asarray(_quantiles(Packed((each, each.__encode__(table)))))

    mean: Any = sum(in_threads(share, [name for name, weight in model.weights.items() if weight]))
    score = of_rows(problem.score, len(record.y), order)
    scores, some = jax.device_get(_blended(Packed((model.blend, score, record.y[order], mean))))
    loss = np.average(scores[: len(index)], weights=record.known_weights()[index])

    def moves(values: np.ndarray) -> np.ndarray:
        shuffled = values[len(index) : len(index) + count * size]
        return shuffled.reshape(count, size, values.shape[1]) - values[sample]

    # Two independent draws differ by twice their variance.
    each = np.mean(moves(mean[:, [MIDDLE]]) ** 2, (1, 2))[count - len(model.widths) :] / 2
    widths = np.array([width for _, width in model.widths], int)
    return loss, np.abs(moves(some)).mean((1, 2)), np.repeat(each / np.maximum(widths, 1), widths)
