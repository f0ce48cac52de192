"""The binomial distribution."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from scorefit.distributions.counts import MOSTLY_ZERO, Count, spread_by_parseval
from scorefit.numerics.beta import log_beta_i, log_binomial_mass
from scorefit.numerics.domains import count, parameter, probability
from scorefit.runtime.arrays import replace


class Binomial(Count):
    """The number of successes in `trials` independent trials, each with the chance `prob`.

    A score that has to sum over the counts is NaN if more than 32,768 of them matter. The CRPS and
    the log score of the plain family have no such limit.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(Binomial(2, 0.5), 1.0)), 6)
        0.125
    """

    trials: Any = parameter(count)
    prob: Any = parameter(probability)

    def _trials(self) -> Array:
        return lax.stop_gradient(self.trials)

    def _log_mass(self, k: Array) -> Array:
        return log_binomial_mass(k, self._trials(), self.prob)

    def _log_side(self, k: Array, upper: bool) -> Array:
        rest, p = jnp.maximum(self._trials() - k, 1), self.prob
        return log_beta_i(k + 1, rest, p, 1 - p) if upper else log_beta_i(rest, k + 1, 1 - p, p)

    def _mode(self) -> Array:
        return jnp.floor((self._trials() + 1) * self.prob)

    def mean(self) -> Array:
        return self._trials() * self.prob

    def variance(self) -> Array:
        return self.mean() * (1 - self.prob)

    def support(self) -> tuple[Any, Any]:
        return 0.0, self._trials()

    def _spread(self, mostly_zero: Array) -> Array:
        n, p = self._trials(), self.prob

        def log_characteristic(sine: Array, cosine: Array) -> tuple[Array, Array]:
            fall = 4 * p * (1 - p) * sine**2
            rest = cosine**2 + ((1 - 2 * p) * sine) ** 2
            slight = jnp.log1p(-jnp.where(fall < 0.5, fall, 0.0))
            phase = jnp.arctan2(
                2 * p * sine * cosine, jnp.where(mostly_zero, 1 - 2 * p * sine**2, 1)
            )
            return n / 2 * jnp.where(fall < 0.5, slight, jnp.log(rest)), n * phase

        return spread_by_parseval(log_characteristic, self.variance(), mostly_zero)

    def _dispersion(self) -> Array:
        return self._spread(jnp.zeros(self.batch_shape, bool))

    def closed_crps(self, y: Array) -> Array:
        # Counting the rarer outcome puts any nearly certain count at zero.
        n, flip = self._trials(), self.prob > 0.5
        rare = replace(self, prob=jnp.where(flip, 1 - self.prob, self.prob))
        y, mostly_zero = jnp.where(flip, n - y, y), n * jnp.log1p(-rare.prob) > MOSTLY_ZERO
        shortfall = (n - rare._whole(y)) * rare.prob
        return rare._crps(y, shortfall, rare._spread(mostly_zero), mostly_zero)
