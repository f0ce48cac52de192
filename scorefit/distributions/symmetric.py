"""What symmetric families with a location and a scale have in common."""

import abc
import functools
from typing import Any

import equinox as eqx
import jax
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

    def _standard_tail(self, t: Array) -> Tail | None:
        """Z's tail above t ≥ 0."""
        return None

    def _standardize(self, x: Array) -> Array:
        return ratio(x - self.loc, self.scale)

    def _outward(self, x: Array, upper: Array) -> Array:
        """How far x lies into a tail, limited so that its powers do not overflow."""
        z = self._standardize(x)
        t, far = jnp.where(upper, z, -z), float(jnp.finfo(z.dtype).max) ** 0.2
        return jnp.where(t > far, far, t)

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

    def _center(self) -> Array:
        return self.loc

    def _tail(self, x: Array, upper: Array) -> Tail | None:
        tail = self._standard_tail(self._outward(x, upper))
        if tail is None:
            return None
        return tail._replace(first=self.scale * tail.first, second=self.scale * tail.second)


class FixedShape(Symmetric):
    """A symmetric family whose Z has no parameter, so that its methods need no instance.

    The tails' integrals then have the cdf as their derivative, which is far less to compile and
    to run than the derivative of their formulas.
    """

    def _tail_integrals(self, x: Array, upper: Array) -> tuple[Array, Array]:
        first, second = _integrals(type(self), self._outward(x, upper))
        return self.scale * first, self.scale * second


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(family: Any, t: Array) -> tuple[Array, Array]:
    return family._standard_tail(t).integrals()


@_integrals.defjvp
def _integrals_jvp(family: Any, primals: Any, tangents: Any) -> Any:
    mass = family._cdf(-primals[0])
    return _integrals(family, *primals), (-mass * tangents[0], -mass * mass * tangents[0])
