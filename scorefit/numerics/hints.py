"""Hints to XLA's CPU back end. They change speed, never results."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask the CPU back end to compile `function`, loops included, into a single kernel.

    By default each operation in a loop is dispatched on its own, which costs far more than the
    arithmetic of a small loop body. The function takes and returns pytrees of arrays, and must
    not sort, scatter or call LAPACK.
    """
    inner = jax.jit(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if jax.default_backend() != "cpu":
            return inner(*args)
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return inner(*args)

    return call
