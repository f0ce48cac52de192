"""What symmetric families with a location and a scale have in common."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution, Tail
from scorefit.numerics.elementary import ratio


class Symmetric(Distribution):
    """The law of loc + scale · Z for a Z that is symmetric about zero. A family describes Z."""

    loc: eqx.AbstractVar[Any]
    scale: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def _cdf(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def _log_cdf(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def _log_density(self, z: Array) -> Array: ...

    def _tail(self, t: Array) -> Tail | None:
        """Z's tail above t ≥ 0."""
        return None

    def _standardize(self, x: Array) -> Array:
        return ratio(x - self.loc, self.scale)

    def cdf(self, x: Any) -> Array:
        return self._cdf(self._standardize(x))

    def sf(self, x: Any) -> Array:
        return self._cdf(-self._standardize(x))

    def log_cdf(self, x: Any) -> Array:
        return self._log_cdf(self._standardize(x))

    def log_sf(self, x: Any) -> Array:
        return self._log_cdf(-self._standardize(x))

    def log_prob(self, x: Any) -> Array:
        return self._log_density(self._standardize(x)) - jnp.log(self.scale)

    def mean(self) -> Array:
        return self.loc

    def center(self) -> Array:
        return self.loc

    def tail(self, x: Array, upper: Array) -> Tail | None:
        z = self._standardize(x)
        far = float(jnp.finfo(z.dtype).max) ** 0.2
        t = jnp.where(upper, z, -z)
        tail = self._tail(jnp.where(t > far, far, t))
        if tail is None:
            return None
        return tail._replace(first=self.scale * tail.first, second=self.scale * tail.second)
