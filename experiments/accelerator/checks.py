"""What one process computes, on its own device and at its own precision."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import scorefit as sf
from experiments.accelerator import counting_launches
from experiments.accelerator.problems import MOST_STEPS, OTHERS, PROBLEMS
from experiments.accelerator.scores import SCORES, call_of
from experiments.score_table import forecasts
from scorefit.runtime.compiled import Packed

FITS, FAMILIES = PROBLEMS | OTHERS, forecasts()
NAMES = [*SCORES, *(f"family {name}" for name in FAMILIES), *FITS]


def _score(score: Any, forecast: Any, y: Any) -> dict[str, Any]:
    def mean(packed: Packed) -> Any:
        return jnp.nanmean(score(packed.value, y))  # A field's edges may have no score.

    value, slopes = jax.jit(jax.value_and_grad(mean))(Packed(forecast))
    gradient = np.concatenate([np.ravel(slope) for slope in slopes.arrays])
    return {"value": np.asarray(value), "gradient": gradient}


def _fit(name: str, start: dict[str, Any] | None) -> dict[str, Any]:
    model, x, y, score = FITS[name]
    if start is not None:
        model = type(model)(
            **{k: np.clip(start[k], d.lower, d.upper) for k, d in model.domains().items()}
        )
    with warnings.catch_warnings(), counting_launches() as launches:
        warnings.simplefilter("ignore")
        result = sf.fit(
            model, x, y, score, starts=1 if start else None, max_steps=MOST_STEPS.get(name)
        )
    widths = {leaf.dtype.name for leaf in jax.tree.leaves(result.model) if hasattr(leaf, "dtype")}
    described = {"status": result.status, "launches": len(launches), "single": "float32" in widths}
    return {"value": np.asarray(result.loss), "params": result.params, **described}


def compute(name: str, start: dict[str, Any] | None) -> dict[str, Any]:
    """A score's mean and gradient; or a fit's loss, status and round trips to the device."""
    if name in FITS:
        return _fit(name, start)
    if name in SCORES:
        return _score(*call_of(name))
    forecast = FAMILIES[name.removeprefix("family ")]
    score = sf.energy_score if forecast.event_ndim else sf.crps
    return _score(
        score,
        forecast,
        np.full((3, *forecast.event_shape), 1.0 if name == "family Categorical" else 0.75),
    )
