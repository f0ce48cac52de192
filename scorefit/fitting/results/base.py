"""What all results share."""

import abc
import dataclasses
import os
from typing import Any, Self

from scorefit.fitting.model import Model
from scorefit.fitting.saving import storage
from scorefit.fitting.solvers import outcome


class Result(abc.ABC):
    """What any way of fitting returns.

    A result has `params`, `loss`, `status`, `converged`, `cases`, `skipped`, `steps`, `score` and
    `predict` wherever they have a meaning. It always has `summary`, `save` and `metadata`, which
    takes anything that JSON can hold and is saved with it.
    """

    @abc.abstractmethod
    def summary(self) -> str:
        """The result as a table for people to read."""

    @property
    def converged(self) -> Any:
        """Whether `status` is `"converged"`: for a fit, that the gradient is negligible."""
        return self.status == outcome.CONVERGED  # type: ignore[attr-defined]

    @property
    def _one_model(self) -> Model:
        """One of the fitted models, which says what inputs all of them need."""
        return self.model  # type: ignore[attr-defined]

    def update(self, x: Any, y: Any = None) -> Self:
        """Take in new rows, for a rolling fit or a model that runs through time."""
        name = type(model := self._one_model).__name__
        if not model.sequential:
            raise ValueError(
                f"this fit of {name} has no state or window to move on; fit it again, or make it "
                "adaptive or rolling"
            )
        raise ValueError(
            f"this fit of {name} holds no dated state; that takes a single fit to rows with dates, "
            "saved by this version of scorefit or a later one, so fit it again"
        )

    def with_metadata(self, **items: Any) -> Self:
        """A copy with more entries in `metadata`."""
        return dataclasses.replace(self, metadata=self.metadata | items)  # type: ignore

    def save(self, path: str | os.PathLike) -> None:
        """Write the result as JSON. If that fails, a file that was there is left as it was."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return self.summary()
