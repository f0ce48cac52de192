"""Differentiate an elementwise function of large arrays outside `jit`.

There JAX would run the forward and the backward pass apart, and store every intermediate array in
between. Finding each element's slopes together with its value leaves only those to store.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from scorefit.runtime.arrays import is_traced


def is_eager(tree: Any) -> bool:
    """Whether some leaves are traced, yet all values are known: a derivative outside `jit`."""
    traced = [leaf for leaf in jax.tree.leaves(tree) if is_traced(leaf)]
    return bool(traced) and all(leaf.to_concrete_value() is not None for leaf in traced)


def _of_some(
    function: Callable[..., Any], arguments: tuple, chosen: Sequence[bool]
) -> tuple[Callable[..., Any], list[Any]]:
    """`function(*arguments)` as a function of the chosen leaves, and those leaves."""
    leaves, structure = jax.tree.flatten(arguments)

    def of_chosen(*values: Any, **options: Any) -> Any:
        supply = iter(values)
        merged = [next(supply) if new else old for old, new in zip(leaves, chosen, strict=True)]
        return function(*jax.tree.unflatten(structure, merged), **options)

    return of_chosen, list(itertools.compress(leaves, chosen))


def with_slopes(
    function: Callable[..., Array], arguments: tuple, moving: Sequence[bool], shape: tuple[int, ...]
) -> tuple[Array, list[Array]]:
    """The function's values, which have the given shape, and their slopes in each moving leaf."""
    of_moving, leaves = _of_some(function, arguments, moving)
    value, pull = jax.vjp(of_moving, *(jnp.broadcast_to(leaf, shape) for leaf in leaves))
    return value, list(pull(jnp.ones_like(value)))


@jax.jit
def _change(slopes: list[Array], tangents: list[Array]) -> Array:
    terms = (s * t.astype(s.dtype) for s, t in zip(slopes, tangents, strict=True))
    return functools.reduce(jnp.add, terms)


def by_slopes(function: Callable[..., Array], find: Callable[..., Any], *arguments: Any) -> Array:
    """`function(*arguments)`, with first derivatives from `find(*arguments, moving=...)`.

    That gets concrete arguments, and returns the values followed by their slopes.
    """
    traced = [is_traced(leaf) for leaf in jax.tree.leaves(arguments)]
    of_traced, leaves = _of_some(function, arguments, traced)

    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        moves = [not isinstance(tangent, SymbolicZero) for tangent in tangents]
        tangents = list(itertools.compress(tangents, moves))
        if is_traced(primals):  # A higher derivative.
            return jax.jvp(*_of_some(of_traced, primals, moves), tangents)
        supply = iter(moves)
        moving = tuple(each and next(supply) for each in traced)
        with jax.core.eval_context():
            value, *slopes = _of_some(find, arguments, traced)[0](*primals, moving=moving)
        return value, _change(slopes, tangents)

    wrapped = jax.custom_jvp(lambda *values: of_traced(*values))
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(*leaves)
