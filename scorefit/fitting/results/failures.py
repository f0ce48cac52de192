"""Say why a single fit failed, and where in the data."""

import jax
import numpy as np

from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.objective import is_whole_series, score_name
from scorefit.fitting.problem.records import Record
from scorefit.fitting.solvers import outcome
from scorefit.runtime.compiled import double_precision
from scorefit.scores.rule import Score


def raise_if_failed(status: str, record: Record, score: Score, batch: Batch | None) -> None:
    """Raise `ValueError` for a status that leaves no model."""
    if status == outcome.NO_CASES:
        if np.isnan(record.y).all():
            raise ValueError(f"there is no observation to fit to: all {len(record.y)} are missing")
        raise ValueError("there is no case to fit to: each has a missing value, or weight 0")
    if status == outcome.INFINITE_INPUT:
        for name, data in (("y", record.y), ("x", record.inputs)):
            for leaf in jax.tree.leaves(data):
                if len(found := np.argwhere(np.isinf(np.atleast_1d(leaf)))):
                    raise ValueError(
                        f"{name} is infinite at row {found[0, 0]}; mark a gap with NaN"
                    )
        raise ValueError("the model makes an infinite value from x")
    if status == outcome.NOT_FINITE:
        with double_precision():
            where = _where(record, batch) if batch else ""
        raise ValueError(
            f"{score_name(score)} is not finite at the start of the fit{where}. Check that the "
            "model can give that outcome, and that its starting values are valid"
        )


def _where(record: Record, batch: Batch) -> str:
    objective = batch.objective(0).value
    if is_whole_series(objective.score):
        return ": the observations are all the same" * (np.ptp(objective.y).item() == 0)
    scores = np.asarray(objective.case_scores(objective.forecast(batch.theta[0])))
    if not len(wrong := np.argwhere(~np.isfinite(scores))):
        return ""
    at = tuple(wrong[0])
    return f": it is {scores[at]} at row {at[0]}, where y is {record.y[at]}"
