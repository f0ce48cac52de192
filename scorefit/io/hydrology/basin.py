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

    Args:
        path: A CAMELS-US or Caravan folder or file, a MOPEX file, or a table with dates,
            `precip`, `pet` or `temperature`, and perhaps `discharge`. Other usual names and units
            in the header are found, with a warning that says which.
        basin: The id of a basin in a folder, or of a site in `flow`, if there are several.
        forcing: Which of the forcings of CAMELS-US; by default, `"daymet"`.
        flow: A USGS, GRDC or CAMELS-US file or a table, whose flow is matched by date.
        flow_unit: That of a plain table: `"mm/day"`, `"m3/s"`, `"cfs"`, `"l/s"` or `"ML/day"`.
        area: In km², in place of what the files say.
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
