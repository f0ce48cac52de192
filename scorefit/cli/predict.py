"""`scorefit predict`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from scorefit.cli import options
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.console import print_text, say
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import value

_LEVELS = "0.05,0.25,0.5,0.75,0.95"
_COUPLINGS = {"ecc": "ecc", "schaake": "schaake", "own": "own"}


def run(
    model: options.ModelPath,
    table: options.TableOrGridPath,
    members: options.OtherMembers = None,
    by: options.OtherBy = None,
    time: options.OtherTime = None,
    lead: options.OtherLead = None,
    quantiles: Annotated[
        str | None,
        value(
            "LEVELS",
            "Write the quantiles at these levels, in columns such as q0.05. If nothing else "
            f"is asked for, {_LEVELS}.",
        ),
    ] = None,
    exceed: Annotated[
        str | None,
        value(
            "VALUES",
            "Write the chance of more than each of these, such as 0,10, in columns such as p>10.",
        ),
    ] = None,
    ensemble: Annotated[
        int | None,
        value(
            "N", "Write the members m1 to mN: the quantiles at 1/(N + 1), ..., N/(N + 1).", min=1
        ),
    ] = None,
    coupling: Annotated[
        str | None, options.choice("Order the members into joint scenarios", _COUPLINGS)
    ] = None,
    history: Annotated[
        Path | None,
        value("TABLE", "For schaake: past observations, with their stations and times."),
    ] = None,
    seed: Annotated[
        int, value("N", "Seeds the coupling's dates and its breaking of ties.", min=0)
    ] = 0,
    period: Annotated[
        str | None,
        value(
            "FROM:TO",
            f"Write only these dates, {options.PERIOD} A watershed model still runs through the "
            "earlier ones.",
        ),
    ] = None,
    out: Annotated[Path | None, value("FILE", "Write here instead of standard output.")] = None,
) -> None:
    """Forecast each row of a table with a saved model.

    The table needs no observations. The output is CSV with a row for each of its rows: the columns
    that are not the model's numeric inputs, mean and sd, and then quantiles, chances or members.
    If the table has one of those names already, the new ones start with forecast_. A point
    forecast, as of a watershed model without an error model, has only a mean.
    """
    import numpy as np

    from scorefit.cli import scenarios
    from scorefit.cli.columns import takes_members
    from scorefit.cli.inputs import GRID, input_files, is_grid, open_table
    from scorefit.cli.many_basins import MANY, BasinColumns, BasinRows, reads_basins
    from scorefit.cli.observations import prepare_table
    from scorefit.cli.row_labels import parts_of
    from scorefit.cli.saved_results import forecast_of, load_result
    from scorefit.distributions.ensemble import is_point
    from scorefit.io.tables.dates import date_column
    from scorefit.io.tables.writing import format_csv
    from scorefit.runtime.files import write_atomically

    asked = any(option is not None for option in (quantiles, exceed, ensemble, coupling))
    levels = _levels(quantiles if asked else _LEVELS)
    thresholds = [] if exceed is None else options.numbers("--exceed", exceed)
    if is_grid(table, model):
        from scorefit.cli import grid_prediction

        options.refuse(GRID, by=by, time=time, coupling=coupling, history=history, period=period)
        options.refuse(GRID, lead=lead)
        return grid_prediction.predict(model, table, members, levels, thresholds, ensemble, out)
    if (coupling == "schaake") != (history is not None) or (history and ensemble is None):
        raise ValueError("--coupling schaake, --history and --ensemble go together")
    options.check_output(out, model, *input_files(table, out), *filter(None, [history]))
    result = load_result(model)
    fitted = result._one_model
    if reads_basins(result):
        options.refuse(MANY, members=members, coupling=coupling, lead=lead, **vars(given(Matching)))
        saved, files = BasinColumns.saved_with(result), given(BasinOptions)
        data = BasinRows.read(table, [fitted], saved, files, by=by, time=time)
        written = _written(data.dates, period)
        forecast, copied = data.forecast(result), data.beside_forecasts()
    else:
        options.refuse("this model", attributes=given(ManyBasins).attributes)
        rows, columns = prepare_table(
            open_table(table, [result]), result, lead, False, by=by, time=time
        )
        written = _written(rows, period)
        columns = columns.updated(rows, members=members, by=by, time=time)
        # For a model without members, they serve only as the template of the coupling.
        template_only = coupling == "ecc" and not takes_members(fitted)
        inputs = dataclasses.replace(columns, members=()) if template_only else columns
        forecast = forecast_of(result, inputs.inputs(fitted, rows), columns, rows)
        used = set(inputs.used_by(fitted)) - {*(columns.factors or ()), date_column(rows)}
        used -= {columns.by, columns.time, columns.lead}
        used |= {str(columns.by)} if parts_of(columns.by, rows)[1:] else set()
        copied = [
            (name, rows.cells[:, i]) for i, name in enumerate(rows.columns) if name not in used
        ]

    summaries = {"mean": np.asarray(forecast.mean())}
    if not is_point(forecast):
        summaries |= _summaries(forecast, levels, thresholds)
    elif asked:
        raise ValueError("this model gives a point forecast, which has only a mean")
    values: Any = np.empty((0, 0))
    if coupling == "ecc":
        values = scenarios.by_ensemble(forecast, columns, rows, ensemble, seed)
    elif coupling == "own":
        values = scenarios.own(forecast, ensemble)
    elif ensemble and history:
        values = scenarios.by_history(forecast, fitted, columns, rows, history, ensemble, seed)
    elif ensemble:
        values = scenarios.plain(forecast, ensemble)
    summaries |= {f"m{number}": member for number, member in enumerate(values.T, 1)}

    copied = [(name, column[written]) for name, column in copied]
    summaries = {name: column[written] for name, column in summaries.items()}
    count = len(summaries["mean"])
    blank = np.isnan(list(summaries.values())).all(0).sum()
    while any(name in summaries for name, _ in copied):
        summaries = {f"forecast_{name}": values for name, values in summaries.items()}
    text = format_csv([*copied, *summaries.items()])

    if blank:
        say(f"Warning: {blank} of {count} rows lack the inputs or a fit, and are empty")
    if out is None:
        print_text(text)
    else:
        write_atomically(out, text)
        say(f"Wrote {count} forecasts to {out}")


def _written(dated: Any, period: str | None) -> Any:
    """An index of the rows in `--period`."""
    from scorefit.cli.periods import rows_in

    if period is None:
        return slice(None)
    if not (rows := rows_in(dated, "--period", period)).any():
        raise ValueError(f"--period {period} holds none of the rows")
    return rows


def _levels(text: str | None) -> list[float]:
    levels = [] if text is None else options.numbers("--quantiles", text)
    if not all(0 < level < 1 for level in levels):
        raise ValueError(f"--quantiles takes levels between 0 and 1, such as 0.1,0.9; got {text!r}")
    return levels


def _summaries(forecast: Any, levels: list[float], thresholds: list[float]) -> dict[str, Any]:
    import numpy as np

    return {
        "sd": np.sqrt(np.asarray(forecast.variance())),
        **{f"q{level}": np.asarray(forecast.quantile(level)) for level in levels},
        **{f"p>{value:.15g}": np.asarray(forecast.sf(value)) for value in thresholds},
    }
