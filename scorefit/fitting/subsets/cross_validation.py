"""Cross-validation by blocks of neighbouring cases."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.fit import fit
from scorefit.fitting.model import Model, as_model, padded_alike, with_rows_of
from scorefit.fitting.problem.batch import model_at
from scorefit.fitting.problem.objective import as_loss, is_whole_series
from scorefit.fitting.problem.records import bind
from scorefit.fitting.results.base import Result
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.results.tables import range_table, tally
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import require
from scorefit.fitting.subsets.labels import as_column
from scorefit.runtime.arrays import Data, whole_number
from scorefit.runtime.compiled import double_precision
from scorefit.scores import crps
from scorefit.scores.rule import Score


def _of_each_fit(name: str) -> Any:
    return property(lambda self: np.array([getattr(fit, name) for fit in self.fits]))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result, Storable):
    """What `cross_validate` returns: forecasts fitted without their own block, and their scores.

    Attributes:
        loss: The weighted mean score of all cases.
        block_losses: That of each block.
        scores: Each case's score, and NaN where it has none; None for a score of a whole series.
        block: The index of each case's block.
        forecast: Each case's forecast.
        fits: For each block, the fit that left it out.
        params, status, cases, skipped, steps: Those of the fits, with a value for each block.
    """

    loss: float
    block_losses: np.ndarray
    scores: np.ndarray | None
    block: np.ndarray
    forecast: Any
    fits: list[FitResult]
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)

    status, cases, skipped, steps = map(_of_each_fit, ("status", "cases", "skipped", "steps"))

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The parameters of each block's fit."""
        return {k: np.array([fit.params[k] for fit in self.fits]) for k in self.fits[0].params}

    @property
    def score(self) -> str:
        """The name of the score."""
        return self.fits[0].score

    def summary(self) -> str:
        name, values = type(self.fits[0].model).__name__, {"held-out": self.block_losses}
        title = f"{name} cross-validated by {self.score}: held-out mean {self.loss:.7g}"
        table = range_table(values | self.params, np.arange(len(self.fits)))
        return "\n".join([title, tally(self.status, "blocks"), *table])

    def _check(self) -> None:
        sound = all(isinstance(fit, FitResult) for fit in self.fits)
        require(sound and self.block_losses.shape == (len(self.fits),), "fits is not valid")


def _numbered(labels: Any, name: str, x: Any, rows: int) -> np.ndarray:
    """Each row's place among the sorted labels."""
    import pandas as pd

    places = pd.factorize(as_column(labels, name, x, rows), sort=True)[0]
    if places.min() < 0:
        raise ValueError(f"{name} has no label for row {places.argmin()}")
    return places


def _assign(blocks: Any, by: Any, x: Any, scored: np.ndarray) -> np.ndarray:
    if isinstance(blocks, int | np.integer):
        group = np.arange(len(scored)) if by is None else _numbered(by, "by", x, len(scored))
        used = np.bincount(group, scored) > 0
        if not 2 <= blocks <= used.sum():
            kind = "cases" if by is None else "groups"
            raise ValueError(f"blocks must be from 2 to the {used.sum()} {kind}, but got {blocks}")
        rank = np.maximum(np.cumsum(used) - 1, 0)[group]
        return rank * blocks // used.sum() if by is None else rank % blocks
    if np.ndim(blocks) == 0:
        raise ValueError(f"blocks must be a whole number or a label for each row, not {blocks!r}")
    if by is not None:
        raise ValueError("with by, blocks must be the number of blocks")
    if (block := _numbered(blocks, "blocks", x, len(scored))).max() == 0:
        raise ValueError("all cases are in one block, which leaves none to fit to")
    return block


def cross_validate(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    *,
    blocks: int | ArrayLike = 5,
    gap: int = 0,
    by: ArrayLike | None = None,
    **options: Any,
) -> CrossValidation:
    """Fit without each block of cases in turn, and score the forecasts of that block.

    Args:
        model: As for `fit`, and so are `x`, `y`, `score` and `weights`.
        blocks: How many equal runs of consecutive rows to make, or a label for each row, such as
            its year. Use labels when several rows share a date.
        gap: How many rows on either side of a block are also kept out of its fit, as neighbours
            in time have related errors.
        by: A label for each row, such as its basin. The labels are then dealt out to the blocks in
            their sorted order, so that the rows of each are held out together.
        **options: The other arguments of `fit`, such as `starts` and `seed`.
    """
    record = bind(as_model(model), x, y, weights)[1]
    count, weights = len(record.y), record.known_weights()
    block, gap = _assign(blocks, by, x, record.observed()), whole_number("gap", gap, 0)
    fits, forecasts, rows = [], [], np.arange(count)
    for held in range(block.max() + 1):
        before = np.r_[0, np.cumsum(block == held)]
        near = before[np.minimum(rows + gap + 1, count)] > before[np.maximum(rows - gap, 0)]
        fits.append(fit(model, x, y, score, weights * ~near, **options))
    # The size of a fitted model may set that of its forecasts, which must be of one shape to join.
    for held, stack in enumerate(padded_alike([model_at(each.model, None) for each in fits])):
        alike = dataclasses.replace(fits[held], model=model_at(stack, 0))
        forecasts.append(alike.predict(x)[np.flatnonzero(block == held)])

    order = np.argsort(np.argsort(block, kind="stable"))
    forecast = jax.tree.map(
        lambda *parts: np.concatenate(parts)[order] if np.ndim(parts[0]) else parts[0], *forecasts
    )
    score, shares = as_loss(score), [weights, *(weights * (block == i) for i in range(len(fits)))]
    with double_precision():
        if is_whole_series(score):
            scores, losses = None, [score(forecast, record.y, weights=part) for part in shares]
        else:
            each = np.asarray(score(forecast, record.y)).reshape(count, -1)
            known = (~np.isnan(each)).sum(1)
            scores = np.nansum(each, 1) / np.where(known, known, np.nan)
            losses = [_mean(scores, part * known) for part in shares]
    return CrossValidation(
        float(losses[0]), np.array(losses[1:]), scores, block, with_rows_of(x, forecast), fits
    )


def _mean(scores: np.ndarray, weights: np.ndarray) -> float:
    counted = (weights > 0) & ~np.isnan(scores)
    return np.average(scores[counted], weights=weights[counted]) if counted.any() else np.nan
