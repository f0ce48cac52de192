"""A Bayesian autoregression whose variance switches between two regimes."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from scorefit.distributions import Mixture, MultivariateEnsemble, Normal
from scorefit.runtime.arrays import as_floats, whole_number


@dataclasses.dataclass(frozen=True, eq=False)
class MarkovSwitchingAR:
    """Posterior draws of yₜ = c₀ + c₁ yₜ₋₁ + σ(sₜ) εₜ, for a hidden Markov chain s of two regimes.

    The εₜ are standard normal. This is the variant of Hamilton's model in section 4.2 of Jordan,
    Krüger and Lerch (2019). Make one with `sample`: it is not a model for `fit`. In every draw,
    regime 0 is the calm one and regime 1 the volatile one.

    Attributes:
        coefficients: c₀ and c₁, of shape (draw, 2).
        scales: Each regime's σ, of shape (draw, 2).
        persistence: Each regime's chance of lasting another step, of shape (draw, 2).
        volatile: Whether each value but the first is in regime 1, of shape (draw, time − 1).
        last: The last value of the series, from which forecasts start.

    Example:
        >>> y = np.random.default_rng(1).normal(size=200) * np.repeat([5.0, 1.0], 100)
        >>> posterior = MarkovSwitchingAR.sample(y, draws=200, warmup=100)
        >>> posterior.volatile[:, [50, 150]].mean(axis=0).round()
        array([1., 0.])
        >>> posterior.forecast(4).batch_shape
        (4,)
    """

    coefficients: np.ndarray
    scales: np.ndarray
    persistence: np.ndarray
    volatile: np.ndarray
    last: float

    @classmethod
    def sample(
        cls,
        y: Any,
        *,
        coefficient_scale: float = math.inf,
        variance_prior: tuple[float, float] | None = None,
        persistence_prior: tuple[float, float] = (8.0, 2.0),
        draws: int = 5000,
        warmup: int = 1000,
        seed: int = 0,
    ) -> Self:
        """Draw from the posterior, given the first value, with one chain of a Gibbs sampler.

        Successive draws are correlated, and their convergence is not checked. Either regime is
        as likely at the start. With the default priors, the units of `y` do not matter.

        Args:
            y: The series, without gaps.
            coefficient_scale: The standard deviation of the normal priors of c₀ and c₁, whose
                means are 0. By default they are flat.
            variance_prior: (s, ν), such that s / σ² is χ² with ν degrees of freedom in each
                regime. By default s is a tenth of the variance of `y`, and ν is 3.
            persistence_prior: The shapes of the beta prior of each regime's persistence.
            draws: How many draws to keep.
            warmup: How many to discard first.
            seed: Fixes the draws.
        """
        series = _as_series(y)
        draws, warmup = whole_number("draws", draws, 1), whole_number("warmup", warmup, 0)
        if not coefficient_scale > 0:
            raise ValueError(f"coefficient_scale must be positive, but got {coefficient_scale!r}")
        if variance_prior is None:
            variance_prior = (series.var() / 10, 3.0)
        squares, degrees = _positive_pair("variance_prior", variance_prior)
        stays, leaves = _positive_pair("persistence_prior", persistence_prior)

        rng, target = np.random.default_rng(seed), series[1:]
        design = np.column_stack([np.ones_like(target), series[:-1]])
        prior_precision = np.eye(2) / coefficient_scale**2
        variances = series.var() * np.array([0.5, 2.0])
        regimes = (np.abs(target - target.mean()) > target.std()).astype(int)
        samples = []
        for step in range(warmup + draws):
            weighted = design.T / variances[regimes]
            root = np.linalg.cholesky(prior_precision + weighted @ design)
            whitened = np.linalg.solve(root, weighted @ target) + rng.standard_normal(2)
            coefficients = np.linalg.solve(root.T, whitened)

            errors = (target - design @ coefficients) ** 2
            variances = squares + np.bincount(regimes, errors, 2)
            variances /= rng.chisquare(degrees + np.bincount(regimes, minlength=2))

            moves = np.bincount(2 * regimes[:-1] + regimes[1:], minlength=4)
            persistence = rng.beta(stays + moves[[0, 3]], leaves + moves[[1, 2]])
            regimes = _draw_regimes(errors, variances, persistence, rng)
            if step >= warmup:
                # The prior treats the regimes alike, so they may be named after the event.
                order = np.argsort(variances)
                scales, volatile = np.sqrt(variances[order]), regimes == order[1]
                samples.append((coefficients, scales, persistence[order], volatile))
        columns = [np.array(column) for column in zip(*samples, strict=True)]
        return cls(columns[0], columns[1], columns[2], columns[3], float(series[-1]))

    def forecast(self, steps: int = 1, *, seed: int = 0) -> Mixture:
        """The forecast of each of the next `steps` values: a mixture with a normal for each draw.

        Each normal is exact given the draw and one simulated future of its regimes. This mixture
        of parameters (equation 6 of the paper) has less Monte Carlo error than a sample has. Its
        CRPS takes time in proportion to the square of the number of draws.
        """
        scales = self._future_scales(steps, np.random.default_rng(seed))
        intercept, slope = self.coefficients.T
        mean, variance = np.full_like(slope, self.last), np.zeros_like(slope)
        means, variances = np.empty_like(scales), np.empty_like(scales)
        for step, scale in enumerate(scales):
            means[step] = mean = intercept + slope * mean
            variances[step] = variance = slope**2 * variance + scale**2
        return Mixture(np.full(len(slope), 1 / len(slope)), Normal(means, np.sqrt(variances)))

    def paths(self, steps: int = 1, *, seed: int = 0) -> MultivariateEnsemble:
        """The joint forecast of the next `steps` values: one simulated path for each draw."""
        rng = np.random.default_rng(seed)
        values = rng.normal(0.0, self._future_scales(steps, rng))
        intercept, slope = self.coefficients.T
        for step in range(steps):
            values[step] += intercept + slope * (values[step - 1] if step else self.last)
        return MultivariateEnsemble(values.T)

    def _future_scales(self, steps: int, rng: np.random.Generator) -> np.ndarray:
        """σ along a simulated future of each draw's regimes, of shape (step, draw)."""
        regimes, rows = self.volatile[:, -1].astype(int), np.arange(len(self.scales))
        scales = np.empty((whole_number("steps", steps, 1), len(rows)))
        for step in range(steps):
            regimes ^= rng.random(len(rows)) >= self.persistence[rows, regimes]
            scales[step] = self.scales[rows, regimes]
        return scales


def _draw_regimes(
    errors: np.ndarray, variances: np.ndarray, persistence: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """All regimes at once, given the squared errors: filter forwards, then sample backwards."""
    logs = -0.5 * (np.log(variances) + errors[:, None] / variances)
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    # These loops cannot be vectorised, and Python's floats are quicker in them than NumPy's.
    (stay_0, stay_1), ahead, filtered = persistence.tolist(), 0.5, []
    for in_0, in_1 in likelihoods.tolist():
        chance = ahead * in_1 / (ahead * in_1 + (1 - ahead) * in_0)
        ahead = chance * stay_1 + (1 - chance) * (1 - stay_0)
        filtered.append(chance)
    regimes, from_0, from_1 = [], 1.0, 1.0
    for chance, uniform in zip(filtered[::-1], rng.random(len(errors)).tolist(), strict=True):
        is_1 = uniform * (chance * from_1 + (1 - chance) * from_0) < chance * from_1
        from_0, from_1 = (1 - stay_0, stay_1) if is_1 else (stay_0, 1 - stay_1)
        regimes.append(is_1)
    return np.array(regimes[::-1], int)


def _as_series(y: Any) -> np.ndarray:
    series = np.asarray(as_floats(y, "y"), float)
    if series.ndim != 1 or len(series) < 4:
        raise ValueError(f"y must be one series of at least 4 values, but has shape {series.shape}")
    if len(rows := np.flatnonzero(~np.isfinite(series))):
        raise ValueError(f"y must be finite, without gaps, but is {series[rows[0]]} at {rows[0]}")
    if np.ptp(series[:-1]) == 0:
        raise ValueError("y must vary before its last value, or nothing determines its slope")
    return series


def _positive_pair(name: str, value: Any) -> np.ndarray:
    pair = np.asarray(as_floats(value, name), float)
    if pair.shape != (2,) or not np.all((pair > 0) & np.isfinite(pair)):
        raise ValueError(f"{name} must be two positive, finite numbers, but got {value!r}")
    return pair
