"""Families made of two halves of a symmetric one, with a scale for each side."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.laplace import Laplace
from scorefit.distributions.normal import Normal
from scorefit.numerics.domains import parameter, positive, real


class TwoPiece(Distribution):
    """Two halves that meet at `loc`. Their masses go as their scales, so the density is whole."""

    _family: ClassVar[Any]

    loc: Any = parameter(real)
    scale_left: Any = parameter(positive)
    scale_right: Any = parameter(positive)

    def _half(self, right: Any) -> tuple[Any, Array]:
        """The symmetric distribution that one side follows, and the factor on its probabilities."""
        scale = jnp.where(right, self.scale_right, self.scale_left)
        return self._family(self.loc, scale), 2 * scale / (self.scale_left + self.scale_right)

    def _log_beyond(self, x: Array) -> Array:
        half, factor = self._half(x > self.loc)
        return jnp.log(factor) + half._log_cdf(-half._outward(x, x > self.loc))

    def _beyond(self, x: Array) -> Array:
        half, factor = self._half(x > self.loc)
        return factor * half._cdf(-half._outward(x, x > self.loc))

    def cdf(self, x: Any) -> Array:
        beyond = self._beyond(x)
        return jnp.where(x > self.loc, 1 - beyond, beyond)

    def sf(self, x: Any) -> Array:
        beyond = self._beyond(x)
        return jnp.where(x > self.loc, beyond, 1 - beyond)

    def log_cdf(self, x: Any) -> Array:
        return jnp.where(x > self.loc, jnp.log1p(-self._beyond(x)), self._log_beyond(x))

    def log_sf(self, x: Any) -> Array:
        return jnp.where(x > self.loc, self._log_beyond(x), jnp.log1p(-self._beyond(x)))

    def log_prob(self, x: Any) -> Array:
        half, factor = self._half(x > self.loc)
        return jnp.log(factor) + half.log_prob(x)

    def quantile(self, level: Any) -> Array:
        right = level > self.scale_left / (self.scale_left + self.scale_right)
        half, factor = self._half(right)
        z = self._family(0.0, 1.0).quantile(jnp.where(right, 1 - level, level) / factor)
        return self.loc + half.scale * jnp.where(right, -z, z)

    def _offset(self) -> Array:
        tail = self._family._standard_tail(jnp.zeros(()))
        return 2 * tail.first * (self.scale_right - self.scale_left)

    def mean(self) -> Array:
        return self.loc + self._offset()

    def variance(self) -> Array:
        left, right = self.scale_left, self.scale_right
        square = self._family(0.0, 1.0).variance() * (left**2 - left * right + right**2)
        return square - self._offset() ** 2

    def breaks(self) -> list[Any]:
        return [self.loc]

    def closed_crps(self, y: Array) -> Array:
        at_loc, right = self._family._standard_tail(jnp.zeros(())), y > self.loc
        sides = (self._half(side) for side in (False, True))
        squares = sum(factor**2 * half.scale * at_loc.second for half, factor in sides)
        half, factor = self._half(right)
        passed = half.scale * at_loc.first - half._tail_integrals(y, right)[0]
        return jnp.where(right, y - self.loc, self.loc - y) + squares - 2 * factor * passed

    def _power_integral(self, power: Any) -> Array:
        return self._family(0.0, (self.scale_left + self.scale_right) / 2)._power_integral(power)


class TwoPieceNormal(TwoPiece):
    """Two halves of normal distributions that meet at the mode `loc`.

    Example:
        >>> float(TwoPieceNormal(0.0, 1.0, 3.0).cdf(0.0))
        0.25
    """

    _family: ClassVar[Any] = Normal


class TwoPieceExponential(TwoPiece):
    """Two exponential tails that meet at the mode `loc`: the asymmetric Laplace distribution.

    Example:
        >>> float(TwoPieceExponential(0.0, 1.0, 3.0).mean())
        2.0
    """

    _family: ClassVar[Any] = Laplace
