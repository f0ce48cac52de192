"""The component of precipitation BMA, with the closed forms that keep a mixture's CRPS cheap."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Gamma
from scorefit.numerics.beta import beta_i
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.gamma import gamma_tails


class CubedGamma(Distribution):
    """Zero with log-odds `dry`, and otherwise the cube of a draw from Gamma(shape, scale).

    Weighting a gamma density by the cube raises its shape by 3, which gives every partial mean.
    """

    dry: Any = parameter(real)
    shape: Any = parameter(positive)
    scale: Any = parameter(positive)

    def _wet(self) -> Array:
        return jax.nn.sigmoid(-self.dry)

    def _root(self, x: Array) -> Array:
        return jnp.where(x > 0, jnp.cbrt(jnp.where(x > 0, x, 1.0)), 0.0)

    def _gamma(self) -> Gamma:
        return Gamma(self.shape, self.scale)

    def _moment(self, order: int) -> Array:
        """The moment of the gamma variable."""
        return self.scale**order * jnp.prod(self.shape[..., None] + np.arange(order), -1)

    def cdf(self, x: Any) -> Array:
        below = jax.nn.sigmoid(self.dry) + self._wet() * self._gamma().cdf(self._root(x))
        return jnp.where(x < 0, 0.0, jnp.minimum(below, 1.0))

    def sf(self, x: Any) -> Array:
        return jnp.where(x < 0, 1.0, self._wet() * self._gamma().sf(self._root(x)))

    def log_prob(self, x: Any) -> Array:
        root = jnp.cbrt(jnp.where(x > 0, x, 1.0))
        wet = jax.nn.log_sigmoid(-self.dry) + self._gamma().log_prob(root) - jnp.log(3 * root**2)
        return jnp.where(x > 0, wet, jnp.where(x == 0, jax.nn.log_sigmoid(self.dry), -jnp.inf))

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        keys = jax.random.split(key)
        amounts = self._gamma()._draw(keys[0], shape) ** 3
        return jnp.where(jax.random.uniform(keys[1], shape) < self._wet(), amounts, 0.0)

    def mean(self) -> Array:
        return self._wet() * self._moment(3)

    def variance(self) -> Array:
        return self._wet() * self._moment(6) - self.mean() ** 2

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def has_mass(self, x: Array) -> Array:
        return x == 0

    def _knots(self) -> list[Any]:
        return [knot**3 for knot in self._gamma()._knots()]

    def closed_crps(self, y: Array) -> Array:
        above = gamma_tails(self.shape + 3, self._root(y) / self.scale)[1]
        return y * (1 - 2 * self.sf(y)) + self.mean() * (2 * above - 1) - self._dispersion()

    def _least(self, other: "CubedGamma") -> Array:
        """E[X; X < Y]."""
        total = self.scale + other.scale
        chance = beta_i(self.shape + 3, other.shape, other.scale / total, self.scale / total)
        return self.mean() * other._wet() * chance

    def _dispersion(self) -> Array:
        return self.mean() - 2 * self._least(self)

    def _mean_distance(self, other: Distribution) -> Array | None:
        if not isinstance(other, CubedGamma):
            return None
        return self.mean() + other.mean() - 2 * (self._least(other) + other._least(self))
