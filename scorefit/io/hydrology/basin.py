"""A basin's record, from any of the hydrological formats."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scorefit.io.hydrology.headings import FLAGS
from scorefit.io.hydrology.plain import Wanted
from scorefit.io.hydrology.source import Source, with_oudin
from scorefit.io.hydrology.steps import following_times, times_of
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.reading import check_reading_options, read_table
from scorefit.runtime.messages import listed, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Basin:
    """What `read_basin` returns. What neither the files nor the caller gave is None.

    Attributes:
        data: `date`, `precip`, `pet` and `discharge` in mm/day, even if the rows are hours, and
            `temperature` in °C. A column is left out if the files have nothing for it.
        id: The gauge's id, as text.
        area: In km².
        latitude: In degrees, negative in the south.
    """

    data: "pd.DataFrame" = dataclasses.field(repr=False)
    id: str | None
    area: float | None
    latitude: float | None


def list_basins(path: str | os.PathLike[str], *, forcing: str | None = None) -> list[str]:
    """The ids of the basins in a CAMELS-US or Caravan folder, in order.

    `forcing` is as for `read_basin`: a basin of CAMELS-US is listed if it has that forcing.
    """
    return sorted(Source(Path(path), forcing=forcing).files)


def read_basin(
    path: str | os.PathLike[str],
    basin: str | None = None,
    *,
    forcing: str | None = None,
    flow: str | os.PathLike[str] | None = None,
    flow_unit: str | None = None,
    area: float | None = None,
    latitude: float | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Basin:
    """Read a basin's forcing and flow, ready for `fit`.

    The format is found from the contents. In CAMELS-US, USGS and GRDC files, −999, −9999 and
    −999999 are gaps. Their other negative flows, which tidal gauges report, become gaps with a
    warning, as do those of a table that is given as `flow`.

    - **CAMELS-US** (Newman et al. 2015). Give the folder that holds `basin_mean_forcing` and
      `usgs_streamflow`, or one up to two levels above it. Folders for the regions are optional.
      Temperature is the mean of the day's maximum and minimum. The area is that of the forcing
      file's header, which can differ from the attribute `area_gages2` (587.7 against 573.6 km² for
      01022500). One forcing file may also be given alone. Its flow then comes from
      `ID_streamflow_qc.txt`, beside it or in the data set around it, or from `flow`.
    - **Caravan** (Kratzert et al. 2023). Give the data set's folder, a folder within `timeseries`,
      or one basin's CSV or netCDF file. netCDF needs the extra `xarray`; where both exist, the CSV
      file is read. An id may be given without its source (`39001`) if that leaves one basin. The
      columns used are `total_precipitation_sum`, `temperature_2m_mean`, `streamflow` and
      `potential_evaporation_sum_FAO_PENMAN_MONTEITH`. Early releases have only ERA5-Land's
      evaporation, which is used with a warning. Negative evaporation counts as 0, and days without
      forcing at either end are dropped.
    - **MOPEX.** A basin's `.dly` file holds the date, precipitation, potential evaporation, flow,
      and the highest and lowest temperature. −99 is a gap, and days without forcing at either end
      are dropped.
    - **USGS RDB**, as `flow`. A tab-separated download of daily values, with mean discharge (a
      column ending in `00060_00003`). Remarks in place of a value, such as `Ice`, `Eqp` or `***`,
      are gaps. Provisional and estimated values are used. Of several discharge series, the first
      is used with a warning. Instantaneous values are refused.
    - **USGS Water Data**, as `flow`. CSV with `time`, `value`, and `unit_of_measure` or
      `monitoring_location_id`, in any order of rows. If it has the columns, the rows used are
      those of `parameter_code` 00060 and `statistic_id` 00003, at the site that `basin` names,
      with or without `USGS-`. Of several series, the longest is used with a warning. Instantaneous
      values are refused.
    - **GRDC**, as `flow`. A station's daily text file. Monthly files are refused, and so is a file
      with fewer rows than its header states. In the older layout, `Calculated` goes before
      `Original`, and values with flag 99 (use not recommended) are gaps. GRDC's netCDF export is
      not read.
    - **A plain table.** If it is given as `flow`, or with `flow_unit`, its flow is the column with
      a usual name, or else the only one besides the date and the forcing, as in `time,value`.

    Args:
        path: A CAMELS-US or Caravan folder or file, a MOPEX file, or a table with dates,
            `precip`, `pet` or `temperature`, and perhaps `discharge`. Other usual names and units
            in the header are found, with a warning that says which.
        basin: The id of a basin in a folder, or of a site in `flow`, if there are several.
        forcing: Which of the forcings of CAMELS-US: `"daymet"` (the default), `"maurer"` or
            `"nldas"`.
        flow: A USGS, GRDC or CAMELS-US file or a table, whose flow is matched by date. Days that
            it lacks are gaps.
        flow_unit: The unit of a plain table's flow, such as `"mm/day"`, `"m3/s"`, `"cfs"`, `"l/s"`
            or `"ML/day"`. A table given as `flow` needs it, unless its header has one.
        area: In km², in place of what the files say. Over 1 km², 1 m³/s is 86.4 mm/day.
        latitude: If given, `pet` is worked out from `temperature` by `oudin_pet`.
        columns: A table's own names, such as `{"precip": "Regen", "discharge": "Abfluss"}`.
        **options: Those of `read_table`, such as `dates`, for a table that is ambiguous.

    Raises:
        OSError: If a file cannot be opened.
        ValueError: If the files are not as described. The message names the cause.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "basin.csv")
        ...     _ = path.write_text("date,precip,pet,discharge\\n2001-06-21,4,3,5\\n")
        ...     basin = read_basin(path, flow_unit="m3/s", area=216)
        >>> basin.data["discharge"].tolist()
        [2.0]
    """
    import pandas as pd

    if not isinstance(basin, str | None):
        raise TypeError(f"a basin's id is text, such as '01022500', but got {basin!r}")
    check_reading_options("read_basin", options)
    read = functools.partial(read_table, **options)
    flow = None if flow is None else Path(flow)
    if unknown := sorted((columns or {}).keys() - FLAGS.keys()):
        raise ValueError(f"columns has the key {unknown[0]!r}; choose from {listed(FLAGS)}")
    needed = ("precip",) if latitude is None else ("precip", "temperature")
    wanted = Wanted(needed=needed, optional=tuple(FLAGS), named=columns or {})
    sheet = Source(Path(path), forcing, flow, flow_unit, area, read, wanted).sheet(basin)
    if sheet.notes:
        warn(f"{path}: {'; '.join(sheet.notes)}")
    table = sheet.table if latitude is None else with_oudin(sheet.table, latitude)
    days = times_of(table, sheet.timestep)
    following_times(table, sheet.timestep)
    more = [name for name in ("pet", "temperature", "discharge") if namesakes(name, table.columns)]
    series = {name: table.numbers(name) for name in ("precip", *more)}
    latitude = sheet.latitude if latitude is None else latitude
    return Basin(pd.DataFrame({"date": days} | series), sheet.id, sheet.area, latitude)
