"""Fitting many models, and one mixture."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job

# The loosest power of ten at which EM ends within the tolerance of the greatest likelihood.
_EM_GAIN = 1e-8


def _stations(rng: np.random.Generator, stations: int, cases: int) -> tuple[np.ndarray, ...]:
    """Simulated temperature ensembles of 11 members, with other errors at each station."""
    signal = rng.normal(10, 6, (stations, cases))
    spread = rng.lognormal(0, 0.4, (stations, cases))
    members = signal[..., None] + spread[..., None] * rng.normal(size=(stations, cases, 11))
    a, b, c, d = rng.uniform([-2, 0.8, 0, 0.3], [2, 1.2, 0.8, 1], (stations, 4)).T[..., None]
    return members, a + b * signal + np.exp(c) * spread**d * rng.normal(size=signal.shape)


def _fit_many() -> Callable[..., Any]:
    import scorefit as sf
    from scorefit.models import EMOS

    fit_many, crps = sf.fit_many, sf.crps
    return lambda members, y: fit_many(EMOS(), members, y, score=crps).loss


def _scipy_loop() -> Callable[..., Any]:
    from scipy.optimize import minimize
    from scipy.special import erf

    def crps_and_gradient(
        p: np.ndarray, mean: np.ndarray, log_sd: np.ndarray, y: np.ndarray
    ) -> tuple[float, np.ndarray]:
        scale = np.exp(p[2] + p[3] * log_sd)
        error = y - p[0] - p[1] * mean
        z = error / scale
        by_loc = -erf(z / np.sqrt(2))
        by_log_scale = scale * (np.sqrt(2 / np.pi) * np.exp(-0.5 * z * z) - 1 / np.sqrt(np.pi))
        gradient = np.array(
            [by_loc.sum(), by_loc @ mean, by_log_scale.sum(), by_log_scale @ log_sd]
        )
        return (gradient[2] - error @ by_loc) / len(y), gradient / len(y)

    def fit(mean: np.ndarray, log_sd: np.ndarray, y: np.ndarray) -> float:
        # Centred predictors and a least-squares start save BFGS steps, as a careful user would.
        mean, log_sd = (mean - mean.mean()) / mean.std(), log_sd - log_sd.mean()
        slope = mean @ y / len(y)
        start = [y.mean(), slope, np.log((y - slope * mean).std()), 0.0]
        return minimize(crps_and_gradient, start, (mean, log_sd, y), "BFGS", jac=True).fun

    def loop(members: np.ndarray, y: np.ndarray) -> list[float]:
        return [
            fit(x.mean(axis=-1), np.log(x.std(axis=-1, ddof=1)), observed)
            for x, observed in zip(members, y, strict=True)
        ]

    return loop


def _leaf_river(_: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The eight watershed models and the discharge, on the 3,000 training days of Vrugt (2023)."""
    from scorefit import datasets

    table = datasets.load("leaf_river_ensemble")[:3000]
    return table.iloc[:, 1:9].to_numpy(), table["observed"].to_numpy()


def _fit_bma() -> Callable[..., Any]:
    import scorefit as sf
    from scorefit.models import BMA

    fit, log_score = sf.fit, sf.log_score
    return lambda members, y: fit(BMA(), members, y, score=log_score, starts=1).loss


def _em(members: np.ndarray, y: np.ndarray) -> float:
    """The mean log score after EM (Raftery et al. 2005), with one exponential an iteration."""
    x = np.ascontiguousarray(members.T)
    x, y = x - x.mean(1, keepdims=True), y - y.mean()
    squares = (y - (x @ y / (x * x).sum(1))[:, None] * x) ** 2
    weights, variance = np.full(len(x), 1 / len(x)), squares.mean(1).min()
    # Measured from each day's best member, the densities of a flood do not all underflow.
    least = squares.min(0)
    excess, mean_least, terms = squares - least, least.mean(), np.empty_like(squares)
    before = np.inf
    while True:
        np.multiply(excess, -0.5 / variance, out=terms)
        np.exp(np.maximum(terms, -200.0, out=terms), out=terms)  # Denormal numbers are slow.
        total = weights @ terms
        loss = (np.log(2 * np.pi * variance) + mean_least / variance) / 2 - np.log(total).mean()
        if before - loss < _EM_GAIN:
            return loss
        before, inverse = loss, 1 / (len(y) * total)
        shares = weights * (terms @ inverse)
        terms *= excess
        weights, variance = shares, mean_least + weights @ (terms @ inverse)


JOBS = [
    Job(
        name="emos-stations",
        title="normal EMOS by minimum CRPS at 2,000 stations of 730 cases",
        data=functools.partial(_stations, stations=2000, cases=730),
        ours=_fit_many,
        peers={"SciPy BFGS loop, analytic gradients": _scipy_loop},
        target=20,
        # The answers are each station's least mean CRPS, which BFGS finds to about 1e-9.
        tolerance=1e-7,
    ),
    Job(
        name="bma-leaf-river",
        title="normal BMA of the Leaf River ensemble by likelihood: common spread, one start",
        data=_leaf_river,
        ours=_fit_bma,
        peers={"NumPy EM": lambda: _em},
        target=2,
        # 0.002 in a log-likelihood of −2416.01.
        tolerance=1e-6,
    ),
]
