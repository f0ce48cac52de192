"""The hypergeometric distribution."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from scorefit.distributions.counts import Count
from scorefit.numerics.beta import log_binomial_mass
from scorefit.numerics.domains import count, parameter
from scorefit.numerics.elementary import clip
from scorefit.runtime.precision import float_info


class Hypergeometric(Count):
    """The number of successes in `draws` draws, without replacement, from a finite population.

    The population holds `successes` items of one kind and `failures` of the other.

    A score that has to sum over the counts is NaN if more than 32,768 of them matter. The CRPS and
    the log score of the plain family have no such limit.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(Hypergeometric(2, 2, 2), 1.0)), 6)
        0.055556
    """

    successes: Any = parameter(count)
    failures: Any = parameter(count)
    draws: Any = parameter(count)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        too_many = self.draws > self.successes + self.failures
        yield "draws must be at most successes + failures", too_many, self.draws

    def _counts(self) -> tuple[Array, Array, Array]:
        return lax.stop_gradient((self.successes, self.failures, self.draws))

    def _log_mass(self, k: Array) -> Array:
        m, f, n = self._counts()
        # Any chance cancels; this one keeps the three binomial masses near their modes.
        parts = jnp.broadcast_arrays(k, n - k, n, m, f, m + f)
        logs = log_binomial_mass(
            jnp.stack(parts[:3]), jnp.stack(parts[3:]), (n + 0.5) / (m + f + 1)
        )
        return jnp.minimum(logs[0] + logs[1] - logs[2], 0.0)

    def _ratio(self, k: Array, upward: Array) -> Array:
        """The mass of the next count over that of k."""
        m, f, n = self._counts()
        j = jnp.where(upward, k, k - 1)
        rise, fall = (m - j) * (n - j), (j + 1) * (f - n + j + 1)
        return jnp.where(upward, rise, fall) / jnp.where(upward, fall, rise)

    def _log_side(self, k: Array, upper: bool) -> Array:
        upward = k >= self._mode()
        start = self._whole(k + upward)

        def add(state: Any) -> Any:
            j, term, total = state
            term = jnp.where(term > 0, term * self._ratio(j, upward), 0.0)
            return j + jnp.where(upward, 1, -1), term, total + term

        def unsettled(state: Any) -> Array:
            return (state[1] > float_info().eps / 64 * state[2]).any()

        one = jnp.where(self._is_valid() & ~jnp.isnan(start), jnp.ones_like(start), 0.0)
        tail = self._log_mass(start) + jnp.log(lax.while_loop(unsettled, add, (start, one, one))[2])
        return jnp.where(upward == upper, tail, jnp.log1p(-jnp.exp(jnp.minimum(tail, 0.0))))

    def _mode(self) -> Array:
        m, f, n = self._counts()
        return jnp.floor((n + 1) * (m + 1) / (m + f + 2))

    def mean(self) -> Array:
        m, f, n = self._counts()
        return n * m / jnp.maximum(m + f, 1)

    def variance(self) -> Array:
        m, f, n = self._counts()
        return self.mean() * f / jnp.maximum(m + f, 1) * (m + f - n) / jnp.maximum(m + f - 1, 1)

    def support(self) -> tuple[Any, Any]:
        m, f, n = self._counts()
        return jnp.maximum(n - f, 0), jnp.minimum(m, n)

    def closed_crps(self, y: Array) -> Array:
        """The sum over unit cells, from either end to the mode so that no small mass is lost."""
        first, last = self._lattice()
        z = clip(y, first, last)
        whole, mode = self._whole(z), jnp.clip(self._mode(), first, last)
        ends = jnp.stack([jnp.broadcast_to(end, z.shape) for end in (first, last)])
        upward = jnp.array([True, False]).reshape(2, *[1] * z.ndim)
        steps = jnp.where(self._is_valid(), jnp.abs(mode - ends), 0.0)

        def add(state: Any) -> Any:
            step, mass, outer, total = state
            k = jnp.where(upward, ends + step, ends - step)
            passed = jnp.where(upward, k >= whole, k <= whole)
            term = jnp.where(step < steps, jnp.where(passed, 1 - outer, outer) ** 2, 0.0)
            mass *= self._ratio(k, upward)
            return step + 1, mass, outer + mass, total + term

        mass = jnp.exp(self._log_mass(ends))
        start = (0, mass, mass, jnp.zeros_like(mass))
        total = lax.while_loop(lambda state: (state[0] < steps).any(), add, start)[3].sum(0)
        return total + (z - whole) * (2 * self.cdf(whole) - 1) + jnp.where(y > z, y - z, z - y)
