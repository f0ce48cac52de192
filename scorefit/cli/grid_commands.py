"""What `fit`, `predict` and `verify` do with netCDF and Zarr input."""

import functools
import operator
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit.cli.columns import Columns
from scorefit.cli.compared_forecasts import RAW, load_results
from scorefit.cli.console import print_json, say
from scorefit.cli.grid_input import Grid, opened
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.inputs import GRID
from scorefit.cli.option_groups import FitOptions, given
from scorefit.cli.options import refuse
from scorefit.cli.saved_results import load_result
from scorefit.cli.scoring import build_score
from scorefit.fitting.problem.objective import is_whole_series
from scorefit.io.labelled.cases import on_cases_of
from scorefit.io.labelled.dimensions import case_dim_of, in_units
from scorefit.io.labelled.files import check_target
from scorefit.runtime.units import units_of


def train(
    build: Callable[[Columns], Any], path: Path, plan: FitOptions, obs: str, members: str
) -> None:
    """Fit at each point, save the fits and print how they went."""
    refuse(GRID, by=plan.by, window=plan.window)
    if plan.out is not None:
        check_target(plan.out, [path])
    if obs in map(str.strip, members.split(",")):
        raise ValueError(f"variable {obs!r} cannot be both the observations and a member")
    score = build_score(plan.score, plan.score_option)
    with opened(path) as grid:
        case_dim = grid.case_dim(obs)
        x, member_dim = grid.ensemble(members, case_dim)
        y = grid.variable(obs, case_dim)
        weights = None if plan.weights is None else grid.variable(plan.weights, case_dim)
        model = build(Columns(obs, tuple(map(str, x[member_dim].values))))
        settings: dict[str, Any] = {"case_dim": case_dim, "member_dim": member_dim}
        settings |= {"starts": plan.starts, "seed": plan.seed, "max_steps": plan.max_steps}
        result = sx.fit(model, x, y, score, weights, **settings)
        say(f"Fitting {type(model).__name__} to {obs} at {result.loss.size:,} points")
        result = result.compute()
    words, counts = np.unique(result.status, return_counts=True)
    if not (sound := np.isfinite(result.loss.values)).any():
        raise ValueError(f"no point could be fitted: {', '.join(words)}")
    if plan.out is not None:
        variables = {"obs": obs, "members": members}
        result.with_metadata(variables=variables).save(plan.out)
        say(f"Saved the model to {plan.out}")
    if not plan.as_json:
        print(result.summary())
        return
    cases, points = result.cases.values, result.loss.dims
    print_json(
        {
            "score": result.score,
            "loss": np.average(result.loss.values[sound], weights=cases[sound]),
            "params": {k: v.transpose(*points, ...).values for k, v in result.params.items()},
            "converged": result.converged.values[cases > 0].all(),
            "status": dict(zip(words.tolist(), counts.tolist(), strict=True)),
            "cases": cases.sum(),
            "skipped": result.skipped.values.sum(),
            "dims": points,
        }
    )


def _variable(result: Any, role: str, name: str | None) -> str:
    saved = result.metadata.get("variables")
    if name is None and not (isinstance(saved, dict) and role in saved):
        raise ValueError(f"the model was saved without the names of its variables; give --{role}")
    return name or str(saved[role])


def _forecast(result: Any, grid: Grid, members: str | None) -> tuple[Any, xr.DataArray, str]:
    """A saved model's forecast, its raw ensemble, and the dimension of the members."""
    name = _variable(result, "members", members)
    x, dim = grid.ensemble(name, usual=result._about["member_dim"])
    return result.predict(x, case_dim=given(GridOptions).case_dim, member_dim=dim), x, dim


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
    if out is None:
        raise ValueError(f"{GRID} needs --out, such as forecast.nc or forecast.zarr")
    check_target(out, [model, path])
    result = load_result(model)
    with opened(path) as grid:
        forecast = _forecast(result, grid, members)[0]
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
    if len(names := {_variable(r, "obs", obs) for r in results.values()} or {str(obs)}) > 1:
        raise ValueError("the models forecast different variables; verify each on its own")
    with opened(path) as grid:
        y = grid.variable(names.pop())
        made = {name: _forecast(result, grid, members) for name, result in results.items()}
        x, dim = next(iter(made.values()))[1:] if made else grid.ensemble(str(members))
        forecasts = {name: parts[0] for name, parts in made.items()}
        for name, forecast in forecasts.items():
            y = in_units(y, forecast._units, f"the observations and the forecasts of {name}")
        x = in_units(x, units_of(y), "the members and the observations")
        forecasts[RAW] = sx.Forecast(sf.Ensemble, x, dims=dim)
        crps = {name: sx.score(sf.crps, forecast, y) for name, forecast in forecasts.items()}
        scored = functools.reduce(operator.and_, (values.notnull() for values in crps.values()))
        sums = {("", "cases"): scored.sum(), (RAW, "crps"): crps[RAW].where(scored, 0).sum()}
        for name in results or [RAW]:
            error = sx.score(_error, forecasts[name], y)
            terms = {"crps": crps[name], "rmse": error**2, "bias": error}
            if results:
                terms["log_score"] = sx.score(sf.log_score, forecasts[name], y)
            if score is not None and not is_whole_series(score):
                terms["score"] = sx.score(score, forecasts[name], y)
            elif score is not None:
                matched = on_cases_of([x], y, "y")
                along = case_dim_of(y, matched, given(GridOptions).case_dim)
                each = sx.score(score, forecasts[name], matched.where(scored), case_dim=along)
                terms["score"] = each.broadcast_like(scored)
            sums |= {(name, k): v.where(scored, 0).sum(skipna=False) for k, v in terms.items()}
        totals = xr.Dataset({key: value.variable for key, value in sums.items()}).compute()
    if not (cases := int(totals["", "cases"])):
        raise ValueError("no case has both an observation and the inputs for a forecast")
    found: dict[str, dict[str, Any]] = {}
    for name in results or [RAW]:
        means = {key: float(totals[owner, key]) / cases for owner, key in sums if owner == name}
        counts = {"cases": cases, "skipped": scored.size - cases}
        found[name] = counts | means | {"rmse": means["rmse"] ** 0.5}
        if results:
            found[name]["raw_crps"] = float(totals[RAW, "crps"]) / cases
    return found
