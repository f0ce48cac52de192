"""Turn what users pass into arrays, without losing digits or moving data to a device."""

import copy
import math
import numbers
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")

ALIGNMENT = 64


class Frame(Protocol):
    """A table with named columns, such as a DataFrame."""

    columns: Any

    def __getitem__(self, name: Any, /) -> Any: ...


Data: TypeAlias = ArrayLike | Frame | Mapping[Any, Any]
"""What a user gives a model as `x`."""

PyTree: TypeAlias = Any
"""Arrays, nested in any containers that JAX knows."""


def is_array(value: Any) -> bool:
    """Whether a value is a NumPy or JAX array, traced or not."""
    return isinstance(value, np.ndarray | np.generic | jax.Array)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that JAX can take over without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def namespace(*values: Any) -> Any:
    """The module to compute with: NumPy unless a value is JAX's, so host data compile nothing."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced, so that its value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _holds_mask(items: Any) -> bool:
    kinds = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    nested = kinds & {list, tuple}
    return bool(nested) and any(type(item) in nested and _holds_mask(item) for item in items)


def unmasked(value: Any, gap: Any = None) -> np.ndarray:
    """`np.asarray`, with `gap` wherever the value or a part of it is masked.

    NumPy would drop the masks of a list's items, of a netCDF variable and of a Dask array.
    """
    if isinstance(value, list | tuple) and _holds_mask(value):
        return np.array([unmasked(item, gap) for item in value])
    if hasattr(value, "__dask_graph__") and not hasattr(value, "dims"):
        value = value.compute()
    array = np.asanyarray(value)
    if not np.ma.is_masked(array):
        return np.asarray(array)
    gap = np.array("NaT", array.dtype) if array.dtype.kind in "mM" else gap
    return np.where(np.ma.getmaskarray(array), gap, np.ma.getdata(array))


def as_floats(value: Any, name: str) -> Any:
    """A floating-point array. Host data stay on the host, and masked entries become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, jax.Array):
        if jnp.issubdtype(value.dtype, jnp.floating):
            return value
        if not jnp.issubdtype(value.dtype, jnp.complexfloating):
            return value.astype(float) if is_traced(value) else np.asarray(value, dtype=float)
    elif isinstance(value, list | tuple) and is_traced(value):
        return as_floats(jnp.asarray(value), name)
    try:
        array = unmasked(value, np.nan)
        if array.dtype in (np.float32, np.float64):
            return array
        if array.dtype.kind == "O" and hasattr(value, "isna"):
            return value.to_numpy(dtype=float, na_value=np.nan)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    found = "text" if array.dtype.kind in "US" else "None" if value is None else array.dtype
    raise TypeError(f"{name} must be an array of real numbers, but got {found}")


def whole_number(name: str, value: Any, least: int) -> int:
    """Check a count that the user gave."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but got {value!r}")
    return int(value)


def broadcast_shape(shapes: dict[str, tuple[int, ...]], owner: str) -> tuple[int, ...]:
    """The shape that all of `shapes` broadcast to, or an error that lists them by name."""
    try:
        return jnp.broadcast_shapes(*shapes.values())
    except (TypeError, ValueError):
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"{owner}: the shapes do not match: {listed}") from None


def replace(module: T, /, **changes: Any) -> T:
    """A copy of a frozen module with some fields changed, without running its checks."""
    changed = copy.copy(module)
    for name, value in changes.items():
        getattr(module, name)
        object.__setattr__(changed, name, value)
    return changed
