"""What the `fit` commands do once they know how to build their model."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import fit_items, print_json, say, working
from scorefit.cli.inputs import is_grid, open_table
from scorefit.cli.option_groups import FitOptions, given
from scorefit.cli.options import check_output
from scorefit.cli.scoring import build_score, mean_score
from scorefit.fitting.problem.records import bind
from scorefit.io import Table
from scorefit.io.tables.cells import reject
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.names import namesakes


def train(
    build: Callable[[Columns], Any],
    path: Path,
    rest: Sequence[str] | None = None,
    by_role: bool = False,
    then: Callable[[Any, Any], None] | None = None,
    **chosen: Any,
) -> None:
    """Fit the model that `build` makes for the chosen columns, save it and print the result.

    Args:
        build: Makes the model.
        path: The table or grid.
        rest: If given, the predictors are by default all columns but these that have no role.
        by_role: Whether the model itself reads a station, a time and a lead.
        then: Is given the result and `x`, once the result is saved.
        **chosen: The options that name columns.
    """
    plan = given(FitOptions)
    if is_grid(path):
        from scorefit.cli import grid_commands

        return grid_commands.train(build, path, plan, **chosen)
    if plan.window is None and not by_role and (plan.lead, plan.time) != (None, None):
        raise ValueError("--lead and --time need --window")
    check_output(plan.out, path)
    score, table = build_score(plan.score, plan.score_option), open_table(path)
    unasked = by_role and rest is not None
    time = plan.time or (date_column(table) if unasked or plan.window is not None else None)
    if plan.window is not None and time is None:
        raise ValueError(f"--window needs --time, as {table.source} has no column named 'date'")
    if by_role and plan.window is None:
        chosen["lead"] = plan.lead
    if unasked and chosen["station"] is None:
        chosen["station"] = next(iter(namesakes("station", table.columns)), None)
    columns = Columns().updated(
        table, rest=rest, by=plan.by, time=time, weights=plan.weights, **chosen
    )
    if by_role:  # As text, dates in digits are known for dates, and predict copies both columns.
        columns = dataclasses.replace(
            columns, factors=tuple(filter(None, (columns.time, columns.lead)))
        )
    model = build(columns)
    columns = columns.typed(model, table)
    if columns.obs is None and model.__inputs__().response is None and "obs" in chosen:
        raise ValueError(f"{type(model).__name__} needs --obs")
    x, y = columns.inputs(model, table), columns.observations(model, table)
    weights = _weights(table, plan.weights)

    fit: Callable[..., Any] = sf.fit
    more: dict[str, Any] = {"starts": plan.starts, "seed": plan.seed, "max_steps": plan.max_steps}
    if plan.by is not None:
        fit, more["station"] = sf.fit_local, table.labels(plan.by)
    if time is not None and plan.window is not None:
        fit = sf.fit_rolling
        more |= {"time": read_times(table, time), "window": plan.window, "lead": plan.lead}
    if plan.min_cases is not None:
        more["min_cases"] = plan.min_cases
    with working(f"Fitting {type(model).__name__} to {columns.describe(model)}"):
        result = fit(model, x, y, score=score, weights=weights, **more)
    if plan.out is not None:
        result.with_metadata(**columns.metadata()).save(plan.out)
        say(f"Saved the model to {plan.out}")
    if then is not None:
        then(result, x)
    if not plan.as_json:
        print(result.summary())
    elif isinstance(result, sf.FitResult):
        print_json(fit_items(result))
    else:
        local = isinstance(result, sf.LocalResult)
        forecast = result.predict(x, more["station"]) if local else result.forecast
        observed = bind(result._one_model, x, y, anew=False)[1].y
        print_json(_overall(result, score, forecast, observed, weights))


def _weights(table: Table, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    weights = table.numbers(name)
    reject(table, name, ~(weights >= 0), "is not a weight; give a number from 0")
    return weights


def _overall(result: Any, score: Any, forecast: Any, y: Any, weights: Any) -> dict[str, Any]:
    """Many fits, in the keys that one fit has."""
    weights = np.ones(len(y)) if weights is None else weights
    scored = (weights > 0) & ~np.isnan(y) & ~np.isnan(np.asarray(forecast.cdf(y)))
    return {
        "score": result.score,
        "loss": mean_score(score, forecast, y, np.where(scored, weights, 0.0)),
        "params": result.params,
        "converged": result.fits.converged[result.chosen[result.chosen >= 0]].all(),
        "status": result.status,
        "cases": scored.sum(),
        "skipped": np.count_nonzero(weights) - scored.sum(),
        "fallback": result.fallback,
        "stations": result.stations,
    }
