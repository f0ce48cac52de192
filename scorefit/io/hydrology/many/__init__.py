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

    Without a temperature, it is the mean of `tmax` and `tmin`. Without `pet`, Oudin's formula gives
    it from the attributes' latitude, with a warning. Ids are text; those that have lost their
    leading zeros in one file are matched with the other's, also with a warning.

    Args:
        path: A table with a row for each basin and day, or a CAMELS-US or Caravan folder.
        attributes: A table with a row for each basin. By default, a folder's own.
        basins: The ids of the basins to read. By default, all.
        columns: The table's own names, such as `{"basin": "river", "discharge": "Qmm"}`. A key
            that is not one of the usual columns adds a column of numbers.
        forcing: Which of the forcings of CAMELS-US; by default, `"daymet"`.
        flow_unit: That of a table's flow, as for `read_basin`. The attribute `area` is in km².
        **options: Those of `read_table`, such as `dates`, for a table that is ambiguous.

    Returns:
        The rows, by basin and then by date: `basin`, `date`, `precip` and `pet` in mm/day and, if
        the files have them, `temperature` in °C and `discharge` in mm/day. Then the attributes of
        the same basins in the same order, with their ids in the column `basin`.

    Raises:
        OSError: If a file cannot be opened.
        ValueError: If the files are not as described. The message names the cause.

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
