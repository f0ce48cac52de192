"""The Weibull distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.gamma import at_the_end
from scorefit.numerics.domains import parameter, positive
from scorefit.numerics.elementary import expm1_ratio, log_add, polynomial, ratio
from scorefit.numerics.gamma import gamma_tails
from scorefit.numerics.gamma_function import ZETA, capped_exp, fast_log, log_gamma, minus_exp

_DECAY = tuple((-1) ** n / math.factorial(n + 1) for n in range(9, -1, -1))
# From ln Γ(1 + x) = −γ x + Σ ζ(n) (−x)ⁿ / n (DLMF 5.7.3).
_LOG_SPREAD = tuple((-1) ** n * (2**n - 2) * zeta / n for n, zeta in enumerate(ZETA, 2))[::-1]


class Weibull(Distribution):
    """The Weibull distribution, with P(X > x) = exp(−t) for t = (x / scale)^shape and x ≥ 0.

    With μ its mean and P the regularized incomplete gamma function, the CRPS is
    y (2 F(y) − 1) − 2 μ P(1 + 1 / shape, t) + μ 2^(−1 / shape).

    Example:
        >>> round(float(Weibull(2.0, 1.0).mean()), 6)
        0.886227
    """

    shape: Any = parameter(positive)
    scale: Any = parameter(positive)

    def _log_ratio(self, x: Array) -> Array:
        return fast_log(ratio(jnp.where(x > 0, x, self.scale), self.scale))

    def _hazard(self, x: Array) -> Array:
        return jnp.where(x > 0, capped_exp(self.shape * self._log_ratio(x)), 0.0)

    def cdf(self, x: Any) -> Array:
        return one_minus_decay(self._hazard(x))

    def sf(self, x: Any) -> Array:
        return jnp.exp(-self._hazard(x))

    def log_cdf(self, x: Any) -> Array:
        return jnp.where(x > 0, log_one_minus_decay(self.shape * self._log_ratio(x)), -jnp.inf)

    def log_sf(self, x: Any) -> Array:
        return jnp.where(x > 0, minus_exp(self.shape * self._log_ratio(x)), 0.0)

    def log_prob(self, x: Any) -> Array:
        u = self._log_ratio(x)
        value = (self.shape - 1) * u + minus_exp(self.shape * u)
        value = jnp.where(x > 0, value, at_the_end(self.shape, x == 0))
        return value + fast_log(self.shape) - fast_log(self.scale)

    def quantile(self, level: Any) -> Array:
        return self.scale * jnp.exp(jnp.log(-jnp.log1p(-level)) / self.shape)

    def mean(self) -> Array:
        return self.scale * jnp.exp(log_gamma(1 + 1 / self.shape))

    def variance(self) -> Array:
        step = 1 / self.shape
        return (self.mean() * step) ** 2 * relative_spread(step)

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _knots(self) -> list[Any]:
        step = jax.lax.stop_gradient(1 / self.shape)
        return [self.scale * jnp.exp(step * math.log(t)) for t in (1e-9, 0.02, 0.7, 4, 21)]

    def closed_crps(self, y: Array) -> Array:
        step, t = 1 / self.shape, self._hazard(y)
        below = gamma_tails(1 + step, t)[0]
        return y * (1 - 2 * jnp.exp(-t)) + self.mean() * (jnp.exp2(-step) - 2 * below)

    def _dispersion(self) -> Array:
        return -self.mean() * jnp.expm1(-math.log(2) / self.shape)

    def _mean_distance(self, other: Distribution) -> Array | None:
        # With one shape, which the two must share to be sure of it, the minimum is Weibull too.
        if not isinstance(other, Weibull) or other.shape is not self.shape:
            return None
        rates = (-self.shape * jnp.log(scale) for scale in (self.scale, other.scale))
        least = jnp.exp(log_gamma(1 + 1 / self.shape) - log_add(*rates) / self.shape)
        return self.mean() + other.mean() - 2 * least

    def _power_integral(self, power: Any) -> Array:
        a = power + (1 - power) / self.shape
        finite = a > 0
        a = jnp.where(finite, a, 1.0)
        value = (power - 1) * jnp.log(self.shape / self.scale) + log_gamma(a) - a * jnp.log(power)
        return jnp.where(finite, jnp.exp(value), jnp.inf)


def one_minus_decay(t: Array) -> Array:
    """1 − exp(−t) for t ≥ 0, without `expm1`, which does not vectorise."""
    small = t < 0.125
    near = jnp.where(small, t, 0.0)
    return jnp.where(small, near * polynomial(_DECAY, near), 1 - jnp.exp(-t))


def log_one_minus_decay(log_t: Array) -> Array:
    """ln(1 − exp(−t)), also where t underflows."""
    small, t = log_t < 0, capped_exp(log_t)
    rest = jnp.log1p(-jnp.exp(-jnp.where(small, 1.0, t)))
    return jnp.where(small, log_t + jnp.log(expm1_ratio(-jnp.where(small, t, 0.0))), rest)


def relative_spread(step: Array) -> Array:
    """(Γ(1 + 2 step) / Γ(1 + step)² − 1) / step² for step > −½, smooth through 0."""
    small = jnp.abs(step) < jnp.finfo(step.dtype).eps ** 0.11
    near, far = jnp.where(small, step, 0.0), jnp.where(small, 1.0, step)
    direct = (log_gamma(1 + 2 * far) - 2 * log_gamma(1 + far)) / far**2
    exponent = jnp.where(small, polynomial(_LOG_SPREAD, near), direct)
    return exponent * expm1_ratio(exponent * step * step)
