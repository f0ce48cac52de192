"""Pictures of a ranking of forecasts."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from scorefit.verification.comparison.ranking import Ranking
from scorefit.verification.plots.style import (
    BLUE,
    GREY,
    axis,
    check_result,
    legend_above,
    line_style,
    marker,
    plain,
    with_unit,
)

_MOST_LABELS = 30


def plot_ranking(
    result: Ranking,
    ax: Any = None,
    *,
    skill: bool = False,
    quantity: str = "score",
    unit: str | None = None,
) -> Any:
    """Draw each forecast's mean score, or its skill, with its interval; the best is on top.

    Args:
        result: The ranking.
        ax: A matplotlib axis; by default the current one.
        skill: Whether to draw the skill against the ranking's reference.
        quantity: The name of the score.
        unit: Its unit.
    """
    check_result(result, Ranking, "plot_ranking")
    if skill and result.reference is None:
        raise ValueError("plot_ranking: skill needs a ranking with a reference")
    ax = axis(ax)
    rows = np.arange(len(result.names))
    interval = f"with {100 * (1 - result.alpha):g}% interval"
    if skill:
        values, ends = result.skill, (result.skill_lower, result.skill_upper)
        ax.axvline(0, color=GREY, linewidth=1)
        ax.set_xlabel(plain(f"Skill against {result.reference}, {interval}"))
    else:
        values, ends = result.mean, (result.lower, result.upper)
        ax.set_xlabel(f"{with_unit(f'Mean {quantity}', unit)}, {interval}")
    ax.hlines(rows, *ends, color=BLUE)
    ax.plot(values, rows, "o", color=BLUE)
    names = zip(result.names, values, strict=True)
    ax.set_yticks(rows, [plain(n if np.isfinite(v) else f"{n} ({v})", 40) for n, v in names])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def plot_groups(
    result: Ranking,
    ax: Any = None,
    *,
    names: Sequence[Any] | None = None,
    label: str = "group",
    skill: bool = False,
    quantity: str = "score",
    unit: str | None = None,
) -> Any:
    """Each forecast's mean score or skill in each group of a ranking, with its interval.

    Labels that are numbers, such as lead times, make the axis. More than 30 other labels are not
    shown, and their groups are put in order of the first forecast's score.

    Args:
        result: A ranking that was made with `by`.
        ax: A matplotlib axis; by default the current one.
        names: The forecasts to draw; by default all, best first.
        label: What the groups are, such as `"station"`.
        skill: Whether to draw the skill against the ranking's reference, with its intervals.
        quantity: The name of the score.
        unit: Its unit.
    """
    check_result(result, Ranking, "plot_groups")
    groups = {key: group for key, group in result.groups.items() if group.cases}
    if not groups:
        raise ValueError("plot_groups needs a ranking that was made with by=")
    names = result.names if names is None else [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(result.names):
        raise ValueError(f"plot_groups: names must be among {result.names}, but got {names}")
    if skill and result.reference is None:
        raise ValueError("plot_groups: skill needs a ranking with a reference")
    ax, fields = (
        axis(ax),
        ("skill", "skill_lower", "skill_upper") if skill else ("mean", "lower", "upper"),
    )
    means, lower, upper = np.array(
        [
            [[getattr(g, f)[g.names.index(n)] for g in groups.values()] for n in names]
            for f in fields
        ]
    )
    x: Any = np.arange(1, len(groups) + 1)
    numeric, few = all(isinstance(k, numbers.Real) for k in groups), len(groups) <= _MOST_LABELS
    if numeric:
        x = list(groups)
    elif few:
        labels = [plain(key, 20) for key in groups]
        tilted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(x, labels, **(tilted if len(labels) * max(map(len, labels)) > 70 else {}))
        ax.set_xlim(0.5, len(groups) + 0.5)
    else:
        means, lower, upper = (each[:, np.argsort(means[0])] for each in (means, lower, upper))
        label = f"{label}, in order of the first forecast's score"
    for number, (name, values) in enumerate(zip(names, means, strict=True)):
        if skill and name == result.reference:
            continue
        style = line_style(number) | ({} if numeric else {"linestyle": "none"})
        style |= {"marker": marker(number), "markersize": 5 if few else 2}
        ax.plot(x, values, label=plain(name, 40), zorder=3 - number / len(names), **style)
        if numeric and len(groups) > 1:
            ax.fill_between(x, lower[number], upper[number], color=style["color"], alpha=0.18, lw=0)
        elif few:
            ax.vlines(x, lower[number], upper[number], color=style["color"], alpha=0.5)
    title = (
        plain(f"Skill against {result.reference}", 45)
        if skill
        else with_unit(f"Mean {quantity}", unit)
    )
    ax.set(xlabel=plain(label), ylabel=title)
    if numeric and len(groups) <= 12:
        ax.set_xticks(x)
    if skill:
        ax.axhline(0, color=GREY, linewidth=1)
        ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%".replace("-", "−"))
    elif np.all(means >= 0):
        ax.set_ylim(bottom=0)
    legend_above(ax, markerscale=1 if few else 3)
    return ax
