"""Distances between points, whose variables lie on the first axis.

Each is symmetric, 0 for equal points, and has one parameter, which it may ignore.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Kernel = Callable[[Array, Array, Array], Array]

# Up to this many variables, terms written out fuse into one loop, and still compile quickly.
_FEW_VARIABLES = 32


def squared_distance(a: Array, b: Array) -> Array:
    """‖a − b‖², from differences: inner products would lose the digits of close points."""
    if len(a) > _FEW_VARIABLES:
        return jnp.sum((a - b) ** 2, 0)
    return functools.reduce(operator.add, ((p - q) ** 2 for p, q in zip(a, b, strict=True)))


@jax.custom_jvp
def root(x: Array) -> Array:
    """√x for x ≥ 0, with slope 0 at 0."""
    return jnp.sqrt(x)


@root.defjvp
def _root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = root(*primals)
    return value, tangents[0] * jnp.where(value > 0, 0.5 / jnp.where(value > 0, value, 1.0), 0.0)


def power(x: Array, exponent: Any) -> Array:
    """x^exponent for x ≥ 0, with slope 0 at 0."""
    return jnp.where(x == 0, 0.0, jnp.where(x == 0, 1.0, x) ** exponent)


@dataclasses.dataclass(frozen=True)
class Radial:
    """A distance that is `profile(‖a − b‖², parameter)`.

    `knots` are the differences, in units of the parameter, at which it changes its pace.
    """

    profile: Callable[[Array, Array], Array]
    knots: tuple[float, ...] = (0.0,)

    def __call__(self, a: Array, b: Array, parameter: Array) -> Array:
        return self.profile(squared_distance(a, b), parameter)


euclidean = Radial(lambda square, _: root(square))
powered = Radial(lambda square, exponent: power(square, exponent / 2))
gaussian = Radial(
    lambda square, bandwidth: -jnp.expm1(-0.5 * square / bandwidth**2), (-6.0, 0.0, 6.0)
)


def unshared_volume(a: Array, b: Array, _: Array) -> Array:
    """The volume that lies in just one of the boxes [0, a] and [0, b]."""

    def volume(sides: Array) -> Array:
        return sides.prod(0) if len(a) > _FEW_VARIABLES else functools.reduce(operator.mul, sides)

    shared = volume(jnp.minimum(a, b))
    return (volume(a) - shared) + (volume(b) - shared)
