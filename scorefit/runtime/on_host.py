"""Let compiled code on a CPU hand a large job to NumPy, and do it in JAX everywhere else.

The choice is made while lowering. Only then are the platform, the number of devices and the size
under `vmap` known, and whether the code is for export, which cannot hold a call to Python.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from scorefit.runtime.blocks import available_cores, in_threads

# Code that calls Python stays out of JAX's persistent cache, which a small job would not repay.
LEAST_VALUES = 2**14
# The arrays of a block stay in the cache, yet it is enough work to repay the start of a thread.
_BLOCK_VALUES = 2**17

Rows = Callable[..., list[Any]]


def by_rows(portable: Rows, on_host: Rows, *arrays: Array) -> list[Array]:
    """`portable(*arrays)`, which treats each row on its own. It has no derivative.

    Args:
        portable: Takes arrays whose leading axes broadcast, and returns a list of arrays that have
            all those axes and one more.
        on_host: The same in NumPy, for a block of rows of each array.
        *arrays: The rows lie on the last axis, and the first array has the longest.
    """
    rank = max(array.ndim for array in arrays)
    arrays = tuple(jnp.expand_dims(array, range(rank - array.ndim)) for array in arrays)
    return _by_rows.bind(*arrays, portable=portable, on_host=on_host)


def fill_rows(on_host: Rows, results: list[Any], *arrays: Any) -> None:
    """Write `on_host` of each block of rows into contiguous `results`, on all cores."""
    outputs = [np.asarray(result) for result in results]
    cases = outputs[0].shape[:-1]
    total = math.prod(cases)
    outputs = [output.reshape(total, -1) for output in outputs]
    inputs = [np.broadcast_to(a, (*cases, a.shape[-1])).reshape(total, -1) for a in arrays]
    size = max(1, _BLOCK_VALUES // inputs[0].shape[1])
    starts = range(0, total, size)
    threads = min(available_cores(), len(starts))

    def work(thread: int) -> None:
        with np.errstate(all="ignore"):
            for start in starts[thread::threads]:
                values = on_host(*(array[start : start + size] for array in inputs))
                for output, value in zip(outputs, values, strict=True):
                    output[start : start + size] = value

    in_threads(work, range(threads))


def _lower(context: Any, *arrays: Any, portable: Rows, on_host: Rows) -> Any:
    return mlir.lower_fun(portable, multiple_results=True)(context, *arrays)


def _lower_for_cpu(context: Any, *arrays: Any, portable: Rows, on_host: Rows) -> Any:
    module, results = context.module_context, context.avals_out
    if (
        module.lowering_parameters.for_export
        or getattr(module.axis_context, "num_devices", None) != 1
        or math.prod(results[0].shape[:-1]) * context.avals_in[0].shape[-1] < LEAST_VALUES
    ):
        return _lower(context, *arrays, portable=portable, on_host=on_host)
    call = buffer_callback(lambda _, *buffers: fill_rows(on_host, *buffers), list(results))
    return mlir.lower_fun(call, multiple_results=True)(context, *arrays)


def _batch(arrays: Any, axes: Any, **functions: Rows) -> tuple[list[Array], list[int]]:
    pairs = zip(arrays, axes, strict=True)
    arrays = [a[None] if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs]
    results = _by_rows.bind(*arrays, **functions)
    return results, [0] * len(results)


_by_rows = Primitive("scorefit_by_rows")
_by_rows.multiple_results = True
_by_rows.def_impl(lambda *arrays, portable, on_host: portable(*arrays))
_by_rows.def_abstract_eval(
    lambda *arrays, portable, on_host: jax.make_jaxpr(portable)(*arrays).out_avals
)
batching.primitive_batchers[_by_rows] = _batch
mlir.register_lowering(_by_rows, _lower)
mlir.register_lowering(_by_rows, _lower_for_cpu, platform="cpu")
