"""`scorefit hindcast`."""

from pathlib import Path
from typing import Annotated, Any

from scorefit.cli import options
from scorefit.cli.basin_options import ManyBasins
from scorefit.cli.console import print_text, say, working
from scorefit.cli.option_groups import given
from scorefit.cli.options import value

_NAMED_WEATHER = ("observed", "climatology")


def run(
    model: options.ModelPath,
    table: options.TablePath,
    period: Annotated[
        str | None,
        value(
            "FROM:TO",
            f"Issue on these dates, {options.PERIOD} By default, on all after the warm-up. "
            "Earlier rows warm the model up, unless the table goes on from its saved state.",
        ),
    ] = None,
    leads: Annotated[int, value("N", "How many rows ahead to forecast.", min=1)] = 10,
    weather: Annotated[
        str,
        value(
            "SOURCE",
            "observed for the weather that came, climatology for the same days of each earlier "
            "year, or a file of weather forecasts.",
        ),
    ] = "observed",
    members: Annotated[
        int | None,
        value(
            "N",
            "How many members to write. By default 50, or as many as the weather has traces if "
            "that is more.",
            min=1,
            flags=("--ensemble", "--members"),
        ),
    ] = None,
    obs: Annotated[
        str | None, value("COLUMN", "The gauged flow. By default, that of the fit.")
    ] = None,
    seed: Annotated[int, value("N", "Seeds the order of the members.", min=0)] = 0,
    out: Annotated[Path | None, value("FILE", "Write here instead of standard output.")] = None,
) -> None:
    """Issue a watershed model's forecasts from every day of a record.

    Writes CSV with a row for each issue and lead: issued (the last day whose flow is known), date,
    lead, the observed discharge, and members m1, m2, ... scorefit verify scores that file by
    lead, and needs no options for it.
    """
    import numpy as np

    from scorefit.cli import periods
    from scorefit.cli.columns import Columns
    from scorefit.cli.inputs import input_files, open_table
    from scorefit.cli.saved_results import continues, load_result
    from scorefit.cli.weather_archive import read_archive
    from scorefit.io.tables.names import namesakes
    from scorefit.io.tables.writing import format_csv
    from scorefit.models import hindcast
    from scorefit.runtime.files import write_atomically

    files = [] if weather in _NAMED_WEATHER else [Path(weather)]
    if files and not files[0].exists():
        raise ValueError(f"--weather takes observed, climatology or a file; there is no {weather}")
    options.check_output(out, model, *input_files(table, out), *files)
    result = load_result(model)
    fitted = result._one_model
    wanted = fitted.__inputs__()
    if not wanted.timestep or wanted.series:
        raise ValueError(f"a hindcast needs a watershed model of one basin, and {model} is none")
    options.refuse("this model", attributes=given(ManyBasins).attributes)
    rows = open_table(table, [result], obs)
    columns = Columns.saved_with(result)
    if not (obs or columns.obs) and namesakes("discharge", rows.columns):
        obs = "discharge"
    columns = columns.updated(rows, obs=obs)
    x = dict(columns.inputs(fitted, rows))
    if columns.obs and namesakes(columns.obs, rows.columns):
        x[wanted.observed or "discharge"] = rows.numbers(columns.obs)

    warm = continues(result, x)
    if period is None:
        issues = np.arange(len(rows)) >= (0 if warm else columns.warmup)
    else:
        issues = periods.rows_in(rows, "--period", period)
    if not issues.any():
        cause = f"--period {period}" if period else f"a warm-up of {columns.warmup} rows"
        raise ValueError(f"{cause} leaves no row of {rows.source} to issue from")
    if issues.argmax() * wanted.timestep < 365 and not warm:
        say("Note: the first issues have under a year of warm-up before them; see --period")
    source = read_archive(files[0], wanted, columns.latitude) if files else weather
    with working(f"Issuing forecasts up to lead {leads}"):
        found = hindcast(
            result, x, leads, weather=source, issues=issues, members=members, seed=seed
        )

    text = format_csv([(name, _cells(found[name].to_numpy())) for name in found])
    count = found["issued"].nunique()
    if (lacking := issues.sum() - count) > (weather == "observed" and issues[-1]):
        say(f"Note: {lacking} of {issues.sum()} issues have no weather, and are left out")
    if out is None:
        print_text(text)
    else:
        write_atomically(out, text)
        say(f"Wrote {count} issues with {found.shape[1] - 4} members to {out}")


def _cells(values: Any) -> Any:
    """A column as `format_csv` takes it: real numbers, or text."""
    if values.dtype.kind == "M":
        days = values.astype("M8[D]")
        values = days if (days == values).all() else values.astype("M8[s]")
    return values if values.dtype.kind == "f" else values.astype(str)
