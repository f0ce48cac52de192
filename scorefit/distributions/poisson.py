"""The Poisson distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import i0e, i1e

from scorefit.distributions.counts import MOSTLY_ZERO, Count
from scorefit.numerics.domains import parameter, positive
from scorefit.numerics.elementary import polynomial
from scorefit.numerics.gamma import log_gamma_tail
from scorefit.numerics.gamma_function import log_weight

# The CRPS at zero is ∫ 1 − exp(−2s) I₀(2s) ds up to the rate. This is its series over rate².
_AT_ZERO = [(-1) ** (n + 1) * math.comb(2 * n, n) / math.factorial(n + 1) for n in range(20, 0, -1)]


@jax.custom_jvp
def _bessel_dispersion(rate: Array) -> Array:
    return rate * (i0e(2 * rate) + i1e(2 * rate))


_bessel_dispersion.defjvps(lambda tangent, _, rate: i0e(2 * rate) * tangent)


class Poisson(Count):
    """The Poisson distribution with mean `rate`. Its CRPS is from Wei and Held (2014).

    A score that has to sum over the counts is NaN if more than 32,768 of them matter. The CRPS and
    the log score of the plain family have no such limit.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(Poisson(400.0), 1000.0)), 6)
        588.717972
    """

    rate: Any = parameter(positive)

    def _log_mass(self, k: Array) -> Array:
        return jnp.where(k == 0, -self.rate, log_weight(jnp.maximum(k, 1), self.rate))

    def _log_side(self, k: Array, upper: bool) -> Array:
        return log_gamma_tail(k + 1, self.rate, not upper)

    def _mode(self) -> Array:
        return jnp.floor(self.rate)

    def mean(self) -> Array:
        return self.rate

    def variance(self) -> Array:
        return self.rate

    def _dispersion(self) -> Array:
        return _bessel_dispersion(self.rate)

    def closed_crps(self, y: Array) -> Array:
        mostly_zero = -self.rate > MOSTLY_ZERO
        small = jnp.where(mostly_zero, self.rate, 0.0)
        spread = jnp.where(mostly_zero, small**2 * polynomial(_AT_ZERO, small), self._dispersion())
        return self._crps(y, self.rate, spread, mostly_zero)
