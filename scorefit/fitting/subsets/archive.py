"""What a rolling fit keeps of its table and settings, to fit the windows that are to come."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np

from scorefit.fitting.model import Model
from scorefit.fitting.online.journal import OBSERVED, WEIGHTS, Journal
from scorefit.fitting.problem.records import Record
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_model, require
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.subsets.training_table import Subsets


def _inputs(inputs: Any) -> dict[str, np.ndarray]:
    return {f"input {i}": np.array(leaf) for i, leaf in enumerate(jax.tree.leaves(inputs), 1)}


def columns_of(record: Record) -> dict[str, np.ndarray]:
    """A record as the columns of a journal."""
    return _inputs(record.inputs) | {OBSERVED: record.y, WEIGHTS: record.known_weights()}


@dataclasses.dataclass(frozen=True, eq=False)
class Archive(Storable):
    """The latest rows of a rolling fit, as its model encodes them.

    Attributes:
        model: The model before any window was fitted, but bound to the first table.
        options: The arguments of `Settings`; None if they held an optimiser and were saved.
        outdated: Stored windows that end at this time or later lack some of the rows.
        updated: Whether rows have been added since the fit.
    """

    model: Model
    recent: Journal
    options: dict[str, Any] | None
    min_cases: int
    outdated: float = np.inf
    updated: bool = False

    def _for_saving(self) -> Self:
        is_code = self.options is not None and self.options.get("optimizer") is not None
        return dataclasses.replace(self, options=None) if is_code else self

    def _check(self) -> None:
        require({OBSERVED, WEIGHTS} < set(self.recent.columns), "its recent rows lack a column")
        Settings(**self.options or {})
        check_model(self.model, fitted=False)

    def holds(self, issued: np.ndarray, window: float) -> np.ndarray:
        """Whether all the rows of the windows that end at some times are kept."""
        last_dropped = self.recent.days[-1] if len(self.recent.days) else np.nan
        return ~(self.recent.day(issued - window) <= last_dropped)

    def table(self, inputs: Any, score: Any) -> Subsets:
        """The rows, ready to be fitted. Any encoded `inputs` show how theirs are nested."""
        if self.options is None:
            raise ValueError(
                "this fit used an optimizer, which is code and was not saved, so it can fit no "
                "more windows; fit it again"
            )
        columns = self.recent.columns
        leaves = [columns[name] for name in _inputs(inputs)]
        inputs = jax.tree.unflatten(jax.tree.structure(inputs), leaves)
        record = Record(inputs, columns[OBSERVED], columns[WEIGHTS])
        return Subsets.of_record(self.model, record, score, Settings(**self.options))
