"""Ask Linux for huge pages under a large result of compiled code, as NumPy does for its arrays.

XLA does not, and mapping fresh memory 4 kB at a time takes longer than a cheap formula.
"""

import ctypes
import mmap
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.buffer_callback import buffer_callback

# glibc reuses freed memory up to this size, and maps anything larger afresh (mallopt(3)).
_LEAST_BYTES = 2**25


def _advise(_: Any, results: Any) -> None:
    room, done = map(np.asarray, results)
    skip = -room.ctypes.data % mmap.PAGESIZE
    length = (room.nbytes - skip) // mmap.PAGESIZE * mmap.PAGESIZE
    start = ctypes.c_void_p(room.ctypes.data + skip)
    ctypes.CDLL(None).madvise(start, ctypes.c_size_t(length), mmap.MADV_HUGEPAGE)
    done[...] = True


def on_huge_pages(array: Array) -> Array:
    """`array`. An elementwise result made from it on a CPU takes over memory that is prepared."""
    if array.size * array.dtype.itemsize < _LEAST_BYTES or not hasattr(mmap, "MADV_HUGEPAGE"):
        return array

    def prepared(array: Array) -> Array:
        shapes = jax.ShapeDtypeStruct(array.shape, array.dtype), jax.ShapeDtypeStruct((), bool)
        _, done = buffer_callback(_advise, shapes)()
        # The room is free again by the time that the result needs one of just that size.
        return jnp.where(done, array, 0)

    return lax.platform_dependent(array, cpu=prepared, default=lambda array: array)
