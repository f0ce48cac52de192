"""Cut a long table, with a row for each sub-basin and date, into the record of each sub-basin."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scorefit.fitting.inputs import column, is_table
from scorefit.runtime.arrays import as_floats, is_traced
from scorefit.runtime.calendars import times_of

from .topology import check_known


class Layout(NamedTuple):
    """The rising `dates` of a table, and the number of its row for each sub-basin and date."""

    dates: Any
    rows: np.ndarray


def layout_of(x: Any, basin: str, names: Sequence[str]) -> Layout:
    """Check that each sub-basin has one row for each date. The rows may be in any order."""
    import pandas as pd

    if not is_table(x):
        raise TypeError(
            f"a network needs a table with a row for each {basin} and date, "
            f"but got {type(x).__name__}"
        )
    ids = pd.Index(column(x, basin)).astype(str)
    if ids.empty:
        raise ValueError("the forcing has no rows")
    check_known(ids.unique(), names, f"the column {basin!r}")
    if (times := times_of(x)) is None or len(times) != len(ids):
        raise ValueError("the forcing needs a column 'date' with a date such as 2001-12-31 a row")
    day, dates = pd.factorize(times, sort=True)
    if (day < 0).any():
        raise ValueError(f"the forcing has no readable date at row {day.argmin()}")
    place = pd.Index(names).get_indexer(ids) * len(dates) + day
    counts = np.bincount(place, minlength=len(names) * len(dates)).reshape(len(names), -1)
    for name, count in zip(names, counts, strict=True):
        if not count.any():
            raise ValueError(
                f"the forcing has no rows for the sub-basin {name!r}, which needs them even if it "
                "has no gauge"
            )
        if (wrong := np.flatnonzero(count != 1)).size:
            raise ValueError(
                f"the forcing has {count[wrong[0]] or 'no'} rows for the sub-basin {name!r} on "
                f"{dates[wrong[0]]}; all need the same dates, each once"
            )
    return Layout(dates, np.argsort(place).reshape(counts.shape))


def record_of(x: Any, columns: Iterable[str], layout: Layout, place: int) -> dict[str, Any]:
    """One sub-basin's columns, labelled by their dates so that a message can name them."""
    import pandas as pd

    dates, rows = layout.dates, layout.rows[place]
    record = {"date": dates}
    for name in columns:
        values = as_floats(column(x, name), f"the forcing's {name}")
        if values.shape != (size := (layout.rows.size,)):
            raise ValueError(f"the forcing's {name} has shape {values.shape}, and not {size}")
        record[name] = values[rows] if is_traced(values) else pd.Series(values[rows], dates)
    return record
