"""What the families of a positive X with a symmetric ln X have in common."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.base import Distribution
from scorefit.numerics.domains import parameter, positive, real
from scorefit.runtime.arrays import replace


class LogScale(Distribution):
    """The law of exp(Y), for a Y with location `log_loc` and scale `log_scale`."""

    _family: ClassVar[Any]

    log_loc: Any = parameter(real)
    log_scale: Any = parameter(positive)

    def _of_logs(self) -> Any:
        return self._family(self.log_loc, self.log_scale)

    def _at_log(self, x: Array, method: Callable[[Array], Array], at_zero: float) -> Array:
        """`method(ln x)` for a positive x."""
        return jnp.where(x > 0, method(jnp.log(jnp.where(x > 0, x, 1.0))), at_zero)

    def cdf(self, x: Any) -> Array:
        return self._at_log(x, self._of_logs().cdf, 0.0)

    def sf(self, x: Any) -> Array:
        return self._at_log(x, self._of_logs().sf, 1.0)

    def log_cdf(self, x: Any) -> Array:
        return self._at_log(x, self._of_logs().log_cdf, -np.inf)

    def log_sf(self, x: Any) -> Array:
        return self._at_log(x, self._of_logs().log_sf, 0.0)

    def log_prob(self, x: Any) -> Array:
        return self._at_log(x, lambda log: self._of_logs().log_prob(log) - log, -np.inf)

    def quantile(self, level: Any) -> Array:
        return jnp.exp(self._of_logs().quantile(level))

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def breaks(self) -> list[Any]:
        return [jnp.exp(point) for point in self._of_logs().breaks()]


class PowerTailed(LogScale):
    """Such a law whose Y has exponential tails, so that its own falls like x^(−1 / log_scale)."""

    @abc.abstractmethod
    def _moment(self, order: float) -> Array:
        """E[X^order] for a median of 1."""

    @abc.abstractmethod
    def _gini(self, scale: Array) -> Array:
        """The dispersion over the mean, at a `log_scale` under 1."""

    def mean(self) -> Array:
        return jnp.exp(self.log_loc) * self._moment(1)

    def variance(self) -> Array:
        square = jnp.where(self._has_moment(2), self._moment(1) ** 2, 0.0)
        return jnp.exp(2 * self.log_loc) * (self._moment(2) - square)

    def tail_indices(self) -> tuple[Any, Any]:
        return np.inf, 1 / self.log_scale

    def _dispersion(self) -> Array:
        scale = jnp.where(self._has_moment(1), self.log_scale, 0.5)
        value = replace(self, log_scale=scale).mean() * self._gini(scale)
        return jnp.where(self._has_moment(1), value, jnp.inf)
