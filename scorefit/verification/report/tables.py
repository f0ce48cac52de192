"""The sections of a report that rank the forecasts: overall, and by group."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from scorefit.verification.comparison.ranking import Ranking
from scorefit.verification.plots.ranking import plot_groups, plot_ranking
from scorefit.verification.report import page
from scorefit.verification.report.material import CLIMATOLOGY, Material

_MOST_ROWS = 2000
ABOUT_SCORES = (
    "The CRPS is the distance between a forecast and the observation; for a point forecast it is "
    "the absolute error. Skill is the share of the reference's CRPS that a forecast saves. "
    "Brackets hold 95% intervals from a block bootstrap that resamples all places of a time "
    "together, and p is from the Diebold-Mariano test; on a short record the two can disagree, and "
    "then the evidence is weak."
)


def number(value: float) -> str:
    """Three digits, and no exponent in the range that measurements have."""
    if not math.isfinite(value) or value == 0:
        return "–" if math.isnan(value) else f"{value:g}"
    places = 2 - math.floor(math.log10(abs(value)))
    return f"{value:,.{max(places, 0)}f}" if -7 < places < 8 else f"{value:.2e}"


def percent(value: float) -> str:
    """A share, or a dash if there is none."""
    return "–" if math.isnan(value) else f"{100 * value:.1f}%".replace("-", "−")


def mean_of(ranking: Ranking, name: str) -> float:
    """A forecast's mean score."""
    return float(ranking.mean[ranking.names.index(name)])


def score_of(ranking: Ranking, name: str) -> str:
    """The same with its interval."""
    i = ranking.names.index(name)
    ends = f" ({number(ranking.lower[i])} to {number(ranking.upper[i])})"
    return number(ranking.mean[i]) + ("" if np.isnan(ranking.lower[i]) else ends)


def skill_of(ranking: Ranking, name: str) -> str:
    """Its skill, with its interval."""
    if name == ranking.reference:
        return "–"
    i = ranking.names.index(name)
    ends = f" ({percent(ranking.skill_lower[i])} to {percent(ranking.skill_upper[i])})"
    return percent(ranking.skill[i]) + ("" if np.isnan(ranking.skill_lower[i]) else ends)


def _verdict(ranking: Ranking, name: str, score: str) -> str:
    i = ranking.names.index(name)
    skill, p = ranking.skill[i], ranking.p_value[i]
    if not np.isfinite(skill):
        return ""
    change = f"{percent(abs(skill))} {'better' if skill > 0 else 'worse'}"
    if np.isnan(p):
        doubt = "with too few times to tell that from chance"
    else:
        size = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        doubt = f"which {'is more than chance' if p < 0.05 else 'could be chance'} ({size})"
    return f"By the {score}, {name} is {change} than {ranking.reference}, {doubt}."


def scores(rankings: Sequence[Ranking], subject: str, unit: str | None) -> Iterator[str]:
    """The mean CRPS of each forecast in the first ranking, and its skill in each."""
    against = [each for each in rankings if each.reference is not None]
    yield page.paragraph(verdicts(against, subject))
    yield page.table(
        [
            "Forecast",
            with_unit("Mean CRPS", unit),
            *(f"Skill against {r.reference}" for r in against),
        ],
        [
            [name, score_of(rankings[0], name)]
            + [skill_of(each, name) if name in each.names else "–" for each in against]
            for name in rankings[0].names
        ],
    )


def with_unit(title: str, unit: str | None) -> str:
    """The heading of a column."""
    return f"{title} ({unit})" if unit else title


def verdicts(rankings: Sequence[Ranking], subject: str, score: str = "CRPS") -> str:
    """A sentence on the subject against each reference."""
    return " ".join(
        _verdict(each, subject, score) for each in rankings if each.reference != subject
    )


def overall(material: Material) -> Iterator[str]:
    """Every forecast's mean CRPS, and its skill."""
    references = [name for name in (material.reference, CLIMATOLOGY) if name is not None]
    rankings = [material.ranking(name) for name in references]
    first = rankings[0]
    yield page.heading("Scores")
    yield from scores(rankings, material.subject, material.unit)
    yield page.paragraph(f"{ABOUT_SCORES} {material.about_climatology}", note=True)
    yield page.figure(
        lambda canvas: plot_ranking(first, canvas.subplots(), quantity="CRPS", unit=material.unit),
        (8, 0.9 + 0.35 * len(first.names)),
        "Mean CRPS of each forecast",
        "Further left is better. Each line is the 95% interval of a mean score; lines can overlap "
        "although one forecast is reliably better, so judge that by the skill in the table.",
    )


def by_group(material: Material, name: str) -> Iterator[str]:
    """The scores at each station, lead time or other label."""
    reference = material.rival
    ranking = material.ranking(reference, material.groups[name])
    groups = {label: group for label, group in ranking.groups.items() if group.cases}
    yield page.heading(f"By {name}")
    if not groups:
        yield page.paragraph(f"No scored case has a {name}.")
        return
    subject, names = material.subject, list(material.scores)
    wins = sum(mean_of(g, subject) < mean_of(g, reference) for g in groups.values())
    yield page.paragraph(f"{subject} beats {reference} in {wins:,} of {len(groups):,} groups.")
    yield page.figure(
        lambda canvas: plot_groups(
            ranking, canvas.subplots(), names=names, label=name, quantity="CRPS", unit=material.unit
        ),
        (8, 4),
        f"Mean CRPS by {name}",
        f"Lower is better. Look for any {name} at which {subject} lies above the others: "
        "that is where it fails. Groups with few cases scatter by chance.",
    )
    rows = [
        [
            f"{label:.15g}" if isinstance(label, float) else str(label),
            f"{group.cases:,}",
            *(number(mean_of(group, each)) for each in names),
            skill_of(group, subject),
        ]
        for label, group in list(groups.items())[:_MOST_ROWS]
    ]
    shown = f"all {len(rows):,}" if len(rows) == len(groups) else f"the first {len(rows):,}"
    yield page.table(
        [name, "Cases", *(f"CRPS, {each}" for each in names), f"Skill against {reference}"],
        rows,
        title=f"The table of {shown} groups" if len(rows) > 25 else None,
    )
