"""The `jax.jit` behind everything that users call.

Unlike JAX's own, it compiles again when a value that a user's code reads has changed, and it keeps
only a bounded number of programs in memory.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.extend.core
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from scorefit.runtime import xla_hints
from scorefit.runtime.stored import Stored
from scorefit.runtime.user_code import snapshot, users_parts

# A program takes 1 to 10 MB, and there is one for each length of data. JAX would keep thousands.
MOST_PROGRAMS = 128
# JAX also remembers the traces of all that a program calls, some 0.2 MB, and never lets them go.
# It can only be told to forget everything, after which the programs in use compile once more.
FORGET_AFTER = 1024
LAUNCH = "/scorefit/launch/"
"""With a function's name added, the `jax.monitoring` event for each call of it from the host."""
_program_count = itertools.count(1)


def at_top_level() -> bool:
    """Whether no JAX transformation is under way, so that results are concrete."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return current == jax.extend.core.get_opaque_trace_state()


class _Recipe(NamedTuple):
    """A function, the positions of its static arguments, and its kind for `compiler_options`."""

    function: Callable[..., Any]
    static: tuple[int, ...]
    kind: str


def _flattened(recipe: _Recipe, static: Sequence[Any], structure: Any) -> Callable[..., Any]:
    """A new function of the leaves of the arguments that are not static."""

    def flat(*leaves: Any) -> Any:
        args = jax.tree.unflatten(structure, leaves)
        for position, value in zip(recipe.static, static, strict=True):
            args.insert(position, value)
        # By default a GPU multiplies with 10 bits of mantissa: a pressure to the nearest 64 Pa.
        chosen = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
        with jax.default_matmul_precision(chosen or "highest"):
            return recipe.function(*args)

    flat.__name__ = recipe.function.__name__
    return flat


def _with_own_constants(flat: Callable[..., Any]) -> Callable[..., Any]:
    """Copy the NumPy arrays that a user's code reads, and let JAX forget the user's own.

    JAX holds each at the precision and with the values that it first saw, for as long as a program
    uses it. The user's arrays may change, and be used in float32 as well as here in float64.
    """

    @functools.wraps(flat)
    def traced(*leaves: Any) -> Any:
        found, shapes = jax.make_jaxpr(lambda *leaves: flat(*leaves), return_shape=True)(*leaves)
        constants = [
            value if isinstance(value, jax.Array) else np.array(value, variable.aval.dtype)
            for value, variable in zip(found.consts, found.jaxpr.constvars, strict=True)
        ]
        results = jaxpr_as_fun(ClosedJaxpr(found.jaxpr, constants))(*leaves)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return traced


class _Entry(NamedTuple):
    program: Callable[..., Any]
    users_parts: list[Any]


def _entry(recipe: _Recipe, static: tuple, structure: Any, *_: Any) -> _Entry:
    if (top := at_top_level()) and next(_program_count) % FORGET_AFTER == 0:
        jax.clear_caches()
    flat, parts = _flattened(recipe, static, structure), users_parts((static, structure))
    flat = _with_own_constants(flat) if parts else flat

    def jitted(mark: str) -> Any:
        def named(*leaves: Any) -> Any:
            return flat(*leaves)

        named.__name__ = flat.__name__ + mark
        # JAX takes options only for the outermost program.
        options = xla_hints.compiler_options(recipe.kind) if top else None
        return jax.jit(named, compiler_options=options or None)

    if not top:
        return _Entry(jitted(""), parts)
    # What a user's code does is known only once it is traced.
    return _Entry(Stored(jitted, None if parts else (recipe, static, structure)), parts)


# Calls within a trace are many and cheap to keep, so they must not push compiled programs out.
_CACHES = {top: functools.lru_cache(MOST_PROGRAMS)(_entry) for top in (True, False)}
# Threads that ask for a new program at the same time must share it, or each would compile it.
_cache_lock = threading.RLock()


def jit(
    function: Callable[..., Any],
    kind: str = "usual",
    static_argnums: tuple[int, ...] = (),
) -> Callable[..., Any]:
    """Compile a function, and again whenever a user's code among its arguments has changed."""
    recipe = _Recipe(function, static_argnums, kind)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        static = tuple(args[position] for position in recipe.static)
        leaves, structure = jax.tree.flatten(
            [arg for position, arg in enumerate(args) if position not in recipe.static]
        )
        # JAX remembers the precision at which it first saw a NumPy array, and then fails when it
        # meets the same one at another. To JAX, a view is a new array.
        leaves = [leaf.view() if type(leaf) is np.ndarray else leaf for leaf in leaves]
        top = at_top_level()
        key = recipe, static, structure, tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        with _cache_lock:
            entry = _CACHES[top](*key)
            if entry.users_parts:
                entry = _CACHES[top](*key, snapshot(entry.users_parts))
        if top:
            jax.monitoring.record_event(LAUNCH + function.__name__)
        return entry.program(*leaves)

    return call


def quick_jit(
    function: Callable[..., Any], kind: str = "quick", static_argnums: tuple[int, ...] = ()
) -> Any:
    """`jit` with the options that shorten the wait, for a function called only at the top level."""
    return jit(function, kind, static_argnums)
