"""What the `fit` commands do with netCDF and Zarr input."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit.cli.columns import Columns
from scorefit.cli.console import print_json, say
from scorefit.cli.grid_input import opened
from scorefit.cli.grid_models import GridInputs, build_model, read_inputs
from scorefit.cli.grid_observations import observations
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.inputs import GRID
from scorefit.cli.option_groups import FitOptions, Matching, given
from scorefit.cli.options import refuse, specified
from scorefit.cli.scoring import build_score
from scorefit.fitting.model import is_sized_by_fit
from scorefit.fitting.problem.objective import as_loss, is_whole_series
from scorefit.io.labelled.files import check_target
from scorefit.io.labelled.windows import END
from scorefit.labelled.cases import on_cases_of
from scorefit.labelled.dimensions import align, in_units
from scorefit.runtime.messages import listed
from scorefit.runtime.units import units_of


def train(
    build: Callable[[Columns], Any],
    path: Path,
    plan: FitOptions,
    obs: str | None = None,
    members: str | None = None,
    predictors: str | None = None,
    **others: Any,
) -> None:
    """Fit at each point, save the fits and print how they went."""
    matching = given(Matching)
    if "station" in others:
        raise ValueError(
            f"{path} is netCDF or Zarr, where each point has a fit of its own, but this model "
            "learns from a table of all stations; use fit emos, bma or regression"
        )
    refuse(GRID, by=plan.by, time=plan.time, adaptive=plan.adaptive, **others)
    if plan.lead is not None and plan.window is None and matching.issued is None:
        raise ValueError("--lead needs --window or --issued; each lead has a fit of its own anyway")
    if plan.out is not None:
        check_target(plan.out, [path, *filter(None, [matching.observations])])
    score = build_score(plan.score, plan.score_option)
    with opened(path) as grid:
        grid = grid.timed(matching.issued, plan.lead)
        model, names = build_model(build, grid, obs, members, predictors, plan.weights)
        if is_sized_by_fit(model):
            raise ValueError(
                f"{path} is netCDF or Zarr, which {type(model).__name__} does not take, as its "
                "size would differ between points; use fit emos, bma or regression"
            )
        inputs, weights = read_inputs(model, names, grid, members, whole=True), None
        if plan.weights is not None:
            weights = grid.variable(plan.weights, grid.case_dim(plan.weights))
        settings: dict[str, Any] = {"member_dim": inputs.member_dim, "min_cases": plan.min_cases}
        settings["case_dim"] = given(GridOptions).case_dim or grid.cases_of(inputs.frame)
        settings |= {"starts": plan.starts, "seed": plan.seed, "max_steps": plan.max_steps}
        settings |= {} if plan.window is None else {"window": plan.window, "lead": plan.lead}
        with observations(grid, inputs.frame, model, obs, whole=True) as (y, units):
            x = inputs.x if matching.observations is None else _in_units_of(y, inputs, model)
            result = sx.fit(model, x, y, score, weights, **settings)
            points = result.loss.size // result.loss.sizes.get(END, 1)
            read = f", from {listed(names)}" if names else ""
            say(f"Fitting {type(model).__name__} to {y.name} at {points:,} points{read}")
            result = result.compute()
            _check(result, plan)
            if plan.out is not None:
                named = specified(obs=obs, members=members, issued=matching.issued, lead=plan.lead)
                metadata = specified(variables=named, units=units or None)
                result.with_metadata(**metadata).save(plan.out)
                say(f"Saved the model to {plan.out}")
            if not plan.as_json:
                print(result.summary())
            elif plan.window is None and plan.min_cases is None:
                print_json(_items(result))
            else:
                forecast = result.predict(x, member_dim=inputs.member_dim)
                overall = _overall(as_loss(score), forecast, y, weights, inputs.frame)
                print_json(_items(result) | overall | {"fallback": result.fallback.values})


def _in_units_of(y: xr.DataArray, inputs: GridInputs, model: Any) -> Any:
    """The inputs with the members in the units of y, on which two files seldom agree."""
    if inputs.ensemble is None:
        return inputs.x
    what = "the members and the observations"
    if isinstance(inputs.x, xr.DataArray):
        return in_units(inputs.x, units_of(y), what)
    names = model.__inputs__().members
    return inputs.x.assign({name: in_units(inputs.x[name], units_of(y), what) for name in names})


def _check(result: sx.GridResult, plan: FitOptions) -> None:
    if np.isfinite(result.loss.values).any():
        return
    reasons = ", ".join(np.unique(result.status))
    if plan.window is None:
        raise ValueError(f"no point could be fitted: {reasons}")
    raise ValueError(
        f"no window could be fitted ({reasons}): the fullest has {int(result.cases.max())} cases; "
        "give a longer --window, or a lower --min-cases"
    )


def _items(result: sx.GridResult) -> dict[str, Any]:
    """Many fits, in the keys that one fit has."""
    words, counts = np.unique(result.status, return_counts=True)
    cases, points, loss = result.cases.values, result.loss.dims, result.loss.values
    sound = np.isfinite(loss) & (cases > 0)
    judged = cases > 0
    if END in points or result.fallback.any():
        judged = np.isfinite(loss) & ~result.fallback.values
    return {
        "score": result.score,
        "loss": np.average(loss[sound], weights=cases[sound]) if sound.any() else None,
        "params": {k: v.transpose(*points, ...).values for k, v in result.params.items()},
        "converged": result.converged.values[judged].all(),
        "status": dict(zip(words.tolist(), counts.tolist(), strict=True)),
        "cases": cases.sum(),
        "skipped": result.skipped.values.sum(),
        "dims": points,
    }


def _overall(
    score: Any, forecast: sx.Forecast, y: xr.DataArray, weights: Any, frame: xr.DataArray
) -> dict[str, Any]:
    """The mean score of the forecasts by the fits in use, as for a table."""
    each = sx.score(sf.crps if is_whole_series(score) else score, forecast, y)
    weights = xr.DataArray(1.0) if weights is None else on_cases_of([frame], weights, "weights")
    each, weights = align([each, weights])
    offered = (weights.fillna(0) > 0).broadcast_like(each)
    scored = offered & each.notnull()
    loss = (each * weights).where(scored).sum() / weights.where(scored).sum()
    if is_whole_series(score):
        loss = sx.score(score, forecast, y).mean()
    items = {"loss": loss, "cases": scored.sum(), "skipped": (offered & ~scored).sum()}
    totals = xr.Dataset({name: value.variable for name, value in items.items()}).compute()
    return {name: totals[name].values for name in items}
