"""The report on the quantile forecasts of a hub."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scorefit.verification.calibration.fan import Fan
from scorefit.verification.comparison.hub_scores import HubScores
from scorefit.verification.decomposition.components import PARTS
from scorefit.verification.inputs.periods import label_codes
from scorefit.verification.plots import style
from scorefit.verification.plots.fan import plot_fan
from scorefit.verification.report import leads, page, tables

# More curves than this cannot be told apart, so pictures show the best models.
_MOST_CURVES = 6
_MOST_PLACES = 4


def sections(
    scored: HubScores, valid: np.ndarray, groups: dict[str, np.ndarray], quantity: str, unit: Any
) -> Iterator[str]:
    """All the parts of the page.

    Args:
        scored: The forecasts.
        valid: The date for which each task is.
        groups: Labels to break the scores down by. The first are those of the places.
        quantity: The target.
        unit: Its unit, or None.
    """
    ranking, cases = scored.ranking(), int(scored.common.sum())
    ends = np.datetime_as_string(np.sort(valid[scored.common])[[0, -1]], "D")
    text = f"{cases:,} forecasts of {quantity} by each model, for {ends[0]} to {ends[1]}"
    if skipped := len(scored.y) - cases:
        text += f"; {skipped:,} more were left out, or lack an observation or one of the models"
    yield page.paragraph(f"{text}.")
    yield from _scores(scored, ranking, unit)
    names = list(ranking.names[:_MOST_CURVES])
    if (found := scored.by_horizon()) is not None and len(found[0].values) > 1:
        yield page.heading("By horizon")
        rankings = {scored.reference or names[0]: found[1]}
        yield from leads.section(found[0], rankings, names, unit, "WIS", "Horizon")
    yield page.heading("Calibration")
    yield page.panels(
        {"Coverage of the intervals": functools.partial(_coverage, scored, names)},
        "The share of observations in each central interval. A curve below the diagonal means "
        "intervals that are too narrow, or that miss for a bias.",
    )
    yield from _fans(scored, names[0], valid, next(iter(groups.values()), None), quantity, unit)
    for name, labels in groups.items():
        yield from _by_group(scored, ranking.names, name, labels)


def _scores(scored: HubScores, ranking: Any, unit: Any) -> Iterator[str]:
    means = {name: scored.means(name) for name in ranking.names}
    shown = [key for key in means[ranking.names[0]] if key.startswith("coverage")]
    against = [] if scored.reference is None else [ranking]
    yield page.heading("Scores")
    yield page.paragraph(tables.verdicts(against, ranking.names[0], "WIS"))
    header = ["Model", tables.with_unit("Mean WIS", unit)]
    header += [f"Skill against {scored.reference}"] * len(against) + ["Relative WIS"]
    rows = [
        [
            name,
            tables.score_of(ranking, name),
            *(tables.skill_of(each, name) for each in against),
            tables.number(scored.relative[name]),
            *(tables.percent(own[key]) for key in shown),
        ]
        for name, own in means.items()
    ]
    yield page.table([*header, *(f"In {key[9:]}% interval" for key in shown)], rows)
    yield page.paragraph(
        "The weighted interval score (WIS) is close to the CRPS, and lower is better. Its mean is "
        "over the tasks that all models forecast, and is ruled by the largest places. The relative "
        "WIS compares each pair of models on all tasks that the two share. Brackets, with 8 rounds "
        "or more, hold 95% intervals that resample whole rounds.",
        note=True,
    )

    def draw(ax: Any) -> None:
        left = np.zeros(len(means))
        for part, colour in zip(PARTS, (style.SKY, style.VERMILION, style.BLUE), strict=True):
            values = [own[part] for own in means.values()]
            ax.barh(range(len(means)), values, 0.6, left, color=colour, label=part)
            left += values
        ax.set_yticks(range(len(means)), [style.plain(name, 24) for name in means])
        ax.set(ylim=(len(means) - 0.5, -0.5), xlabel=style.with_unit("Mean WIS", unit))
        ax.figure.legend(
            loc="outside upper center", ncols=3, frameon=False, fontsize="small", handlelength=1
        )

    reading = (
        "What the score is paid for: wide intervals, forecasts that were too high, and too low."
    )
    yield page.panels({"The parts of each model's WIS": draw}, reading, 1.2 + 0.35 * len(means))


def _coverage(scored: HubScores, names: Sequence[str], ax: Any) -> None:
    ax.plot([0, 1], [0, 1], color=style.GREY, lw=0.8)
    for number, name in enumerate(names):
        shares, look = scored.coverage(name), style.line_style(number)
        label = style.plain(name, 40)
        ax.plot(
            list(shares),
            list(shares.values()),
            marker=style.marker(number),
            ms=4,
            label=label,
            **look,
        )
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="Probability in the interval",
        ylabel="Share observed in it",
    )
    style.legend_above(ax)


def _fans(
    scored: HubScores, name: str, valid: np.ndarray, places: Any, quantity: str, unit: Any
) -> Iterator[str]:
    labels, codes = label_codes("" if places is None else places, valid.shape, "location")
    sizes = np.bincount(codes[scored.common], np.abs(scored.y[scored.common]), len(labels))
    widths, middle = (1 - 2 * scored.levels).round(9), len(scored.levels) // 2
    chosen = np.unique([np.abs(widths[:middle] - share).argmin() for share in (0.9, 0.5)])
    pictures = {}

    def draw(title: str, rows: np.ndarray, ax: Any) -> None:
        values = scored.quantiles[name][rows].T
        bands = {"lower": values[chosen], "upper": values[-1 - chosen], "coverages": widths[chosen]}
        shown = Fan(
            time=valid[rows],
            y=scored.y[rows],
            median=values[middle],
            cases=len(rows),
            skipped=0,
            **bands,
        )
        plot_fan(shown, ax, quantity=quantity, unit=unit)
        ax.figure.suptitle(style.plain(title, 45), fontsize="medium")

    for code in np.argsort(-sizes, kind="stable")[:_MOST_PLACES]:
        rows = np.flatnonzero(scored.common & (codes == code))
        # Of the forecasts for one date, that of the latest round.
        rows = rows[np.argsort(scored.time[rows], kind="stable")[::-1]]
        if len(rows := rows[np.unique(valid[rows], return_index=True)[1]]) > 1:
            title = "" if places is None else f"Location {labels[code]}"
            pictures[f"Forecasts at {labels[code]}"] = functools.partial(draw, title, rows)
    if pictures:
        yield page.heading("Forecasts and observations")
        yield page.panels(
            pictures, f"The latest forecast of {name} for each date, at the largest places."
        )


def _by_group(scored: HubScores, names: Sequence[str], name: str, labels: Any) -> Iterator[str]:
    groups = {label: each for label, each in scored.ranking(labels).groups.items() if each.cases}
    wins = [each.names[0] for each in groups.values()]
    best = max(names, key=wins.count)
    yield page.heading(f"By {name}")
    yield page.paragraph(
        f"{best} has the lowest WIS in {wins.count(best):,} of {len(wins):,} groups."
    )
    rows = [
        [str(label), f"{each.cases:,}", *(tables.number(tables.mean_of(each, n)) for n in names)]
        for label, each in groups.items()
    ]
    title = f"The table of all {len(rows):,} groups" if len(rows) > 25 else None
    yield page.table([name, "Cases", *names], rows, title)
