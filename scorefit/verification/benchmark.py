"""The benchmark forecasters for extremes of Taillardat et al. (2023, section 2.3)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import GPD, Distribution, Exponential, Mixture
from scorefit.verification.cases import Counted
from scorefit.verification.sampling import fraction, whole_number

_STEP = 0.4


class _Ideal(Exponential):
    """An exponential that knows its distance to the climatology, GPD(0, 1, γ), and to no other.

    That spares each case of a mixture of the two the general quadrature of the CRPS.
    """

    def mean_distance(self, other: Distribution) -> Array | None:
        if not isinstance(other, GPD):
            return None
        unit = self.scale / (1 + self.scale)

        # E min(X, Y) = ∫ P(X > x) P(Y > x) dx, by the trapezoid rule in t for x ∝ exp(t − e⁻ᵗ).
        def add(number: Array, total: Array) -> Array:
            t = _STEP * number
            x = unit * jnp.exp(t - jnp.exp(-t))
            both = jnp.exp(-x / self.scale - jnp.log1p(other.shape * x) / other.shape)
            return total + _STEP * x * (1 + jnp.exp(-t)) * both

        least = jax.lax.fori_loop(-8, 50, add, jnp.zeros_like(unit * other.shape))
        return self.scale + 1 / (1 - other.shape) - 2 * least


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ExtremesBenchmark(Counted):
    """Simulated observations and forecasts of them.

    Attributes:
        y: The observations.
        rate: The hidden rate Δ of each.
        forecasts: By name: `"ideal"`, `"0.5-informed"`, `"climatological"`, `"extremist 1.4"`, ...
    """

    y: np.ndarray
    rate: np.ndarray
    forecasts: dict[str, Any]


def extremes_benchmark(
    cases: int,
    *,
    shape: float = 0.25,
    informed: Sequence[float] = (0.75, 0.5, 0.25),
    extremist: Sequence[float] = (1.1, 1.4, 1.8),
    seed: int = 0,
) -> ExtremesBenchmark:
    """Simulate the gamma-exponential model of Taillardat et al. (2023, table 1).

    Y is exponential with a rate Δ, itself gamma with mean 1 and variance γ = `shape`. The ideal
    forecast knows Δ and has a light tail; the climatological one is GPD(0, 1, γ), with a heavy one.

    Args:
        cases: How many cases to simulate.
        shape: γ, in (0, 1).
        informed: For each λ, a mixture with weight λ on the ideal and the rest on climatology.
        extremist: For each ν, the ideal forecast stretched by ν, which is not calibrated.
        seed: Fixes the simulation.
    """
    cases, shape = whole_number(cases, "cases", 1), fraction(shape, "shape")
    rng = np.random.default_rng(seed)
    rate = rng.gamma(1 / shape, shape, cases)
    ideal, climate = Exponential(1 / rate), GPD(0.0, 1.0, shape)
    forecasts: dict[str, Any] = {"ideal": ideal}
    parts = [_Ideal(1 / rate), climate]
    forecasts |= {f"{w:g}-informed": Mixture([w, 1 - w], parts) for w in informed}
    forecasts["climatological"] = climate
    forecasts |= {f"extremist {nu:g}": Exponential(nu / rate) for nu in extremist}
    y = rng.exponential(1 / rate)
    return ExtremesBenchmark(y=y, rate=rate, forecasts=forecasts, cases=cases, skipped=0)
