"""Compile with settings that shorten the wait on a CPU. They never change what is computed."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from scorefit.numerics.kept import Recipe, kept

# On the many small kernels of a fit, these halve the time to compile and leave the time to run.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}


@functools.cache
def _accepted() -> dict[str, Any] | None:
    """The settings are XLA's internals, which another version may not know."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return None
    return _QUICK


def _settings(once: bool) -> dict[str, Any] | None:
    settings = _accepted()
    return {**settings, "xla_backend_optimization_level": 0} if settings and once else settings


def quick_jit(function: Callable[..., Any], once: bool = False, **options: Any) -> Any:
    """`jax.jit` with those settings, for a function that is only called at the top level.

    Work that is small and done `once` in a fit is not worth optimising at all: it then compiles
    in less than half the time, and runs several times slower.
    """

    @functools.cache
    def build() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=_settings(once), **options)

    def call(*args: Any) -> Any:
        return build()(*args)

    static = options.get("static_argnums", ())
    static = (static,) if isinstance(static, int) else tuple(static)
    recipe = Recipe(function, function, static, functools.partial(_settings, once))
    plain = options.keys() <= {"static_argnums"}
    return functools.wraps(function)(kept(call, recipe) if plain else call)
