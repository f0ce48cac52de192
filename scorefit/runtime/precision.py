"""The limits of the floats that formulas work in, and what rounding does at a threshold.

Rain of 0.1 mm stored in float32 is 0.10000000149, which in float64 is above a threshold of 0.1.
So a single-precision value that is the rounding of a bound or threshold counts as lying on it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scorefit.runtime.arrays import namespace

EDGES = ("lower", "upper", "threshold")
"""The names of the parameters and options at which a forecast or a score may jump."""


def float_info() -> jnp.finfo:
    """The limits of JAX's default float. `jnp.finfo(float)` gives those of float64 regardless."""
    return jnp.finfo(jnp.result_type(float))


def _single(x: Any) -> Any:
    """The nearest float32 numbers, at the precision of x."""
    if isinstance(x, jax.Array):
        return jax.lax.reduce_precision(jax.lax.stop_gradient(x.astype(float)), 8, 23)
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(x, np.float32).astype(float)


def _stored(edge: Any, single: bool) -> Any:
    """What float32 data hold for an edge.

    Data may have been widened since they were stored, which their digits show. But 1.0 shows
    nothing, and a threshold of 1 − 1e-9 is meant to lie below it. So unless the data are known to
    be `single`, a rounding that is a multiple of 1/16 does not count.
    """
    rounded, xp = _single(edge), namespace(edge)
    plain = not single and 16 * rounded == xp.floor(16 * rounded)
    return xp.where(plain | xp.isinf(rounded), edge, rounded)


def onto(x: Any, *edges: Any, single: bool = False) -> Any:
    """x, with each value that is the float32 rounding of one of the edges moved on to that edge."""
    single = single or np.result_type(x) == np.float32
    if (xp := namespace(x, *edges)) is np:
        x = np.asarray(x, float)
    for edge in edges:
        hit = (x == _stored(edge, single)) & (x != edge)
        if xp is np:
            x = np.where(hit, edge, x)
        else:  # The sum is exact, and leaves the slope in x as it was.
            x = x + jax.lax.stop_gradient(jnp.where(hit, edge - x, 0.0))
    return x


def as_stored_in(members: Any, x: Any, single: bool = False) -> Any:
    """x, rounded for the cases whose members, on the last axis, are all float32 numbers."""
    all_single = ((members == _single(members)) | (members != members)).all(-1)
    return namespace(members, x).where(all_single, _stored(x, single), x)


def as_written(edge: Any) -> Any:
    """Edges that were given in float32, as the decimals that they stand for."""
    if getattr(edge, "dtype", None) != np.float32 or isinstance(edge, jax.core.Tracer):
        return edge
    return np.asarray(edge).astype(str).astype(float)
