"""The code behind `scorefit.datasets`."""

import difflib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from scorefit.io.datasets.downloads import fetch
from scorefit.io.datasets.sources import CAMELS, SOURCES, Source

if TYPE_CHECKING:
    import pandas as pd


def names() -> list[str]:
    """The names of the data sets. All are tables for `load`, but for the folder `"camels_us"`."""
    return list(SOURCES)


def describe(name: str) -> dict[str, str]:
    """A data set's `title`, `credit`, `licence` and `source`. Nothing is downloaded.

    Example:
        >>> from scorefit import datasets
        >>> datasets.describe("leaf_river_ensemble")["licence"]
        'CC0'
    """
    source = _source(name)
    return {
        "title": source.title,
        "credit": source.credit,
        "licence": source.licence,
        "source": f"https://github.com/{source.repository}/tree/{source.commit}/{source.path}",
    }


def load(name: str) -> "pd.DataFrame":
    """A table, with the items of `describe` in its `attrs`.

    It is read from the folder that `SCOREFIT_DATA` names, without any use of the network. If that
    is not set, its source is downloaded once into the cache, which needs `scorefit[data]`.

    Raises:
        OSError: If it cannot be had. The message says what to fetch and where to put it.
    """
    from scorefit.io.datasets.tables import build, read_copy

    source, folder = _source(name), _given_folder()
    if name == CAMELS:
        raise ValueError("camels_us is a folder, not a table; call datasets.camels_us()")
    if folder is not None and (path := _copy_in(folder, name)):
        table = read_copy(path)
    else:
        found = [(fetch(name, each, folder), each.files) for each in (source, *source.further)]
        table = build(name, [place / file for place, files in found for file in files])
    table.attrs = {**describe(name)}
    return table


def camels_us() -> Path:
    """A folder with four basins in the original layout of CAMELS-US, found as by `load`."""
    folder = _given_folder()
    # The user's own copy may be the whole of CAMELS, which the checksums do not describe.
    if folder is not None and (folder / CAMELS / "usgs_streamflow").is_dir():
        return folder / CAMELS
    return fetch(CAMELS, SOURCES[CAMELS], folder) / CAMELS


def _source(name: str) -> Source:
    if not isinstance(name, str):
        raise TypeError(f"name must be text, such as 'innsbruck_rain', but got {name!r}")
    if name not in SOURCES:
        close = difflib.get_close_matches(name.lower(), SOURCES, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(SOURCES)}"
        raise ValueError(f"there is no data set {name!r}; {hint}")
    return SOURCES[name]


def _copy_in(folder: Path, name: str) -> Path | None:
    places = (folder, folder / "benchmarks")
    paths = (place / f"{name}.{kind}" for place in places for kind in ("csv", "csv.gz", "parquet"))
    return next((path for path in paths if path.is_file()), None)


def _given_folder() -> Path | None:
    if not (given := os.environ.get("SCOREFIT_DATA")):
        return None
    if not (folder := Path(given).expanduser().absolute()).is_dir():
        raise FileNotFoundError(
            f"SCOREFIT_DATA is {given}, which is not a folder; unset it to download the data"
        )
    return folder
