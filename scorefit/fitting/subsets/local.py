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
from scorefit.fitting.subsets.labels import (
    as_column,
    find_stations,
    match_leads,
    match_stations,
    read_leads,
)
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

    With lead times that is `result[id, lead]`, and there is an entry for each station and lead.

    Attributes:
        stations: The ids, sorted. The other attributes have a value for each.
        leads: The lead time of each entry, or None. Durations are in days.
        status: How the station's own fit ended, in the words of `FitResult.status`.
        converged: Whether its own fit converged.
        cases: How many cases its own fit had.
        fallback: Whether it uses the pooled fit instead.
        params: The parameters of the fit that it uses, by name; NaN if there is none.
        loss: The mean training score of that fit.
    """

    stations: np.ndarray
    pooled_number: int  # The place in `fits` of the pooled fit, or −1 if it failed.
    leads: np.ndarray | None = None
    pools: np.ndarray | None = None  # The same for each lead time.

    # Without this, Python would iterate by asking for the stations 0, 1, 2 and so on.
    __iter__ = None

    @property
    def pooled(self) -> FitResult | None:
        """The fit to all stations together, unless it failed or each lead time has its own."""
        return None if self.pooled_number < 0 else self.fits[self.pooled_number]

    def __getitem__(self, station: Any) -> FitResult:
        if (self.leads is not None) != isinstance(station, tuple):
            raise KeyError("give a station, and its lead time if the fits have any")
        ids, *lead = ([each] for each in (station if isinstance(station, tuple) else (station,)))
        place = self._entries(None, 1, ids, *lead)[0][0]
        if place < 0 or self.chosen[place] < 0:
            raise KeyError(f"there is no fit for station {station!r}")
        return self.fits[self.chosen[place]]

    def _entries(self, x: Any, rows: int, station: Any, lead: Any = None) -> tuple[Any, Any]:
        """Each row's entry, and the number of its pooled fit; −1 if it has none."""
        if (lead is None) != (self.leads is None):
            how = "are by lead time, so give" if lead is None else "have no leads, so leave out"
            raise TypeError(f"these fits {how} lead")
        if self.leads is None or self.pools is None:
            return match_stations(self.stations, station, x, rows), self.pooled_number
        known, count = np.unique(self.leads), len(self.stations) // len(self.pools)
        lead_places = match_leads(known, _leads(lead, x, rows))
        places = match_stations(self.stations[:count], station, x, rows)
        return _entry_numbers(places, lead_places, count), np.append(self.pools, -1)[lead_places]

    def predict(self, x: Data, station: ArrayLike, lead: ArrayLike | None = None) -> Any:
        """The forecast of each row by its station's fit; for a new id, by the pooled fit."""
        inputs = encoded(self._one_model, x)
        places, pooled = self._entries(x, count_rows(inputs), station, lead)
        numbers = np.where(places < 0, pooled, self.chosen[places])
        return with_rows_of(x, forecast_rows(self.fits, inputs, numbers))

    def summary(self) -> str:
        """The fits as a table for people to read."""
        where, unit = ("", "stations") if self.leads is None else (" and lead", "pairs")
        return self._report(f"at each station{where}, to {self.cases.sum():,} cases", unit)

    def _check(self) -> None:
        self._check_choices(self.pooled_number if self.pools is None else self.pools)
        check_columns(self, len(self.chosen), stations="Uiufb")
        if self.leads is not None:
            check_columns(self, len(self.chosen), leads="f")
            check_columns(self, len(np.unique(self.leads)), pools="i")


def _leads(lead: Any, x: Any, rows: int) -> np.ndarray:
    return read_leads(as_column(lead, "lead", x, rows), "lead")[0]


def _entry_numbers(places: np.ndarray, lead_places: np.ndarray, stations: int) -> np.ndarray:
    """Entries go by lead, and within that by station. A row that lacks either gets −1."""
    return np.where((places < 0) | (lead_places < 0), -1, lead_places * stations + places)


def fit_local(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    *,
    station: ArrayLike,
    lead: ArrayLike | None = None,
    min_cases: int = 20,
    **options: Any,
) -> LocalResult:
    """Fit a model at each station, and once to all stations together.

    The pooled fit serves stations that are new, have too few cases, or whose own fit fails or
    does not converge. Infinite values, and stations whose score is not finite, are kept out of it.
    Records of any lengths are solved in one batch.

    Args:
        model: As for `fit`.
        x: The inputs of all stations, with a row for each case, in any order.
        y: The observations. A model that finds them in `x` needs none.
        score: As for `fit`.
        weights: As for `fit`.
        station: Each row's id, as text or a number: 7, 7.0 and "7" are one station, and "007" is
            another. A row without an id is only pooled.
        lead: Each row's lead time, for fits at each station and a pooled fit for each lead.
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
    rows = len(table.usable)
    stations = find_stations(station, x, rows)
    leads = np.zeros(rows) if lead is None else _leads(lead, x, rows)
    if not len(known := np.unique(leads[~np.isnan(leads)])):
        raise ValueError("lead is missing in every row")
    lead_places, count = match_leads(known, leads), len(known) * len(stations)
    places = _entry_numbers(match_stations(stations, station, x, rows), lead_places, len(stations))
    own = table.fit(rows_by_station(places, np.flatnonzero(table.usable), count), min_cases)
    spoilt = table.infinite | (own.spoilt[places] & (places >= 0))
    sound = np.flatnonzero(table.usable & ~spoilt)
    pooled = table.fit(rows_by_station(lead_places, sound, len(known)), 1)
    if (pooled.number < 0).all() and (own.number < 0).all():
        reasons = ", ".join(sorted({*own.status, *pooled.status}))
        raise ValueError(f"no station could be fitted, nor all of them together: {reasons}")
    for status in set(pooled.status[pooled.grade < SOUND]):
        warnings.warn(f"the pooled fit did not converge: {status}", FitWarning, stacklevel=2)
    fallback = pooled.grade.repeat(len(stations)) > own.grade
    return LocalResult(
        fits=table.fits(),
        chosen=np.where(fallback, pooled.number.repeat(len(stations)), own.number),
        fallback=fallback,
        status=own.status,
        cases=own.cases,
        skipped=np.bincount(places[table.incomplete] + 1, minlength=count + 1)[1:],
        stations=np.tile(stations, len(known)),
        pooled_number=int(pooled.number[0]) if lead is None else -1,
        leads=None if lead is None else known.repeat(len(stations)),
        pools=None if lead is None else pooled.number,
    )
