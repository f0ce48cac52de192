"""A process for the device, and one for the CPU's float64. JAX fixes its device when it starts."""

import os
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

from experiments.benchmarks.measure import fresh_process

REFERENCE = {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
DEVICE = {"JAX_ENABLE_X64": os.environ.get("JAX_ENABLE_X64", "0")}


def _prepare(settings: dict[str, str]) -> bool:
    os.environ.update(settings)
    import jax

    on_a_cpu = jax.default_backend() == "cpu"
    if on_a_cpu and settings != REFERENCE:
        mock.patch("jax.default_backend", return_value="gpu").start()
    return on_a_cpu


def started(settings: dict[str, str]) -> tuple[ProcessPoolExecutor, bool]:
    """The process, and whether it has only a CPU. For `DEVICE`, that simulates an accelerator."""
    process = fresh_process()
    return process, process.submit(_prepare, settings).result()


def names() -> list[str]:
    """Those of all checks."""
    from experiments.accelerator.checks import NAMES

    return NAMES


def compute(name: str, start: dict[str, Any] | None = None) -> dict[str, Any]:
    """One check. A failure is a result too, so that one run shows them all."""
    from experiments.accelerator import checks

    try:
        return checks.compute(name, start)
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
