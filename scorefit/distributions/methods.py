"""Give each standard method of a family its guards, so that the family holds only formulas."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.boundary import evaluate, is_inside, run_inside
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.padding import at_standard_length
from scorefit.numerics.domains import probability
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.compiled import compiled

Method = Callable[..., Any]

_AT_INFINITY = {
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
    "log_cdf": (-jnp.inf, 0.0),
    "log_sf": (0.0, -jnp.inf),
    "log_prob": (-jnp.inf, -jnp.inf),
}


def _of_a_point(method: Method, limits: tuple[float, float]) -> Method:
    @functools.wraps(method)
    def formula(self: Any, x: Array) -> Array:
        if self.event_ndim and limits[0] != limits[1]:
            return method(self, x)  # The limit in one variable depends on the others.
        value = method(self, jnp.where(jnp.isinf(x), 0.0, x))
        if self.event_ndim:
            return jnp.where(jnp.isinf(x).any(-1), limits[0], value)
        return jnp.where(jnp.isinf(x), jnp.where(x < 0, *limits), value)

    @functools.wraps(method)
    def call(self: Any, x: Any) -> Array:
        if is_inside():
            return method(self, jnp.asarray(x, float))
        return evaluate(formula, self, x, {}, "x")

    return call


def _of_a_level(method: Method) -> Method:
    @functools.wraps(method)
    def formula(self: Any, level: Array) -> Array:
        value = method(self, jnp.where((level > 0) & (level < 1), level, 0.5))
        lower, upper = self.support()
        value = jnp.where(level == 0, lower, jnp.where(level == 1, upper, value))
        return jnp.where(probability.contains(level), value, jnp.nan)

    @functools.wraps(method)
    def call(self: Any, level: Any) -> Array:
        if is_inside():
            return method(self, jnp.asarray(level, float))
        level = as_floats(level, "the level of a quantile")
        probability.check("the level of a quantile", level)
        return evaluate(formula, self, level, {}, "the level")

    return call


def _of_the_forecast(method: Method) -> Method:
    @compiled
    @functools.wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Array:
        value = run_inside(method, self, *args, **kwargs)
        valid = jnp.broadcast_to(self._is_valid(), self.batch_shape)
        return jnp.where(valid[(..., *[None] * self.event_ndim)], value, jnp.nan)

    @functools.wraps(method)
    def call(self: Any, *args: Any, **kwargs: Any) -> Array:
        if is_inside() or args or kwargs:
            return (method if is_inside() else guarded)(self, *args, **kwargs)
        return at_standard_length(guarded, self)

    return call


def _on_an_array(method: Method) -> Method:
    @functools.wraps(method)
    def call(self: Any, point: Any, /) -> Any:
        return method(self, point if is_inside() else jnp.asarray(as_floats(point, "the point")))

    return call


class Guarded(Forecast):
    """A forecast of one variable or of several, whose subclasses get the guards."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Wrap the standard methods that a class defines itself."""
        super().__init_subclass__(**options)
        for name, method in list(vars(cls).items()):
            if not callable(method) or getattr(method, "__isabstractmethod__", False):
                continue
            if name in _AT_INFINITY:
                setattr(cls, name, _of_a_point(method, _AT_INFINITY[name]))
            elif name == "quantile":
                setattr(cls, name, _of_a_level(method))
            elif name in ("mean", "variance", "std", "_draw"):
                setattr(cls, name, _of_the_forecast(method))
            elif name in ("has_mass", "closed_crps"):
                setattr(cls, name, _on_an_array(method))

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Random draws: `shape` of them for each case, on new leading axes."""
        return self._draw(key, tuple(int(size) for size in np.atleast_1d(shape)) + self.batch_shape)

    @abc.abstractmethod
    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Independent draws that fill `shape`, whose trailing axes are those of the cases."""
