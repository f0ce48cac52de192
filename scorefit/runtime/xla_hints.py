"""All hints to XLA's CPU back end. They change speed, never results.

`SCOREFIT_XLA_HINTS=0` in the environment turns them all off.

The default back end decides whether to give them. `lax.platform_dependent` would decide later and
better, but trace every loop twice. Code that is sent to another platform is right either way.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from scorefit.runtime.lanes import rows_first

_LEVEL = "xla_backend_optimization_level"
# XLA otherwise fills only half of each vector register of a processor with AVX-512.
_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# On the many small kernels of a fit, these halve the time to compile and leave the time to run.
_QUICK: dict[str, Any] = _WIDE | {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
    _LEVEL: 1,
}
# Summing in a tree takes three or four kernels for each sum. In float64, a plain loop is exact
# enough. Work that is small, or that shares the cores out itself, gains nothing from XLA's threads.
_SERIAL: dict[str, Any] = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}
_IN_TWO = {"xla_cpu_parallel_codegen_split_count": 2}
_KINDS: dict[str, dict[str, Any]] = {
    "usual": _WIDE,
    "quick": _QUICK,
    "long": _QUICK | _IN_TWO,
    "serial": _QUICK | _SERIAL,
    "loop": _QUICK | _SERIAL | _IN_TWO,
    "once": _QUICK | _SERIAL | {_LEVEL: 0},
    "small": {name: value for name, value in (_QUICK | _SERIAL).items() if name != _LEVEL},
}


def _wanted() -> bool:
    return os.environ.get("SCOREFIT_XLA_HINTS") != "0" and jax.default_backend() == "cpu"


def _marked(**attributes: str) -> contextlib.AbstractContextManager:
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(**attributes)


def _is_known(settings: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(settings)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def accepted() -> dict[str, Any]:
    """The settings that this XLA knows. They are its internals, which come and go one by one."""
    if not _wanted():
        return {}
    if _is_known(settings := _QUICK | _SERIAL):
        return settings
    return {name: value for name, value in settings.items() if _is_known({name: value})}


def compiler_options(kind: str) -> dict[str, Any]:
    """The settings for a kind of program. All but `"usual"` shorten the wait.

    Args:
        kind: `"quick"` for any; `"long"` for one that is worth compiling on two cores; `"serial"`
            if it runs on one core; `"loop"` for both; `"small"` for few numbers. With `"once"` it
            is not optimised at all: it compiles in half the time, and runs several times slower.
    """
    return {name: value for name, value in _KINDS[kind].items() if name in accepted()}


def _with_inner_calls_inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as one call, within which XLA may inline again.

    Inner calls would otherwise inherit the hint not to inline, and each `jnp.where` would become
    a barrier to fusion.
    """

    @jax.jit
    def body(*args: Any) -> Any:
        with _marked(inlineable="true"):
            return function(*args)

    return body


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the CPU back end to compile `function`, loops included, into a single kernel.

    By default each operation in a loop is dispatched on its own, which costs far more than the
    arithmetic of a small loop body. The function takes and returns pytrees of arrays, and must
    not sort, scatter or call LAPACK.
    """
    body = _with_inner_calls_inlined(function)

    # XLA aborts the process on a kernel with an argument that no instruction reads, as happens
    # once it finds that a model ignores a parameter. A call that stays a call reads them all.
    @jax.jit
    def kernel(*args: Any) -> Any:
        with _marked(xla_cpu_small_call="false"):
            return body(*args)

    plain = jax.jit(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not _wanted():
            return plain(*args)
        # XLA would move a constant argument inside, and then abort because nothing reads it.
        # It would also give up on a single kernel that has to transpose a large array.
        args = jax.lax.optimization_barrier(jax.tree.map(rows_first, args))
        with _marked(xla_cpu_small_call="true", inlineable="false"):
            return kernel(*args)

    return call


def as_one_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the body of a loop within `as_one_kernel` together, as a call.

    In JAX 0.12, XLA makes no single kernel of a loop if it could run parts of its body at once.
    """
    step = _with_inner_calls_inlined(function)

    def call(*args: Any) -> Any:
        if not _wanted():
            return function(*args)
        with _marked(inlineable="false"):
            return step(*args)

    return call


def computed_once(arrays: list[Array]) -> list[Array]:
    """Return `arrays`, which the CPU back end will store and not compute again for each user.

    XLA copies cheap operations into all their consumers, which along a chain of values that are
    each used several times multiplies the work. It removes `optimization_barrier` too early to
    prevent that, but does not look through a call that it may not inline.
    """
    if not _wanted():
        return arrays
    with _marked(inlineable="false"):
        return _copy(arrays)


@jax.jit
def _copy(arrays: list[Array]) -> list[Array]:
    # JAX would forward arguments that are returned untouched.
    return [array * 1 for array in arrays]
