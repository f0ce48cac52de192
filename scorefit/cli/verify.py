"""`scorefit verify`."""

from pathlib import Path
from typing import Annotated, Any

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
        str | None, value("FROM:TO", "Score only these dates, such as 2005:.")
    ] = None,
    by: options.OtherBy = None,
    time: options.OtherTime = None,
    lead: options.OtherLead = None,
    group: Annotated[
        list[str] | None, value("COLUMN", "Break the scores down by this. Repeatable.")
    ] = None,
    score: Annotated[str | None, options.choice("One more score", options.SCORES)] = None,
    score_option: options.ScoreOptions = None,
    report: Annotated[Path | None, value("FILE", "Write a report as one HTML page.")] = None,
    threshold: Annotated[
        float | None, value("X", "The report's reliability is of exceeding this.")
    ] = None,
    unit: Annotated[str | None, value("TEXT", "The observations' unit, for the report.")] = None,
    weights: Annotated[
        str | None, value("NAME", "A column or variable of weights; or on a grid, area.")
    ] = None,
    region: Annotated[
        list[str] | None,
        value("REGION", "On a grid: north, tropics, south, or NAME=S:N,W:E. Repeatable."),
    ] = None,
    reference: Annotated[
        str | None, value("NAME", "The forecast to measure skill against.")
    ] = None,
    target: Annotated[str | None, value("NAME", "In a hub's files, the target to score.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Score forecasts against the observations in a table or on a grid.

    With several models it ranks them. With none, it scores the --members as they are. A model of
    many basins is scored in each, and so is any table with --attributes. A table from hindcast
    needs no options, nor do a forecast hub's files of quantiles, followed by its target data.
    """
    from scorefit.cli import hub
    from scorefit.cli.compared_forecasts import ComparedForecasts
    from scorefit.cli.findings import Findings
    from scorefit.cli.inputs import GRID, input_files, is_grid
    from scorefit.cli.scoring import build_score
    from scorefit.verification.report import write_rows

    if score is None and score_option:
        raise ValueError("--score-option needs --score")
    if report is None and (threshold is not None or unit is not None):
        raise ValueError("--threshold and --unit need --report")
    options.check_output(report, *files, *input_files(files[-1], report), option="--report")
    chosen = None if score is None else build_score(score, score_option)
    given = {"obs": obs, "members": members, "by": by, "time": time, "lead": lead}
    given |= {"weights": weights, "reference": reference, "unit": unit}
    if hub.is_hub(files[0], len(files) == 1 and members is not None):
        unused = {name: given[name] for name in ("members", "by", "time", "lead", "weights")}
        options.refuse(
            hub.HUB, warmup=warmup, score=score, threshold=threshold, region=region, **unused
        )
        findings, write = hub.verify(files, obs, target, period, group, reference, unit)
    elif is_grid(files[-1], *files[:-1]):
        from scorefit.cli import grid_verification

        options.refuse(GRID, warmup=warmup, by=by, time=time, group=group, target=target)
        wishes = {"score": chosen, "pictures": report is not None, "threshold": threshold}
        findings, write = grid_verification.verify(files, given, period, region or [], wishes)
    else:
        options.refuse("a table", region=region, target=target)
        compared = ComparedForecasts.read(
            files[:-1], files[-1], warmup, period, given | {"group": group}
        )
        material, means = (
            compared.material,
            {n: compared.means(n, chosen) for n in compared.subjects},
        )
        rankings: dict[str | None, Any] = {name: compared.rank(name) for name in group or ()}
        if not group and (len(means) > 1 or reference is not None):
            rankings[None] = compared.rank(None)
        findings = Findings(means, rankings)

        def write(path: Path) -> None:
            title = f"Forecasts of {material.quantity} in {files[-1].name}"
            write_rows(path, title, material, threshold, **compared.cases.report_options(material))

    if report is not None:
        with working("Writing the report"):
            write(report)
        say(f"Wrote the report to {report}")
    print_json(findings.items()) if as_json else print(findings.text())
