"""The log-logistic distribution."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from scorefit.distributions.log_scale import PowerTailed
from scorefit.distributions.logistic import Logistic
from scorefit.numerics.beta import beta_i
from scorefit.runtime.arrays import replace
from scorefit.runtime.precision import float_info


class LogLogistic(PowerTailed):
    """The law of X where ln X is logistic. The CRPS is finite for `log_scale` under 2.

    Example:
        >>> round(float(LogLogistic(0.0, 0.5).cdf(2.0)), 6)
        0.8
    """

    _family: ClassVar[Any] = Logistic

    def _moment(self, order: float) -> Array:
        exists = self._has_moment(order)
        return jnp.where(
            exists, 1 / jnp.sinc(jnp.where(exists, order * self.log_scale, 0.5)), jnp.inf
        )

    def _gini(self, scale: Array) -> Array:
        return scale

    def closed_crps(self, y: Array) -> Array:
        # The formula is 0 / 0 at a scale of 1, so close to it two values are interpolated.
        gap = 4 * float(float_info().eps) ** (1 / 3)
        finite = self._has_moment(0.5)
        scale = jnp.where(finite, self.log_scale, 0.5)
        scale = jnp.broadcast_to(scale, jnp.broadcast_shapes(self.batch_shape, y.shape))
        near = jnp.abs(scale - 1) < gap
        scales = jnp.stack([jnp.where(near, 1 + side * gap, scale) for side in (-1, 1)])
        low, high = replace(self, log_scale=scales)._regular_crps(y)
        value = low + jnp.where(near, (scale - 1 + gap) / (2 * gap), 0.0) * (high - low)
        return jnp.where(finite, value, jnp.inf)

    def _regular_crps(self, y: Array) -> Array:
        """Jordan et al.'s formula, after one step of the beta recurrence to reach scales over 1."""
        scale, below, above = self.log_scale, self.cdf(y), self.sf(y)
        whole = jnp.exp(self.log_loc + gammaln(1 + scale) + gammaln(2 - scale))
        partial = whole * beta_i(1 + scale, 2 - scale, below) - y * below * above
        return y * (below - above) + whole - 2 * partial / (1 - scale)

    def _power_integral(self, power: Any) -> Array:
        tilt = (power - 1) * self.log_scale
        finite = jnp.abs(tilt) < power
        tilt = jnp.where(finite, tilt, 0.0)
        log_beta = gammaln(power - tilt) + gammaln(power + tilt) - gammaln(2 * power)
        value = jnp.exp(log_beta + (1 - power) * (self.log_loc + jnp.log(self.log_scale)))
        return jnp.where(finite, value, jnp.inf)
