"""Scoring many forecasts."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.contenders import properscoring, scoringrules
from experiments.benchmarks.job import Contender, Job


def normal(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    loc, scale = rng.normal(size=cases), rng.uniform(0.5, 2.0, cases)
    return loc + 1.2 * scale * rng.normal(size=cases), loc, scale


def _censored(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    # The peer's formula loses its digits where nearly all of the mass is on the bound.
    y, loc, scale = normal(rng, cases)
    return np.maximum(y, 0), np.maximum(loc, -2 * scale), scale


def _truncated(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    # The peer's formula loses its digits where the bound cuts off nearly all of the mass.
    y, loc, scale = normal(rng, cases)
    return np.abs(y), np.maximum(loc + 1, -scale), scale


def _gamma(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    shape, scale = rng.uniform(0.5, 10.0, cases), rng.uniform(0.5, 2.0, cases)
    return rng.gamma(shape, 1.2 * scale), shape, scale


def _student(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    df, (_, loc, scale) = rng.uniform(2.0, 30.0, cases), normal(rng, cases)
    return loc + 1.2 * scale * rng.standard_t(df), df, loc, scale


def _gev(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    # The peer's formula loses its digits near a shape of 0.
    shape = rng.uniform(0.01, 0.4, cases) * rng.choice([-1.0, 1.0], cases)
    _, loc, scale = normal(rng, cases)
    return loc + scale * (rng.exponential(size=cases) ** -shape - 1) / shape, loc, scale, shape


def _as(peers: dict[str, Contender], adapt: Callable[..., Any]) -> dict[str, Contender]:
    """Peers that take their arguments otherwise: `adapt(function, *ours)` makes the call."""
    return {
        name: lambda load=load: functools.partial(adapt, load())  # type: ignore[misc]
        for name, load in peers.items()
    }


def _job(
    name: str,
    data: Callable[..., tuple[np.ndarray, ...]],
    forecast: Callable[..., Any],
    peers: dict[str, Contender],
    target: float = 1.5,
) -> Job:
    """The CRPS of `forecast(scorefit, *params)`."""

    def value() -> Callable[..., Any]:
        import scorefit as sf

        crps = sf.crps  # This imports JAX, which must be off the clock.
        return lambda y, *params: crps(forecast(sf, *params), y)

    cases, key = functools.partial(data, cases=1_000_000), f"{name.lower().replace(' ', '-')}-crps"
    return Job(key, f"CRPS of 1,000,000 {name} forecasts", cases, value, peers, target)


JOBS = [
    _job(
        "normal",
        normal,
        lambda sf, *params: sf.Normal(*params),
        properscoring("crps_gaussian") | scoringrules("crps_normal"),
        target=3,
    ),
    _job(
        "censored normal",
        _censored,
        lambda sf, *params: sf.Censored(sf.Normal(*params), lower=0),
        _as(scoringrules("crps_cnormal"), lambda peer, *data: peer(*data, lower=0.0)),
    ),
    _job(
        "truncated normal",
        _truncated,
        lambda sf, *params: sf.Truncated(sf.Normal(*params), lower=0),
        _as(scoringrules("crps_tnormal"), lambda peer, *data: peer(*data, lower=0.0)),
    ),
    _job(
        "logistic",
        normal,
        lambda sf, *params: sf.Logistic(*params),
        scoringrules("crps_logistic"),
        target=3,
    ),
    _job(
        "gamma",
        _gamma,
        lambda sf, *params: sf.Gamma(*params),
        _as(scoringrules("crps_gamma"), lambda peer, y, shape, scale: peer(y, shape, scale=scale)),
    ),
    _job("Student", _student, lambda sf, *params: sf.StudentT(*params), scoringrules("crps_t")),
    _job(
        "GEV",
        _gev,
        lambda sf, *params: sf.GEV(*params),
        # Its JAX back end is left out, as it takes minutes.
        _as(
            scoringrules("crps_gev", ("numpy", "numba")),
            lambda peer, y, *rest: peer(y, rest[2], *rest[:2]),
        ),
    ),
]
