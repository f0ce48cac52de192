"""Compile with settings that shorten the wait on a CPU. They never change what is computed."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from scorefit.numerics.jit import jit
from scorefit.numerics.kept import Recipe

# On the many small kernels of a fit, these halve the time to compile and leave the time to run.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}


def _is_known(settings: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(settings)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def accepted() -> dict[str, Any]:
    """The settings that this XLA knows. They are its internals, which come and go one by one."""
    if jax.default_backend() != "cpu":
        return {}
    if _is_known(_QUICK):
        return _QUICK
    return {name: value for name, value in _QUICK.items() if _is_known({name: value})}


def _settings(once: bool) -> dict[str, Any]:
    settings, level = accepted(), "xla_backend_optimization_level"
    return {**settings, level: 0} if once and level in settings else settings


def quick_jit(
    function: Callable[..., Any], once: bool = False, static_argnums: int | tuple[int, ...] = ()
) -> Any:
    """`jit` with those settings, for a function that is only called at the top level.

    Work that is small and done `once` in a fit is not worth optimising at all: it then compiles
    in less than half the time, and runs several times slower.
    """
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    recipe = Recipe(function, function, static, functools.partial(_settings, once))
    return functools.wraps(function)(jit(recipe))
