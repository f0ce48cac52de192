"""The calls of scores that several jobs time."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from experiments.benchmarks.job import Contender


def ours(score: str, forecast: str) -> Contender:
    """One of our scores, of a forecast that is made from the arguments after `y`."""

    def load() -> Callable[..., Any]:
        import scorefit as sf

        rule, family = getattr(sf, score), getattr(sf, forecast)
        return lambda y, *params: rule(family(*params), y)

    return load


def properscoring(function: str) -> dict[str, Contender]:
    """A function of that package, by the name under which it is listed."""

    def load() -> Callable[..., Any]:
        # properscoring falls back to slow NumPy code, silently, if this import fails.
        importlib.import_module("properscoring._gufuncs")
        return getattr(importlib.import_module("properscoring"), function)

    return {"properscoring (numba)": load}


def scoringrules(
    function: str, backends: tuple[str, ...] = ("numpy", "numba", "jax"), **options: str
) -> dict[str, Contender]:
    """A function of that package, on each back end."""

    def load(backend: str) -> Callable[..., Any]:
        library = importlib.import_module("scoringrules")
        library.register_backend(backend)
        return functools.partial(getattr(library, function), backend=backend, **options)

    return {
        f"scoringrules ({', '.join([backend, *options.values()])})": functools.partial(
            load, backend
        )
        for backend in backends
    }


def with_gradient(score: str, forecast: str, jit: bool = False) -> Contender:
    """The same with the gradient of its mean in the members."""

    def load() -> Callable[..., Any]:
        import jax

        import scorefit as sf

        def loss(members: Any, y: Any) -> tuple[Any, Any]:
            values = getattr(sf, score)(getattr(sf, forecast)(members), y)
            return values.mean(), values

        both = jax.value_and_grad(loss, has_aux=True)
        both = jax.jit(both) if jit else both
        return lambda y, members: jax.block_until_ready(both(members, y))[0][1]

    return load
