"""The CRPS of ensembles of three sizes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.contenders import ours, properscoring, scoringrules
from experiments.benchmarks.job import Job


def ensemble(rng: np.random.Generator, cases: int, members: int) -> tuple[np.ndarray, ...]:
    return rng.normal(size=cases), rng.normal(size=(cases, members))


def _scores() -> Callable[..., Any]:
    from scores.probability import crps_for_ensemble
    from xarray import DataArray

    return lambda y, members: crps_for_ensemble(
        DataArray(members, dims=("case", "member")),
        DataArray(y, dims="case"),
        "member",
        method="ecdf",
        preserve_dims="all",
    )


def _job(cases: int, members: int, target: float) -> Job:
    name, size = f"ensemble-{members}", f"{cases:,} ensembles of {members:,} members"
    data = functools.partial(ensemble, cases=cases, members=members)
    value = ours("crps", "Ensemble")
    # Two routes to the same value: "qd" sorts; "nrg" takes all pairs, which pays only in numba
    # and for few members. The package scores takes all pairs too.
    peers = properscoring("crps_ensemble") | scoringrules("crps_ensemble", estimator="qd")
    if members < 100:
        peers |= scoringrules("crps_ensemble", ("numba",), estimator="nrg") | {"scores": _scores}
    return Job(name, f"CRPS of {size}", data, value, peers, target)


JOBS = [_job(400_000, 11, 5), _job(100_000, 51, 1.5), _job(5_000, 1_001, 1)]
