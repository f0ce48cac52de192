"""Forecast the rows of a table with any kind of saved result."""

from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.fitting.labels import match_stations
from scorefit.io import Table
from scorefit.io.messages import listed
from scorefit.io.tables.dates import read_times


def model_of(result: Any) -> Any:
    """A fitted model of the result, which says what inputs all of them need."""
    if isinstance(result, sf.LocalResult | sf.RollingResult):
        return result.fits[0].model
    if not isinstance(result, sf.FitResult):
        raise ValueError(f"the model file holds a {type(result).__name__}, not a fit")
    if np.ndim(result.loss):
        raise ValueError("the model file holds a batch of fits; save one, as result[i].save()")
    return result.model


def forecast_of(result: Any, x: Any, columns: Columns, table: Table) -> Any:
    """The forecast of each row, by the fit for its station and time."""
    labels = {}
    if getattr(result, "stations", None) is not None:
        if columns.by is None:
            raise ValueError("the model was saved without its column names; give --by")
        numbered = result.stations.dtype.kind != "U"
        ids = labels["station"] = (table.numbers if numbered else table.labels)(columns.by)
        new = match_stations(result.stations, ids, None, len(table)) < 0
        if names := sorted(set(table.text(columns.by)[new].tolist())):
            say(f"Note: stations that were not in the fit get the pooled one: {listed(names)}")
    if isinstance(result, sf.RollingResult):
        if columns.time is None:
            raise ValueError("the model was saved without its column names; give --time")
        times = read_times(table, columns.time) if result.dates else table.numbers(columns.time)
        labels["time"] = times
    return result.predict(x, **labels)
