"""The lognormal distribution."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.distributions.log_scale import LogScale
from scorefit.distributions.normal import Normal
from scorefit.numerics import gaussian


class LogNormal(LogScale):
    """The law of X where ln X is normal with mean `log_loc` and standard deviation `log_scale`.

    Example:
        >>> float(LogNormal(0.0, 1.0).quantile(0.5))
        1.0
    """

    _family: ClassVar[Any] = Normal

    def _log_mean(self) -> Array:
        return self.log_loc + self.log_scale**2 / 2

    def mean(self) -> Array:
        return jnp.exp(self._log_mean())

    def variance(self) -> Array:
        return self.mean() ** 2 * jnp.expm1(self.log_scale**2)

    def closed_crps(self, y: Array) -> Array:
        weighted = Normal(self.log_loc + self.log_scale**2, self.log_scale)
        share = self._at_log(y, weighted.cdf, 0.0) - gaussian.cdf(-self.log_scale / 2**0.5)
        return y * (2 * self.cdf(y) - 1) - 2 * self.mean() * share

    def _dispersion(self) -> Array:
        return self.mean() * (2 * gaussian.cdf(self.log_scale / 2**0.5) - 1)

    def _mean_distance(self, other: Distribution) -> Array | None:
        if not isinstance(other, LogNormal):
            return None
        # Margrabe's formula for the value of exchanging one lognormal asset for another.
        sd = jnp.hypot(self.log_scale, other.log_scale)
        middle = (self._log_mean() - other._log_mean()) / sd
        ours, theirs = (2 * gaussian.cdf(middle + side * sd / 2) - 1 for side in (1, -1))
        return self.mean() * ours - other.mean() * theirs

    def _power_integral(self, power: Any) -> Array:
        tilt = (1 - power) * self.log_loc + ((1 - power) * self.log_scale) ** 2 / (2 * power)
        return self._of_logs()._power_integral(power) * jnp.exp(tilt)
