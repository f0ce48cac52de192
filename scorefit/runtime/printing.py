"""Print forecasts, models and results with their values, where Equinox would show only shapes."""

from typing import Any

import jax
import numpy as np
import wadler_lindig as wl

_WIDTH = 88
_MOST_VALUES = 12


def readable(value: Any) -> str:
    """A dataclass as the call that would make it, with long arrays cut to their ends."""
    return wl.pformat(value, width=_WIDTH, custom=_document)


def _number(value: float | np.floating) -> str:
    return f"{value:.5g}"


def _document(value: Any) -> wl.AbstractDoc | None:
    """The text of a number, an array or a class. None leaves any other value to the library."""
    if isinstance(value, type):
        return wl.TextDoc(value.__name__)
    if isinstance(value, float):
        return wl.TextDoc(_number(value))
    if not isinstance(value, np.ndarray | np.generic | jax.Array):
        return None
    if isinstance(value, jax.core.Tracer) or jax.dtypes.issubdtype(
        value.dtype, jax.dtypes.extended
    ):
        return None
    text = np.array2string(
        np.asarray(value),
        max_line_width=_WIDTH - 16,
        separator=", ",
        formatter={"float_kind": _number},
        threshold=_MOST_VALUES,
        edgeitems=3 if value.ndim == 1 else 2,
    )
    if value.size > _MOST_VALUES:
        text += f" ({' × '.join(map(str, value.shape))} values)"
    return wl.TextDoc(text)
