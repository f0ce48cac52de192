"""`scorefit fit floods`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

import scorefit as sf
from scorefit.cli import options
from scorefit.cli.console import fit_items, print_json, say, working
from scorefit.cli.options import value

_FAMILIES = {"gev": "GEV", "pearson3": "PearsonIII", "log-pearson3": "LogPearsonIII"}
_TRENDS = {name: name for name in ("loc", "scale", "both")}


def run(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Annual peaks, or a record of daily flow.")
    ],
    obs: Annotated[
        str | None, value("COLUMN", "The flow's column, if a table leaves a doubt.")
    ] = None,
    basin: Annotated[str | None, value("ID", "The site, if the file has several.")] = None,
    year_start: Annotated[
        int | None,
        value(
            "MONTH",
            "The month in which years begin, for dated flows. By default, 10. A year has the "
            "number of the one in which it ends.",
            min=1,
            max=12,
        ),
    ] = None,
    family: Annotated[str, options.choice("The distribution", _FAMILIES)] = "gev",
    trend: Annotated[str | None, options.choice("What changes with the years", _TRENDS)] = None,
    at: Annotated[
        int | None, value("YEAR", "With --trend, give the levels of this year, not the last.")
    ] = None,
    score: options.Score = "crps",
    score_option: options.ScoreOptions = None,
    periods: Annotated[
        str,
        value(
            "YEARS",
            "The return periods, with commas between them.",
            flags=("--return-periods", "--periods"),
        ),
    ] = "2,5,10,20,50,100,200,500",
    level: Annotated[float, value("X", "The confidence level of the intervals.")] = 0.95,
    resamples: Annotated[int, value("N", "Refits for the intervals; 0 for none.", min=0)] = 500,
    seed: Annotated[int, value("N", "Seeds the resamples.", min=0)] = 0,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a distribution to annual peaks, and give the T-year floods with intervals.

    FILE is a file of peaks from the USGS, as RDB or Water Data CSV, or a table of years and peaks.
    Of a daily record, each year's greatest flow is taken. Flows keep the unit of the file.
    """
    from scorefit.cli.inputs import input_files, reading_arguments
    from scorefit.cli.scoring import build_score
    from scorefit.io import read_table
    from scorefit.io.hydrology.peaks import read_peaks
    from scorefit.verification import flood_frequency

    if at is not None and trend is None:
        raise ValueError("--at needs --trend, since otherwise all years are alike")
    if not 0 < level < 1:
        raise ValueError(f"--level is between 0 and 1, such as 0.9, but got {level:g}")
    options.check_output(out, *input_files(file, out))
    loss, return_periods = (
        build_score(score, score_option),
        options.numbers("--return-periods", periods),
    )
    read = functools.partial(read_table, **reading_arguments())
    peaks = read_peaks(file, read, basin, obs, year_start)
    if not peaks.years.size:
        raise ValueError(f"{file} has no year with a peak flow")
    first, last = int(peaks.years[0]), int(peaks.years[-1])
    what = "the peaks" if peaks.column is None else repr(peaks.column)
    with working(f"Fitting {family} to {what} of {len(peaks.years)} years, {first} to {last}"):
        found = flood_frequency(
            peaks.flows,
            peaks.years,
            family=getattr(sf, family.removeprefix("Log")),
            log=family.startswith("Log"),
            trend=trend,
            score=loss,
            periods=return_periods,
            at=at,
            alpha=1 - level,
            resamples=resamples,
            seed=seed,
        )
    known = {name: item for name, item in (("basin", peaks.id), ("unit", peaks.unit)) if item}
    if out is not None:
        found.fit.with_metadata(**known).save(out)
        say(f"Saved the model to {out}")
    ends = zip(found.periods, found.return_levels, found.lower, found.upper, strict=True)
    rows = [dict(zip(("period", "flow", "lower", "upper"), row, strict=True)) for row in ends]
    if as_json:
        record = {"years": peaks.years, "peaks": peaks.flows}
        levels = {"at": int(found.at), "level": level, "return_levels": rows}
        print_json(known | fit_items(found.fit) | record | levels | {"resamples": found.resamples})
        return
    title = "Return levels" + f" in {peaks.unit}" * bool(peaks.unit)
    title += f" for {found.at:g}" * bool(trend)
    title += f", with {100 * level:g}% intervals" * bool(resamples)
    print(found.fit.summary(), "", title, _format(rows, bool(resamples)), sep="\n")


def _format(rows: list[dict[str, Any]], intervals: bool) -> str:
    names = ("flow", "lower", "upper") if intervals else ("flow",)
    lines = [f"{'years':>7}" + "".join(f"{name:>12}" for name in names)]
    lines += [f"{row['period']:>7g}" + "".join(f"{row[n]:>12.6g}" for n in names) for row in rows]
    return "\n".join(lines)
