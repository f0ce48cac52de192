"""Many basins at once: their daily rows in one long table, and their attributes in another."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scorefit.io.tables.reading import check_reading_options

if TYPE_CHECKING:
    import pandas as pd


def read_basins(
    path: str | os.PathLike[str],
    attributes: str | os.PathLike[str] | None = None,
    *,
    basins: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    forcing: str | None = None,
    flow_unit: str | None = None,
    **options: Any,
) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """Read the forcing, flow and attributes of many basins, ready for a regional model.

    A table's rows may come in any order. Its columns are found under these names, in any case, and
    under those of Caravan:

    - `basin`, or `basin_id`, `gauge_id`, `gauge`, `catchment`, `station`, `site_no`, `id` and the
      like. Ids are text. If one file has lost their leading zeros, as in a spreadsheet, they are
      matched and get them back, with a warning.
    - `date`, or any other column that dates the rows for `read_table`.
    - `precip`, `precipitation` or `prcp`, in mm/day.
    - `temperature`, `temp`, `tmean` or `tavg`; or else the mean of `tmax` and `tmin` is taken.
    - `pet`, in mm/day. Without it, Oudin's formula gives it at the attribute `latitude`, `lat` or
      `gauge_lat`, with a warning.
    - `discharge`, `streamflow`, `flow`, `q` or `qobs`. Without it, the basins are ungauged.
      Negative flows become gaps, with a warning.

    A folder brings its own attributes: Caravan's `attributes/SOURCE/*.csv`, or the
    `camels_TOPIC.txt` files of CAMELS-US, in its folder or in `camels_attributes_v2.0`.
    `camels_hydro.txt` is left out, since it is made from observed flow. A basin of CAMELS-US
    without a file of flow is ungauged.

    Args:
        path: A table with a row for each basin and day, or a CAMELS-US or Caravan folder.
        attributes: A table with a row for each basin: its id, and any numbers, categories and
            gaps. By default, a folder's own.
        basins: The ids of the basins to read. By default, all.
        columns: The table's own names, such as `{"basin": "river", "discharge": "Qmm"}`. A key
            that is not one of the usual columns adds a column of numbers.
        forcing: Which of the forcings of CAMELS-US; by default, `"daymet"`.
        flow_unit: The unit of a table's flow, if it is not mm/day. A volume, such as `"m3/s"`,
            needs the attribute `area`, `area_km2` or `area_gages2`, in km².
        **options: Those of `read_table`, such as `dates`, for a table that is ambiguous.

    Returns:
        The rows, by basin and then by date: `basin`, `date`, `precip` and `pet` in mm/day and, if
        the files have them, `temperature` in °C and `discharge` in mm/day. Then the attributes of
        the same basins in the same order, with their ids in the column `basin`.

    Raises:
        OSError: If a file cannot be opened.
        ValueError: If the files are not as described, as when a basin has no row of attributes,
            or has a day twice. The message names the cause.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "basins.csv")
        ...     _ = path.write_text("basin,date,precip,pet,tmax,tmin\\n007,2001-06-21,4,3,20,10\\n")
        ...     rows, attributes = read_basins(path)
        >>> rows["temperature"].tolist(), attributes["basin"].tolist()
        ([15.0], ['007'])
    """
    from scorefit.io.hydrology.many.reader import BasinsReader

    ids = None if basins is None else [basins] if isinstance(basins, str) else list(basins)
    if wrong := [name for name in ids or () if not isinstance(name, str)]:
        raise TypeError(f"a basin's id is text, such as '01022500', but got {wrong[0]!r}")
    check_reading_options("read_basins", options)
    reader = BasinsReader(
        basins=ids, columns=columns or {}, forcing=forcing, flow_unit=flow_unit, options=options
    )
    return reader.read(Path(path), None if attributes is None else Path(attributes))
