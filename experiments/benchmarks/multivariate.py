"""The speed and the memory of the energy and variogram scores, and of their gradients."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from experiments.benchmarks.job import Contender, Job
from experiments.benchmarks.scores import _ours, _scoringrules

# 2 GB, less what Python, JAX and the data hold before the call.
_MOST_GROWTH = 1500


def _ensembles(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[np.ndarray, ...]:
    return rng.normal(size=(shape[0], shape[2])), rng.normal(size=shape)


def _with_gradient(score: str, forecast: str, jit: bool = False) -> Contender:
    def load() -> Callable[..., Any]:
        import jax

        import scorefit as sf

        def loss(members: Any, y: Any) -> tuple[Any, Any]:
            values = getattr(sf, score)(getattr(sf, forecast)(members), y)
            return values.mean(), values

        both = jax.value_and_grad(loss, has_aux=True)
        both = jax.jit(both) if jit else both
        return lambda y, members: jax.block_until_ready(both(members, y))[0][1]

    return load


def _jobs(name: str, peer: str) -> Iterator[Job]:
    score, size = f"{name}_score", "2,000 ensembles of 50 members and 20 variables"
    data = functools.partial(_ensembles, shape=(2_000, 50, 20))
    value = _ours(score, "MultivariateEnsemble")
    yield Job(name, f"{name} score of {size}", data, value, _scoringrules(peer), target=2)
    yield Job(
        name=f"{name}-gradient",
        title=f"{name} score and gradient of {size}, in at most 4 times the time of the score",
        data=data,
        ours=_with_gradient(score, "MultivariateEnsemble"),
        peers={"scorefit, value alone": value},
        target=1 / 4,
    )
    for suffix, how in (("", "without"), ("-jit", "under")):
        yield Job(
            name=f"{name}-memory{suffix}",
            title=f"{name} score and gradient of 1,000 x 1,000 members x 10 variables, {how} jit",
            data=functools.partial(_ensembles, shape=(1_000, 1_000, 10)),
            ours=_with_gradient(score, "MultivariateEnsemble", jit=bool(suffix)),
            peers={},
            target=0,
            most_memory=_MOST_GROWTH,
        )


JOBS = [*_jobs("energy", "es_ensemble"), *_jobs("variogram", "vs_ensemble")]
