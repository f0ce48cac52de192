"""Say how code is to run under `vmap`, which puts each of many runs in a lane of its own."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _identity(name: str, batch: Callable[[Array, int], tuple[Array, int | None]]) -> Primitive:
    """A primitive that does nothing, except under `vmap`."""
    primitive = Primitive(name)
    primitive.def_impl(lambda array: array)
    primitive.def_abstract_eval(lambda array: array)
    ad.deflinear2(primitive, lambda change, _: [change])
    mlir.register_lowering(primitive, lambda _, array: [array])

    def rule(arrays: Any, axes: Any) -> tuple[Array, int | None]:
        array, axis = batch(arrays[0], axes[0])
        return primitive.bind(array), axis

    batching.primitive_batchers[primitive] = rule
    return primitive


def _lanes_second(array: Array, axis: int) -> tuple[Array, int]:
    place = min(1, array.ndim - 1)
    return jnp.moveaxis(array, axis, place), place


rows_first = _identity("scorefit_rows_first", _lanes_second).bind
"""The same array, whose rows stay on the first axis under `vmap`, where a loop needs them."""

lanes_first = _identity("scorefit_lanes_first", lambda x, axis: (jnp.moveaxis(x, axis, 0), 0)).bind
"""The same array, which under `vmap` has each lane's rows side by side, for work along them."""

in_any_lane = _identity("scorefit_in_any_lane", lambda flag, axis: (flag.any(axis), None)).bind
"""The same flag; under `vmap`, whether any lane has it, so that `lax.cond` can still skip work."""
