"""Make the tables of MOPEX from NOAA's files, whose checksums vouch for their layout."""

from pathlib import Path

import numpy as np
import pandas as pd

from scorefit.io.datasets.mopex_digests import DAILY

_FIRST, _LAST = 19691001, 19900930

# The names of each file's columns by position. The other two ratios are made from observed flow.
_ATTRIBUTES = {
    "HY_RATIO.438": dict(enumerate(("longitude", "latitude", "area_sq_mi", "p_over_pet"), 1)),
    "HYD_PROP.438": {
        1: "porosity",
        2: "field_capacity",
        3: "wilting_point",
        4: "retention_slope",
        6: "ksat",
    },
    "GFRAC438.MON": {month + 3: f"green_{month}" for month in range(1, 13)},
    "IGBPTABP.438": {kind: f"igbp_{kind}" for kind in range(1, 18)},
}


def daily(*paths: Path) -> pd.DataFrame:
    """A row for each basin and day, from a `.dly` file for each basin."""
    return pd.concat(map(_basin, paths))


def _basin(path: Path) -> pd.DataFrame:
    # The date fills eight places, with blanks for the leading zeros of the month and the day.
    lines = [line[:8].replace(" ", "0") + line[8:] for line in path.read_text("ascii").splitlines()]
    values = np.loadtxt(lines)
    day, precip, pet, flow, warmest, coldest = values[
        (values[:, 0] >= _FIRST) & (values[:, 0] <= _LAST)
    ].T
    return pd.DataFrame(
        {
            "basin": path.stem,
            "date": pd.to_datetime(day.astype(int).astype(str), format="%Y%m%d"),
            "precip": precip,
            "temperature": ((warmest.round(1) + coldest.round(1)) / 2).round(2),
            "pet": pet,
            "discharge": np.where(flow < 0, np.nan, flow),
        }
    )


def attributes(*paths: Path) -> pd.DataFrame:
    """A row for each basin of `daily`, from the files of basin characteristics."""

    def read(path: Path) -> pd.DataFrame:
        names = _ATTRIBUTES[path.name]
        table = pd.read_csv(path, sep=r"\s+", header=None, dtype={0: str}).set_index(0)
        return table.loc[list(DAILY), list(names)].rename(columns=names)

    return pd.concat(map(read, paths), axis=1).reset_index(names="basin")
