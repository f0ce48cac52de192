"""The log-Laplace distribution."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.laplace import Laplace
from scorefit.distributions.log_scale import PowerTailed
from scorefit.numerics.elementary import expm1_ratio


class LogLaplace(PowerTailed):
    """The law of X where ln X is Laplace. The CRPS is finite for `log_scale` under 2.

    Example:
        >>> round(float(LogLaplace(0.0, 0.5).mean()), 4)
        1.3333
    """

    _family: ClassVar[Any] = Laplace

    def _moment(self, order: float) -> Array:
        gap = 1 - (order * self.log_scale) ** 2
        return jnp.where(gap > 0, 1 / jnp.where(gap > 0, gap, 1.0), jnp.inf)

    def _gini(self, scale: Array) -> Array:
        return 3 * scale / (4 - scale**2)

    def closed_crps(self, y: Array) -> Array:
        median, scale = jnp.exp(self.log_loc), self.log_scale
        right = y > median
        rate = 1 + jnp.where(right, -1.0, 1.0) / scale

        def passed(log: Array) -> Array:
            """Twice the integral of the tail's mass from the median to y, in medians."""
            log -= self.log_loc
            return jnp.where(right, log, -log) * expm1_ratio(rate * log)

        between = jnp.where(y > 0, self._at_log(y, passed, 0.0), scale / (1 + scale))
        squares = scale / 4 * self._moment(0.5)
        return jnp.where(right, y - median, median - y) + median * (squares - between)

    def _power_integral(self, power: Any) -> Array:
        tilt = self._moment((power - 1) / power) * jnp.exp((1 - power) * self.log_loc)
        return self._of_logs()._power_integral(power) * tilt
