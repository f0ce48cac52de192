"""`scorefit verify`."""

from pathlib import Path
from typing import Annotated

import typer

from scorefit.cli import options
from scorefit.cli.console import print_json, say, working
from scorefit.cli.options import value


def run(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[MODEL]... TABLE",
            help="Any saved models, then the data; or several grids, or hub files, of forecasts.",
        ),
    ],
    obs: options.OtherObs = None,
    members: options.OtherMembers = None,
    warmup: Annotated[
        int | None, value("DAYS", "Do not score the first days. By default, as in the fit.", min=0)
    ] = None,
    period: Annotated[
        str | None,
        value(
            "FROM:TO",
            f"Score only these valid times, {options.PERIOD} A watershed model still runs "
            "through the earlier ones.",
        ),
    ] = None,
    by: options.OtherBy = None,
    time: options.OtherTime = None,
    lead: Annotated[
        str | None,
        value(
            "SPAN|COLUMN",
            "The lead time, such as 48h, or a column of lead times. By default, as in the fit.",
        ),
    ] = None,
    group_by: Annotated[
        list[str] | None,
        value(
            "COLUMN",
            "Rank the forecasts within each value of this column, or of this attribute of "
            "basins. By default, the report groups by any column of stations. Repeatable.",
            flags=("--group-by", "--group"),
        ),
    ] = None,
    score: Annotated[
        str | None, options.choice("One more score to average", options.SCORES)
    ] = None,
    score_option: options.ScoreOptions = None,
    report: Annotated[Path | None, value("FILE", "Write a report as one HTML page.")] = None,
    threshold: Annotated[
        float | None,
        value(
            "X",
            "The report's reliability diagram is of exceeding this. By default, a value near "
            "the upper quartile. A grid has no such diagram without it.",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        value(
            "TEXT",
            "The observations' unit, for the report's labels. For a watershed model, mm/day.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        value(
            "NAME",
            "A column of weights for every mean. On a grid, a variable of either file, or area: "
            "each cell then ends halfway to its neighbours, or at the pole.",
        ),
    ] = None,
    region: Annotated[
        list[str] | None,
        value(
            "REGION",
            "On a grid: global, north or south (beyond 20°), tropics, arctic or antarctic "
            "(beyond 60°), europe, north-america, east-asia, or a box NAME=S:N,W:E such as "
            "alps=44:48,5:16. Repeatable.",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        value(
            "NAME",
            "The forecast to measure skill against. By default the raw ensemble, or else "
            "climatology.",
        ),
    ] = None,
    target: Annotated[str | None, value("NAME", "In a hub's files, the target to score.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Score forecasts against the observations in a table or on a grid.

    With several models it ranks them, and with none it scores the --members as they are. All means
    are over the same cases. A rolling fit is scored out of sample, even on its own table. A model
    saved from Python has no column names, so give them.

    A column of lead times, named by --lead or with a usual name such as lead_hours, adds the skill
    at each lead and against persistence, as does a span such as --lead 48h. Columns of latitude and
    longitude add a map to the report. A table from hindcast needs no options. A model of many
    basins is scored in each, and so is any table with --attributes, such as one that predict wrote.
    """
    from scorefit.cli.inputs import input_files, is_grid, is_hub
    from scorefit.cli.scoring import build_score
    from scorefit.cli.verify_request import Request

    if score is None and score_option:
        raise ValueError("--score-option needs --score")
    if report is None and (threshold is not None or unit is not None):
        raise ValueError("--threshold and --unit need --report")
    options.check_output(report, *files, *input_files(files[-1], report), option="--report")
    request = Request(
        obs=obs,
        members=members,
        warmup=warmup,
        period=period,
        by=by,
        time=time,
        lead=lead,
        group_by=group_by or [],
        score=None if score is None else build_score(score, score_option),
        report=report is not None,
        threshold=threshold,
        unit=unit,
        weights=weights,
        region=region or [],
        reference=reference,
        target=target,
    )
    # A lone table with --members is an ensemble, and is not read twice to find that out.
    if (len(files) > 1 or members is None) and is_hub(files[0]):
        from scorefit.cli import hub_verification

        findings, write = hub_verification.verify(files, request)
    elif is_grid(files[-1], *files[:-1]):
        from scorefit.cli import grid_verification

        findings, write = grid_verification.verify(files, request)
    else:
        from scorefit.cli import compared_forecasts

        findings, write = compared_forecasts.verify(files, request)

    if report is not None:
        with working("Writing the report"):
            write(report)
        say(f"Wrote the report to {report}")
    if as_json:
        print_json(findings.items())
    else:
        print(findings.text())
