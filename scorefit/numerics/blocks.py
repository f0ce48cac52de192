"""Share work among the cores, and cut large input into blocks so that memory stays bounded."""

import concurrent.futures
import contextvars
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from scorefit.numerics.windows import aligned_empty

T = TypeVar("T")
R = TypeVar("R")

_BLOCK_BYTES = 48 * 2**20
_MOST_ROWS = 2**20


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
    """How many rows of the arrays to work on at once: a power of two."""
    row_bytes = max(1, sum(array[:1].nbytes for array in arrays))
    return min(_MOST_ROWS, 1 << max(0, (_BLOCK_BYTES // row_bytes).bit_length() - 1))


def map_rows(function: Callable[..., Any], arrays: Sequence[np.ndarray], most: int) -> jax.Array:
    """Apply a function that treats each row on its own to equal blocks of at most `most` rows."""
    total = len(arrays[0])
    rows = -(-total // -(-total // most))
    result: Any = None
    for start in sorted({*range(0, total - rows, rows), total - rows}):
        values = np.asarray(function(*(array[start : start + rows] for array in arrays)))
        if result is None:
            result = aligned_empty((total, *values.shape[1:]), values.dtype)
        result[start : start + rows] = values
    return jax.device_put(result)
