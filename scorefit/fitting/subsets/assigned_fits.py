"""What local and rolling results share: many fits, of which each station or row is given one."""

import dataclasses
from typing import Any

import numpy as np

from scorefit.fitting.model import Model
from scorefit.fitting.results.base import Result
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.results.tables import range_table, tally
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_columns, require


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assigned(Result, Storable):
    """Fits, and which of them each station or row uses.

    Attributes:
        fits: Every fit that was made, as from `fit_many`.
        chosen: The place in `fits` of the one in use, or −1 if there is none.
        fallback: Whether that is a pooled fit, in place of the station's own.
        status: How its own fit ended, in the words of `FitResult.status`.
        cases: How many cases its own fit had.
        skipped: How many more it would have had, but for a missing value.
        metadata: Anything that JSON can hold, saved with the result.
    """

    fits: FitResult
    chosen: np.ndarray
    fallback: np.ndarray
    status: np.ndarray
    cases: np.ndarray
    skipped: np.ndarray | None = None
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)

    def _in_use(self, values: np.ndarray) -> np.ndarray:
        picked = np.asarray(values, float)[self.chosen]
        picked[self.chosen < 0] = np.nan
        return picked

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The parameters of the fit in use."""
        return {name: self._in_use(values) for name, values in self.fits.params.items()}

    @property
    def loss(self) -> np.ndarray:
        """The mean training score of the fit in use."""
        return self._in_use(self.fits.loss)

    @property
    def steps(self) -> np.ndarray:
        """How many steps the fit in use took; 0 if there is none."""
        return np.where(self.chosen < 0, 0, self.fits.steps[self.chosen])

    @property
    def _one_model(self) -> Model:
        return self.fits._one_model

    @property
    def score(self) -> str:
        """The name of the score."""
        return self.fits.score

    def _check_choices(self, others: Any) -> None:
        """Check the tables that pick a fit. `others` are further places in `fits`."""
        check_columns(self, len(self.chosen), chosen="i", fallback="b", status="U", cases="iuf")
        places = np.append(self.chosen, others)
        sound = np.all((places >= -1) & (places < len(self.fits.loss)))
        require(sound, "it refers to a fit that it lacks")

    def _report(self, how: str, unit: str) -> str:
        title = f"{type(self.fits.model).__name__} fitted by {self.score} {how}"
        lines = [title, tally(self.status, unit)]
        if self.fallback.any():
            lines.append(f"{unit} that use a pooled fit: {self.fallback.sum():,}")
        if (self.chosen < 0).any():
            lines.append(f"{unit} without a forecast: {(self.chosen < 0).sum():,}")
        own = np.unique(self.chosen[(self.chosen >= 0) & ~self.fallback])
        values = {f"training {self.score}": self.fits.loss, **self.fits.params}
        return "\n".join(lines + range_table(values, own))
