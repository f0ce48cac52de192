"""What `fit`, `predict` and `verify` do with netCDF and Zarr input."""

import functools
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit.cli.compared_forecasts import RAW, load_results
from scorefit.cli.console import say
from scorefit.cli.grid_input import Grid, opened
from scorefit.cli.grid_models import Fed, feed
from scorefit.cli.grid_observations import observations, observed_names
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.grid_training import train
from scorefit.cli.inputs import GRID
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.saved_results import load_result
from scorefit.fitting.problem.objective import is_whole_series
from scorefit.io.labelled.cases import on_cases_of
from scorefit.io.labelled.dimensions import case_dim_of, in_units
from scorefit.io.labelled.files import check_target
from scorefit.runtime.units import units_of

__all__ = ["predict", "train", "verify"]


def _saved(result: Any, role: str) -> str | None:
    """The name that an option had in the fit."""
    saved = result.metadata.get("variables")
    name = saved.get(role) if isinstance(saved, dict) else None
    return None if name is None else str(name)


def _timed(grid: Grid, result: Any) -> Grid:
    """The file with its times of issue, which a saved model may know."""
    issued, lead = (None if result is None else _saved(result, role) for role in ("issued", "lead"))
    issued = given(Matching).issued or (issued if issued in grid.dataset.variables else None)
    renamed = lead is not None and lead[:1].isalpha() and lead not in grid.dataset.variables
    return grid.timed(issued, None if renamed else lead)


def _forecast(result: Any, grid: Grid, members: str | None) -> tuple[Any, Fed]:
    """A saved model's forecast, and its inputs."""
    members, usual = members or _saved(result, "members"), result._about["member_dim"]
    fed = feed(result._one_model, result._outline.inputs, grid, members, usual=usual)
    case_dim = given(GridOptions).case_dim
    return result.predict(fed.x, case_dim=case_dim, member_dim=fed.member_dim), fed


def predict(
    model: Path,
    path: Path,
    members: str | None,
    levels: list[float],
    thresholds: list[float],
    count: int | None,
    out: Path | None,
) -> None:
    """Write the forecast's summaries, chunk by chunk."""
    refuse(f"a forecast from {GRID}", observations=given(Matching).observations)
    if out is None:
        raise ValueError(f"{GRID} needs --out, such as forecast.nc or forecast.zarr")
    check_target(out, [model, path])
    result = load_result(model)
    with opened(path) as grid:
        forecast = _forecast(result, _timed(grid, result), members)[0]
        parts = [forecast.mean(), forecast.std()]
        parts += [forecast.quantile(levels)] if levels else []
        parts += [forecast.sf(thresholds)] if thresholds else []
        parts += [forecast.members(count)] if count else []
        sx.write(xr.Dataset({part.name: part for part in parts}), out)
    say(f"Wrote {parts[0].size:,} forecasts to {out}")


def _error(forecast: Any, y: np.ndarray) -> Any:
    return forecast.mean() - y


def verify(
    models: Sequence[Path], path: Path, obs: str | None, members: str | None, score: Any
) -> dict[str, dict[str, Any]]:
    """Each forecast's mean scores, over the cases that all of them have."""
    if not models and None in (obs, members):
        raise ValueError(
            "give a model and then the data or, for a raw ensemble, --obs and --members"
        )
    results = load_results(models)
    if len(quantities := {_quantity(result, obs) for result in results.values()}) > 1:
        raise ValueError("the models forecast different variables; verify each on its own")
    first, model, comparable = next(iter(results.values()), None), None, True
    if first is not None:
        model, obs = first._one_model, obs or _saved(first, "obs")
        # The members are no forecast of what a formula makes of the observations.
        comparable = observed_names(model, obs) == (*quantities,)
    with opened(path) as plain:
        grid = _timed(plain, first)
        made = {k: _forecast(each, _timed(plain, each), members) for k, each in results.items()}
        feeds = [fed for _, fed in made.values()] or [feed(None, None, grid, members)]
        fed = next((fed for fed in feeds if fed.ensemble is not None), feeds[0])
        forecasts = {name: forecast for name, (forecast, _) in made.items()}
        units = first.metadata.get("units") if first is not None else None
        with observations(grid, fed.frame, model, obs, units=units) as (y, _):
            for name, forecast in forecasts.items():
                y = in_units(y, forecast._units, f"the observations and the forecasts of {name}")
            if fed.ensemble is not None and comparable:
                x = in_units(fed.ensemble, units_of(y), "the members and the observations")
                forecasts[RAW] = sx.Forecast(sf.Ensemble, x, dims=str(fed.member_dim))
            return _means(forecasts, list(results), y, fed.frame, score)


def _quantity(result: Any, obs: str | None) -> str:
    """The name of what a model forecasts."""
    response = result._one_model.__inputs__().response
    if not (name := obs or _saved(result, "obs") or (response and response[0])):
        raise ValueError("the model was saved without the names of its variables; give --obs")
    return str(name)


def _means(
    forecasts: dict[str, Any], models: list[str], y: xr.DataArray, frame: xr.DataArray, score: Any
) -> dict[str, dict[str, Any]]:
    crps = {name: sx.score(sf.crps, forecast, y) for name, forecast in forecasts.items()}
    scored = functools.reduce(operator.and_, (values.notnull() for values in crps.values()))
    sums = {("", "cases"): scored.sum()}
    sums |= {(RAW, "crps"): crps[RAW].where(scored, 0).sum()} if RAW in crps else {}
    for name in models or [RAW]:
        error = sx.score(_error, forecasts[name], y)
        terms = {"crps": crps[name], "rmse": error**2, "bias": error}
        if models and not isinstance(forecasts[name]._example(), sf.Ensemble):
            terms["log_score"] = sx.score(sf.log_score, forecasts[name], y)
        if score is not None and not is_whole_series(score):
            terms["score"] = sx.score(score, forecasts[name], y)
        elif score is not None:
            matched = on_cases_of([frame], y, "y")
            along = case_dim_of(y, matched, given(GridOptions).case_dim)
            each = sx.score(score, forecasts[name], matched.where(scored), case_dim=along)
            terms["score"] = each.broadcast_like(scored)
        sums |= {(name, k): v.where(scored, 0).sum(skipna=False) for k, v in terms.items()}
    totals = xr.Dataset({key: value.variable for key, value in sums.items()}).compute()
    if not (cases := int(totals["", "cases"])):
        raise ValueError("no case has both an observation and the inputs for a forecast")
    found: dict[str, dict[str, Any]] = {}
    for name in models or [RAW]:
        means = {key: float(totals[owner, key]) / cases for owner, key in sums if owner == name}
        counts = {"cases": cases, "skipped": scored.size - cases}
        found[name] = counts | means | {"rmse": means["rmse"] ** 0.5}
        if models and RAW in crps:
            found[name]["raw_crps"] = float(totals[RAW, "crps"]) / cases
    return found
