"""The CRPS of many unweighted ensembles on a CPU, and its gradient, outside `jit`.

There JAX would copy the members, and fresh memory of that size costs as much as the score. This
route reads them where they lie, and keeps only their ranks for the backward pass.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.boundary import is_inside
from scorefit.distributions.ensemble import Ensemble, crps_of_sums
from scorefit.numerics import spread_in_numpy
from scorefit.numerics.ranks import packed_ranks, unpacked_ranks
from scorefit.numerics.spread import FEW_MEMBERS, Sums, member_sums, sums_of_rows
from scorefit.runtime.arrays import aligned_empty, as_floats, is_traced
from scorefit.runtime.blocks import in_bulk
from scorefit.runtime.compiled import compiled
from scorefit.runtime.jit import at_top_level, jit
from scorefit.runtime.labels import check_labels
from scorefit.runtime.on_host import LEAST_VALUES, fill_rows

F = TypeVar("F", bound=Callable[..., Array])

_FAIRNESS = {"empirical": None, "fair": 1.0}
_MOST_FOR_A_SORTING_NETWORK = 64


def with_route_for_large_ensembles(crps: F) -> F:
    """Decorate the CRPS, which still takes whatever does not suit this route, mistakes included."""

    @functools.wraps(crps)
    def score(forecast: Any, y: Any, *args: Any, **options: Any) -> Array:
        estimator = options.get("estimator", "empirical")
        usual = not args and options.keys() <= {"estimator"} and estimator in tuple(_FAIRNESS)
        if not (usual and _suits_this_route(forecast, y)):
            return crps(forecast, y, *args, **options)
        check_labels("crps", {"forecast": forecast, "y": y}, broadcast=True)
        x, y, fairness = forecast.members, as_floats(y, "y"), _FAIRNESS[estimator]
        if not is_traced(x) and _suits_sorting_network(x):
            return _by_sorting_network(fairness, x.T, y).block_until_ready()
        if not is_traced(x):
            return _on_host(np.asarray(x), np.asarray(y), fairness, False)[0]

        def general(x: Array) -> Array:
            return crps(Ensemble(x), y, **options)

        def derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
            if is_traced(primals):  # A higher derivative.
                return jax.jvp(general, primals, tangents)
            with jax.core.eval_context():
                arrays = np.asarray(primals[0]), np.asarray(y)
                if x.shape[-1] > FEW_MEMBERS:
                    value, ranks = _on_host(*arrays, fairness, True)
                else:
                    # The backward pass runs at the caller's precision, unlike the forward one.
                    word_bytes = 8 if jax.config.read("jax_enable_x64") else 4
                    value, ranks = _with_packed_ranks(*arrays, fairness, word_bytes)
            return value, _derivative_from_ranks(value, ranks, tangents[0], fairness)

        function = jax.custom_jvp(general)
        function.defjvp(derivative)
        return function(x)

    return cast(F, score)


def _suits_this_route(forecast: Any, y: Any) -> bool:
    if type(forecast) is not Ensemble or forecast.weights is not None or is_inside():
        return False
    if jax.default_backend() != "cpu" or is_traced(y):
        return False
    x = forecast.members
    if is_traced(x):
        x = x.to_concrete_value()
    elif not at_top_level() or x.shape[-1] <= FEW_MEMBERS:
        return False
    if x is None or x.size < LEAST_VALUES or getattr(y, "shape", None) != x.shape[:-1]:
        return False
    spread_out = any(len(a.devices()) > 1 for a in (x, y) if isinstance(a, jax.Array))
    return x.dtype in (np.float32, np.float64) and not spread_out


def _suits_sorting_network(x: Any) -> bool:
    """A sorting network runs across cases that lie side by side, but takes a second to compile."""
    if not (in_bulk.get() and x.ndim == 2 and x.shape[-1] <= _MOST_FOR_A_SORTING_NETWORK):
        return False
    return isinstance(x, np.ndarray) and x.flags.f_contiguous and not np.isnan(x.min())


@functools.partial(jit, static_argnums=(0,))
def _by_sorting_network(fairness: float | None, rows: Array, y: Array) -> Array:
    return crps_of_sums(sums_of_rows(rows, y), fairness)


@compiled
def _with_packed_ranks(x: Any, y: Any, fairness: Any, word_bytes: int) -> tuple[Array, list[Array]]:
    value = crps_of_sums(member_sums(x, y, None), fairness)
    return jnp.where(jnp.isnan(y), jnp.nan, value), packed_ranks(x, y, word_bytes)


_finish = compiled(crps_of_sums)


def _on_host(x: np.ndarray, y: np.ndarray, fairness: Any, with_ranks: bool) -> tuple[Array, Any]:
    dtype = np.result_type(x, y)
    results = [np.empty((*y.shape, 1), dtype) for _ in Sums._fields]
    if with_ranks:
        whole = np.min_scalar_type(-x.shape[-1] - 2)
        results += [aligned_empty((*y.shape, size), whole) for size in (x.shape[-1], 1)]
    function = spread_in_numpy.sums_and_ranks if with_ranks else spread_in_numpy.sums
    fill_rows(function, results, x, y[..., None].astype(dtype, copy=False))
    sums = Sums(*cast(Any, (column[..., 0] for column in results[:4])))
    ranks = (results[4], results[5][..., 0], sums.total) if with_ranks else None
    return _finish(sums, fairness), ranks


@functools.partial(jax.jit, static_argnums=3)
@functools.partial(jax.checkpoint, static_argnums=3, prevent_cse=False)
def _derivative_from_ranks(
    value: Array, ranks: Any, tangent: Array, fairness: float | None
) -> Array:
    count = tangent.shape[-1]
    members, observed, present = ranks if count > FEW_MEMBERS else unpacked_ranks(ranks, count)
    members = members.astype(np.int32).astype(value.dtype)
    observed, present = (row.astype(value.dtype)[..., None] for row in (observed, present))
    others = present - 1 if fairness else present
    # Ranks are in the order of the values, so they also say on which side of y a member lies.
    sides = jnp.where(members > observed, others, 0.0) - jnp.where(members < observed, others, 0.0)
    slopes = (sides - members) / (present * others)
    slopes = jnp.where(jnp.isfinite(value)[..., None] & (members <= count), slopes, 0.0)
    return jnp.sum(slopes * tangent.astype(value.dtype), -1)
