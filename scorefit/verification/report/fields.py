"""The report on labelled forecasts: of one variable or several, by lead, region and place."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.verification.calibration.reliability import diagram_of
from scorefit.verification.decomposition.components import ratio
from scorefit.verification.fields.counting import SurveyOptions, surveyed
from scorefit.verification.fields.regions import Region
from scorefit.verification.fields.survey import Survey
from scorefit.verification.plots import style
from scorefit.verification.plots.calibration import plot_pit_counts
from scorefit.verification.plots.reliability import plot_reliability
from scorefit.verification.report import leads, maps, page, tables
from scorefit.verification.report.material import SEASONAL

# Variables and levels beyond these are in the scorecard alone.
_MOST_DETAILED = 8


def surveys_of(forecasts: Any, y: Any, weights: Any, regions: Any, **wanted: Any) -> list[Survey]:
    """From the arguments of `write_report`, where a Dataset holds several variables."""
    import xarray as xr

    several = isinstance(forecasts, Mapping) and not isinstance(forecasts, xr.Dataset)
    named = {str(k): v for k, v in forecasts.items()} if several else {"forecast": forecasts}
    if not named or not isinstance(y, xr.DataArray | xr.Dataset):
        raise TypeError("a report on fields needs a forecast, and y as a DataArray or a Dataset")
    boxes = [
        Region.read(text) for text in ([regions] if isinstance(regions, str) else regions or ())
    ]
    chosen = SurveyOptions(boxes, pictures=True, **wanted)
    if isinstance(y, xr.DataArray):
        return [surveyed(str(y.name or "value"), named, y, weights, chosen)]
    shared = [
        n for n in y.data_vars if all(isinstance(f, Mapping) and n in f for f in named.values())
    ]
    if not shared:
        raise ValueError("y is a Dataset, so each forecast must have some variable of it too")
    parts = ((name, {key: each[name] for key, each in named.items()}) for name in shared)
    return [surveyed(str(name), own, y[name], weights, chosen) for name, own in parts]


def rival(survey: Survey, reference: str | None) -> str | None:
    """What to measure the first forecast's skill against."""
    if reference is not None and reference not in (known := [*survey.names, *survey.references]):
        raise ValueError(f"the reference must be one of {known}, but got {reference!r}")
    others = [
        name for name in (reference, *survey.references) if name not in (None, survey.names[0])
    ]
    return others[0] if others else None


def sections(surveys: Sequence[Survey], reference: str | None, threshold: Any) -> Iterator[str]:
    """All the parts of the page."""
    parts = [part for survey in surveys for part in survey.layers()]
    first = parts[0] if parts else surveys[0]
    first.means(first.names[0])  # It is an error if there is no case.
    yield page.paragraph(_scope(surveys))
    if (against := rival(first, reference)) is not None:
        yield from _scorecards(parts, against)
    yield page.paragraph(
        f"{tables.ABOUT_SCORES} {SEASONAL} Persistence is what was observed at the start.",
        note=True,
    )
    for part in parts[:_MOST_DETAILED]:
        details = list(_details(part, reference, threshold))
        yield page.heading(part.title + (f", {part.place}" if len(part.sizes) > 1 else ""))
        yield from (
            details if part is first else [page.folded("Scores, maps and calibration", details)]
        )
    if len(parts) > _MOST_DETAILED:
        yield page.paragraph(f"{len(parts) - _MOST_DETAILED:,} more are in the scorecard alone.")


def _scope(surveys: Sequence[Survey]) -> str:
    first = surveys[0]
    cases, times = sum(each.cases for each in surveys), first.layout.times
    text = f"{cases:,} cases of {', '.join(each.variable for each in surveys)} ({first.place})"
    if times.dtype.kind in "MO" and first.cases:
        ends = times[np.sort(first.rows((first.place, None)).keys["time"])[[0, -1]]]
        text += ", {} from {} to {}".format(
            "issued" if first.layout.are_starts else "valid", *(str(end)[:10] for end in ends)
        )
    if skipped := sum(each.size for each in surveys) - cases:
        text += f"; {skipped:,} more were left out, or lack an observation or a forecast"
    return f"{text}. " + ("Cases are weighted." if first.weighted else "All cases weigh the same.")


def _scorecards(parts: Sequence[Survey], reference: str) -> Iterator[str]:
    subject, regions = parts[0].names[0], list(parts[0].sizes)
    yield page.heading("Scorecard")
    yield page.paragraph(
        f"The CRPS skill of {subject} against {reference}. A cell is blue with ▲, or red with ▼, "
        "if its 95% interval lies wholly above or below 0; about one in twenty does so by chance."
    )
    for region in regions:
        rows = {}
        for part in (each.within(region) for each in parts):
            if part.cases and reference in (*part.names, *part.references):
                ranking, own = part.ranking(reference), part.layout.leads
                names = {} if own is None else dict(zip(own.values, own.names, strict=True))
                rows[part.title] = {names[k]: v for k, v in ranking.groups.items()} or {
                    "all": ranking
                }
        yield from [page.heading(region, 3)] if len(regions) > 1 else []
        yield leads.scorecard(rows, subject) if rows else page.paragraph("There is no case here.")


def _details(survey: Survey, reference: str | None, threshold: Any) -> Iterator[str]:
    against, subject = (
        rival(survey, reference if reference in survey.names else None),
        survey.names[0],
    )
    names = dict.fromkeys([against if against in survey.names else None, *survey.references])
    rankings = {name: survey.ranking(name) for name in names}
    yield from tables.scores(list(rankings.values()), subject, survey.unit)
    if survey.layout.leads is not None and len(survey.leads()) > 1:
        yield page.heading("By lead time", 3)
        named = {subject if name is None else name: each for name, each in rankings.items()}
        yield from leads.section(survey.layout.leads, named, survey.names, survey.unit)
    yield from _maps(survey, against)
    yield from _calibration(survey, threshold)
    yield from _through_time(survey)


def _middle_lead(survey: Survey) -> int:
    return survey.layout.mapped[len(survey.layout.mapped) // 2]


def _at_lead(survey: Survey, lead: int) -> str:
    return "" if survey.layout.leads is None else f"at lead {survey.layout.leads.names[lead]}"


def _maps(survey: Survey, reference: str | None) -> Iterator[str]:
    subject, cells, found = survey.names[0], survey.layout.cells, {}
    for lead in survey.layout.mapped:
        if own := survey.on_map(lead, None):
            pair = {} if reference is None else survey.on_map(lead, reference)
            skill = 1 - ratio(pair[subject], pair[str(reference)]) if pair else None
            found[_at_lead(survey, lead)] = own[subject], skill
    if cells is not None and found:
        yield page.heading("Maps", 3)
        yield maps.score_and_skill(
            found, cells.latitudes, cells.longitudes, subject, reference, survey.unit
        )


def _spread_by_lead(survey: Survey, names: Sequence[str], ax: Any) -> None:
    assert survey.layout.leads is not None
    codes = survey.leads()
    for name in names:
        number, means = survey.names.index(name), [survey.means(name, code) for code in codes]
        ratios = [each.get("spread_ratio", np.nan) for each in means]
        look = style.line_style(number) | {"marker": style.marker(number), "markersize": 4}
        ax.plot(list(codes.values()), ratios, label=style.plain(name, 40), **look)
    ax.axhline(1, color=style.GREY, lw=1)
    ax.set(xlabel=survey.layout.leads.title, ylabel="Spread over error")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    style.legend_above(ax)


def _calibration(survey: Survey, threshold: Any) -> Iterator[str]:
    def histogram(title: str, totals: Any, ax: Any) -> None:
        plot_pit_counts(totals.sums["pit"][0], None, ax)
        ax.set_title(style.plain(title, 45), fontsize="medium")

    middle = _middle_lead(survey)
    found = {name: survey.totals(("pit", None, name), middle) for name in survey.names}
    spread = {name: totals for name, totals in found.items() if totals is not None}
    pictures: dict[str, Any] = {}
    if spread and len(survey.leads()) > 1:
        pictures["Spread over error"] = functools.partial(_spread_by_lead, survey, list(spread))
    for name, totals in spread.items():
        title = f"{name} {_at_lead(survey, middle)}".strip()
        pictures[f"PIT histogram of {title}"] = functools.partial(histogram, title, totals)
    reading = (
        "A calibrated forecast has a spread as large as its error, once the size of an ensemble is "
        "allowed for, and level bars in its PIT histogram. A U means that it is too narrow, and a "
        "slope that it is biased."
    )
    events = {name: survey.totals(("event", None, name), middle, "chance") for name in survey.names}
    if diagrams := {k: diagram_of(v, False, 0.05, 0) for k, v in events.items() if v is not None}:
        pictures["Reliability diagram"] = functools.partial(plot_reliability, diagrams)
        reading += (
            f" The reliability diagram is of values above {threshold:g} "
            f"{_at_lead(survey, middle)}; its shading assumes independent cases, so is too narrow."
        )
    if pictures:
        yield page.heading("Calibration", 3)
        yield page.panels(pictures, reading)


def _through_time(survey: Survey) -> Iterator[str]:
    middle = _middle_lead(survey)
    totals = survey.totals((survey.place, None), middle, "time")
    if totals is None or len(totals.weights) < 3:
        return
    times = survey.layout.times[totals.keys["time"]]
    if hasattr(
        times[0], "calendar"
    ):  # A calendar of a climate model has days that NumPy's has not.
        months = np.array([f"{t.year:04}-{t.month:02}" for t in times], "M8[M]")
        times = months + np.array([24 * (t.day - 1) + t.hour for t in times], "m8[h]")

    def draw(canvas: Any) -> None:
        ax = canvas.subplots()
        for number, name in enumerate(survey.names):
            look = style.line_style(number)
            ax.plot(times, totals.sums[name] / totals.weights, label=style.plain(name, 40), **look)
        style.time_axis(ax, times)
        ax.set_xlabel(ax.get_xlabel() + " of issue" * survey.layout.are_starts)
        ax.set_ylabel(style.with_unit("Mean CRPS", survey.unit))
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        style.legend_above(ax)

    yield page.heading("Through time", 3)
    reading = (
        f"The mean CRPS {_at_lead(survey, middle)}".strip()
        + ". A peak is a bust, or a fault in the data."
    )
    yield page.figure(draw, (9, 3.2), "Mean CRPS through time", reading)
