"""Forecast with a saved model from netCDF or Zarr input."""

from pathlib import Path
from typing import Any

import xarray as xr

import scorefit.xarray as sx
from scorefit.cli.console import say
from scorefit.cli.grid_input import Grid, opened
from scorefit.cli.grid_models import GridInputs, read_inputs
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.inputs import GRID
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.saved_results import load_result
from scorefit.io.labelled.files import check_target


def saved_option(result: Any, role: str) -> str | None:
    """The name that an option had in the fit."""
    saved = result.metadata.get("variables")
    name = saved.get(role) if isinstance(saved, dict) else None
    return None if name is None else str(name)


def timed(grid: Grid, result: Any) -> Grid:
    """The file with its times of issue, which a saved model may know."""
    issued, lead = (
        None if result is None else saved_option(result, role) for role in ("issued", "lead")
    )
    issued = given(Matching).issued or (issued if issued in grid.dataset.variables else None)
    renamed = lead is not None and lead[:1].isalpha() and lead not in grid.dataset.variables
    return grid.timed(issued, None if renamed else lead)


def forecast_of(result: Any, grid: Grid, members: str | None) -> tuple[Any, GridInputs]:
    """A saved model's forecast, and its inputs."""
    members, usual = members or saved_option(result, "members"), result._about["member_dim"]
    inputs = read_inputs(result._one_model, result._outline.inputs, grid, members, usual=usual)
    case_dim = given(GridOptions).case_dim
    return result.predict(inputs.x, case_dim=case_dim, member_dim=inputs.member_dim), inputs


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
        forecast = forecast_of(result, timed(grid, result), members)[0]
        parts = [forecast.mean(), forecast.std()]
        parts += [forecast.quantile(levels)] if levels else []
        parts += [forecast.sf(thresholds)] if thresholds else []
        parts += [forecast.members(count)] if count else []
        sx.write(xr.Dataset({part.name: part for part in parts}), out)
    say(f"Wrote {parts[0].size:,} forecasts to {out}")
