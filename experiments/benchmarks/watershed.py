"""Calibrating the Leaf River to near the best known RMSE, against spotpy's SCE-UA.

Each call takes the next seed, and prints its processor time. SCE-UA is stopped the moment that it
reaches the target, whereas scorefit is not told the target and runs until it has converged. SCE-UA
is also stopped after SCOREFIT_PEER_SECONDS of processor time (by default 30), which gives a lower
bound.
"""

import contextlib
import functools
import io
import itertools
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job

Forcing = dict[str, np.ndarray]


class _Stop(Exception):
    """Ends SCE-UA, which has no target of its own."""


def _leaf_river(_: np.random.Generator) -> tuple[Forcing, np.ndarray]:
    from experiments.studies.leaf_river_calibration import read

    return read()


def _target(name: str) -> float:
    from experiments.studies.leaf_river_calibration import BEST_KNOWN

    best, allowed = BEST_KNOWN[name]
    return best * (1 + allowed)


def _seeded(label: str, search: Callable[..., tuple[float, str]]) -> Callable[..., float]:
    seeds = itertools.count()

    def call(forcing: Forcing, y: np.ndarray) -> float:
        seed, wall, cpu = next(seeds), time.perf_counter(), time.process_time()
        answer, remark = search(forcing, y, seed)
        times = f"{time.perf_counter() - wall:.2f} s, {time.process_time() - cpu:.2f} CPU s"
        print(f"    {label}, seed {seed}: {times}, {remark}", flush=True)
        return answer

    return call


def _fit(name: str) -> Callable[..., float]:
    import scorefit as sf
    from experiments.studies.leaf_river_calibration import MODELS

    warnings.filterwarnings("ignore", ".* ended on its", sf.FitWarning)
    target = _target(name)

    def search(forcing: Forcing, y: np.ndarray, seed: int) -> tuple[float, str]:
        rmse = sf.fit(MODELS[name](), forcing, y, score=sf.squared_error, seed=seed).loss ** 0.5
        if not rmse <= target:
            raise RuntimeError(f"{name} from seed {seed} has RMSE {rmse}, not {target} or less")
        return target, f"RMSE {rmse:.5f}"

    return _seeded("scorefit", search)


def _sce_ua(name: str) -> Callable[..., float]:
    import spotpy

    from experiments.benchmarks import watershed_numba
    from experiments.studies.leaf_river_calibration import MODELS, WARMUP

    run, target = getattr(watershed_numba, name.lower()), _target(name)
    cap = float(os.environ.get("SCOREFIT_PEER_SECONDS", 30))
    # It searches the same box as we do, on the same logarithmic scales.
    domains = MODELS[name]().domains()
    log = np.array([domain.log for domain in domains.values()])
    ends = np.array([(domain.lower, domain.upper) for domain in domains.values()], float)
    ends[log] = np.log(ends[log])

    class Setup:
        def __init__(self, forcing: Forcing, y: np.ndarray) -> None:
            self.forcing, self.y = (forcing["precip"], forcing["pet"]), y[WARMUP:]
            self.runs, self.best, self.deadline = 0, np.inf, time.process_time() + cap
            self.box = [
                spotpy.parameter.Uniform(key, low, high, minbound=low, maxbound=high)
                for key, (low, high) in zip(domains, ends, strict=True)
            ]

        def parameters(self) -> Any:
            return spotpy.parameter.generate(self.box)

        def simulation(self, point: Any) -> np.ndarray:
            values = np.array(list(point))
            values[log] = np.exp(values[log])
            self.runs += 1
            return run(values, *self.forcing)[WARMUP:]

        def evaluation(self) -> np.ndarray:
            return self.y

        def objectivefunction(self, simulation: Any, evaluation: Any, params: Any = None) -> float:
            rmse = float(np.sqrt(np.mean((simulation - evaluation) ** 2)))
            self.best = min(self.best, rmse)
            if rmse <= target or time.process_time() > self.deadline:
                raise _Stop
            return rmse

    def search(forcing: Forcing, y: np.ndarray, seed: int) -> tuple[float, str]:
        setup = Setup(forcing, y)
        with contextlib.suppress(_Stop), contextlib.redirect_stdout(io.StringIO()):
            for restart in itertools.count():
                sampler = spotpy.algorithms.sceua(
                    setup, dbformat="ram", save_sim=False, random_state=1000 * seed + restart
                )
                # spotpy's manual asks for more complexes than parameters, but on Hymod two need
                # under half as many runs.
                sampler.sample(10**6, ngs=2, kstop=10, pcento=0.01)
        capped = "" if setup.best <= target else "; stopped by the clock, so a LOWER BOUND"
        return target, f"RMSE {setup.best:.5f} after {setup.runs} runs{capped}"

    return _seeded("SCE-UA", search)


JOBS = [
    Job(
        name=f"calibrate-{name.lower()}",
        title=f"{name} to near the best known RMSE on 3,717 days of the Leaf River",
        data=_leaf_river,
        ours=functools.partial(_fit, name),
        peers={"spotpy SCE-UA on numba": functools.partial(_sce_ua, name)},
        target=target,
    )
    for name, target in (("Hymod", 5), ("Hmodel", 5), ("SacSma", 15))
]
