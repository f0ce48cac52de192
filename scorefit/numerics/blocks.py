"""Feed large host arrays to a compiled function a block of rows at a time.

JAX copies a NumPy array unless it starts on a 64-byte boundary, and for a cheap score that copy
takes longer than the arithmetic. Blocks that start on such a boundary are read in place. They
also bound the memory used, and let records of any length share one compilation.
"""

import concurrent.futures
import contextvars
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_ALIGNMENT = 64
_BLOCK_BYTES = 2**22
_MOST_ROWS = 2**16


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
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def map_rows(function: Callable[..., Any], arrays: Sequence[np.ndarray], rows: int) -> jax.Array:
    """Apply a function that treats each row on its own to blocks of `rows` rows."""
    total = len(arrays[0])
    offset = _first_aligned_row(max(arrays, key=lambda array: array.nbytes)) if rows >= 256 else 0
    # The first and last blocks overlap their neighbours, so that all have one shape.
    starts = sorted({*range(offset, total - rows, rows), total - rows} - {0})

    def evaluate(start: int) -> np.ndarray:
        return np.asarray(function(*(array[start : start + rows] for array in arrays)))

    first = evaluate(0)
    result = _aligned_empty((total, *first.shape[1:]), first.dtype)
    result[:rows] = first

    def fill(start: int) -> None:
        result[start : start + rows] = evaluate(start)

    in_threads(fill, starts)
    return jax.device_put(result)
