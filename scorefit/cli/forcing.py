"""A basin's table as the forcing of a model that runs through time."""

from typing import Any

import numpy as np

from scorefit.fitting import Inputs
from scorefit.io import Table
from scorefit.io.hydrology.gauge import local_days
from scorefit.io.hydrology.steps import following_times
from scorefit.io.tables.cells import reject
from scorefit.io.tables.dates import date_column
from scorefit.io.tables.names import namesakes, spelt


def forcing_of(
    wanted: Inputs, table: Table, series: dict[str, Any], obs: str | None, latitude: float | None
) -> dict[str, Any]:
    """Check the `series` that were read from a table, and add what follows from it."""
    if obs in [spelt(name, table.columns) for name in series]:
        raise ValueError(f"column {obs!r} cannot be both the observations and an input")
    dates = following_times(table, wanted.timestep or 1.0)
    for name, values in series.items():
        reject(table, name, np.isnan(values), "is a gap; a run needs every value")
        if domain := wanted.columns.get(name):
            reject(table, name, ~np.asarray(domain.contains(values)), f"must be {domain}")
    if latitude is not None:
        from scorefit.models import oudin_pet

        if (dated := date_column(table)) is None:
            raise ValueError(f"--latitude needs a column 'date' in {table.source}")
        series["pet"] = oudin_pet(series["temperature"], latitude, local_days(table, dated))
    if wanted.observed and obs is not None and namesakes(obs, table.columns):
        series[wanted.observed] = table.numbers(obs)
    return series if dates is None else series | {"date": dates}


def rows_in_days(model: Any, days: int) -> int:
    """How many of a model's rows make up some days."""
    return round(days / min(model.__inputs__().timestep or 1.0, 1.0))
