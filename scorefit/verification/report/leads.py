"""The sections of a report that follow skill through the lead times."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.verification.comparison.leads import Leads
from scorefit.verification.comparison.ranking import Ranking
from scorefit.verification.plots.ranking import plot_groups
from scorefit.verification.plots.style import GREY, legend_above
from scorefit.verification.report import page, tables

# The skill, in either direction, from which a scorecard's colour deepens.
_DEPTHS = (0.0, 0.05, 0.2)


def section(
    leads: Leads,
    rankings: Mapping[str, Ranking],
    names: Sequence[str],
    unit: str | None,
    score: str = "CRPS",
    title: str | None = None,
) -> Iterator[str]:
    """Scores and skill by lead.

    Args:
        leads: Those whose values name the groups of the rankings.
        rankings: One against each reference.
        names: The forecasts, of which the first is the subject.
        unit: That of the score.
        score: Its name.
        title: What to call the leads, if not lead times.
    """
    first, subject = next(iter(rankings.values())), names[0]
    shared: dict[str, Any] = {
        "names": names,
        "label": title or leads.title,
        "quantity": score,
        "unit": unit,
    }

    def mean_scores(ax: Any) -> None:
        plot_groups(first, ax, **shared)
        for name, style in zip([n for n in rankings if n not in names], (":", "--"), strict=False):
            groups = {lead: each for lead, each in rankings[name].groups.items() if each.cases}
            x = range(1, len(groups) + 1) if isinstance(leads.values[0], str) else list(groups)
            ax.plot(
                x, [tables.mean_of(g, name) for g in groups.values()], style, color=GREY, label=name
            )
        ax.set_ylim(0 if ax.get_ylim()[0] == 0 else None, 1.05 * ax.dataLim.ymax or None)
        legend_above(ax)

    against = {
        k: each for k, each in rankings.items() if each.reference is not None and list(names) != [k]
    }
    pictures = {f"Mean {score} by lead time": mean_scores} | {
        f"Skill against {name} by lead time": functools.partial(
            plot_groups, each, skill=True, **shared
        )
        for name, each in against.items()
    }
    if len(first.groups) > 1:
        yield page.panels(
            pictures,
            "Lower scores and higher skill are better. Bands are 95% intervals, which allow for "
            "errors that last and that overlap; there are none with too few times. A forecast has "
            "skill for as long as its band stays above 0.",
        )
    against = {name: each for name, each in against.items() if name != subject}
    rows = [
        [name, f"{first.groups[lead].cases:,}", tables.score_of(first.groups[lead], subject)]
        + [
            tables.skill_of(r.groups[lead], subject) if lead in r.groups else "–"
            for r in against.values()
        ]
        for lead, name in zip(leads.values, leads.names, strict=True)
        if lead in first.groups
    ]
    header = [title or "Lead", "Cases", tables.with_unit(f"{score} of {subject}", unit)]
    folded = f"The table of all {len(rows)} leads" if len(rows) > 12 else None
    yield page.table([*header, *(f"Skill against {name}" for name in against)], rows, folded)


def scorecard(rows: Mapping[str, Mapping[str, Ranking]], subject: str) -> str:
    """The subject's skill in each row's ranking at each named lead, coloured where it is sure."""
    leads = list(dict.fromkeys(lead for row in rows.values() for lead in row))

    def cell(ranking: Ranking | None) -> page.Shaded:
        if ranking is None or np.isnan(skill := ranking.skill[i := ranking.names.index(subject)]):
            return page.Shaded("–", 0)
        side = int(ranking.skill_lower[i] > 0) - int(ranking.skill_upper[i] < 0)
        mark = {1: " ▲", -1: " ▼"}.get(side, "")
        return page.Shaded(
            tables.percent(skill) + mark, side * int(np.searchsorted(_DEPTHS, abs(skill)))
        )

    body = [[name, *(cell(row.get(lead)) for lead in leads)] for name, row in rows.items()]
    return page.table(["Lead", *leads], body)
