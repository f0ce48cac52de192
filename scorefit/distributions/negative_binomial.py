"""The negative binomial distribution."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from scorefit.distributions.counts import MOSTLY_ZERO, Count, spread_by_parseval
from scorefit.numerics.beta import log_beta_i, log_beta_kernel
from scorefit.numerics.domains import Domain, parameter, positive


class NegativeBinomial(Count):
    """The number of failures before `size` successes, each with the chance `prob`.

    `size` need not be whole. For a given mean, `prob` is size / (size + mean).

    A score that has to sum over the counts is NaN if more than 32,768 of them matter. The CRPS and
    the log score of the plain family have no such limit.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(NegativeBinomial(1.0, 0.5), 0.0)), 6)
        0.333333
    """

    size: Any = parameter(positive)
    prob: Any = parameter(Domain(0.0, 1.0, closed=(False, True)))

    def _log_mass(self, k: Array) -> Array:
        p = jnp.where(self.prob < 1, self.prob, 0.5)
        value = log_beta_kernel(self.size, k + 1, p, 1 - p) - jnp.log((self.size + k) * (1 - p))
        value = jnp.where(self.prob < 1, value, -jnp.inf)
        return jnp.where(k == 0, self.size * jnp.log(self.prob), value)

    def _log_side(self, k: Array, upper: bool) -> Array:
        r, p = self.size, self.prob
        return log_beta_i(k + 1, r, 1 - p, p) if upper else log_beta_i(r, k + 1, p, 1 - p)

    def _mode(self) -> Array:
        return jnp.floor(jnp.maximum(self.size - 1, 0) * (1 - self.prob) / self.prob)

    def mean(self) -> Array:
        return self.size * (1 - self.prob) / self.prob

    def variance(self) -> Array:
        return self.mean() / self.prob

    def _spread(self, mostly_zero: Array) -> Array:
        r, p, q = self.size, self.prob, 1 - self.prob

        def log_characteristic(sine: Array, cosine: Array) -> tuple[Array, Array]:
            phase = jnp.arctan(2 * q * sine * cosine / (p + 2 * q * sine**2))
            return -r / 2 * jnp.log1p(4 * q * (sine / p) ** 2), r * phase

        return spread_by_parseval(log_characteristic, jnp.maximum(r, 1) * q / p**2, mostly_zero)

    def _dispersion(self) -> Array:
        return self._spread(jnp.zeros(self.batch_shape, bool))

    def closed_crps(self, y: Array) -> Array:
        mostly_zero = self.size * jnp.log(self.prob) > MOSTLY_ZERO
        shortfall = (self.size + self._whole(y)) * (1 - self.prob) / self.prob
        return self._crps(y, shortfall, self._spread(mostly_zero), mostly_zero)
