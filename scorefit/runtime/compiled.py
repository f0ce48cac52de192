"""The boundary between users' values and compiled code.

Inside it every real array has JAX's default precision, so no formula has to mix precisions.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.runtime.arrays import is_array
from scorefit.runtime.jit import at_top_level, jit

P = ParamSpec("P")
R = TypeVar("R")

# With no more numbers than this, compiling takes far longer than running.
_FEW_VALUES = 2**16


def double_precision() -> contextlib.AbstractContextManager:
    """Work in float64 for a while, in this thread, if the device is a CPU."""
    return jax.enable_x64(True) if jax.default_backend() == "cpu" else contextlib.nullcontext()


@functools.cache
def _is_floating(dtype: Any) -> bool:
    return jnp.issubdtype(dtype, jnp.floating)


def _is_real(leaf: Any) -> bool:
    return isinstance(leaf, float) or (is_array(leaf) and _is_floating(leaf.dtype))


def _is_host_scalar(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.ndim == 0 and leaf.dtype == np.float64
    return isinstance(leaf, float)


class _Identity:
    """Lets an unhashable leaf be a constant of a compiled function."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def split(tree: Any) -> tuple[list[Any], Any]:
    """A pytree's arrays and floats, and a hashable description of all the rest.

    An infinite host scalar counts among the rest, so that no work is compiled for an absent bound.
    """
    leaves, structure = jax.tree.flatten(tree)
    arrays: list[Any] = []
    constants: list[Any] = []
    for leaf in leaves:
        if _is_host_scalar(leaf) and math.isinf(leaf):
            constants.append(float(leaf))
        elif is_array(leaf) or isinstance(leaf, float):
            arrays.append(np.float64(leaf) if isinstance(leaf, float) else leaf)
            constants.append(None)
        else:
            constants.append(_Identity(leaf) if type(leaf).__hash__ is None else leaf)
    return arrays, (structure, tuple(constants))


def join(arrays: Any, rest: Any) -> Any:
    """Undo `split`."""
    structure, constants = rest
    supply = iter(arrays)
    leaves = [
        next(supply) if leaf is None else leaf.value if isinstance(leaf, _Identity) else leaf
        for leaf in constants
    ]
    return jax.tree.unflatten(structure, leaves)


@jax.tree_util.register_pytree_node_class
class Packed:
    """Any pytree, in a form that `jit`, `vmap` and loops accept: only its arrays are leaves."""

    def __init__(self, tree: Any) -> None:
        self.arrays, self.rest = split(tree)

    @property
    def value(self) -> Any:
        """The pytree."""
        return join(self.arrays, self.rest)

    def tree_flatten(self) -> tuple[list[Any], Any]:
        return self.arrays, self.rest

    @classmethod
    def tree_unflatten(cls, rest: Any, arrays: Any) -> "Packed":
        packed = object.__new__(cls)
        packed.arrays, packed.rest = list(arrays), rest
        return packed


def _cast(packed: Packed, dtype: Any) -> Packed:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if _is_real(leaf) else leaf, packed)


def at_working_precision(packed: Packed) -> Packed:
    """The same pytree with every real array at the precision that JAX is set to."""
    return _cast(packed, float)


@overload
def compiled(function: Callable[P, R], /) -> Callable[P, R]: ...
@overload
def compiled(*, keep_digits: bool) -> Callable[[Callable[P, R]], Callable[P, R]]: ...
def compiled(function: Any = None, /, *, keep_digits: bool = False) -> Any:
    """Compile a function of any pytrees; leaves that are not arrays or floats are constants.

    Results are float32 if JAX is set to it or all the arrays passed are. Even then, concrete
    float64 data are worked on in float64, since rounding a pressure in Pa before subtracting its
    forecast would lose the digits that matter.

    Args:
        function: The function.
        keep_digits: Return such results as NumPy float64 arrays instead of rounding them.
    """
    if function is None:
        return functools.partial(compiled, keep_digits=keep_digits)

    def run(packed: Packed, single: bool) -> Packed:
        args, kwargs = at_working_precision(packed).value
        result = Packed(function(*args, **kwargs))
        return _cast(result, np.float32) if single else result

    run.__name__ = function.__name__
    jitted, for_few = jit(run, "usual", (1,)), jit(run, "small", (1,))

    def run_now(packed: Packed, single: bool) -> Packed:
        # JAX may read a NumPy array where it lies, and the caller is free to change it afterwards.
        borrowed = any(isinstance(array, np.ndarray) for array in packed.arrays)
        few = (
            jax.config.read("jax_enable_x64")
            and sum(array.size for array in packed.arrays) <= _FEW_VALUES
        )
        result = (for_few if few else jitted)(packed, single)
        return jax.block_until_ready(result) if borrowed else result

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        packed = Packed((args, kwargs))
        sizes = {a.dtype.itemsize for a in packed.arrays if not _is_host_scalar(a) and _is_real(a)}
        single = bool(sizes) and max(sizes) < 8
        if not at_top_level():
            return jitted(packed, single).value
        if single or jax.config.read("jax_enable_x64"):
            return run_now(packed, single).value
        with double_precision():
            result = run_now(packed, not keep_digits)
        return (jax.device_get(result) if keep_digits else result).value

    return call
