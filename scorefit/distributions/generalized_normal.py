"""The generalized normal distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scorefit.distributions.symmetric import Symmetric
from scorefit.numerics.beta import beta_i
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.gamma import gamma_tails, log_gamma_tail
from scorefit.numerics.gamma_function import capped_exp, fast_log, log_gamma, minus_exp
from scorefit.numerics.gamma_inverse import log_quantile, rough_log_quantile


class GeneralizedNormal(Symmetric):
    """The distribution with density ∝ exp(−|z|^power) for z = (x − loc) / scale.

    Power 1 is the Laplace distribution, and power 2 the normal with variance scale² / 2.
    With a = 1 / power, m = Γ(2a) / Γ(a), P and Q the regularized incomplete gamma functions and I
    the incomplete beta function, the CRPS is scale times
    |z| P(a, |z|^power) + m Q(2a, |z|^power) − m I(½; a, 2a).

    Example:
        >>> round(float(GeneralizedNormal(0.0, 1.0, 2.0).variance()), 6)
        0.5
    """

    loc: Any = parameter(real)
    scale: Any = parameter(positive)
    power: Any = parameter(positive)

    def _exponent(self, z: Array) -> Array:
        """ln |z|^power."""
        return jnp.where(z == 0, -jnp.inf, self.power * fast_log(jnp.where(z == 0, 1.0, abs(z))))

    def _reduce(self, z: Array) -> tuple[Array, Array]:
        """Whether the density is flat from 0 to z, and otherwise |z|^power, which may underflow."""
        exponent = self._exponent(z)
        flat = exponent < math.log(jnp.finfo(z.dtype).eps)
        return flat, capped_exp(jnp.where(flat, 0.0, exponent))

    def _log_peak(self) -> Array:
        return -math.log(2) - log_gamma(1 + 1 / self.power)

    def _moment(self, order: int) -> Array:
        """E|Z|^order."""
        return jnp.exp(log_gamma((order + 1) / self.power) - log_gamma(1 / self.power))

    def _cdf(self, z: Array) -> Array:
        flat, t = self._reduce(z)
        tail = gamma_tails(1 / self.power, t)[1] / 2
        return jnp.where(
            flat, 0.5 + z * jnp.exp(self._log_peak()), jnp.where(z > 0, 1 - tail, tail)
        )

    def _log_cdf(self, z: Array) -> Array:
        flat, t = self._reduce(z)
        log_tail = log_gamma_tail(1 / self.power, t, True) - math.log(2)
        # Beyond the cap on t, nothing but −t matters.
        exponent = self._exponent(z)
        log_tail = jnp.where(t < capped_exp(jnp.asarray(jnp.inf)), log_tail, minus_exp(exponent))
        central = jnp.log(0.5 + jnp.where(flat, z, 0.0) * jnp.exp(self._log_peak()))
        return jnp.where(flat, central, jnp.where(z > 0, jnp.log1p(-jnp.exp(log_tail)), log_tail))

    def _log_density(self, z: Array) -> Array:
        # At the centre, the normal's curvature would be lost in the logarithm.
        normal = (z == 0) & (self.power == 2)
        return self._log_peak() + jnp.where(normal, -z * z, minus_exp(self._exponent(z)))

    def quantile(self, level: Any) -> Array:
        a, middle = 1 / self.power, level == 0.5
        mass = jnp.where(middle, 0.5, 2 * jnp.where(level > 0.5, 1 - level, level))
        size = jnp.exp(a * (log_quantile(a, mass, True) + jnp.log(a)))
        central = (level - 0.5) * jnp.exp(-self._log_peak())
        return self.loc + self.scale * jnp.where(middle, central, jnp.sign(level - 0.5) * size)

    def variance(self) -> Array:
        return self.scale**2 * self._moment(2)

    def breaks(self) -> list[Any]:
        return [self.loc]

    def _knots(self) -> list[Any]:
        a = jax.lax.stop_gradient(1 / self.power)
        mass = jnp.array([0.1, 1e-9]).reshape(-1, *[1] * a.ndim)
        sizes = jnp.exp(a * (rough_log_quantile(a, mass, True) + fast_log(a)))
        return [self.loc, *(self.loc + self.scale * z for z in (*sizes, *-sizes))]

    def closed_crps(self, y: Array) -> Array:
        z = self._standardize(y)
        flat, t = self._reduce(z)
        a = jnp.broadcast_to(1 / self.power, t.shape)
        below, above = gamma_tails(jnp.stack([a, 2 * a]), t)
        mean = self.scale * self._moment(1)
        central = mean + self.scale * jnp.where(flat, z, 0.0) ** 2 * jnp.exp(self._log_peak())
        distance = jnp.abs(y - self.loc) * below[0] + mean * above[1]
        return jnp.where(flat, central, distance) - self._dispersion()

    def _dispersion(self) -> Array:
        # It is half the mean of the greater of two magnitudes.
        return self.scale * self._moment(1) * beta_i(1 / self.power, 2 / self.power, 0.5)

    def _power_integral(self, power: Any) -> Array:
        log_height = self._log_peak() - jnp.log(self.scale)
        return jnp.exp((power - 1) * log_height - jnp.log(power) / self.power)
