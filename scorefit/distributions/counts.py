"""What the families of counts have in common."""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions.base import Distribution
from scorefit.numerics.elementary import clip
from scorefit.numerics.lattice import Range
from scorefit.runtime.precision import float_info

# With more mass than this on zero, the mean and the dispersion cancel in the CRPS near zero.
MOSTLY_ZERO = math.log(0.7)


class Count(Distribution):
    """A distribution with one mode on the whole numbers. A family describes it at those only."""

    _is_discrete = True

    @abc.abstractmethod
    def _log_mass(self, k: Array) -> Array:
        """ln P(X = k) for k in the support."""

    @abc.abstractmethod
    def _log_side(self, k: Array, upper: bool) -> Array:
        """ln P(X > k) or ln P(X ≤ k), for k in the support."""

    @abc.abstractmethod
    def _mode(self) -> Array: ...

    def _whole(self, x: Array) -> Array:
        """The greatest count up to x, or else the least one."""
        far = float(float_info().max) ** 0.24
        return lax.stop_gradient(clip(jnp.floor(jnp.minimum(x, far)), *self.support()))

    def _confined_side(self, x: Array, upper: bool) -> Array:
        first, last = self.support()
        below, above = (0.0, -jnp.inf) if upper else (-jnp.inf, 0.0)
        inside = self._log_side(self._whole(x), upper)
        return jnp.where(x < first, below, jnp.where(x >= last, above, inside))

    def cdf(self, x: Any) -> Array:
        return jnp.exp(self._confined_side(x, False))

    def sf(self, x: Any) -> Array:
        return jnp.exp(self._confined_side(x, True))

    def log_cdf(self, x: Any) -> Array:
        return self._confined_side(x, False)

    def log_sf(self, x: Any) -> Array:
        return self._confined_side(x, True)

    def log_prob(self, x: Any) -> Array:
        return jnp.where(self.has_mass(x), self._log_mass(self._whole(x)), -jnp.inf)

    def has_mass(self, x: Array) -> Array:
        return x == self._whole(x)

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def quantile(self, level: Any) -> Array:
        frozen, level = lax.stop_gradient((self, level))
        # Cantelli's inequality brackets it.
        mean, sd, odds = frozen.mean(), frozen.std(), jnp.sqrt(level / (1 - level))
        low, high = frozen._whole(mean - sd / odds - 1) - 1, frozen._whole(mean + sd * odds + 1)

        def middle(ends: Range) -> tuple[Array, Array]:
            k = jnp.floor((ends[0] + ends[1]) / 2)
            return k, (k > ends[0]) & (k < ends[1])

        def halve(ends: Range) -> Range:
            k, between = middle(ends)
            reached = frozen.cdf(k) >= level
            return jnp.where(reached, ends[0], k), jnp.where(reached & between, k, ends[1])

        start: Any = tuple(jnp.broadcast_arrays(low, high))
        return lax.while_loop(lambda ends: middle(ends)[1].any(), halve, start)[1]

    def _lattice(self, lower: Any = -np.inf, upper: Any = np.inf) -> Range:
        frozen, lower, upper = lax.stop_gradient((self, lower, upper))
        first, last = (frozen._whole(x) for x in (jnp.ceil(lower), upper))
        peak = jnp.clip(frozen._mode(), first, last)
        peak = jnp.broadcast_to(peak, jnp.broadcast_shapes(peak.shape, self.batch_shape))
        least = frozen._log_mass(peak) + 1.2 * math.log(float_info().eps)
        way = jnp.array([-1.0, 1.0]).reshape(2, *[1] * peak.ndim)

        def extend(ends: Array, step: Array) -> tuple[Array, None]:
            trial = jnp.clip(ends + way * step, first, last)
            return jnp.where(frozen._log_mass(trial) > least, trial, ends), None

        ends = lax.scan(extend, jnp.stack([peak, peak]), 2.0 ** jnp.arange(24, -1, -1))[0]
        return jnp.maximum(ends[0] - 1, first), jnp.minimum(ends[1] + 1, last)

    def _crps(self, y: Array, shortfall: Array, spread: Array, mostly_zero: Array) -> Array:
        """The CRPS, as E|X − y| less the dispersion.

        Args:
            y: The observations.
            shortfall: E[(mean − X) 1{X ≤ k}] / P(X = k), at the count k = ⌊y⌋.
            spread: The CRPS at zero where `mostly_zero`, else the dispersion.
            mostly_zero: Where nearly all the mass is on zero.
        """
        mean, slope = self.mean(), 2 * self.cdf(y) - 1
        mass = jnp.where(y < 0, 0.0, jnp.exp(self._log_mass(self._whole(y))))
        dispersion = jnp.where(mostly_zero, mean - spread, spread)
        value = (y - mean) * slope + 2 * shortfall * mass - dispersion
        return jnp.where(mostly_zero & (y < 1), spread + y * slope, value)


def spread_by_parseval(
    log_characteristic: Callable[[Array, Array], tuple[Array, Array]],
    steepness: Array,
    mostly_zero: Array,
) -> Array:
    """The CRPS at zero where `mostly_zero`, else the dispersion, from the characteristic function.

    They are the integrals over (0, π) of |1 − φ(t)|² and 1 − |φ(t)|² against
    dt / (2π (1 − cos t)). In v = ln tan(t/2) the integrands have one hump and exponential tails,
    which suits the trapezoid rule after a sinh map.

    Args:
        log_characteristic: Takes sin(t/2) and cos(t/2), and gives ln |φ| and the phase of φ.
        steepness: About 1 / t² at the t where φ starts to fall.
        mostly_zero: Which of the two to give.
    """
    step, reach = 1 / 16, math.asinh(-math.log(float_info().eps) / 2)
    u = np.arange(-int(reach / step), int(reach / step) + 1) * step
    center = lax.rsqrt(1 + 4 * lax.stop_gradient(steepness))

    @jax.checkpoint
    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        tangent = center * node[0]
        cosine = lax.rsqrt(1 + tangent * tangent)
        log_size, phase = log_characteristic(tangent * cosine, cosine)
        loss = -jnp.expm1(log_size)
        at_zero = loss * loss + 4 * (1 - loss) * jnp.sin(phase / 2) ** 2
        return total + node[1] / tangent * jnp.where(mostly_zero, at_zero, loss * (2 - loss)), None

    nodes = jnp.asarray(np.exp(2 * np.sinh(u))), jnp.asarray(np.cosh(u) * step / np.pi)
    return lax.scan(add, jnp.zeros(mostly_zero.shape), nodes)[0]
