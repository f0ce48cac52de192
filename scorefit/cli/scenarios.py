"""The members that `predict` writes, each as an array of shape (row, member)."""

from pathlib import Path
from typing import Any

import numpy as np

from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.inputs import read_beside
from scorefit.distributions import Ensemble
from scorefit.fitting.subsets.labels import match_stations
from scorefit.io import Table
from scorefit.io.tables.cells import reject
from scorefit.io.tables.dates import date_column, read_times
from scorefit.models import ensemble_copula_coupling, schaake_shuffle
from scorefit.runtime.messages import listed


def plain(forecast: Any, count: int) -> np.ndarray:
    """Evenly spaced quantiles, in rising order."""
    return np.asarray(forecast.quantile(np.arange(1, count + 1)[:, None] / (count + 1))).T


def own(forecast: Any, count: int | None) -> np.ndarray:
    """The members of a forecast that is an ensemble, in their own order and with their gaps."""
    if not isinstance(forecast, Ensemble) or forecast.weights is not None:
        raise ValueError(
            "--coupling own needs a model that forecasts equally likely members, such as "
            "member-by-member; for this one, use ecc or schaake"
        )
    members = np.asarray(forecast.members)
    if count not in (None, members.shape[-1]):
        raise ValueError(
            f"--coupling own writes the forecast's {members.shape[-1]} members; "
            "leave out --ensemble"
        )
    return members


def by_ensemble(
    forecast: Any, columns: Columns, table: Table, count: int | None, seed: int
) -> np.ndarray:
    """Each row's quantiles in the order of its raw members, which couples all the rows."""
    if not columns.members:
        raise ValueError("--coupling ecc needs the raw ensemble; give --members")
    if count not in (None, len(columns.members)):
        raise ValueError(
            f"--coupling ecc gives one member for each raw one, {len(columns.members)}; "
            "leave out --ensemble"
        )
    raw = np.column_stack([table.numbers(name) for name in columns.members])
    return np.asarray(ensemble_copula_coupling(forecast, raw, seed=seed).members).T


def by_history(
    forecast: Any, model: Any, columns: Columns, table: Table, path: Path, count: int, seed: int
) -> np.ndarray:
    """Quantiles in the order of past observations, which couples the stations of each time."""
    past = read_beside(path)
    by = columns.by or next(iter(model.__inputs__().labels), None)
    time = columns.time or date_column(table)
    if by is None or time is None:
        raise ValueError("--coupling schaake needs the columns --by and --time")
    for source in (table, past):
        for name in (by, time):
            reject(source, name, source.missing(name), "is a gap; the shuffle needs every value")
    stations = np.unique(table.labels(by))
    grid, (dates, places) = _grid(table, stations, by, time)
    rows, observed = _grid(past, stations, by, time)[0], columns.observations(model, past)
    history = np.where(rows < 0, np.nan, observed[rows])
    if unseen := stations[np.isnan(history).all(0)].tolist():
        say(f"Warning: {past.source} has no observations at {listed(unseen)}; ranks are random")
    if count > (most := (~np.isnan(history)).any(1).sum()):
        raise ValueError(
            f"--ensemble {count} needs as many past dates, but {past.source} has {most}"
        )
    scenarios = schaake_shuffle(forecast[grid], history, members=count, seed=seed)
    return np.asarray(scenarios.members)[dates, :, places]


def _grid(table: Table, stations: np.ndarray, by: str, time: str) -> tuple[np.ndarray, Any]:
    """The row of each time and station, or −1; and each row's place in that grid."""
    dates = np.unique(read_times(table, time), return_inverse=True)[1]
    places = match_stations(stations, table.labels(by), None, len(table))
    rows = np.flatnonzero(places >= 0)
    grid = np.full((dates.max() + 1, len(stations)), -1)
    grid[dates[rows], places[rows]] = rows
    repeated = (places >= 0) & (grid[dates, places] != np.arange(len(table)))
    reject(table, by, repeated, "has more than one row for its time")
    return grid, (dates, places)
