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
        str | None, value("ID", "A basin of a CAMELS-US or Caravan folder, or a site of --flow.")
    ] = None
    forcing: options.Forcing = None
    flow: Annotated[
        Path | None, value("FILE", "Take the flow from a USGS, GRDC or CAMELS file, or a table.")
    ] = None
    flow_unit: options.FlowUnit = None
    area: Annotated[
        float | None, value("KM2", "The basin's area, which turns flow into mm/day.")
    ] = None


@dataclasses.dataclass(frozen=True)
class ManyBasins:
    """The columns of weather, and the attributes of many basins. Each field is an option."""

    attributes: Annotated[
        Path | None, value("TABLE", "A row for each basin. By default, a folder's own.")
    ] = None
    precip: Annotated[str | None, value("COLUMN", "A basin's precipitation.")] = None
    temperature: Annotated[str | None, value("COLUMN", "A basin's air temperature.")] = None
    pet: Annotated[str | None, value("COLUMN", "A basin's potential evaporation.")] = None
