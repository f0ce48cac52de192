"""The search for CemaNeige's inertia, on which the loss depends in steps."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array, lax

from scorefit.fitting.fit import fit_records
from scorefit.fitting.problem.coordinates import unpack
from scorefit.fitting.problem.records import Record
from scorefit.fitting.solvers.gradient import Settings
from scorefit.runtime.arrays import replace
from scorefit.runtime.compiled import Packed
from scorefit.runtime.jit import quick_jit

_POINTS = 64
# The share of the interval that each scan covers on either side of the best value so far.
_REACHES = (1.0, 0.06)


def scan_inertia(model: Any, record: Record, score: Any, settings: Settings) -> Any:
    """Fit by gradient and try a grid of inertias, in turn. None if the model cannot be fitted."""
    domain = model.domains()["inertia"]
    for done, share in enumerate(_REACHES):
        results, batch = fit_records(model, [record], score, settings, started=done > 0)
        if not np.isfinite(results[0].loss):
            return None
        model, settings = results[0].model, dataclasses.replace(settings, starts=1)
        best, reach = float(model.inertia), share * (domain.upper - domain.lower)
        ends = np.clip([best - reach, best + reach], domain.lower, domain.upper)
        grid = np.append(best, np.linspace(ends[0], ends[1], _POINTS))
        losses = np.asarray(_losses(batch.objective(0), batch.theta[0], grid))
        model = replace(model, inertia=grid[np.nan_to_num(losses, nan=np.inf).argmin()])
    return model


@quick_jit
def _losses(packed: Packed, theta: Array, grid: Array) -> Array:
    objective = packed.value
    model = unpack(objective.model, theta)

    def loss(inertia: Array) -> Array:
        return objective.assess(replace(model, inertia=inertia)._forecast(objective.features))[0]

    return lax.map(loss, grid)
