"""The gamma distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from scorefit.distributions.base import Distribution, Tail
from scorefit.numerics.beta import beta_i, log_beta_kernel
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import log1p_ratio, ratio
from scorefit.numerics.gamma import gamma_tails, log_gamma_tail, weight
from scorefit.numerics.gamma_function import (
    LOG_ROOT_TWO_PI,
    fast_log,
    half_step,
    log_weight,
    remainder_at_inverse,
)
from scorefit.numerics.gamma_inverse import log_quantile, rough_log_quantile
from scorefit.numerics.gamma_ratio import is_upper, limit, partial_derivative, tail_ratio


class Gamma(Distribution):
    """The gamma distribution, with density ∝ z^(shape − 1) exp(−z) for z = (x − loc) / scale.

    With F its cdf, f its density and μ its mean, the CRPS is (Scheuerer and Möller 2015)
    (y − μ) (2 F(y) − 1) + 2 scale (y − loc) f(y) − scale / B(½, shape).
    Censored at zero with a negative `loc`, it is the censored shifted gamma used for rain.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(Gamma(0.5, 1.0), 0.0)), 6)
        0.18169
    """

    shape: Any = parameter(positive)
    scale: Any = parameter(positive)
    loc: Any = parameter(real, default=0.0)

    def _standardize(self, x: Array) -> Array:
        return ratio(x - self.loc, self.scale)

    def cdf(self, x: Any) -> Array:
        return gamma_tails(self.shape, self._standardize(x))[0]

    def sf(self, x: Any) -> Array:
        return gamma_tails(self.shape, self._standardize(x))[1]

    def log_cdf(self, x: Any) -> Array:
        return log_gamma_tail(self.shape, self._standardize(x), False)

    def log_sf(self, x: Any) -> Array:
        return log_gamma_tail(self.shape, self._standardize(x), True)

    def log_prob(self, x: Any) -> Array:
        a, z = self.shape, self._standardize(x)
        inside = (z > 0) & (z < jnp.inf)
        point = jnp.where(inside, z, 1.0)
        value = log_weight(a, point) + fast_log(a) - fast_log(point)
        return jnp.where(inside, value, at_the_end(a, z == 0)) - fast_log(self.scale)

    def quantile(self, level: Any) -> Array:
        return self.loc + self.scale * self.shape * jnp.exp(log_quantile(self.shape, level, False))

    def mean(self) -> Array:
        return self.loc + self.shape * self.scale

    def variance(self) -> Array:
        return self.shape * self.scale**2

    def support(self) -> tuple[Any, Any]:
        return self.loc, np.inf

    def _knots(self) -> list[Any]:
        return [self.loc + self.scale * knot for knot in standard_knots(self.shape)]

    def closed_crps(self, y: Array) -> Array:
        return _mean_magnitude(self.shape, self.scale, y - self.loc) - self._dispersion()

    def _dispersion(self) -> Array:
        return self.scale * jnp.sqrt(self.shape / math.pi) * half_step(self.shape)

    def _mean_distance(self, other: Distribution) -> Array | None:
        # Only a `loc` that the two share is known to be equal, and to stay so under derivatives.
        if not isinstance(other, Gamma) or other.loc is not self.loc:
            return None
        return self._distance_at_one_loc(other)

    def _distance_at_one_loc(self, other: "Gamma", shift: Any = None) -> Array:
        """E|X − Y| for equal `loc`. Given their difference, it has two derivatives in that too."""
        total = self.scale + other.scale
        arguments = other.shape, self.shape, self.scale / total, other.scale / total
        balance, kernel = 2 * beta_i(*arguments) - 1, jnp.exp(log_beta_kernel(*arguments))
        gap = self.shape * self.scale - other.shape * other.scale
        value = gap * balance + 2 * total * kernel
        if shift is None:
            return value
        # The density of X − Y at 0, which is infinite unless the shapes sum to more than 1.
        excess = self.shape + other.shape - 1
        density = kernel * total / (self.scale * other.scale * jnp.where(excess > 0, excess, 1.0))
        return value + shift * (balance + shift * density)

    def _tail(self, x: Array, upper: Array) -> Tail:
        a, z = jnp.broadcast_arrays(self.shape, limit(self._standardize(x)))
        empty = z <= 0
        z = jnp.where(empty, a / 2, z)
        # The square of a gamma density is a gamma density of twice the shape.
        shapes, points = jnp.stack([a, 2 * a]), jnp.stack([z, 2 * z])
        logs, ratios = log_weight(shapes, points), tail_ratio(shapes, points)
        mass, doubled = (
            facing(ratios[i], logs[i], is_upper(shapes[i], points[i]) == upper) for i in (0, 1)
        )
        first = a - jnp.where(upper, z - a, a - z) * mass
        second = mass * (first + a) - a * doubled
        log_scale = jnp.where(empty, -jnp.inf, logs[0])
        return Tail(log_scale, mass, self.scale * first, self.scale * second)

    def _power_integral(self, power: Any) -> Array:
        spread = self.scale * jnp.sqrt(self.shape)
        return standard_power_integral(1 / self.shape, power) * spread ** (1 - power)


def at_the_end(shape: Array, on_it: Array) -> Array:
    """ln z^(shape − 1) at z = 0 where `on_it`, and −∞ elsewhere."""
    return jnp.where(on_it & (shape <= 1), jnp.where(shape < 1, jnp.inf, 0.0), -jnp.inf)


def facing(scaled: Array, log_scale: Array, wanted: Array) -> Array:
    """A tail's scaled mass where it is `wanted`, else the opposite tail's on the same scale."""
    return jnp.where(wanted, scaled, jnp.exp(-jnp.where(wanted, 0.0, log_scale)) - scaled)


def standard_knots(shape: Array) -> Array:
    """Rough quantiles at unit scale, on a new leading axis, and constant under derivatives."""
    mass = np.array([1e-9, 0.02, 0.5, 0.02, 1e-9]).reshape(-1, *[1] * shape.ndim)
    upper = np.arange(5).reshape(mass.shape) >= 2
    return jax.lax.stop_gradient(shape) * jnp.exp(rough_log_quantile(shape, mass, upper))


def standard_power_integral(inverse: Array, power: Any) -> Array:
    """∫ p^power for a gamma density of variance 1 and shape 1 / inverse, which may be ∞."""
    excess = inverse * (1 - power) / power
    finite = excess > -1
    excess = jnp.where(finite, excess, 0.0)
    # Stirling's formula for Γ(power · (shape − 1) + 1) / Γ(shape)^power leaves nothing to cancel.
    bulk = (1 - power) * ((1 + excess) * log1p_ratio(excess) - 1) - 0.5 * jnp.log1p(excess)
    rest = remainder_at_inverse(inverse / (power * (1 + excess)))
    rest -= power * remainder_at_inverse(inverse)
    value = jnp.exp(bulk + rest + (1 - power) * LOG_ROOT_TWO_PI) / jnp.sqrt(power)
    return jnp.where(finite, value, jnp.inf)


def _parts(a: Array, scale: Array, gap: Array) -> tuple[Array, Array]:
    """2 F − 1, and z f(z)."""
    z = limit(gap / scale)
    below, above = gamma_tails(a, z)
    return below - above, a * weight(a, z)


@jax.custom_jvp
def _mean_magnitude(a: Array, scale: Array, gap: Array) -> Array:
    """E|X − gap|. Its own derivative avoids the density, which may be infinite at zero."""
    balance, moment = _parts(a, scale, gap)
    return (gap - a * scale) * balance + 2 * scale * moment


def _mean_magnitude_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    a, scale, gap = primals
    if isinstance(tangents[0], SymbolicZero):
        (balance, moment), by_shape = _parts(*primals), None
    else:
        (balance, moment), slopes = partial_derivative(_parts, primals, 0)
        by_shape = (gap - a * scale) * slopes[0] + scale * (2 * slopes[1] - balance)
    pairs = zip((by_shape, 2 * moment - a * balance, balance), tangents, strict=True)
    change = sum(slope * move for slope, move in pairs if not isinstance(move, SymbolicZero))
    return (gap - a * scale) * balance + 2 * scale * moment, jnp.asarray(change)


_mean_magnitude.defjvp(_mean_magnitude_jvp, symbolic_zeros=True)
