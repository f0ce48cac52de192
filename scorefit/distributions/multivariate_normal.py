"""The multivariate normal distribution."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from scorefit.distributions.multivariate import Multivariate
from scorefit.numerics.cubature import normal_points, uniform_points
from scorefit.numerics.domains import parameter, real
from scorefit.numerics.elementary import finite_or
from scorefit.numerics.matrices import is_definite, log_determinant, squared_length
from scorefit.runtime.arrays import is_traced
from scorefit.runtime.precision import float_info

_LOG_TWO_PI = math.log(2 * math.pi)
_SYMMETRY_TOLERANCE = 1e-5


class MultivariateNormal(Multivariate):
    """The normal distribution with mean vector `loc` and a positive definite `covariance`.

    `cdf` and expected scores use a fixed set of quasi-random points. `cdf` is good to about 1e-4
    for a few variables. An expected score is exact if the score is quadratic in y, as the
    logarithmic and Dawid-Sebastiani scores are, and otherwise good to a few parts in 1,000.

    Example:
        >>> forecast = MultivariateNormal([0.0, 0.0], [[1.0, 0.5], [0.5, 1.0]])
        >>> round(float(forecast.log_prob([0.0, 0.0])), 6)
        -1.694036
    """

    loc: Any = parameter(real, axes=1)
    covariance: Any = parameter(real, axes=2)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        count = self.loc.shape[-1]
        if count == 0 or self.covariance.shape[-2:] != (count, count):
            raise ValueError(
                "MultivariateNormal needs a loc of shape (..., d) and a covariance of shape "
                f"(..., d, d) with d ≥ 1, but got {self.loc.shape} and {self.covariance.shape}"
            )
        traced = is_traced(self.covariance)
        xp: Any = jnp if traced else np
        matrix = jax.lax.stop_gradient(self.covariance) if traced else np.asarray(self.covariance)
        matrix = xp.where(xp.isnan(matrix).any((-2, -1), keepdims=True), np.eye(count), matrix)
        # Variables may differ in their units by many orders of magnitude.
        scale = xp.sqrt(abs(xp.diagonal(matrix, 0, -2, -1)))
        scale = xp.where(scale > 0, scale, 1.0)
        matrix = matrix / scale[..., None] / scale[..., None, :]
        gap = abs(matrix - matrix.mT).max((-2, -1))
        rule = "covariance must be symmetric, with a relative difference of 0 from its transpose"
        yield rule, gap > _SYMMETRY_TOLERANCE, gap
        rule = "covariance must be positive definite, with all eigenvalues of its correlations > 0"
        if traced:
            yield rule, ~is_definite(matrix), gap
        else:
            least = np.linalg.eigvalsh(matrix)[..., 0]
            least = np.where(abs(least) < count * np.finfo(float).eps, 0.0, least)
            yield rule, least <= 0, least

    @property
    def event_shape(self) -> tuple[int, ...]:
        return self.loc.shape[-1:]

    def _factor(self) -> Array:
        return jnp.linalg.cholesky(self.covariance)

    def log_prob(self, x: Any) -> Array:
        """The logarithm of the density."""
        factor = self._factor()
        constant = log_determinant(factor) + self.event_shape[0] * _LOG_TWO_PI
        return -0.5 * (constant + squared_length(factor, x - self.loc))

    def _power_integral(self, power: Any) -> Array:
        """∫ p^power."""
        count = self.event_shape[0]
        constant = log_determinant(self._factor()) + count * _LOG_TWO_PI
        return jnp.exp(-0.5 * ((power - 1) * constant + count * jnp.log(power)))

    def cdf(self, x: Any) -> Array:
        # Genz (1992): condition each variable on those before it, drawn from below their limits.
        factor, count = self._factor(), self.event_shape[0]
        shape = jnp.broadcast_shapes(self.batch_shape, x.shape[:-1])
        gaps, limits = finite_or(x, 0.0) - self.loc, float_info()

        @jax.checkpoint
        def at_point(levels: Array) -> Array:
            def condition(left: Array, i: Array) -> tuple[Array, Array]:
                share = ndtr(left[..., i] / factor[..., i, i])
                share = jnp.where(jnp.isinf(x[..., i]), x[..., i] > 0, share)
                z = ndtri(jnp.maximum(levels[i] * share, limits.tiny**0.25))
                return left - factor[..., i] * z[..., None], share

            start = jnp.broadcast_to(gaps, (*shape, count))
            return jax.lax.scan(condition, start, jnp.arange(count))[1].prod(0)

        levels = jnp.minimum(jnp.asarray(uniform_points(count).copy(), float), 1 - limits.eps)
        groups = levels.reshape(-1, 32, count)
        return jax.lax.map(lambda group: jax.vmap(at_point)(group).mean(0), groups).mean(0)

    def mean(self) -> Array:
        return jnp.asarray(self.loc)

    def variance(self) -> Array:
        return jnp.diagonal(self.covariance, 0, -2, -1)

    def _moments(self) -> tuple[Array, Array]:
        return self.loc, self.covariance

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        z = jax.random.normal(key, shape + self.event_shape)
        return self.loc + jnp.einsum("...ij,...j->...i", self._factor(), z, precision="highest")

    def _shares(self) -> tuple[Array, Array, Array]:
        z = jnp.asarray(normal_points(self.event_shape[0]).copy(), float)
        points = self.loc[..., None, :] + jnp.matmul(z, self._factor().mT, precision="highest")
        return points, jnp.full(len(z), 1 / len(z)), jnp.asarray(False)
