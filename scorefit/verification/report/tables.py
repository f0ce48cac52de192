"""The sections of a report that rank the forecasts: overall, and by group."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.verification.comparison.ranking import Ranking, rank_scores
from scorefit.verification.plots.ranking import plot_groups, plot_ranking
from scorefit.verification.report import page
from scorefit.verification.report.material import CLIMATOLOGY, Material

_MOST_ROWS = 2000


def _rank(material: Material, reference: str, by: Any = None) -> Ranking:
    return rank_scores(
        material.scores, reference=reference, by=by, time=material.time, seed=material.seed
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


def _mean(ranking: Ranking, name: str) -> float:
    return float(ranking.mean[ranking.names.index(name)])


def _score(ranking: Ranking, name: str) -> str:
    i = ranking.names.index(name)
    ends = f" ({number(ranking.lower[i])} to {number(ranking.upper[i])})"
    return number(ranking.mean[i]) + ("" if np.isnan(ranking.lower[i]) else ends)


def _skill(ranking: Ranking, name: str) -> str:
    if name == ranking.reference:
        return "–"
    i = ranking.names.index(name)
    ends = f" ({percent(ranking.skill_lower[i])} to {percent(ranking.skill_upper[i])})"
    return percent(ranking.skill[i]) + ("" if np.isnan(ranking.skill_lower[i]) else ends)


def _verdict(ranking: Ranking, name: str) -> str:
    i = ranking.names.index(name)
    skill, p = ranking.skill[i], ranking.p_value[i]
    if not np.isfinite(skill):
        return ""
    change = f"{percent(abs(skill))} {'better' if skill > 0 else 'worse'}"
    if np.isnan(p):
        doubt = "with too few cases to tell that from chance"
    else:
        size = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        doubt = f"which {'is more than chance' if p < 0.05 else 'could be chance'} ({size})"
    return f"By the CRPS, {name} is {change} than {ranking.reference}, {doubt}."


def overall(material: Material) -> Iterator[str]:
    """Every forecast's mean CRPS, and its skill."""
    references = [name for name in (material.reference, CLIMATOLOGY) if name is not None]
    rankings = [_rank(material, name) for name in references]
    first, subject = rankings[0], material.subject
    yield page.heading("Scores")
    yield page.paragraph(" ".join(_verdict(r, subject) for r in rankings if r.reference != subject))
    unit = f" ({material.unit})" if material.unit else ""
    yield page.table(
        ["Forecast", f"Mean CRPS{unit}", *(f"Skill against {name}" for name in references)],
        [[n, _score(first, n), *(_skill(r, n) for r in rankings)] for n in first.names],
    )
    yield page.paragraph(
        "The CRPS is the distance between a forecast and the observation; for a point forecast it "
        "is the absolute error. Skill is the share of the reference's CRPS that a forecast saves. "
        "Brackets hold 95% intervals from a block bootstrap in time, and p is from the "
        "Diebold-Mariano test; on a short record the two can disagree, and then the evidence is "
        "weak. Climatology is the distribution of all the observations scored "
        "here, whatever their season or place.",
        note=True,
    )
    yield page.figure(
        lambda canvas: plot_ranking(first, canvas.subplots(), quantity="CRPS", unit=material.unit),
        (8, 0.9 + 0.35 * len(first.names)),
        "Mean CRPS of each forecast",
        "Further left is better. Each line is the 95% interval of a mean score; lines can overlap "
        "although one forecast is reliably better, so judge that by the skill in the table.",
    )


def by_group(material: Material, name: str) -> Iterator[str]:
    """The scores at each station, lead time or other label."""
    # Skill against itself says nothing of a forecast.
    other = material.reference not in (None, material.subject)
    reference = str(material.reference) if other else CLIMATOLOGY
    ranking = _rank(material, reference, material.groups[name])
    groups = {label: group for label, group in ranking.groups.items() if group.cases}
    yield page.heading(f"By {name}")
    if not groups:
        yield page.paragraph(f"No scored case has a {name}.")
        return
    subject, names = material.subject, list(material.forecasts)
    wins = sum(_mean(g, subject) < _mean(g, reference) for g in groups.values())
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
            *(number(_mean(group, each)) for each in names),
            _skill(group, subject),
        ]
        for label, group in list(groups.items())[:_MOST_ROWS]
    ]
    shown = f"all {len(rows):,}" if len(rows) == len(groups) else f"the first {len(rows):,}"
    yield page.table(
        [name, "Cases", *(f"CRPS, {each}" for each in names), f"Skill against {reference}"],
        rows,
        folded=f"The table of {shown} groups" if len(rows) > 25 else None,
    )
