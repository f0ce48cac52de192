"""Scoring many forecasts."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Contender, Job


def _ours(score: str, forecast: str) -> Contender:
    def load() -> Callable[..., Any]:
        import scorefit as sf

        rule, family = getattr(sf, score), getattr(sf, forecast)
        return lambda y, *params: rule(family(*params), y)

    return load


def _properscoring(function: str) -> dict[str, Contender]:
    def load() -> Callable[..., Any]:
        # properscoring falls back to slow NumPy code, silently, if this import fails.
        importlib.import_module("properscoring._gufuncs")
        return getattr(importlib.import_module("properscoring"), function)

    return {"properscoring (numba)": load}


def _scoringrules(
    function: str, backends: tuple[str, ...] = ("numpy", "numba", "jax"), **options: str
) -> dict[str, Contender]:
    def load(backend: str) -> Callable[..., Any]:
        library = importlib.import_module("scoringrules")
        library.register_backend(backend)
        return functools.partial(getattr(library, function), backend=backend, **options)

    return {
        f"scoringrules ({', '.join([backend, *options.values()])})": functools.partial(
            load, backend
        )
        for backend in backends
    }


def _normal(rng: np.random.Generator, cases: int) -> tuple[np.ndarray, ...]:
    loc, scale = rng.normal(size=cases), rng.uniform(0.5, 2.0, cases)
    return loc + 1.2 * scale * rng.normal(size=cases), loc, scale


def _ensemble(rng: np.random.Generator, cases: int, members: int) -> tuple[np.ndarray, ...]:
    return rng.normal(size=cases), rng.normal(size=(cases, members))


JOBS = [
    Job(
        name="normal-crps",
        title="CRPS of 1,000,000 normal forecasts",
        data=functools.partial(_normal, cases=1_000_000),
        ours=_ours("crps", "Normal"),
        peers=_properscoring("crps_gaussian") | _scoringrules("crps_normal"),
        target=3,
    ),
    Job(
        name="ensemble-crps",
        title="CRPS of 400,000 ensembles of 11 members",
        data=functools.partial(_ensemble, cases=400_000, members=11),
        ours=_ours("crps", "Ensemble"),
        # Two routes to the same value: "qd" sorts; "nrg" takes all pairs, which pays only in numba.
        peers=_properscoring("crps_ensemble")
        | _scoringrules("crps_ensemble", estimator="qd")
        | _scoringrules("crps_ensemble", ("numba",), estimator="nrg"),
        target=5,
    ),
]
