"""Caravan (Kratzert et al. 2023): one CSV or netCDF file a basin, already in mm/day and °C."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from scorefit.io.formats import is_netcdf
from scorefit.io.hydrology import gauge
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import warn

_PRECIP, _TEMPERATURE, _FLOW = "total_precipitation_sum", "temperature_2m_mean", "streamflow"
_FAO = "potential_evaporation_sum_FAO_PENMAN_MONTEITH"
# The second is ERA5-Land's column in the releases that have no other.
_ERA5 = ("potential_evaporation_sum_ERA5_LAND", "potential_evaporation_sum")
_USED = (_PRECIP, _TEMPERATURE, _FLOW, _FAO, *_ERA5)


def is_caravan(path: Path) -> bool:
    """Whether a file has Caravan's rain and flow, for one basin."""
    if not is_netcdf(path):
        start = gauge.opening(path).lower()
        return _PRECIP in start and _FLOW in start
    with _open_netcdf(path) as data:
        return all(name in data and data[name].ndim == 1 for name in (_PRECIP, _FLOW))


def caravan_files(folder: Path) -> dict[str, Path]:
    """Each basin's file, in the data set's folder or one within it. CSV goes before netCDF."""
    top = folder / "timeseries" if (folder / "timeseries").is_dir() else folder
    found: dict[str, Path] = {}
    for suffix in ("nc", "csv"):
        for depth in range(3):
            files = sorted(top.glob("*/" * depth + f"[!.]*_*.{suffix}"))
            # Within `timeseries` every file is a basin's, and a damaged one must be reported.
            known = "timeseries" in top.resolve().parts[-3:]
            found |= {file.stem: file for file in files if known or is_caravan(file)}
    return dict(sorted(found.items()))


def read_caravan(path: Path, read: Callable[[Path], Table]) -> gauge.Sheet:
    """A basin's series over the days that have forcing."""
    days, found, lines = _from_netcdf(path) if is_netcdf(path) else _from_table(read(path))
    if absent := [name for name in (_PRECIP, _FLOW) if name not in found]:
        raise ValueError(f"{path} is not a Caravan basin: it has no {absent[0]!r}")
    area, latitude = _attributes(path)
    series = {"date": days, "precip": found[_PRECIP]}
    if _TEMPERATURE in found:
        series["temperature"] = found[_TEMPERATURE]
    usable = [name for name in (_FAO, *_ERA5) if not np.isnan(found.get(name, np.nan)).all()]
    if usable:
        # Dew makes some days negative.
        series["pet"] = np.maximum(found[usable[0]], 0)
    if usable and usable[0] != _FAO:
        warn(
            f"{path} has only ERA5-Land's potential evaporation, which is often far too high; "
            "use a later release of Caravan, or Oudin's formula with --latitude"
        )
    # The dates may span a gauge's whole record, which can be longer than that of ERA5-Land.
    table = gauge.forced_table(path, series | {"discharge": found[_FLOW]}, lines)
    return gauge.Sheet(table, path.stem, area, latitude)


def _from_table(table: Table) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    found = {name: table.numbers(name) for name in _USED if namesakes(name, table.columns)}
    return gauge.days_of(table), found, table.lines


def _from_netcdf(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    with _open_netcdf(path) as data:
        if "date" not in data or data["date"].dtype.kind != "M":
            raise ValueError(f"{path} is not a Caravan basin: it has no coordinate 'date' of dates")
        days = data["date"].values.astype("datetime64[D]")
        names = [name for name in _USED if name in data and data[name].dims == data["date"].dims]
        # By way of its shortest decimals, float32 gives the very numbers of the CSV files.
        found = {name: data[name].values.astype(str).astype(float) for name in names}
    return days, found, np.arange(1, len(days) + 1)


def _open_netcdf(path: Path) -> Any:
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError:
        raise ValueError(
            f"{path} is netCDF, which needs an extra: pip install 'scorefit[xarray]'"
        ) from None
    return xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False)


def caravan_attribute_files(path: Path) -> list[Path]:
    """The attribute tables of a basin's source, if its file lies in timeseries/FORMAT/SOURCE."""
    return sorted(_attribute_folder(path).glob("attributes_*.csv"))


def _attribute_folder(path: Path) -> Path:
    source = path.resolve().parent
    return source.parent.parent.parent / "attributes" / source.name


def _attributes(path: Path) -> tuple[float | None, float | None]:
    """The area and the gauge's latitude, if the file lies in timeseries/FORMAT/SOURCE."""
    folder = _attribute_folder(path)
    if not (file := folder / f"attributes_other_{folder.name}.csv").is_file():
        return None, None
    return _listed_attributes(file, file.stat().st_mtime_ns).get(path.stem, (None, None))


@functools.lru_cache(maxsize=1)
def _listed_attributes(file: Path, changed: int) -> dict[str, Any]:
    """The time at which the file `changed` is there to be part of the cache's key."""
    import pandas as pd

    frame = pd.read_csv(file, dtype=str, keep_default_na=False, encoding_errors="replace")
    rows = frame.reindex(columns=["gauge_id", "area", "gauge_lat"], fill_value="").to_numpy()
    return {
        name: tuple(None if np.isnan(value) else value for value in map(gauge.number, cells))
        for name, *cells in rows
    }
