"""The outcomes on which a weighted score focuses: an interval, and a weight within it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.truncated import Truncated
from scorefit.numerics.domains import extended_real
from scorefit.numerics.elementary import finite_or, is_unbounded
from scorefit.runtime.precision import onto

Function = Callable[[Array], Array]

BOUNDS: dict[str, Any] = {
    "kinks": lambda forecast, lower, upper, **_: Region(lower, upper).ends,
    "ordered": ("lower", "upper"),
    "lower": extended_real,
    "upper": extended_real,
}
"""The arguments of `scoring_rule` for a score that takes an interval of outcomes."""


def elementwise(function: Any, name: str) -> Function:
    """A user's function of an array, with a clear error if it cannot serve as `name`."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of an array, written with jax.numpy")

    def call(x: Array) -> Array:
        value = jnp.asarray(function(x))
        if value.dtype == bool:
            raise TypeError(
                f"{name} must be smooth, but gave true or false; "
                "give the ends of an interval as lower= and upper="
            )
        return value + jnp.zeros_like(x)

    return call


def as_weight(function: Any, most: float = np.inf) -> Function | None:
    """A user's weight function, if there is one, giving NaN for a weight outside [0, most]."""
    if function is None:
        return None
    call = elementwise(function, "weight")

    def weight(x: Array) -> Array:
        value = call(x)
        return jnp.where((value < 0) | (value > most), jnp.nan, value)

    return weight


def scaled(weight: Array, value: Array) -> Array:
    """weight · value, where a weight of 0 cancels a value that is infinite or undefined."""
    product = weight * finite_or(value, 0.0)
    return jnp.where(jnp.isfinite(value) | (weight == 0), product, product + value)


def finer_knots(forecast: Distribution, pieces: int, *points: Any) -> list[Array]:
    """Points that cut each gap between knots into pieces, as a weight has a pace of its own."""
    knots = jnp.stack(jnp.broadcast_arrays(*forecast._knots(), *points))
    some = jnp.max(finite_or(knots, -jnp.inf), 0)
    knots = jnp.sort(jax.lax.stop_gradient(finite_or(knots, some)), axis=0)
    gaps = jnp.diff(knots, axis=0)
    return [x for step in range(1, pieces) for x in knots[:-1] + gaps * step / pieces]


def smooth_integral(function: Function, start: Any, end: Any, panels: int) -> Array:
    """∫ function between finite points, by an 8-point Gauss rule on each of some equal panels."""
    start, end = jnp.broadcast_arrays(start, end)
    nodes, weights = (x.reshape(-1, *[1] * end.ndim) for x in np.polynomial.legendre.leggauss(8))
    width = (end - start) / panels

    @jax.checkpoint
    def add(total: Array, panel: Array) -> tuple[Array, None]:
        values = function(start + width * (panel + (nodes + 1) / 2))
        return total + jnp.sum(weights * values, 0), None

    return width / 2 * jax.lax.scan(add, jnp.zeros(end.shape), jnp.arange(panels))[0]


@dataclasses.dataclass(frozen=True)
class Region:
    """The weight w(x): `weight(x)`, or 1, on the closed interval, and 0 outside it."""

    lower: Any
    upper: Any
    weight: Function | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the bounds' own cases."""
        return jnp.broadcast_shapes(jnp.shape(self.lower), jnp.shape(self.upper))

    @property
    def ends(self) -> list[Any]:
        """The bounds that may be finite."""
        return [x for x in (self.lower, self.upper) if not is_unbounded(x)]

    def __call__(self, x: Array) -> Array:
        x = onto(x, *self.ends)
        inside = (x >= self.lower) & (x <= self.upper)
        if self.weight is None:
            return inside.astype(float)
        # The user's function need not be defined outside the interval.
        some = finite_or(self.lower, finite_or(self.upper, 0.0))
        return jnp.where(inside, self.weight(jnp.where(inside, x, some)), 0.0)

    def guides(self, forecast: Distribution, pieces: int = 3) -> list[Any]:
        """The points at which to cut an integral of the weight against the forecast."""
        return self.ends + finer_knots(forecast, pieces, *self.ends)

    def log_chances(self, forecast: Distribution) -> tuple[Array, Array]:
        """ln of the forecast's chance of the interval, and of the rest, whatever the weight."""
        return Truncated(forecast, self.lower, self.upper)._log_chances()
