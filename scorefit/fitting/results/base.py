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

    A result has `params`, `loss`, `status`, `cases`, `skipped`, `steps`, `score` and `predict`
    wherever they have a meaning, and always `metadata`: anything that JSON can hold, saved with it.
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

    def with_metadata(self, **items: Any) -> Self:
        """A copy with more entries in `metadata`."""
        return dataclasses.replace(self, metadata=self.metadata | items)  # type: ignore

    def save(self, path: str | os.PathLike) -> None:
        """Write the result as JSON. If that fails, a file that was there is left as it was."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return self.summary()
