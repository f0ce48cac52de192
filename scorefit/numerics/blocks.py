"""Feed large host arrays to a compiled function a block of rows at a time.

JAX copies a NumPy array unless it starts on a 64-byte boundary, and for a cheap score that copy
takes longer than the arithmetic. Blocks that start on such a boundary are read in place. They
also bound the memory used, and let records of any length share one compilation.
"""

import collections
import concurrent.futures
import contextvars
import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_ALIGNMENT = 64
_BLOCK_BYTES = 2**22
_MOST_ROWS = 2**17
_BLOCKS_AHEAD = 8


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over items on all cores, at the caller's precision. Compiled code releases the GIL."""
    items = list(items)
    workers = min(len(items), available_cores())
    if workers < 2 or jax.default_backend() != "cpu":
        return [function(item) for item in items]
    double, context = jax.config.read("jax_enable_x64"), contextvars.copy_context()

    def work(item: T) -> R:
        with jax.enable_x64(double):
            return context.copy().run(function, item)

    pool = concurrent.futures.ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def rows_in_block(arrays: Sequence[np.ndarray]) -> int:
    """A power of two of rows that is worth a call and still fits in the processor's cache."""
    row_bytes = max(1, sum(array[:1].nbytes for array in arrays))
    return min(_MOST_ROWS, 1 << max(0, (_BLOCK_BYTES // row_bytes).bit_length() - 1))


def _first_aligned_row(array: np.ndarray) -> int:
    address, stride = array.ctypes.data, array.strides[0]
    return next((row for row in range(16) if (address + row * stride) % _ALIGNMENT == 0), 0)


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def map_rows(function: Callable[..., Any], arrays: Sequence[np.ndarray], rows: int) -> jax.Array:
    """Apply a function that treats each row on its own to blocks of `rows` rows."""
    total = len(arrays[0])
    offset = _first_aligned_row(max(arrays, key=lambda array: array.nbytes)) if rows >= 256 else 0

    def block(array: np.ndarray, start: int) -> np.ndarray:
        """Rows from `start`. The last block wraps round, and so takes in the unaligned rows."""
        part = array[start : start + rows]
        if len(part) == rows and part.flags.c_contiguous and part.ctypes.data % _ALIGNMENT == 0:
            return part
        copy = _aligned_empty((rows, *array.shape[1:]), array.dtype)
        return np.concatenate([part, array[: rows - len(part)]], out=copy)

    result: Any = None
    running: collections.deque = collections.deque()
    starts = [start % total for start in range(offset, total + offset, rows)]
    for start in starts:
        # Calls return at once, so blocks are cut and copied while earlier ones are worked on.
        running.append((start, function(*(block(array, start) for array in arrays))))
        while len(running) > (0 if start == starts[-1] else _BLOCKS_AHEAD):
            at, values = running.popleft()
            if result is None:
                result = _aligned_empty((total, *values.shape[1:]), values.dtype)
            values, fitting = np.asarray(values), min(rows, total - at)
            result[at : at + fitting], result[: rows - fitting] = values[:fitting], values[fitting:]
    return jax.device_put(result)
