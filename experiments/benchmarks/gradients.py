"""The mean CRPS and its gradient under the user's `jit`, as in a step of training."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.contenders import ours, scoringrules
from experiments.benchmarks.ensembles import ensemble
from experiments.benchmarks.job import Contender, Job
from experiments.benchmarks.scores import normal


def _step(load: Contender) -> Callable[..., Any]:
    import jax

    score = load()
    both = jax.jit(jax.value_and_grad(lambda params, y: score(y, *params).mean()))
    on_device: list[Any] = []

    def call(y: Any, *params: Any) -> Any:
        # In training, the arrays are on the device already.
        on_device[:] = on_device or jax.device_put([params, y])
        value, slopes = jax.block_until_ready(both(*on_device))
        return np.append(value, [np.abs(np.asarray(slope)[:1000]).sum() for slope in slopes])

    return call


def _job(name: str, title: str, data: Any, family: str, peers: dict[str, Contender]) -> Job:
    return Job(
        name=f"{name}-gradient",
        title=f"mean CRPS and its gradient under jit, of {title}",
        data=data,
        ours=functools.partial(_step, ours("crps", family)),
        peers={key: functools.partial(_step, load) for key, load in peers.items()},
        target=2,
    )


JOBS = [
    _job(
        "normal-crps",
        "1,000,000 normal forecasts",
        functools.partial(normal, cases=1_000_000),
        "Normal",
        scoringrules("crps_normal", ("jax",)),
    ),
    _job(
        "ensemble-11",
        "400,000 ensembles of 11 members",
        functools.partial(ensemble, cases=400_000, members=11),
        "Ensemble",
        scoringrules("crps_ensemble", ("jax",), estimator="qd")
        | scoringrules("crps_ensemble", ("jax",), estimator="nrg"),
    ),
]
