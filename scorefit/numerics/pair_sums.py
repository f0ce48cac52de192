"""Sums of a distance over pairs of points, in memory linear in the points.

The points stand in a ring, and step s pairs each with the one s places on: half a turn meets every
pair. With the cases of a block side by side, a step is one pass over arrays that fit in the cache.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scorefit.numerics.point_distances import Kernel, Radial, squared_distance
from scorefit.runtime.case_blocks import map_cases
from scorefit.runtime.xla_hints import computed_once


def cases_in_block(values_a_case: int, room: int = 1) -> int:
    """How many cases to take at once: a CPU wants them in its cache, an accelerator wants many.

    `room` multiplies a CPU's block, for work that passes over fewer arrays than a step of the ring.
    """
    return (room * 2**12 if jax.default_backend() == "cpu" else 2**23) // values_a_case


def half_turn(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps round a ring, and what each counts for. Opposite points meet twice in one step."""
    steps = np.arange(1, count // 2 + 1)
    return steps, np.where(2 * steps == count, 0.5, 1.0)


def pair_sum(kernel: Kernel, points: Array, weights: Array, parameter: Any = 0.0) -> Array:
    """Σ wᵢ wⱼ kernel(xᵢ, xⱼ) over i < j, for points of shape (..., point, variable)."""
    ring = _radial_ring if isinstance(kernel, Radial) else _ring

    def on_block(x: Array, w: Array, parameter: Array) -> Array:
        return ring(kernel, x.T, w.T, parameter)

    arrays = [(points, 2), (weights, 1), (parameter, 0)]
    return map_cases(on_block, arrays, cases_in_block(points.shape[-2] * points.shape[-1]))


def distance_sum(
    kernel: Kernel, points: Array, weights: Array, y: Array, parameter: Any = 0.0
) -> Array:
    """Σ wᵢ kernel(xᵢ, y)."""

    @jax.checkpoint
    def on_block(x: Array, w: Array, y: Array, parameter: Array) -> Array:
        if isinstance(kernel, Radial):
            values = kernel.profile(jnp.sum((x - y[:, None]) ** 2, -1), parameter[:, None])
            return jnp.sum(w * values, -1)
        return jnp.sum(w.T * kernel(x.T, y.T[:, None], parameter), 0)

    arrays = [(points, 2), (weights, 1), (y, 1), (parameter, 0)]
    return map_cases(on_block, arrays, cases_in_block(points.shape[-2] * points.shape[-1], 16))


def _flat(x: Array, w: Array, parameter: Array) -> tuple[Array, Array, Array]:
    """Merge the axes of points and cases, so that a step round the ring is one slice."""
    return x.reshape(len(x), -1), w.ravel(), jnp.broadcast_to(parameter, w.shape).ravel()


def doubled(array: Array, axis: int = -1) -> Array:
    """A ring laid out twice, so that any turn of it is one slice."""
    return jnp.concatenate([array, array], axis)


def turned(twice: Array, offset: Array, axis: int = -1) -> Array:
    """The ring that starts `offset` places into a `doubled` one."""
    return lax.dynamic_slice_in_dim(twice, offset, twice.shape[axis] // 2, twice.ndim + axis)


def _ring(kernel: Kernel, x: Array, w: Array, parameter: Array) -> Array:
    """The pair sum of x, of shape (variable, point, case)."""
    count, cases = w.shape
    x, w, parameter = _flat(x, w, parameter)
    xx, ww = doubled(x), doubled(w)

    @jax.checkpoint
    def term(step: Array, share: Array) -> Array:
        return share * turned(ww, step * cases) * kernel(x, turned(xx, step * cases), parameter)

    total, _ = lax.scan(lambda t, s: (t + term(*s), None), jnp.zeros_like(w), half_turn(count))
    return (w * total).reshape(count, cases).sum(0)


def _ring_with_slopes(kernel: Radial, x: Array, w: Array, parameter: Array) -> tuple[Array, Array]:
    """The pair sum and its gradient in x, from one half turn."""
    shape, (count, cases) = x.shape, w.shape
    x, w, parameter = _flat(x, w, parameter)
    xx, ww = doubled(x), doubled(w)

    @jax.checkpoint
    def terms(step: Array, share: Array) -> tuple[Array, Array]:
        ahead, behind = step * cases, (count - step) * cases
        after = turned(xx, ahead)
        square = squared_distance(x, after)
        value, slope = jax.jvp(
            lambda square: kernel.profile(square, parameter), (square,), (jnp.ones_like(square),)
        )
        weight = share * w * turned(ww, ahead)
        # Fused into the sum below, the join would keep it from being vectorised.
        (pull,) = computed_once([2 * weight * slope])
        (back,) = computed_once([turned(doubled(pull), behind)])
        return weight * value, pull * (x - after) + back * (x - turned(xx, behind))

    def add(totals: Any, step: Any) -> Any:
        return jax.tree.map(jnp.add, totals, terms(*step)), None

    (total, slopes), _ = lax.scan(add, (jnp.zeros_like(w), jnp.zeros_like(x)), half_turn(count))
    return total.reshape(count, cases).sum(0), slopes.reshape(shape)


def with_own_gradient(
    plain: Callable[..., Array], both: Callable[..., tuple[Array, Array]], axes: tuple[int, ...]
) -> Callable[..., Array]:
    """`plain(constant, x, *rest)`, whose gradient in x comes from `both`, along with the value.

    Reverse mode would go round the ring twice more, and scatter where a slice will do. `axes` are
    those of x that belong to one case.
    """
    function = jax.custom_jvp(plain, nondiff_argnums=(0,))

    def derivative(constant: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
        value, slopes = both(constant, *primals)
        moving = [not isinstance(tangent, SymbolicZero) for tangent in tangents]
        change = jnp.sum(slopes * tangents[0], axes) if moving[0] else jnp.zeros_like(value)
        if others := {i: tangents[i] for i in range(1, len(primals)) if moving[i]}:

            def of_others(moved: dict[int, Array]) -> Array:
                return plain(constant, *(moved.get(i, each) for i, each in enumerate(primals)))

            change += jax.jvp(of_others, ({i: primals[i] for i in others},), (others,))[1]
        return value, change

    function.defjvp(derivative, symbolic_zeros=True)
    return function


_radial_ring = with_own_gradient(_ring, _ring_with_slopes, (0, 1))
