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

    In all sets, `date` holds dates, and `station` and `basin` are text. The other columns are:

    - `innsbruck_rain`: the observed `rain` and the members `rainfc.1` to `rainfc.11`, in mm.
    - `innsbruck_temperature`: the observed `temp` and the members `tempfc.1` to `tempfc.11`, in
      °C, rounded to 4 decimals.
    - `northwest_temperature`: `latitude`, `longitude`, `elevation`, and the `observation` and a
      column for each of 8 models, in kelvin. An `elevation` of −9999 is missing, as in the source.
    - `northwest_precipitation`: `latitude`, the `observation`, and a column for each of 9 models.
    - `frankfurt_rain`: a row for each of 3,617 days (2007 to 2017) and each `lead_days`, with the
      observed `obs`, the high-resolution run `hres`, the control `ctr`, and the members `p1` to
      `p50`, in mm, rounded to single precision.
    - `axams_rain`: 867 days from 1985 to 2012, given by `year` and `day` of the year, with the
      observation `robs`, in mm to the power 1/1.6, and the predictors, rounded to single precision.
    - `leaf_river_ensemble`: the `observed` discharge and a column for each of 8 models, in mm/day.
    - `leaf_river_forcing`: `precip`, `pet` and `discharge` in mm/day, rounded to 6 decimals.
    - `durance`: the same and `temperature` in °C, rounded to 5 decimals. 397 flows are NaN.
    - `mopex`: a row for each `basin` (the gauge's USGS number) and day, with the columns of
      `durance`. `temperature` is the mean of the day's maximum and minimum, each rounded to 0.1 °C.
      `pet` is a climatology, and 5,006 flows are NaN. The source files take 368 MB.
    - `mopex_attributes`: a row for each basin, without the attributes that were made from observed
      flow. `green_1` to `green_12` are each month's green cover in percent, and `igbp_1` to
      `igbp_17` the shares of the classes of land cover.
    - `us_gdp`: the growth `val` in the quarter `dt`, by the vintage `vint`. Quarters are text.
    - `wisconsin_wind`: the transformed speed `wind`.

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
