"""`scorefit verify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.console import print_json, say, working
from scorefit.cli.options import value

_LABELS = {
    "cases": "cases scored",
    "skipped": "rows skipped",
    "crps": "CRPS",
    "raw_crps": "CRPS of the raw ensemble",
    "log_score": "log score",
    "score": "chosen score",
    "rmse": "RMSE of the mean",
    "bias": "bias of the mean",
    "nse": "NSE of the mean",
    "kge": "KGE of the mean",
    "basins": "basins scored",
    "median_nse": "median NSE",
    "median_kge": "median KGE",
    "median_crps_skill": "median CRPS skill",
    "median_coverage": "median share in 90% interval",
}


def run(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="[MODEL]... TABLE", help="Any saved models, then the table."),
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
    as_json: options.AsJson = False,
) -> None:
    """Score forecasts against the observations in a table.

    With several models it ranks them. With none, it scores the table's --members as they are.
    A model of many basins is scored in each, and so is any table with --attributes. A table
    from hindcast needs no options, and is scored at each lead.
    """
    from scorefit.cli.compared_forecasts import ComparedForecasts
    from scorefit.cli.inputs import GRID, input_files, is_grid
    from scorefit.cli.scoring import build_score
    from scorefit.verification import write_report

    if score is None and score_option:
        raise ValueError("--score-option needs --score")
    if report is None and (threshold is not None or unit is not None):
        raise ValueError("--threshold and --unit need --report")
    options.check_output(report, *files, *input_files(files[-1], report), option="--report")
    chosen = None if score is None else build_score(score, score_option)
    if is_grid(files[-1], *files[:-1]):
        from scorefit.cli import grid_commands

        options.refuse(GRID, warmup=warmup, period=period, by=by, time=time, group=group)
        options.refuse(GRID, report=report, lead=lead)
        means = grid_commands.verify(files[:-1], files[-1], obs, members, chosen)
        return _show(means, {}, as_json)
    given = {"obs": obs, "members": members, "by": by, "time": time, "lead": lead}
    compared = ComparedForecasts.read(files[:-1], files[-1], warmup, period, given)
    found = {name: compared.means(name, chosen) for name in compared.subjects}
    rankings: dict[str | None, Any] = {name: compared.rank(name) for name in group or ()}
    if len(found) > 1 and not group:
        rankings[None] = compared.rank(None)
    if report is not None:
        cases = compared.cases
        with working("Writing the report"):
            write_report(
                report,
                compared.forecasts,
                compared.y,
                reference=compared.reference,
                time=compared.times,
                by={name: cases.labels(name) for name in group or cases.usual_groups()},
                threshold=threshold,
                quantity=compared.quantity,
                unit=unit or compared.unit,
                title=f"Forecasts of {compared.quantity} in {files[-1].name}",
                **cases.report_options(),
            )
        say(f"Wrote the report to {report}")
    _show(found, rankings, as_json)


def _show(found: dict, rankings: dict, as_json: bool) -> None:
    if as_json:
        first = next(iter(found.values()))
        print_json(first | ({"models": found} if len(found) > 1 else {}) | _plain(rankings))
    else:
        print(_format(found))
        for name, figures in found.items():
            if "leads" in figures:
                from scorefit.cli.lead_skill import format_leads

                title = f"By lead, of {name}" if len(found) > 1 else "By lead"
                print(f"\n{title}:\n{format_leads(figures['leads'])}")
        for name, ranking in rankings.items():
            print(f"\nRanked by CRPS{f', and by {name}' if name else ''}: {ranking.summary()}")


def _plain(rankings: dict[Any, Any]) -> dict[str, Any]:
    def rows(ranking: Any) -> list[dict[str, Any]]:
        fields = ("lower", "upper", "skill", "skill_lower", "skill_upper", "p_value")
        return [
            {"name": name, "cases": ranking.cases, "crps": ranking.mean[i]}
            | {field: getattr(ranking, field)[i] for field in fields}
            for i, name in enumerate(ranking.names)
        ]

    if not rankings:
        return {}
    overall = next(iter(rankings.values()))
    groups = {
        name: {str(label): rows(part) for label, part in ranking.groups.items()}
        for name, ranking in rankings.items()
        if name is not None
    }
    return {"reference": overall.reference, "ranking": rows(overall), "groups": groups}


def _format(found: dict[str, dict[str, Any]]) -> str:
    """A row for each figure, and a column for each forecast."""

    def cell(value: Any) -> str:
        value = len(value) if isinstance(value, dict) else value
        return "" if value is None else f"{value:{'d' if isinstance(value, int) else '.6g'}}"

    keys = [key for key in _LABELS if any(key in scores for scores in found.values())]
    rows = [[_LABELS[key], *(cell(scores.get(key)) for scores in found.values())] for key in keys]
    rows = [["", *found], *rows] if len(found) > 1 else rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
