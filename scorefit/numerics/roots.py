"""Invert a rising function without knowing its scale or a bracket."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax


def first_nonnegative(function: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """The least x at which a non-decreasing, elementwise function is at least zero.

    Bisecting the floating-point numbers in their order, and not by value, takes one step a bit
    and lands exactly on a jump. Derivatives of any order follow from the implicit function
    theorem; they are zero where the function is flat.
    """

    def solve(function: Callable[[Array], Array], guess: Array) -> Array:
        info = jnp.finfo(guess.dtype)
        whole = jnp.dtype(f"int{info.bits}")

        def number(rank: Array) -> Array:
            size = lax.bitcast_convert_type(jnp.abs(rank), guess.dtype)
            return jnp.where(size < info.tiny, 0.0, jnp.where(rank < 0, -size, size))

        def halve(_: int, ends: Any) -> Any:
            low, high = ends
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            value = function(number(middle))
            # A formula may overflow to NaN, far out on either side.
            reached = jnp.where(jnp.isnan(value), middle > 0, value >= 0)
            return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

        top = lax.bitcast_convert_type(jnp.full_like(guess, info.max), whole)
        return number(lax.fori_loop(0, info.bits, halve, (-top, top))[1])

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return jnp.where(slope > 0, value / jnp.where(slope > 0, slope, 1.0), 0.0)

    return lax.custom_root(function, jnp.zeros(shape), solve, divide)
