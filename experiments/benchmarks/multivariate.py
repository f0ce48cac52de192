"""The speed and the memory of the energy and variogram scores, and of their gradients."""

import functools
from collections.abc import Iterator

import numpy as np

from experiments.benchmarks.contenders import ours, scoringrules, with_gradient
from experiments.benchmarks.job import Job

# 2 GB, less what Python, JAX and the data hold before the call.
_MOST_GROWTH = 1500


def _ensembles(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[np.ndarray, ...]:
    return rng.normal(size=(shape[0], shape[2])), rng.normal(size=shape)


def _jobs(name: str, peer: str) -> Iterator[Job]:
    score, size = f"{name}_score", "2,000 ensembles of 50 members and 20 variables"
    data = functools.partial(_ensembles, shape=(2_000, 50, 20))
    value = ours(score, "MultivariateEnsemble")
    yield Job(name, f"{name} score of {size}", data, value, scoringrules(peer), target=2)
    for suffix, how in (("", "without"), ("-jit", "under")):
        yield Job(
            name=f"{name}-memory{suffix}",
            title=f"{name} score and gradient of 1,000 x 1,000 members x 10 variables, {how} jit",
            data=functools.partial(_ensembles, shape=(1_000, 1_000, 10)),
            ours=with_gradient(score, "MultivariateEnsemble", jit=bool(suffix)),
            peers={},
            target=0,
            most_memory=_MOST_GROWTH,
        )


JOBS = [*_jobs("energy", "es_ensemble"), *_jobs("variogram", "vs_ensemble")]
