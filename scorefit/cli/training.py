"""What the `fit` commands do once they know how to build their model."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import scorefit as sf
from scorefit.cli.columns import Columns, observed_names
from scorefit.cli.console import fit_items, print_json, say, working
from scorefit.cli.inputs import input_files, is_grid, open_table
from scorefit.cli.observations import Observations
from scorefit.cli.option_groups import FitOptions, Matching, given
from scorefit.cli.options import check_output
from scorefit.cli.row_labels import (
    chosen_labels,
    labelled,
    leads_of,
    time_column,
    warn_of_ambiguous_rows,
)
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
    response: Sequence[str] = (),
    **chosen: Any,
) -> None:
    """Fit the model that `build` makes for the chosen columns, save it and print the result.

    Args:
        build: Makes the model.
        path: The table or grid.
        rest: If given, the predictors are by default all columns but these that have no role.
        by_role: Whether the model itself reads a station, a time and a lead.
        then: Is given the result and `x`, once the result is saved.
        response: The columns of observations, if a formula names them.
        **chosen: The options that name columns.
    """
    plan = given(FitOptions)
    if is_grid(path):
        from scorefit.cli import grid_training

        return grid_training.train(build, path, plan, effects=then, **chosen)
    check_output(plan.out, *input_files(path, plan.out))
    score, table = build_score(plan.score, plan.score_option), open_table(path)
    default_roles = by_role and rest is not None
    table, columns = _labelled(table, plan, by_role, default_roles)
    if (default_roles and chosen["station"] is None) or (plan.adaptive and not columns.by):
        chosen["station"] = chosen.get("station") or next(
            iter(namesakes("station", table.columns)), None
        )
    columns = dataclasses.replace(columns, station=chosen.get("station"), weights=plan.weights)
    if observations := Observations.beside(table, columns):
        if not (names := [chosen["obs"]] if chosen.get("obs") else response):
            raise ValueError("--observations needs --obs")
        table = observations.joined(table, columns, names, True)
    named: dict[str, Any] = {"by": columns.by, "time": columns.time, "weights": plan.weights}
    columns = columns.updated(table, rest=rest, **named, **chosen)
    warn_of_ambiguous_rows(table, columns)
    if by_role:  # As text, dates in digits are known for dates, and predict copies both columns.
        columns = dataclasses.replace(
            columns, factors=tuple(filter(None, (columns.time, columns.lead)))
        )
    model = _adaptive(build(columns), columns) if plan.adaptive else build(columns)
    columns = columns.typed(model, table)
    if columns.obs is None and model.__inputs__().response is None and "obs" in chosen:
        raise ValueError(f"{type(model).__name__} needs --obs")
    x, y = columns.inputs(model, table), columns.observations(model, table)
    weights = _weights(table, plan.weights)

    fit: Callable[..., Any] = sf.fit
    more: dict[str, Any] = {"starts": plan.starts, "seed": plan.seed, "max_steps": plan.max_steps}
    if plan.window is not None:
        fit, lead = sf.fit_rolling, columns.span or leads_of(table, columns)
        more |= {"time": read_times(table, str(columns.time)), "window": plan.window, "lead": lead}
    elif columns.by is not None and not plan.adaptive:
        fit = sf.fit_local
        if columns.lead not in (None, columns.by) and not by_role:
            more["lead"] = leads_of(table, columns)
    if columns.by is not None and fit is not sf.fit:
        more["station"] = table.labels(columns.by)
    if plan.min_cases is not None:
        more["min_cases"] = plan.min_cases
    with working(f"Fitting {type(model).__name__} to {columns.describe(model)}"):
        warnings.filterwarnings("ignore", ".* rows repeat the station")  # Said above, by its line.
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
        forecast = (
            result.predict(x, more["station"], more.get("lead")) if local else result.forecast
        )
        observed = bind(result._one_model, x, y, anew=False)[1].y
        print_json(_overall(result, score, forecast, observed, weights))


def _labelled(
    table: Table, plan: FitOptions, by_role: bool, default_roles: bool
) -> tuple[Table, Columns]:
    """The table with its ids and valid times, and the columns that say where and when."""
    table, columns = labelled(table, chosen_labels(table, plan.by or (), plan.time, plan.lead))
    online, joined = plan.window is not None or plan.adaptive, given(Matching).observations
    if not (online or columns.issued) and columns.span is not None:
        raise ValueError("--lead needs --window, --adaptive or --issued, unless it names a column")
    if plan.time is not None and not (online or by_role or joined or columns.lead):
        raise ValueError("--time needs --window, --adaptive or --observations")
    if columns.time is None and (online or default_roles):
        columns = dataclasses.replace(
            columns, time=time_column(table) if online else date_column(table)
        )
    if online and columns.time is None:
        option = "--adaptive" if plan.adaptive else "--window"
        raise ValueError(f"{option} needs --time, as {table.source} has no column named 'date'")
    if not (online or by_role or columns.by):  # A fit for each lead time.
        columns = dataclasses.replace(columns, by=columns.lead)
    if plan.min_cases is not None and columns.by is None and plan.window is None:
        raise ValueError("--min-cases needs --by or --window")
    return table, columns


def _adaptive(model: Any, columns: Columns) -> Any:
    from scorefit.models import Adaptive

    if len(observed := observed_names(model, columns.obs)) > 1:
        raise ValueError("--adaptive needs a formula with one column on its left")
    return Adaptive(
        model,
        columns.members or None,
        observed=observed[0],
        time=columns.time,
        lead=columns.span or columns.lead,
        station=columns.by or columns.station,
    )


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
    } | ({} if result.leads is None else {"leads": result.leads})
