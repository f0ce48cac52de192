"""Make each table from its source files, or from a copy."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scorefit.io.datasets import mopex

_TEXT = ("station", "basin", "dt", "vint")
_WHOLE = ("lead_days", "day")
_LEAF_RIVER_KM2 = 1944


def read_copy(path: Path) -> pd.DataFrame:
    """A table from its copy as CSV or Parquet."""
    try:
        if path.suffix == ".parquet":
            return _typed(pd.read_parquet(path))
        text = dict.fromkeys(("date", *_TEXT), str)
        return _typed(pd.read_csv(path, dtype=text))
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a copy of the data set: {error}") from None


def build(name: str, paths: Sequence[Path]) -> pd.DataFrame:
    """A table from its source files."""
    return _typed(_BUILDERS[name](*paths))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    def typed(name: str, column: pd.Series) -> pd.Series:
        if name == "date":
            return pd.to_datetime(column, format="ISO8601").dt.normalize().dt.as_unit("ns")
        if name in _TEXT:
            return column.astype(str).str.strip()
        if name in _WHOLE:
            return column.astype(np.int64)
        if column.dtype == np.float32:
            # Through its shortest decimal form, so that a stored 4.85 stays 4.85.
            distinct, places = np.unique(column.to_numpy(), return_inverse=True)
            return pd.Series(distinct.astype(str).astype(float)[places])
        return column.astype(float)

    columns = table.reset_index(drop=True).items()
    return pd.DataFrame({str(name): typed(str(name), column) for name, column in columns})


def _read_r(path: Path, name: str, **options: Any) -> Any:
    try:
        import rdata
    except ImportError:
        raise ImportError(f'reading {path} needs rdata: pip install "scorefit[data]"') from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding", UserWarning)
        return rdata.read_rda(path, **options)[name]


def _dated_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(names="date")


def _northwest_temperature(path: Path) -> pd.DataFrame:
    table = _read_r(path, "srft")
    first = ["date", "station", "latitude", "longitude", "elevation", "observation"]
    return table[[*first, *table.columns[:8]]].assign(date=table["date"].str[:8])


def _northwest_precipitation(path: Path) -> pd.DataFrame:
    table = _read_r(path, "prcpDJdata")
    table = table.assign(date=table["dates"].astype(str), observation=table["observations"])
    return table[["date", "latitude", "observation", *table.columns[:9]]]


def _frankfurt_rain(*paths: Path) -> pd.DataFrame:
    # The file of each lead has the rows and columns of the R table, but no dates and no header.
    dated = _read_r(paths[-1], "rain")
    dates = pd.to_datetime(dated["date"].to_numpy(), unit="D")
    parts = []
    for lead, path in enumerate(paths[:-1], 1):
        # Single precision also makes one value of 0.1 and the source's 0.0999999999999996.
        part = pd.DataFrame(np.loadtxt(path).astype(np.float32), dates, dated.columns[1:])
        part.insert(0, "lead_days", lead)
        parts.append(_dated_rows(part.rename(columns=str.lower)))
    return pd.concat(parts)


def _axams_rain(path: Path) -> pd.DataFrame:
    table = _read_r(path, "RainAxams")
    return table.astype(dict.fromkeys(table.select_dtypes(float), np.float32))


def _leaf_river_ensemble(path: Path) -> pd.DataFrame:
    names = ["abc", "gr4j", "hymod", "topmo", "awbm", "nam", "hbv", "sacsma", "observed"]
    values = np.loadtxt(path)
    dates = pd.date_range("1952-09-30", periods=len(values))
    return _dated_rows(pd.DataFrame(values, dates, names))


def _leaf_river_forcing(path: Path) -> pd.DataFrame:
    day, month, year, flow, pet, *rains = np.loadtxt(path).T
    dates = pd.to_datetime({"year": year, "month": month, "day": day})
    discharge = flow * 86.4 / _LEAF_RIVER_KM2  # From m³/s to mm/day.
    columns = {"precip": np.sum(rains, 0), "pet": pet, "discharge": discharge}
    return _dated_rows(pd.DataFrame(columns, dates).round(6))


def _durance(path: Path) -> pd.DataFrame:
    # As a data frame, rdata loses the dates: POSIXlt, with years from 1900 and months from 0.
    raw = _read_r(path, "BasinObs", constructor_dict={})
    time = raw["DatesR"]
    parts = {"year": time["year"] + 1900, "month": time["mon"] + 1, "day": time["mday"]}
    names = {"precip": "P", "temperature": "T", "pet": "E", "discharge": "Qmm"}
    columns = {ours: np.ma.filled(raw[theirs], np.nan) for ours, theirs in names.items()}
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        return _dated_rows(pd.DataFrame(columns, pd.to_datetime(parts)).round(5))


_BUILDERS: dict[str, Callable[..., pd.DataFrame]] = {
    "innsbruck_rain": lambda path: _dated_rows(_read_r(path, "RainIbk")),
    "innsbruck_temperature": lambda path: _dated_rows(_read_r(path, "temp").round(4)),
    "northwest_temperature": _northwest_temperature,
    "northwest_precipitation": _northwest_precipitation,
    "frankfurt_rain": _frankfurt_rain,
    "axams_rain": _axams_rain,
    "leaf_river_ensemble": _leaf_river_ensemble,
    "leaf_river_forcing": _leaf_river_forcing,
    "durance": _durance,
    "mopex": mopex.daily,
    "mopex_attributes": mopex.attributes,
    "us_gdp": lambda path: _read_r(path, "gdp").query("vint in ['2014Q1', '2015Q1']"),
    "wisconsin_wind": lambda path: pd.DataFrame({"wind": _read_r(path, "xx2")[:, 4]}),
}
