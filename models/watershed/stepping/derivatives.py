"""Fast derivatives, in both modes, of a run.

JAX differentiates a loop of unknown length, such as that over sub-steps, in forward mode only.
A watershed model has few parameters and few stores, so its whole Jacobian is cheap in that mode,
and a product with the matrix can be transposed. This is several times faster, to compile and to
run, than reversing a loop that is padded to a fixed length.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from scorefit.runtime.lanes import lanes_first
from scorefit.runtime.xla_hints import as_one_kernel, computed_once

Function = Callable[..., Any]
# Leaves of the arguments, or their tangents, by position among all the leaves.
Leaves = dict[int, Array]

# The records of this many runs stay in a CPU's cache, and still fill its vector registers.
_GROUP = 40


def scan_rows(row: Function, parameters: Any, state: Any, rows: Any) -> Any:
    """`lax.scan` of `row(parameters, state, one_row)`, which need only have forward derivatives.

    The arguments are pytrees of floats, and `row` closes over nothing that is differentiated.
    """
    # Each derivative rule below would otherwise trace the model's Python code again.
    row = jax.jit(row)
    # XLA hands a network's products to a library that a single kernel cannot call, and aborts.
    kernel: Any = jax.jit if any(map(jnp.ndim, jax.tree.leaves(parameters))) else as_one_kernel

    def scan(row: Function) -> Function:
        return lambda parameters, state, rows: lax.scan(
            lambda state, one: row(parameters, state, one), tied(state, parameters), rows
        )

    def rule(args: Any, tangents: Any) -> Any:
        moving = _moving(tangents)
        if not _moving(tangents[2]):
            return _through_jacobian(scan(row), kernel, args, moving)
        # The Jacobian with respect to a whole record would be quadratic in its length.
        function, point = _restrict(scan(_reversible(row, lambda same: same)), args, moving)
        # No single kernel: under `vmap`, each row's product goes to that library too.
        return jax.jvp(function, (point,), (moving,))

    run = jax.custom_jvp(kernel(scan(row)))
    run.defjvp(rule, symbolic_zeros=True)
    return run(parameters, state, rows)


def narrowed(function: Function) -> Function:
    """A run whose derivatives take only as many directions as it has parameters that move.

    The runoff model behind a snow pack has many parameters, but the pack depends on two. With
    anything but a few numbers moving, the derivatives are the usual ones.
    """
    usual = as_one_kernel(function)

    def rule(args: Any, tangents: Any) -> Any:
        moving = _moving(tangents)
        if len(moving) <= 2 and not any(map(jnp.ndim, moving.values())):
            return _through_jacobian(function, as_one_kernel, args, moving)
        return usual_jvp(usual, args, tangents)

    run = jax.custom_jvp(usual)
    run.defjvp(rule, symbolic_zeros=True)
    return run


def usual_jvp(function: Function, args: Any, tangents: Any) -> Any:
    """`jax.jvp`, for tangents of which some are symbolic zeros."""
    restricted, point = _restrict(function, args, moving := _moving(tangents))
    return jax.jvp(restricted, (point,), (moving,))


def in_groups(function: Function) -> Function:
    """The same function of pytrees, which on a CPU takes a large `vmap` a few lanes at a time."""
    if jax.default_backend() != "cpu":
        return function
    plain = jax.jit(function)
    grouped = jax.custom_batching.custom_vmap(plain)

    @grouped.def_vmap
    def rule(size: int, batched: Any, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        varying = {i: leaves[i] for i, flag in enumerate(jax.tree.leaves(batched)) if flag}

        def one(own: dict[int, Array]) -> Any:
            return plain(
                *jax.tree.unflatten(structure, [own.get(i, a) for i, a in enumerate(leaves)])
            )

        def group(index: Any) -> Any:
            cut = {
                i: lax.dynamic_slice_in_dim(a, index * _GROUP, _GROUP) for i, a in varying.items()
            }
            return jax.vmap(one)(cut)

        # Both slices are moved back to fit, so the last group overlaps the one before it.
        def store(index: Array, whole: Any) -> Any:
            put = functools.partial(
                lax.dynamic_update_slice_in_dim, start_index=index * _GROUP, axis=0
            )
            return jax.tree.map(put, whole, group(index))

        if size <= 2 * _GROUP:
            found = jax.vmap(one)(varying)
        else:
            shapes = jax.eval_shape(group, 0)
            empty = jax.tree.map(lambda a: jnp.empty((size, *a.shape[1:]), a.dtype), shapes)
            found = lax.fori_loop(0, -(-size // _GROUP), store, empty)
        return found, jax.tree.map(lambda _: True, found)

    # JAX takes for granted that under `vmap` a rule's results have their lanes where the
    # function's own have them.
    def aligned(run: Function) -> Function:
        return lambda *args: jax.tree.map(lanes_first, tied(run(*args), args))

    # `custom_vmap` has no reverse mode.
    call = jax.custom_jvp(aligned(grouped))
    call.defjvp(functools.partial(usual_jvp, aligned(plain)), symbolic_zeros=True)
    return call


def by_jacobian(function: Function) -> Function:
    """A function of a few floats, whose derivatives cost the same however many more there are."""
    return _reversible(jax.jit(function), lambda same: same)


def tied(start: Any, others: Any) -> Any:
    """The start of a loop, which has tangents (of zero) as soon as one of `others` has.

    JAX otherwise finds out by differentiating the body again and again until nothing changes,
    which for loops within loops takes seconds.
    """
    zero = sum(jnp.where(False, leaf, 0).sum() for leaf in jax.tree.leaves(others))
    return jax.tree.map(lambda leaf: leaf + zero, start)


def condensed(function: Function, *args: Array) -> list[Array]:
    """Call a function from scalars to a list of scalars, differentiating it on its own first.

    Its few partial derivatives are found once. Each direction of a Jacobian then costs one small
    product, and not a pass through every operation of the function.
    """
    traced = jax.make_jaxpr(function)(*args)
    program, closed_over = traced.jaxpr, traced.consts

    def explicit(closed_over: list[Array], *args: Array) -> list[Array]:
        return jaxpr_as_fun(ClosedJaxpr(program, closed_over))(*args)

    if any(jnp.ndim(value) for value in (*args, *closed_over)):
        return explicit(closed_over, *args)

    def rule(args: Any, tangents: Any) -> Any:
        moving = _moving(tangents)
        restricted, point = _restrict(explicit, args, moving)
        results, pull = jax.vjp(restricted, point)
        changes: list[Any] = []
        for i in range(len(results)):
            (partials,) = pull([jnp.full_like(x, i == j) for j, x in enumerate(results)])
            changes.append(sum(partials[leaf] * moving[leaf] for leaf in moving))
        return results, computed_once(changes)

    call = jax.custom_jvp(explicit)
    call.defjvp(rule, symbolic_zeros=True)
    return call(closed_over, *args)


def _reversible(function: Function, wrap: Callable[[Function], Function]) -> Function:
    """`wrap(function)`, with derivatives of any order in both modes."""
    wrapped = jax.custom_jvp(wrap(function))
    wrapped.defjvp(
        lambda args, tangents: _through_jacobian(function, wrap, args, _moving(tangents)),
        symbolic_zeros=True,
    )
    return wrapped


def _through_jacobian(
    function: Function, wrap: Callable[[Function], Function], args: Any, moving: Leaves
) -> Any:
    """The result and its tangent, as the product of the Jacobian and the `moving` tangents."""
    direction = jnp.concatenate([jnp.ravel(tangent) for tangent in moving.values()])
    chosen, size = list(moving), direction.size

    def linearise(*args: Any) -> Any:
        restricted, point = _restrict(function, args, chosen)

        def along(unit: Array) -> Any:
            tangents, used = {}, 0
            for i, value in point.items():
                tangents[i] = unit[used : used + value.size].reshape(value.shape)
                used += value.size
            return jax.jvp(restricted, (point,), (tangents,))

        # Whole SIMD registers of directions are faster than a few directions less.
        lanes = size if size <= 2 else size + -size % 4
        units = jnp.eye(lanes, size, dtype=jnp.result_type(*point.values()))
        return jax.vmap(along, out_axes=(None, -1))(units)

    result, jacobian = _reversible(linearise, wrap)(*args)

    def times_direction(matrix: Array) -> Array:
        if size <= 2:  # A library's product costs more than it saves.
            return sum(
                (matrix[..., i] * direction[i] for i in range(1, size)),
                matrix[..., 0] * direction[0],
            )
        return jnp.dot(matrix[..., :size], direction, precision="highest")

    return result, jax.tree.map(times_direction, jacobian)


def _moving(tangents: Any) -> Leaves:
    leaves = enumerate(jax.tree.leaves(tangents))
    return {i: tangent for i, tangent in leaves if not isinstance(tangent, SymbolicZero)}


def _restrict(function: Function, args: Any, chosen: Iterable[int]) -> tuple[Function, Leaves]:
    """The function of the chosen leaves of its arguments, and their values."""
    leaves, tree = jax.tree.flatten(args)

    def restricted(moved: Leaves) -> Any:
        return function(*jax.tree.unflatten(tree, [moved.get(i, x) for i, x in enumerate(leaves)]))

    return restricted, {i: leaves[i] for i in chosen}
