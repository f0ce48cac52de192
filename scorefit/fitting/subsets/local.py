"""One fit for each station, with a pooled fit to fall back on."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.holders import encoded
from scorefit.fitting.model import FitWarning, Model, with_rows_of
from scorefit.fitting.results.fit_result import FitResult
from scorefit.fitting.saving.inspection import check_columns
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.subsets.assigned_fits import Assigned
from scorefit.fitting.subsets.labels import find_stations, match_stations
from scorefit.fitting.subsets.training_table import (
    SOUND,
    Subsets,
    count_rows,
    forecast_rows,
    rows_by_station,
)
from scorefit.runtime.arrays import Data
from scorefit.scores import crps
from scorefit.scores.rule import Score


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LocalResult(Assigned):
    """What `fit_local` returns. `result[id]` is the `FitResult` that a station uses.

    Attributes:
        stations: The ids, sorted. The other attributes have a value for each.
        status: How the station's own fit ended, in the words of `FitResult.status`.
        converged: Whether its own fit converged.
        cases: How many cases its own fit had.
        fallback: Whether it uses the pooled fit instead.
        params: The parameters of the fit that it uses, by name; NaN if there is none.
        loss: The mean training score of that fit.
    """

    stations: np.ndarray
    pooled_number: int  # The place in `fits` of the pooled fit, or −1 if it failed.

    # Without this, Python would iterate by asking for the stations 0, 1, 2 and so on.
    __iter__ = None

    @property
    def pooled(self) -> FitResult | None:
        """The fit to all stations together, unless it failed."""
        return None if self.pooled_number < 0 else self.fits[self.pooled_number]

    def __getitem__(self, station: Any) -> FitResult:
        place = match_stations(self.stations, [station], None, 1)[0]
        if place < 0 or self.chosen[place] < 0:
            raise KeyError(f"there is no fit for station {station!r}")
        return self.fits[self.chosen[place]]

    def predict(self, x: Data, station: ArrayLike) -> Any:
        """The forecast of each row by its station's fit; for a new id, by the pooled fit."""
        inputs = encoded(self._one_model, x)
        places = match_stations(self.stations, station, x, count_rows(inputs))
        numbers = np.where(places < 0, self.pooled_number, self.chosen[places])
        return with_rows_of(x, forecast_rows(self.fits, inputs, numbers))

    def summary(self) -> str:
        """The fits as a table for people to read."""
        return self._report(f"at each station, to {self.cases.sum():,} cases", "stations")

    def _check(self) -> None:
        self._check_choices(self.pooled_number)
        check_columns(self, len(self.chosen), stations="Uiufb")


def fit_local(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    *,
    station: ArrayLike,
    min_cases: int = 20,
    **options: Any,
) -> LocalResult:
    """Fit a model at each station, and once to all stations together.

    The pooled fit serves stations that are new, have too few cases, or whose own fit fails or
    does not converge. Records of any lengths are solved in one batch.

    Args:
        model: As for `fit`.
        x: The inputs of all stations, with a row for each case, in any order.
        y: The observations. A model that finds them in `x` needs none.
        score: As for `fit`.
        weights: As for `fit`.
        station: Each row's id, as text or a number. A row without one is only pooled.
        min_cases: The fewest usable cases with which a station gets a fit of its own.
        **options: The other arguments of `fit`, such as `starts` and `seed`.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> from scorefit.models import EMOS
        >>> rng = np.random.default_rng(0)
        >>> station = np.repeat(["hill", "port", "new"], [30, 25, 5])
        >>> ensemble = rng.normal(size=(60, 1)) * 5 + rng.normal(size=(60, 3))
        >>> y = ensemble.mean(axis=1) - 4 * (station == "hill") + rng.normal(size=60)
        >>> result = sf.fit_local(EMOS(), ensemble, y, station=station)
        >>> result.stations[result.fallback].tolist(), round(result["hill"].params["a"])
        (['new'], -4)
    """
    table = Subsets(model, x, y, weights, score, Settings(**options))
    stations = find_stations(station, x, len(table.usable))
    places = match_stations(stations, station, x, len(table.usable))
    own = table.fit(rows_by_station(places, np.flatnonzero(table.usable), len(stations)), min_cases)
    spoilt = table.infinite | (own.spoilt[places] & (places >= 0))
    pooled = table.fit([np.flatnonzero(table.usable & ~spoilt)], 1)
    if pooled.number[0] < 0 and (own.number < 0).all():
        reasons = ", ".join(sorted({*own.status, *pooled.status}))
        raise ValueError(f"no station could be fitted, nor all of them together: {reasons}")
    if pooled.grade[0] < SOUND:
        warnings.warn(
            f"the pooled fit did not converge: {pooled.status[0]}", FitWarning, stacklevel=2
        )
    fallback = pooled.grade > own.grade
    return LocalResult(
        fits=table.fits(),
        chosen=np.where(fallback, pooled.number, own.number),
        fallback=fallback,
        status=own.status,
        cases=own.cases,
        skipped=np.bincount(places[table.incomplete] + 1, minlength=len(stations) + 1)[1:],
        stations=stations,
        pooled_number=int(pooled.number[0]),
    )
