"""Let compiled code read a large NumPy array where it lies.

JAX copies a host array unless it starts on a 64-byte boundary, which NumPy's seldom do, and for a
cheap score that copy takes longer than the arithmetic. So JAX gets a slightly longer view that
starts at the boundary before the data, and the compiled code slices the data out of it. The few
extra bytes are never used, and lie on pages that the array itself occupies.
"""

import dataclasses
import math
import mmap
from typing import Any

import jax
import numpy as np
from numpy.lib.stride_tricks import as_strided

_ALIGNMENT = 64
_LEAST_BYTES = 2**18
# Reading the columns of a table is vectorised only if its start is known when compiling. Each new
# start then costs a compilation, which only a much larger copy outweighs.
_LEAST_TABLE_BYTES = 2**23


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Window:
    """An array as a stretch of an aligned, flat one."""

    flat: Any
    start: Any
    fixed_start: int = dataclasses.field(metadata={"static": True})
    shape: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    def open(self) -> jax.Array:
        """The array, within compiled code."""
        size = math.prod(self.shape)
        if self.start is None:
            return self.flat[self.fixed_start : self.fixed_start + size].reshape(self.shape)
        return jax.lax.dynamic_slice_in_dim(self.flat, self.start, size).reshape(self.shape)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that JAX can take over without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def as_window(array: Any) -> Any:
    """A window on a large NumPy array of real numbers; anything else as it is.

    The array must not change until the computation has finished.
    """
    if type(array) is not np.ndarray or array.nbytes < _LEAST_BYTES or array.dtype.char not in "fd":
        return array
    if array.ndim > 1 and array.nbytes < _LEAST_TABLE_BYTES:
        return array
    address, step = array.ctypes.data, array.itemsize
    before, size = address % _ALIGNMENT, array.size + _ALIGNMENT // step
    last, last_seen = address + array.nbytes - 1, address - before + size * step - 1
    same_page = last // mmap.PAGESIZE == last_seen // mmap.PAGESIZE
    if array.flags.c_contiguous and before % step == 0 and same_page:
        boundary = as_strided(array.reshape(-1), (2,), (-before,), writeable=False)[1:]
        flat = as_strided(boundary, (size,), (step,), writeable=False)
    else:
        flat, before = aligned_empty((size,), array.dtype), 0
        flat[: array.size].reshape(array.shape)[...] = array
    if array.ndim > 1:
        return Window(flat, None, before // step, array.shape)
    return Window(flat, np.uint32(before // step), 0, array.shape)
