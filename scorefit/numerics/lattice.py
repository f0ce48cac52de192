"""Sums and integrals over a range of whole numbers that is known only when the code runs.

Reverse differentiation needs a loop of fixed length, so the loop is long and skips the steps that
no case needs. A case with more than `MOST_POINTS` whole numbers gets NaN.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.numerics import quadrature
from scorefit.numerics.elementary import clip
from scorefit.runtime.precision import float_info

Range = tuple[Any, Any]

MOST_POINTS = 2**15
_BLOCK = 16
_NODES_A_CELL = 8


@jax.custom_batching.custom_vmap
def _largest(counts: Array) -> Array:
    """The maximum, over the axes of `vmap` too: `cond` runs both branches on a mapped condition."""
    return jnp.max(counts, initial=0)


_largest.def_vmap(lambda _, __, counts: (_largest(counts), False))


def anywhere(condition: Array) -> Array:
    """Whether a condition holds for any case, as a scalar that lets `cond` skip under `vmap`."""
    return _largest(condition.astype(jnp.int32)) > 0


def sum_steps(term: Callable[[Array], Array], counts: Array, most: int, shape: Any) -> Array:
    """Σ term(i) for i below the largest of `counts`, which is at most `most`."""
    needed = _largest(lax.stop_gradient(counts).astype(jnp.int32))

    @jax.checkpoint
    def add(total: Array, index: Array) -> tuple[Array, None]:
        return lax.cond(index < needed, lambda: total + term(index), lambda: total), None

    return lax.scan(add, jnp.zeros(shape), jnp.arange(most))[0]


def hull(ranges: list[Range | None]) -> Range | None:
    """The least range that holds all those given."""
    found = [pair for pair in ranges if pair is not None]
    if not found:
        return None
    first, last = (jnp.stack(jnp.broadcast_arrays(*ends)) for ends in zip(*found, strict=True))
    return first.min(0), last.max(0)


def sum_over(
    term: Callable[[Array, Array], Array], first: Array, last: Array, shape: tuple[int, ...]
) -> Array:
    """Σ term(k, counted) for k from `first` to `last`, with several k on a new leading axis.

    Cases with few terms get spare ones, for which `counted` is false and `term` must be zero.
    """
    count = last - first + 1
    feasible = (count <= MOST_POINTS) & (jnp.abs(last) * float_info().eps < 0.5)
    offsets = jnp.arange(_BLOCK).reshape(-1, *[1] * len(shape))

    def block(index: Array) -> Array:
        k = jnp.broadcast_to(first + (index * _BLOCK + offsets), (_BLOCK, *shape))
        return jnp.sum(term(jnp.minimum(k, last), k <= last), 0)

    blocks = jnp.where(feasible, jnp.ceil(count / _BLOCK), 0)
    return jnp.where(feasible, sum_steps(block, blocks, MOST_POINTS // _BLOCK, shape), jnp.nan)


def integrate_with_jumps(
    integrand: Callable[[Array, Array], Array],
    knots: Array,
    limits: Range,
    split: Any,
    jumps: Range,
    flat: bool = False,
) -> Array:
    """As `quadrature.integrate`, for an integrand that also jumps at each whole number of a range.

    Unit cells without a knot get a Gauss rule, and all the rest the usual one. If `flat`, the
    integrand is constant between jumps and knots, and one node is enough for each.
    """
    shape = knots.shape[1:]
    split = jnp.broadcast_to(clip(split, *limits), shape)
    first, last = (jnp.broadcast_to(clip(end, *limits), shape) for end in jumps)
    first, last = lax.stop_gradient((jnp.floor(first), jnp.ceil(last)))
    ends = [jnp.broadcast_to(end, shape) for end in limits]
    # The cell below `split` is among these, so that its derivative finds a piece on either side.
    marked = jnp.concatenate([knots, jnp.stack([split, split - 0.5, *ends])])
    cells = lax.stop_gradient(jnp.floor(marked))

    def is_plain(k: Array) -> Array:
        among = cells.reshape(len(cells), *[1] * (k.ndim - len(shape)), *shape)
        return (k >= first) & (k < last) & (among != k).all(0)

    nodes, weights = np.polynomial.legendre.leggauss(1 if flat else _NODES_A_CELL)
    nodes, weights = (part.reshape(-1, 1, *[1] * len(shape)) for part in (nodes, weights))

    def over_cells(k: Array, counted: Array) -> Array:
        x = clip(k + (nodes + 1) / 2, *limits).reshape(-1, *shape)
        values = jnp.broadcast_to(integrand(x, x < split), x.shape).reshape(len(nodes), *k.shape)
        return jnp.where(counted & is_plain(k), jnp.sum(weights / 2 * values, 0), 0.0)

    # A knot that sits on a whole number must sort after it: the integrand is right-continuous.
    edges = jnp.concatenate([jnp.stack([first, last]), cells, cells + 1, knots])
    rest = quadrature.integrate(
        integrand, edges, *limits, split, flat=flat, omit=lambda x: is_plain(jnp.floor(x))
    )
    return rest + sum_over(over_cells, first, last - 1, shape)
