"""Measure one contender, in a process of its own.

A fresh process makes the first call a true first call, and keeps one library's threads, caches
and memory away from the next.
"""

import dataclasses
import importlib
import multiprocessing
import os
import re
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

_LEAST_REPEATS = 5
_LEAST_SECONDS = 1.0
_LONG_SECONDS = 20.0


@dataclasses.dataclass(frozen=True)
class Measurement:
    """Times are in seconds. `memory` is the peak growth of resident memory in MB, on Linux."""

    first: float
    warm: float
    memory: float | None
    answer: np.ndarray


def measure(
    jobs: str, job: str, contender: str, settings: dict[str, str] | None = None
) -> Measurement:
    """Time a first call and the median of the calls after it.

    `jobs` names the job's module, and `settings` are variables of the environment.
    """
    with fresh_process() as process:
        return process.submit(_measure, jobs, job, contender, settings or {}).result()


def device() -> str:
    """The device that JAX computes on. Asked in this process, JAX would hold a GPU's memory."""
    with fresh_process() as process:
        return process.submit(_device).result()


def fresh_process() -> ProcessPoolExecutor:
    """A process that has imported and compiled nothing."""
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def _device() -> str:
    import jax

    return f"{jax.device_count()} x {jax.devices()[0].device_kind}"


def _measure(jobs: str, job: str, contender: str, settings: dict[str, str]) -> Measurement:
    os.environ.update({"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0"} | settings)
    task = importlib.import_module(jobs).JOBS[job]
    call, arguments = task.contenders[contender](), task.data(np.random.default_rng(0))

    def timed() -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        answer = np.asarray(call(*arguments))  # The conversion waits for JAX to finish.
        return time.perf_counter() - start, answer

    baseline = _reset_peak_memory()
    first, answer = timed()
    times = list[float]()
    while (task.peers or task.most_memory is None) and not _is_enough(times):
        times.append(timed()[0])
    memory = None if baseline is None else _peak_memory() - baseline
    return Measurement(first, statistics.median(times or [first]), memory, answer)


def _is_enough(times: list[float]) -> bool:
    least = 3 if sum(times) > _LONG_SECONDS else _LEAST_REPEATS
    return len(times) >= least and sum(times) >= _LEAST_SECONDS


def _reset_peak_memory() -> float | None:
    """Forget the peak that making the data caused (see proc(5)); return the present use."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return _peak_memory()


def _peak_memory() -> float:
    return resident_memory("VmHWM")


def resident_memory(entry: str = "VmRSS") -> float:
    """This process's memory in MB, on Linux."""
    (kibibytes,) = re.findall(rf"{entry}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e6
