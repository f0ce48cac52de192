"""The groups of options that say how to read the files of basins."""

import dataclasses
from pathlib import Path
from typing import Annotated

from scorefit.cli import options
from scorefit.cli.options import value


@dataclasses.dataclass(frozen=True)
class BasinOptions:
    """Which basin to read, and how. Each field is an option."""

    basin: Annotated[
        str | None,
        value(
            "ID",
            "A basin of a CAMELS-US or Caravan folder, or a site of a USGS file that has several.",
        ),
    ] = None
    forcing: options.Forcing = None
    flow: Annotated[
        Path | None,
        value(
            "FILE",
            "Take the flow from this USGS, GRDC or CAMELS file or table, by date. Days that it "
            "lacks are gaps. A table needs --flow-unit, unless its header has a unit.",
        ),
    ] = None
    flow_unit: options.FlowUnit = None
    area: Annotated[
        float | None,
        value(
            "KM2", "The basin's area, which turns flow into mm/day. By default, what the files say."
        ),
    ] = None


@dataclasses.dataclass(frozen=True)
class ManyBasins:
    """The columns of weather, and the attributes of many basins. Each field is an option."""

    attributes: Annotated[
        Path | None,
        value("TABLE", "For many basins: a table with a row for each. By default, a folder's own."),
    ] = None
    precip: Annotated[
        str | None, value("COLUMN", "A basin's precipitation, if its name is not found.")
    ] = None
    temperature: Annotated[
        str | None, value("COLUMN", "A basin's air temperature, if its name is not found.")
    ] = None
    pet: Annotated[
        str | None, value("COLUMN", "A basin's potential evaporation, if its name is not found.")
    ] = None
