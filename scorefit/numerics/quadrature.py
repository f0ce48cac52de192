"""Differentiable integrals over the real line, with a fixed number of steps.

The line is cut at knots, and each piece gets the tanh-sinh rule (Takahasi and Mori 1974), which
is not troubled by a kink or an integrable singularity at either end of the piece. Nodes move with
the knots, so a knot that depends on parameters contributes its boundary term to the gradient.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.numerics.elementary import clip

_STEPS_A_UNIT = 6
_REACH = 3
_FAR_REACH = 9


@functools.cache
def _rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes u in (0, 1), their complements 1 − u, and weights."""
    t = np.arange(-_REACH * _STEPS_A_UNIT, _REACH * _STEPS_A_UNIT + 1) / _STEPS_A_UNIT
    u = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * u * u[::-1]
    return u, u[::-1], weights / weights.sum()


def _beyond_the_last_node(previous: Array, last: Array) -> Array:
    """What further terms of an infinite piece would add, if its integrand falls like a power.

    The last node lies at x = 10¹⁴, and of ∫ x^−1.1 a twentieth lies beyond. At x = exp(π sinh t),
    a term is cosh t · x^−ε, and the last two give ε.
    """
    t = np.arange(_REACH * _STEPS_A_UNIT - 1, _FAR_REACH * _STEPS_A_UNIT) / _STEPS_A_UNIT
    logs, sizes = np.pi * (np.sinh(t) - np.sinh(t[1])), np.cosh(t) / np.cosh(t[1])
    ratio = lax.stop_gradient(last / jnp.where(previous == 0, 1.0, previous)) * float(sizes[0])
    falls = (previous != 0) & (ratio > 1e-4) & (ratio < 1)
    previous, last = jnp.where(falls, previous, 2.0), jnp.where(falls, last, 1.0)
    decay = jnp.log(last / previous * float(sizes[0])) / float(logs[0])
    rest = jnp.sum(sizes[2:] * jnp.exp(-decay[..., None] * logs[2:]), -1)
    return jnp.where(falls, last * rest, 0.0)


def _sorted_edges(knots: Array, lower: Any, upper: Any, split: Array) -> tuple[Array, Array]:
    """All edges in order, and how many of the pieces between them lie below `split`."""
    knots = clip(jnp.where(jnp.isfinite(knots), knots, split), lower, upper)
    order = jnp.argsort(lax.stop_gradient(knots), axis=0)
    knots = jnp.take_along_axis(knots, order, axis=0)
    ends = [jnp.broadcast_to(end, split.shape)[None] for end in (lower, upper)]
    edges = jnp.concatenate([ends[0], knots, ends[1]])
    below = 1 + jnp.sum(knots < split, axis=0)
    index = jnp.arange(len(edges) + 1).reshape(-1, *[1] * split.ndim)
    early, late = jnp.concatenate([edges, ends[1]]), jnp.concatenate([ends[0], edges])
    return jnp.where(index < below, early, jnp.where(index == below, split, late)), below


def integrate(
    integrand: Callable[[Array, Array], Array],
    knots: Array,
    lower: Any,
    upper: Any,
    split: Any,
    *,
    flat: bool = False,
    omit: Callable[[Array], Array] | None = None,
) -> Array:
    """The integral from `lower` to `upper`, either of which may be infinite.

    Args:
        integrand: Takes points, with the nodes on a new leading axis, and whether they lie below
            `split`. It must be finite at any finite point of the range, its ends included.
        knots: On the leading axis, in any order: where the integrand breaks or changes its pace.
            The other axes are those of the result. Knots that are not finite are ignored.
        lower: The lower limit.
        upper: The upper limit.
        split: A finite point at which the integrand may jump.
        flat: Whether the integrand is constant between knots, so that one node a piece is enough.
        omit: Takes the middle of a piece, and says whether to leave the piece out.
    """
    split = jnp.broadcast_to(clip(split, lower, upper), knots.shape[1:]).astype(float)
    edges, below = _sorted_edges(knots, lower, upper, split)
    extent = lax.stop_gradient(edges[-2] - edges[1])
    reach = jnp.where(extent > 0, extent / 4, 1.0)
    rule = (0.5, 0.5, 1.0) if flat else _rule()
    # Copies, as JAX remembers the precision at which it first saw an array.
    u, v, w = (
        jnp.asarray(np.array(part, split.dtype)).reshape(-1, *[1] * split.ndim) for part in rule
    )

    @jax.checkpoint
    def add_piece(total: Array, piece: Any) -> tuple[Array, None]:
        index, start, end = piece
        open_start, open_end = jnp.isinf(start), jnp.isinf(end)
        start, end = jnp.where(open_start, end, start), jnp.where(open_end, start, end)
        width = end - start
        # Measuring from the nearer end keeps the digits of nodes that crowd against it.
        x = jnp.where(u < 0.5, start + width * u, end - width * v)
        x += jnp.where(open_end, reach, jnp.where(open_start, -reach, 0.0)) * (u / v)
        weight = w * jnp.where(open_start | open_end, reach / v**2, width)
        terms = weight * integrand(x, index < below)
        value = jnp.sum(terms, axis=0)
        if not flat:
            value += _beyond_the_last_node(*jnp.where(open_start | open_end, terms[-2:], 0.0))
        if omit is not None:
            value = jnp.where(omit(start + width / 2) & ~(open_start | open_end), 0.0, value)
        return total + value, None

    pieces = (jnp.arange(len(edges) - 1), edges[:-1], edges[1:])
    return lax.scan(add_piece, jnp.zeros(split.shape), pieces)[0]
