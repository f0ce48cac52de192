"""Check the weather that drives a watershed model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scorefit.numerics.arrays import as_floats, is_traced
from scorefit.numerics.domains import Domain


def read_forcing(forcing: Any, columns: Mapping[str, Domain]) -> dict[str, Any]:
    """Take the named columns from a DataFrame or mapping, as series of one length.

    Traced columns are checked for their shape only.
    """
    if not hasattr(forcing, "columns") and not isinstance(forcing, Mapping):
        raise TypeError(
            f"the forcing must be a DataFrame or a mapping with {' and '.join(columns)}, "
            f"but got {type(forcing).__name__}"
        )
    series = {}
    for name, domain in columns.items():
        if name not in forcing:
            present = ", ".join(map(str, forcing.keys())) or "none"
            raise ValueError(f"the forcing has no column {name!r}; its columns are: {present}")
        values = series[name] = as_floats(forcing[name], f"the forcing's {name}")
        if values.ndim != 1:
            raise ValueError(
                f"the forcing's {name} must have one value a time step, but has shape "
                f"{values.shape}; use jax.vmap to run several records"
            )
        if not is_traced(values):
            _check_values(name, np.asarray(values), domain, forcing[name])
    lengths = {len(values) for values in series.values()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {len(values)} rows" for name, values in series.items())
        raise ValueError(f"the forcing's columns differ in length: {listed}")
    if lengths == {0}:
        raise ValueError("the forcing has no rows")
    return series


def _check_values(name: str, values: np.ndarray, domain: Domain, column: Any) -> None:
    wrong = np.flatnonzero(~domain.contains(values))
    if wrong.size == 0:
        return
    row = int(wrong[0])
    where = f"row {row}"
    if hasattr(column, "iloc") and str(column.index[row]) != str(row):
        where += f" (labelled {column.index[row]})"
    if wrong.size > 1:
        where += f", the first of {wrong.size} bad rows"
    if np.isnan(values[row]):
        raise ValueError(f"the forcing's {name} is missing at {where}; a run needs every value")
    raise ValueError(f"the forcing's {name} must be {domain}, but got {values[row]:g} at {where}")
