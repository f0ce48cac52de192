"""The memory that GLUE takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job

_DAYS = 3653


def _basin(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Ten years of simulated rain, evaporation and flow, all of it scored."""
    precip = rng.gamma(0.7, 14, _DAYS) * (rng.random(_DAYS) < 0.35)
    pet = 2.8 - 2 * np.cos(2 * np.pi * np.arange(_DAYS) / 365.25)
    lag = np.arange(200)
    response = 0.05 * lag * np.exp(-lag / 2) + 0.004 * np.exp(-lag / 40)
    flow = np.convolve(precip * (1.5 - pet / 5), response)[:_DAYS]
    return precip, pet, flow * rng.lognormal(0, 0.2, _DAYS)


def _glue() -> Callable[..., Any]:
    from scorefit.models import GR4J, glue

    return lambda precip, pet, y: (
        glue(GR4J(), {"precip": precip, "pet": pet}, y, runs=25_000).losses
    )


JOBS = [
    Job(
        name="glue",
        title="GLUE with 25,000 runs of GR4J over ten years, and the CRPS of every ensemble size",
        data=_basin,
        ours=_glue,
        peers={},
        target=0,
        most_memory=2000,
    ),
]
