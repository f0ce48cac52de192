"""Hints to XLA's CPU back end. They change speed, never results.

The default back end decides whether to give them. `lax.platform_dependent` would decide later and
better, but trace every loop twice. Code that is sent to another platform is right either way.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the CPU back end to compile `function`, loops included, into a single kernel.

    By default each operation in a loop is dispatched on its own, which costs far more than the
    arithmetic of a small loop body. The function takes and returns pytrees of arrays, and must
    not sort, scatter or call LAPACK.
    """

    # Calls inside would inherit the hint, and each `jnp.where` would become a barrier to fusion.
    @jax.jit
    def body(*args: Any) -> Any:
        with set_xla_metadata(inlineable="true"):
            return function(*args)

    # XLA aborts the process on a kernel with an argument that no instruction reads, as happens
    # once it finds that a model ignores a parameter. A call that stays a call reads them all.
    @jax.jit
    def kernel(*args: Any) -> Any:
        with set_xla_metadata(xla_cpu_small_call="false"):
            return body(*args)

    plain = jax.jit(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if jax.default_backend() != "cpu":
            return plain(*args)
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return kernel(*args)

    return call


def computed_once(arrays: list[Array]) -> list[Array]:
    """Return `arrays`, which the CPU back end will store and not compute again for each user.

    XLA copies cheap operations into all their consumers, which along a chain of values that are
    each used several times multiplies the work. It removes `optimization_barrier` too early to
    prevent that, but does not look through a call that it may not inline.
    """
    if jax.default_backend() != "cpu":
        return arrays
    with set_xla_metadata(inlineable="false"):
        return _copy(arrays)


@jax.jit
def _copy(arrays: list[Array]) -> list[Array]:
    # JAX would forward arguments that are returned untouched.
    return [array * 1 for array in arrays]
