"""How time and memory grow at ten times the cases, members, stations or days."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.contenders import ours
from experiments.benchmarks.job import US, Contender, Job
from experiments.benchmarks.measure import measure

# The larger job falls out of a cache that the smaller one fits in.
_ALLOWANCE = 1.6


@dataclasses.dataclass(frozen=True)
class Growth:
    """A task at `size` and ten times that. `work` is the factor by which its arithmetic grows."""

    task: str
    what: str
    size: int
    data: Callable[..., tuple[Any, ...]]
    call: Contender
    work: float = 10

    def jobs(self) -> list[Job]:
        return [
            Job(
                f"{self.task}, {n} {self.what}",
                "",
                functools.partial(self.data, n),
                self.call,
                {},
                0,
            )
            for n in (self.size, 10 * self.size)
        ]


def _fit(function: str, model: str, score: str) -> Contender:
    def load() -> Callable[..., Any]:
        import scorefit as sf
        from scorefit import models

        fit, kind, rule = getattr(sf, function), getattr(models, model), getattr(sf, score)
        return lambda x, y: fit(kind(), x, y, score=rule).loss

    return load


def _normal(cases: int, rng: np.random.Generator) -> tuple[Any, ...]:
    return rng.normal(size=cases), rng.normal(size=cases), rng.uniform(0.5, 2, cases)


def _members(rng: np.random.Generator, cases: int, members: int, *more: int) -> tuple[Any, ...]:
    return rng.normal(size=(cases, *more)), rng.normal(size=(cases, members, *more))


def _training(rng: np.random.Generator, *shape: int) -> tuple[Any, ...]:
    signal, spread = rng.normal(10, 6, shape), rng.lognormal(0, 0.4, shape)
    members = signal[..., None] + spread[..., None] * rng.normal(size=(*shape, 11))
    return members, 1 + signal + 1.5 * spread * rng.normal(size=shape)


def _table(cases: int, rng: np.random.Generator) -> tuple[Any, ...]:
    x = rng.uniform(size=(cases, 10))
    signal = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3]
    return x, signal + (0.5 + x[:, 4]) * rng.normal(size=cases)


def _basin(days: int, rng: np.random.Generator) -> tuple[Any, ...]:
    from scorefit.models import Hymod

    precip = (rng.random(days) < 0.35) * rng.gamma(0.7, 15.0, days)
    forcing = {"precip": precip, "pet": 2.5 - 1.8 * np.cos(2 * np.pi * np.arange(days) / 365)}
    params: dict[str, Any] = {"su_max": 140.0, "b": 1.2, "a": 0.85, "ks": 0.03, "kf": 1.4}
    flow = np.asarray(Hymod(**params).simulate(forcing).discharge)
    return forcing, flow * rng.lognormal(0, 0.15, days)


_ENSEMBLE, _ENERGY = ours("crps", "Ensemble"), ours("energy_score", "MultivariateEnsemble")
_SORTING = 10 * math.log(1000) / math.log(100)
ROWS = [
    Growth("normal CRPS", "cases", 10**6, _normal, ours("crps", "Normal")),
    Growth("CRPS of 51 members", "cases", 50_000, lambda n, r: _members(r, n, 51), _ENSEMBLE),
    Growth(
        "CRPS of 10,000 cases",
        "members",
        100,
        lambda n, r: _members(r, 10**4, n),
        _ENSEMBLE,
        _SORTING,
    ),
    Growth("energy score", "members", 50, lambda n, r: _members(r, 500, n, 10), _ENERGY, 100),
    Growth("EMOS fit", "cases", 10**5, lambda n, r: _training(r, n), _fit("fit", "EMOS", "crps")),
    Growth(
        "EMOS fits of 730 cases",
        "stations",
        500,
        lambda n, r: _training(r, n, 730),
        _fit("fit_many", "EMOS", "crps"),
    ),
    Growth("Boosting fit", "cases", 20_000, _table, _fit("fit", "Boosting", "crps")),
    Growth("Hymod calibration", "days", 3650, _basin, _fit("fit", "Hymod", "squared_error")),
]
JOBS = {job.name: job for row in ROWS for job in row.jobs()}


def run() -> bool:
    """Print the table; return whether time grew no faster than the work, and memory linearly."""
    print("| task | size | warm (ms) | at 10 × | time grows | work grows | peak (MB) | at 10 × |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    met = True
    for row in ROWS:
        small, large = (measure(__name__, job.name, US) for job in row.jobs())
        factor, peaks = (
            large.warm / small.warm,
            (small.memory or math.nan, large.memory or math.nan),
        )
        fine = factor <= _ALLOWANCE * row.work and not peaks[1] > 10 * peaks[0]
        met &= fine
        print(
            f"| {row.task} | {row.size:,} {row.what} | {small.warm * 1e3:,.1f} "
            f"| {large.warm * 1e3:,.0f} | {factor:.1f}{'' if fine else ', MISSED'} "
            f"| {row.work:.0f} | {peaks[0]:,.0f} | {peaks[1]:,.0f} |",
            flush=True,
        )
    return met
