"""Work out one variable of a formula on a user's table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .expressions import Expression, evaluate, suggestion
from .functions import Basis


def as_table(x: Any) -> Any:
    """The inputs as a DataFrame."""
    import pandas as pd

    if isinstance(x, pd.DataFrame):
        return x
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        names = x if isinstance(x, Mapping) else x.columns
        # Rows are matched by position, so pandas must not align Series by their labels.
        columns = {name: getattr(x[name], "array", x[name]) for name in names}
        try:
            return pd.DataFrame(columns)
        except ValueError as error:
            raise ValueError(f"x needs columns with one value for each case: {error}") from None
    raise TypeError(
        f"Regression needs x as a DataFrame or a mapping of columns, but got {type(x).__name__}"
    )


def check_columns(table: Any, names: Sequence[str]) -> None:
    """Raise unless the table has each column once."""
    known = [str(name) for name in table.columns]
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f"; it has {', '.join(known[:20]) or 'none'}"
            raise ValueError(f"the table has no column {name!r}, which the formula reads{hint}")
        if known.count(name) > 1:
            raise ValueError(f"the table has several columns named {name!r}")


def column(table: Any, name: str) -> Any:
    """A column, whose label need not be text."""
    if name in table.columns:
        return table[name]
    return table.iloc[:, [str(label) for label in table.columns].index(name)]


def _as_array(series: Any) -> np.ndarray:
    """Floats, dates, or text. Whole numbers stay whole, since they may be long identifiers."""
    import pandas as pd

    if series.dtype.kind == "M":
        return pd.DatetimeIndex(pd.to_datetime(series, utc=True)).tz_localize(None).to_numpy()
    values = series.to_numpy()
    if values.dtype.kind == "O":
        values = pd.Series(values, dtype=object).infer_objects().to_numpy()
    if values.dtype.kind == "m":
        raise ValueError(f"column {series.name!r} holds durations; turn them into numbers first")
    return np.array([str(item) for item in values], object) if values.dtype.kind == "O" else values


def values_of(variable: Expression, table: Any, learnt: dict[str, Any]) -> tuple[np.ndarray, Any]:
    """The rows at which no column of a variable is missing, and its values there."""
    columns = {name: column(table, name) for name in variable.columns}
    present = np.ones(len(table), bool)
    for series in columns.values():
        present &= series.notna().to_numpy()
    rows = np.flatnonzero(present)
    if not len(rows):
        return rows, np.zeros(0)
    data = {k: _as_array(v if present.all() else v.iloc[rows]) for k, v in columns.items()}
    try:
        with np.errstate(all="ignore"):
            values = evaluate(variable.tree, data, learnt)
        return rows, values if isinstance(values, Basis) else np.broadcast_to(values, rows.shape)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"cannot work out {variable.label}: {error}") from None


def check_finite(variable: Expression, table: Any, rows: np.ndarray, values: np.ndarray) -> None:
    """Raise where complete data give no number. Skipping such rows would bias the fit."""
    if len(wrong := np.argwhere(~np.isfinite(values))):
        row, value = rows[wrong[0, 0]], values[tuple(wrong[0])]
        message = f"{variable.label} is {value} at row {row}"
        if variable.columns == (variable.label,):
            raise ValueError(f"{message}; mark a gap with NaN")
        inputs = [f", where {name} is {column(table, name).iloc[row]}" for name in variable.columns]
        raise ValueError(
            f"{message}{''.join(inputs[:1])}; leave out such rows, or keep the argument in range, "
            "as in log(maximum(x, 0.01))"
        )
