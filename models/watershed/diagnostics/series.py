"""Check the series that a diagnostic is given."""

from typing import Any

from scorefit.numerics.domains import nonnegative
from scorefit.runtime.arrays import as_floats


def read_series(series: Any, name: str, length: int | None = None) -> Any:
    """One record of flow or rain, in which NaN marks a gap. Traced values are not checked."""
    values = as_floats(series, name)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError(f"{name} must have one value a time step, but has shape {values.shape}")
    if length is not None and len(values) != length:
        raise ValueError(f"{name} has {len(values)} rows, but the flow has {length}")
    try:
        nonnegative.check(name, values)
    except ValueError as error:
        raise ValueError(f"{error}; mark a gap with NaN") from None
    return values
