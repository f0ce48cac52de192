"""Open a saved fit of any kind, and forecast the rows of a table with it."""

from pathlib import Path
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.option_groups import given
from scorefit.cli.own_code import OwnCode
from scorefit.cli.row_labels import labels_for
from scorefit.fitting.online.timeline import Continuing
from scorefit.fitting.subsets.labels import match_stations
from scorefit.io import Table
from scorefit.runtime.messages import listed


def load_result(path: Path) -> Any:
    """A saved result of a kind that the commands can run."""
    try:
        result = sf.load(path, given(OwnCode).template())
    except ValueError as error:
        advice = {"defines it first": ", with --module", "in the same way": "; here, --like NAME"}
        raise ValueError(
            str(error) + next((v for k, v in advice.items() if k in str(error)), "")
        ) from None
    if not hasattr(result, "predict"):
        raise ValueError(f"{path} holds a {type(result).__name__}, which makes no forecasts")
    if isinstance(result, sf.FitResult) and np.ndim(result.loss):
        raise ValueError(f"{path} holds a batch of fits; save one, as result[i].save()")
    return result


def forecast_of(result: Any, x: Any, columns: Columns, table: Table) -> Any:
    """The forecast of each row, by the fit for its station and time."""
    labels = labels_for(result, columns, table)
    if "station" in labels and columns.by is not None:
        new = match_stations(result.stations, labels["station"], None, len(table)) < 0
        if names := sorted(set(table.text(columns.by)[new].tolist())):
            say(f"Note: stations that were not in the fit get the pooled one: {listed(names)}")
    wanted = result._one_model.__inputs__()
    if wanted.observed and wanted.observed not in x and not continues(result, x):
        what = "observed flow" if wanted.timestep else "observations"
        say(f"Note: {table.source} has no {what}, so errors cannot persist")
    return result.predict(x, **labels)


def continues(result: Any, x: Any) -> bool:
    """Whether some rows go on from a result's state."""
    return isinstance(result, Continuing) and result._following(x) is not None
