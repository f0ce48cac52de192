"""The benchmark forecasters for extremes of Taillardat et al. (2023, section 2.3)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import GPD, Exponential, Mixture
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.options import check_fraction, check_seed, check_whole

_STEP = 0.4


class _Informed(Mixture):
    """A mixture of an exponential and GPD(0, 1, γ), whose CRPS needs no general quadrature."""

    def closed_crps(self, y: Array) -> Array:
        (ideal, climate), share = self.components, self.weights[..., 0]
        scale, shape = ideal.scale, climate.shape

        # ∫ S₁ S₂ dx of the survival functions, by the trapezoid rule in t for x ∝ exp(t − e⁻ᵗ).
        def add(number: Array, total: Array) -> Array:
            t = _STEP * number
            x = scale / (1 + scale) * jnp.exp(t - jnp.exp(-t))
            both = jnp.exp(-x / scale - jnp.log1p(shape * x) / shape)
            return total + _STEP * x * (1 + jnp.exp(-t)) * both

        overlap = jax.lax.fori_loop(-8, 50, add, jnp.zeros_like(scale * shape))
        apart = scale / 2 + 1 / (2 - shape) - 2 * overlap
        own = share * ideal.closed_crps(y) + (1 - share) * climate.closed_crps(y)
        return own - share * (1 - share) * apart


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
    cases = check_whole("extremes_benchmark", "cases", cases)
    shape = check_fraction("extremes_benchmark", "shape", shape)
    rng = np.random.default_rng(check_seed("extremes_benchmark", seed))
    rate = rng.gamma(1 / shape, shape, cases)
    ideal, climate = Exponential(1 / rate), GPD(0.0, 1.0, shape)
    forecasts: dict[str, Any] = {"ideal": ideal}
    forecasts |= {
        f"{w:g}-informed": _Informed([w, 1 - w], [ideal, climate]) for w in np.ravel(informed)
    }
    forecasts["climatological"] = climate
    forecasts |= {f"extremist {nu:g}": Exponential(nu / rate) for nu in np.ravel(extremist)}
    y = rng.exponential(1 / rate)
    return ExtremesBenchmark(y=y, rate=rate, forecasts=forecasts, cases=cases, skipped=0)
