"""The daily rows of the basins in a CAMELS-US or Caravan folder."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from scorefit.io.hydrology.camels import camels_gauges, camels_series
from scorefit.io.hydrology.caravan import read_caravan
from scorefit.io.hydrology.gauge import days_of
from scorefit.io.hydrology.many.long_rows import SERIES
from scorefit.io.hydrology.many.names import matched
from scorefit.io.hydrology.source import Source
from scorefit.runtime.messages import listed, warn

_MOST_WARNINGS = 3


def folder_ids(source: Source, basins: Collection[str] | None) -> list[str]:
    """The ids that the user asked for, in order."""
    if basins is None:
        return sorted(source.files)
    padded = matched(basins, source.files, str(source.path))
    files = {source.file(padded.get(name, name)) for name in basins}
    return sorted(name for name, file in source.files.items() if file in files)


def read_folder(source: Source, ids: list[str]) -> pd.DataFrame:
    """The rows of each basin in turn."""
    gauged = camels_gauges(source.root) if source.root else set(ids)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        parts = [_read_one(source, basin, basin in gauged) for basin in ids]
    # What is said of one file is mostly true of hundreds.
    messages = list(dict.fromkeys(str(each.message) for each in caught))
    for message in messages[:_MOST_WARNINGS]:
        warn(message)
    if len(messages) > _MOST_WARNINGS:
        warn(f"{source.path} gives {len(messages) - _MOST_WARNINGS} more such warnings")
    if source.root:
        warn(f"{source.path} has no pet, so Oudin's formula gives it from temperature and latitude")
    if ungauged := [basin for basin in ids if basin not in gauged]:
        warn(f"{source.path} has no file of flow for {listed(ungauged)}")
    rows = pd.concat(parts, ignore_index=True)
    codes = np.repeat(np.arange(len(ids)), [len(part) for part in parts])
    rows.insert(0, "basin", pd.Categorical.from_codes(codes, pd.Index(ids)))
    return rows


def _read_one(source: Source, basin: str, gauged: bool) -> pd.DataFrame:
    if source.root:
        series = camels_series(source.root, source.files[basin], None, gauged)[0]
    else:
        table = read_caravan(source.files[basin], source.read).table
        series = {name: table.numbers(name) for name in SERIES if name in table.columns}
        series["date"] = days_of(table)
    return pd.DataFrame(series | {"date": series["date"].astype("M8[s]")}).sort_values("date")
