"""The gauged flow that a model reads from the column `discharge` of its forcing."""

from typing import Any

import numpy as np

from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import as_floats

from ..forcing import read_forcing

_GAUGED = Domain(0.0, closed=(True, False), missing=True)


def read_gauge(x: Any, rows: int) -> Any:
    """The flow in each row, with NaN in gaps, and in all rows if there is no such column."""
    if "discharge" not in x:
        return np.full(rows, np.nan)
    flow = read_forcing(x, {"discharge": _GAUGED})["discharge"]
    if len(flow) != rows:
        raise ValueError(
            f"the forcing's columns differ in length: precip has {rows} rows, "
            f"discharge has {len(flow)} rows"
        )
    return flow


def check_same_flows(x: Any, y: Any, purpose: str) -> None:
    """A column that is shifted, or in another unit, would leak or spoil the forecasts."""
    if "discharge" not in x:
        raise ValueError(
            f"{purpose} needs the observed flows in the forcing too, as a column 'discharge'; "
            "each forecast reads only its earlier rows"
        )
    column = np.asarray(as_floats(x["discharge"], "the forcing's discharge"))
    y = np.asarray(as_floats(y, "y"))
    if column.shape != y.shape:
        return
    if np.isnan(column).all():
        raise ValueError(f"{purpose} needs observed flows, but the forcing's discharge is all NaN")
    differs = ~np.isclose(column, y, rtol=1e-5) & ~np.isnan(column) & ~np.isnan(y)
    if differs.any():
        row = int(np.argmax(differs))
        raise ValueError(
            f"the forcing's discharge is {column[row]:g} at row {row}, but y is {y[row]:g}; "
            f"for {purpose} both must hold the same flows, unshifted and in mm/day"
        )
