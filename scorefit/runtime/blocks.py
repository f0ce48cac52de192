"""Share work among the cores, and cut large input into blocks so that memory stays bounded."""

import concurrent.futures
import contextvars
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from scorefit.runtime.arrays import ALIGNMENT, aligned_empty
from scorefit.runtime.lengths import standard_length

T = TypeVar("T")
R = TypeVar("R")

# Of one array. JAX copies a block, and a larger copy would need fresh pages of memory each time.
_BLOCK_BYTES = 8 * 2**20
_MOST_ROWS = 2**20
# A formula's intermediate arrays then stay in the cache, and need no fresh pages of memory.
CACHED_CASES = 2**17

in_bulk = contextvars.ContextVar("in_bulk", default=False)
"""Whether so many blocks of one shape will come that a slow compilation repays itself."""


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over items on all cores, at the caller's precision. Compiled code releases the GIL."""
    return _in_pool(function, list(items), _workers())


def on_devices(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Like `in_threads`, dealing the items out to the devices, for work that is not in step."""
    items, devices = list(items), jax.local_devices()
    if min(len(items), len(devices)) < 2:
        return in_threads(function, items)

    def work(index: int) -> R:
        with jax.default_device(devices[index % len(devices)]):
            return function(items[index])

    return _in_pool(work, range(len(items)), max(len(devices), _workers()))


def _workers() -> int:
    return available_cores() if jax.default_backend() == "cpu" else 1


def _in_pool(function: Callable[[T], R], items: Sequence[T], workers: int) -> list[R]:
    if (workers := min(len(items), workers)) < 2:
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


def extremes(values: np.ndarray) -> tuple[Any, Any]:
    """The least and the greatest value that is not NaN, in one pass over memory."""
    if values.size > CACHED_CASES and (values.flags.c_contiguous or values.flags.f_contiguous):
        flat, starts = values.ravel("K"), range(0, values.size, CACHED_CASES)
        values = np.array([extremes(flat[start : start + CACHED_CASES]) for start in starts])
    # The plain reductions are the quicker, but they let a NaN through.
    if (least := values.min()) == least:
        return least, values.max()
    return np.fmin.reduce(values, None), np.fmax.reduce(values, None)


def rows_in_block(arrays: Sequence[np.ndarray]) -> int:
    """How many rows of the arrays to work on at once: a power of two."""
    row_bytes = max(1, *(array[:1].nbytes for array in arrays))
    return min(_MOST_ROWS, 1 << max(0, (_BLOCK_BYTES // row_bytes).bit_length() - 1))


def map_rows(
    function: Callable[..., Any], arrays: Sequence[np.ndarray], most: int, threads: bool = False
) -> Any:
    """Apply a function that treats each row on its own to equal blocks of at most `most` rows.

    It may return a pytree of arrays. With `threads`, several blocks are under way at once.
    """
    total = len(arrays[0])
    # JAX reads a block that starts on a 64-byte boundary where it lies. So that all but the first
    # and the last do, the second overlaps the first.
    widest, count, back = max(arrays, key=lambda array: array.nbytes), -(-total // most), 0
    # Of a standard length, so that a similar total compiles nothing.
    rows = min(standard_length(-(-total // count), 8, 1), most, total)
    if widest.flags.c_contiguous and count > 2 and rows % 16 == 0:
        aligned = (i for i in range(16) if widest[rows - i :].ctypes.data % ALIGNMENT == 0)
        back = next(aligned, 0)
    first, *rest = sorted({0, *range(rows - back, total - rows, rows), total - rows})

    def block(start: int) -> Any:
        return function(*(array[start : start + rows] for array in arrays))

    def store(start: int, values: Any) -> None:
        for whole, part in zip(results, jax.tree.leaves(values), strict=True):
            whole[start : start + rows] = part

    # The first block compiles the function for the others.
    leaves, structure = jax.tree.flatten(block(first))
    results = [aligned_empty((total, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
    store(first, leaves)
    if threads:
        in_threads(lambda start: store(start, block(start)), rest)
    else:
        for start in rest:
            store(start, block(start))
    return jax.tree.unflatten(structure, jax.device_put(results))
