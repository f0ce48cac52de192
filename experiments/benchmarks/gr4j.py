"""Many runs of GR4J."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job


def _runs(rng: np.random.Generator, sets: int, days: int) -> tuple[np.ndarray, ...]:
    """Parameter sets, and a simulated record of rain and potential evaporation."""
    parameters = rng.uniform([100, -5, 20, 0.5], [1200, 3, 300, 10], (sets, 4))
    precip = rng.gamma(0.7, 14, days) * (rng.random(days) < 0.4)
    return parameters, precip, 2.8 + 2.2 * np.sin(2 * np.pi * np.arange(days) / 365.25)


def _vmap() -> Callable[..., Any]:
    import jax

    from scorefit.models import GR4J

    def run(parameters: Any, precip: Any, pet: Any) -> Any:
        return GR4J(*parameters).simulate({"precip": precip, "pet": pet}).discharge

    return jax.jit(jax.vmap(run, in_axes=(0, None, None)))


def _hydrogr() -> Callable[..., Any]:
    # Its compiled routine, without the cost of the DataFrames that its classes wrap around it.
    from hydrogr._hydrogr import gr4j

    def run(parameters: np.ndarray, precip: np.ndarray, pet: np.ndarray) -> np.ndarray:
        stores = np.array([0.3 * parameters[0], 0.5 * parameters[2]])
        return gr4j(list(parameters), precip, pet, stores, np.zeros(20), np.zeros(40))[-1]

    return lambda sets, precip, pet: np.array([run(each, precip, pet) for each in sets])


JOBS = [
    Job(
        name="gr4j-runs",
        title="1,000 runs of GR4J over ten years",
        data=functools.partial(_runs, sets=1000, days=3653),
        ours=_vmap,
        peers={"hydrogr": _hydrogr},
        target=5,
        # hydrogr rounds (9/4)⁴ to 25.62891, by 1.5e-7 of itself; with that they agree to 1e-12.
        tolerance=2e-7,
    ),
]
