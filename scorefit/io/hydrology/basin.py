"""A basin's daily record, from any of the hydrological formats."""

import dataclasses
import functools
import inspect
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scorefit.io.hydrology.gauge import days_of
from scorefit.io.hydrology.source import Source, with_oudin
from scorefit.io.tables.dates import check_daily
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.reading import read_table

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Basin:
    """What `read_basin` returns. What neither the files nor the caller gave is None.

    Attributes:
        data: One row a day: `date`, `precip`, `pet` and `discharge` in mm/day, and `temperature`
            in °C. A column is left out if the files have nothing for it.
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
    **options: Any,
) -> Basin:
    """Read a basin's forcing and flow, ready for `fit`.

    Args:
        path: A CAMELS-US folder, a Caravan folder or file, or a table with the columns `date`,
            `precip`, `pet` or `temperature`, and perhaps `discharge`.
        basin: The id of a basin in a folder, or of a site in `flow`, if there are several.
        forcing: Which of the forcings of CAMELS-US; by default, `"daymet"`.
        flow: A USGS RDB file, a GRDC file or a table, whose flow is matched by date.
        flow_unit: That of a plain table: `"mm/day"`, `"m3/s"`, `"cfs"`, `"l/s"` or `"ML/day"`.
        area: In km², in place of what the files say.
        latitude: If given, `pet` is worked out from `temperature` by `oudin_pet`.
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
    if unknown := sorted(options.keys() - inspect.signature(read_table).parameters.keys()):
        raise TypeError(f"read_basin has no option {unknown[0]!r}")
    read = functools.partial(read_table, **options)
    flow = None if flow is None else Path(flow)
    sheet = Source(Path(path), forcing, flow, flow_unit, area, read).sheet(basin)
    table = sheet.table if latitude is None else with_oudin(sheet.table, latitude)
    days = days_of(table)
    check_daily(table)
    more = [name for name in ("pet", "temperature", "discharge") if namesakes(name, table.columns)]
    series = {name: table.numbers(name) for name in ("precip", *more)}
    latitude = sheet.latitude if latitude is None else latitude
    return Basin(pd.DataFrame({"date": days} | series), sheet.id, sheet.area, latitude)
