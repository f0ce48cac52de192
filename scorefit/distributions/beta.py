"""The beta distribution."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.beta import beta_i, log_beta, log_beta_i, log_beta_kernel, log_beta_peak
from scorefit.numerics.domains import parameter, positive, real


class Beta(Distribution):
    """The beta distribution, with density ∝ (x − lower)^(a − 1) (upper − x)^(b − 1).

    Its CRPS is that of Jordan et al. (2019, appendix A), rearranged to hold at large shapes.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(Beta(1.0, 1.0), 0.0)), 6)
        0.333333
    """

    a: Any = parameter(positive)
    b: Any = parameter(positive)
    lower: Any = parameter(real, default=0.0)
    upper: Any = parameter(real, default=1.0)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        yield "lower must be less than upper", self.lower >= self.upper, self.lower

    def _width(self) -> Array:
        return self.upper - self.lower

    def _fractions(self, x: Array) -> tuple[Array, Array]:
        """The shares of the support below and above x."""
        return (x - self.lower) / self._width(), (self.upper - x) / self._width()

    def _inner_fractions(self, x: Array) -> tuple[Array, Array, Array]:
        below, above = self._fractions(x)
        inside = (below > 0) & (above > 0)
        return inside, jnp.where(inside, below, 0.5), jnp.where(inside, above, 0.5)

    def cdf(self, x: Any) -> Array:
        return beta_i(self.a, self.b, *self._fractions(x))

    def sf(self, x: Any) -> Array:
        return beta_i(self.b, self.a, *self._fractions(x)[::-1])

    def log_cdf(self, x: Any) -> Array:
        return log_beta_i(self.a, self.b, *self._fractions(x))

    def log_sf(self, x: Any) -> Array:
        return log_beta_i(self.b, self.a, *self._fractions(x)[::-1])

    def log_prob(self, x: Any) -> Array:
        inside, below, above = self._inner_fractions(x)
        value = log_beta_kernel(self.a, self.b, below, above) - jnp.log(below * above)
        value = jnp.where(inside, value, -jnp.inf)
        for end, near, far in ((self.lower, self.a, self.b), (self.upper, self.b, self.a)):
            limit = jnp.where(near == 1, jnp.log(far), jnp.inf)
            value = jnp.where((x == end) & (near <= 1), limit, value)
        return value - jnp.log(self._width())

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.lower + self._width() * jax.random.beta(key, self.a, self.b, shape)

    def mean(self) -> Array:
        return self.lower + self._width() * self.a / (self.a + self.b)

    def variance(self) -> Array:
        total = self.a + self.b
        return self._width() ** 2 * (self.a / total) * (self.b / total) / (total + 1)

    def support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def _knots(self) -> list[Any]:
        # The logit is nearly normal in the middle, and has exponential tails of rates a and b.
        a, b, lower, width = jax.lax.stop_gradient((self.a, self.b, self.lower, self._width()))
        sd = jnp.sqrt(1 / a + 1 / b)
        offsets: list[Any] = [
            sign * jnp.hypot(z * sd, z * z / (2 * rate))
            for z in (1.9, 3.7, 6.0)
            for sign, rate in ((-1, a), (1, b))
        ]
        return [lower + width * jax.nn.sigmoid(jnp.log(a / b) + step) for step in [0, *offsets]]

    def _power_integral(self, power: Any) -> Array:
        a, b = power * (self.a - 1) + 1, power * (self.b - 1) + 1
        finite = (a > 0) & (b > 0)
        log_value = log_beta(jnp.where(finite, a, 1.0), jnp.where(finite, b, 1.0))
        log_value += (1 - power) * jnp.log(self._width()) - power * log_beta(self.a, self.b)
        return jnp.where(finite, jnp.exp(jnp.where(finite, log_value, 0.0)), jnp.inf)

    def closed_crps(self, y: Array) -> Array:
        inside, below, above = self._inner_fractions(y)
        kernel = jnp.where(inside, jnp.exp(log_beta_kernel(self.a, self.b, below, above)), 0.0)
        offset = self.b * (y - self.lower) - self.a * (self.upper - y)
        distance = offset * (2 * self.cdf(y) - 1) + 2 * self._width() * kernel
        return distance / (self.a + self.b) - self._dispersion()

    def _dispersion(self) -> Array:
        ratio = jnp.exp(2 * log_beta_peak(self.a, self.b) - log_beta_peak(2 * self.a, 2 * self.b))
        return 2 * self._width() * ratio / (self.a + self.b)
