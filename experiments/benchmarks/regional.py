"""Steps of training the default regional model, from the same weights on the same minibatches.

A fit's own steps cannot be timed apart from the rest of it, so this job calls the private ones.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job

_STEPS, _BASINS, _DAYS, _RATE = 25, 64, 1500, 0.001


def _simulated(rng: np.random.Generator) -> tuple[dict[str, Any], np.ndarray]:
    import pandas as pd

    size, season = (_BASINS, _DAYS), np.sin(2 * np.pi * np.arange(_DAYS) / 365.25)
    precip = rng.gamma(0.7, 10, size) * (rng.random(size) < 0.4)
    rows = {
        "basin": np.repeat(np.arange(_BASINS), _DAYS),
        "date": np.tile(pd.date_range("2001", periods=_DAYS), _BASINS),
        "precip": precip.ravel(),
        "pet": np.tile(2.5 + 2 * season, _BASINS),
        "temperature": (rng.normal(6, 4, size) + 12 * season).ravel(),
    }
    table = pd.DataFrame(rng.normal(size=(_BASINS, 38))).assign(basin=np.arange(_BASINS))
    flow = 0.01 + 0.4 * pd.DataFrame(precip.T).ewm(span=10).mean().to_numpy().T
    return {"forcing": pd.DataFrame(rows), "attributes": table}, flow.ravel()


def _data(rng: np.random.Generator) -> tuple[Any, Any]:
    """The same weights and minibatches, as each library takes them."""
    import jax

    from scorefit import crps
    from scorefit.fitting.problem.records import bind
    from scorefit.models import Regional, RegionalTraining
    from scorefit.models.watershed.regional import encoding, steps, windows
    from scorefit.runtime.compiled import Packed

    (model, record), plan = bind(Regional(), *_simulated(rng)), RegionalTraining()
    member, described = model._members()[0], record.inputs["described"]
    weights = member.initial(rng, 2 * described.shape[1], _BASINS)
    y, size = record.y.astype(np.float32), plan.batch_size
    records = windows.Records(record.inputs, y, np.ones_like(y), plan.window, plan.warmup)
    drawn = [records.drawn(rng, size) for _ in range(_STEPS + 1)]
    none = np.zeros(size, bool)
    noise = [steps.Noise.drawn(rng, none, described.shape[1], _BASINS) for _ in range(_STEPS)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *zip(drawn[:-1], noise, strict=True))
    task = Packed(steps.Task(model, member, crps, described, np.arange(_BASINS)))
    ours = task, weights, (np.ones(_STEPS, np.float32), *stacked), drawn[-1]

    basins, batches = jax.device_get(model._basins(described, None)), []
    for each, own in zip(
        drawn, [*noise, steps.Noise(none, none, 0, np.ones((size, 2, 1)))], strict=True
    ):
        batch = {
            name: rows.T
            for name, rows in (each.forcing | {"y": each.y, "weights": each.weights}).items()
        }
        read = np.stack([encoding.as_read(name, batch[name]) for name in member.columns], -1)
        batch |= {"weather": (read - model.weather[0]) / model.weather[1], "kept": own.kept}
        batch |= {"inputs": basins.inputs[each.basin] + own.shifts}
        batch |= {"snowfall": basins.snowfall[each.basin]}
        batch = {name: np.ascontiguousarray(array, np.float32) for name, array in batch.items()}
        batches.append(batch | {"basin": each.basin.astype(int), "hidden": own.hidden})
    table = {
        name: (q.domain.lower, q.domain.upper, q.domain.log, float(q.start), count)
        for name, (q, count) in member.table().items()
    }
    return ours, (weights, {"table": table, "varying": member._changing(), "rate": _RATE}, batches)


def _ours() -> Callable[..., Any]:
    import jax

    from scorefit.models.watershed.regional import steps
    from scorefit.runtime.devices import Grid

    def train(task: Any, weights: Any, batches: Any, last: Any) -> float:
        optimizer, grid = steps.default_optimizer(_RATE), Grid.of(1)
        with jax.enable_x64(False):
            state = weights, optimizer.init(weights)
            weights = steps.take_steps(optimizer, grid, task, state, batches, _STEPS)[0][0]
            return float(steps.assessed(grid, task, weights, last, False)[0]) / last.y.size

    return lambda ours, theirs: train(*ours)


def _torch(threads: int) -> Callable[..., Any]:
    import torch

    from experiments.benchmarks.regional_torch import train

    torch.set_num_threads(threads)
    return lambda ours, theirs: train(*theirs)


JOBS = [
    Job(
        name="regional-steps",
        title=f"{_STEPS} steps of training Regional() on 16 windows of three years",
        data=_data,
        ours=_ours,
        # Its operations are too small to gain from more threads, and may lose.
        peers={
            "PyTorch": functools.partial(_torch, 2),
            "PyTorch, one thread": functools.partial(_torch, 1),
        },
        target=10,
        tolerance=1e-4,
    ),
]
