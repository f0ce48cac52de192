"""The compiled passes over a block of problems: to prepare them, and for a step or a search."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.core
import jax.numpy as jnp
from jax import Array, lax

from scorefit.fitting.problem.expansion import (
    Expansion,
    exact_expansion,
    gauss_newton_expansion,
    staged_expansion,
)
from scorefit.fitting.problem.objective import Prepared, prepare
from scorefit.runtime.compiled import Packed, at_working_precision
from scorefit.runtime.devices import Grid
from scorefit.runtime.jit import quick_jit
from scorefit.runtime.xla_hints import as_one_kernel

PROBLEMS, STARTS = ("problem",), ("start", "problem")

POINTS_AT_ONCE = 32
# With fewer problems, tuning for a CPU does not repay its longer compilation.
_MANY_PROBLEMS = 16
# A single kernel multiplies matrices by plain loops, which suit only narrow ones.
_NARROW = 16
# What XLA is known to compile into one. A model may well do something else, such as sort.
_PLAIN = frozenset(
    """abs add add_any and argmax broadcast_in_dim cbrt clamp concatenate cond convert_element_type
    copy custom_jvp_call div dot_general dynamic_slice eq erf erfc exp expm1 floor ge gt integer_pow
    iota is_finite jit le log log1p logistic lt max min mul ne neg not or pad pow reduce_and
    reduce_max reduce_min reduce_or reduce_precision reduce_sum reshape rsqrt scan select_n sign
    slice split sqrt square squeeze stack stop_gradient sub tanh transpose unstack""".split()  # noqa: SIM905
)


def _is_plain(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        if equation.primitive.name not in _PLAIN:
            return False
        if equation.primitive.name == "dot_general":
            arrays = (*equation.invars, *equation.outvars)
            if any(sum(n > _NARROW for n in array.aval.shape) > 1 for array in arrays):
                return False
    return all(map(_is_plain, jax.extend.core.subjaxprs(jaxpr)))


def _are_many(grid: Grid, problems: int) -> bool:
    return not grid.together and problems >= _MANY_PROBLEMS


def _each_problem(grid: Grid, function: Callable[..., Any], *rows: Any) -> Any:
    """Map over a device's problems; on a CPU, if they are many, in a single kernel.

    XLA would otherwise hand each small operation to a pool of threads, which keeps a second core
    busy for little gain. The cores do better with a block each.
    """
    loop = functools.partial(grid.each, function)
    many = _are_many(grid, len(jax.tree.leaves(rows)[0]))
    if many and _is_plain(jax.make_jaxpr(loop)(*rows).jaxpr):
        return as_one_kernel(lambda *rows: loop(*rows))(*rows)
    return loop(*rows)


def _prepare(setting: Packed, records: Any, grid: Grid) -> tuple[Prepared, Packed | None]:
    """The prepared problems, and their coarse models. A record may begin with its own model."""

    def part(setting: Packed, records: Any) -> Any:
        shared, score, warm, coarse = at_working_precision(setting).value

        def one(record: Any) -> tuple[Prepared, Packed | None]:
            model = shared if record[0] is None else at_working_precision(record[0]).value
            prepared = prepare(model, score, warm, *record[1:])
            return prepared, coarse and Packed(coarse(prepared.objective.value.model))

        return _each_problem(grid, one, records)

    return grid.split(part, (), PROBLEMS, result=PROBLEMS)(setting, records)


_PREPARE = {kind: quick_jit(_prepare, kind, (2,)) for kind in ("once", "quick", "serial")}


def preparer(little: bool, grid: Grid, problems: int) -> Callable[..., Any]:
    """`_prepare`, compiled for blocks of so many problems, which may have `little` data in all."""
    many = _are_many(grid, problems // grid.problems)
    return _PREPARE["once" if little else "serial" if many else "quick"]


def _nothing(theta: Array) -> Callable[[], Expansion]:
    """What stands in for the expansions that are not wanted."""
    cases, size = theta.shape[:-1], theta.shape[-1]
    return lambda: Expansion(*(jnp.zeros((*cases, *[size] * axes)) for axes in (0, 0, 1, 2)))


def _expand(objectives: Packed, theta: Array, wanted: Array, exact: bool, grid: Grid) -> Expansion:
    """The expansions at coordinates of shape (start, problem, coordinate) that are `wanted`."""
    many = _are_many(grid, theta.shape[1] // grid.problems)
    expansion = (staged_expansion if many else exact_expansion) if exact else gauss_newton_expansion

    def one(objective: Packed, theta: Array, wanted: Array) -> Expansion:
        return lax.cond(wanted, lambda: expansion(objective.value, theta), _nothing(theta))

    def part(objectives: Packed, theta: Array, wanted: Array) -> Expansion:
        return grid.each(functools.partial(_each_problem, grid, one, objectives), theta, wanted)

    return grid.split(part, PROBLEMS, STARTS, STARTS, result=STARTS)(objectives, theta, wanted)


_EXPAND = {kind: quick_jit(_expand, kind, (3, 4)) for kind in ("long", "serial", "loop")}


def expand(objectives: Packed, theta: Any, wanted: Any, exact: bool, grid: Grid) -> Expansion:
    """`_expand`, compiled. Gauss-Newton is for models that run through a record."""
    many = _are_many(grid, theta.shape[1] // grid.problems)
    kind = "serial" if many else "long" if exact else "loop"
    return _EXPAND[kind](objectives, theta, wanted, exact, grid)


@functools.partial(quick_jit, static_argnums=(3, 4, 5))
def search(
    minimize: Packed, objectives: Packed, theta: Array, exact: bool, grid: Grid, at_once: Any
) -> Any:
    """`minimize(expand, theta)`, for rows that hold a block's problems start by start.

    To bound the memory, `at_once` says how many starts, and problems, are expanded together.
    """

    def in_groups(rows: Array) -> Array:
        spare = [(0, -len(rows) % math.prod(at_once)), *[(0, 0)] * (rows.ndim - 1)]
        return jnp.pad(rows, spare).reshape(-1, *at_once, *rows.shape[1:])

    def group(rows: tuple[Array, Array]) -> Expansion:
        nothing = _nothing(rows[0])
        return lax.cond(rows[1].any(), lambda: _expand(objectives, *rows, exact, grid), nothing)

    def expand(points: Array, wanted: Array) -> Expansion:
        found = lax.map(group, (in_groups(points), in_groups(wanted)))
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[3:])[: len(points)], found)

    return at_working_precision(minimize).value(expand, theta)


@quick_jit
def value_and_gradient(objective: Packed, theta: Array) -> tuple[tuple[Array, Array], Array]:
    """One problem's loss and its natural size, and the gradient."""
    return jax.value_and_grad(objective.value, has_aux=True)(theta)


@functools.partial(quick_jit, kind="serial")
def losses(objective: Packed, points: Array) -> Array:
    """One problem's loss at each of some points; side by side, if they fill whole groups."""
    group = None if len(points) % POINTS_AT_ONCE else POINTS_AT_ONCE
    return lax.map(lambda theta: objective.value(theta)[0], points, batch_size=group)
