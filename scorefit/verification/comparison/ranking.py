"""Rank several forecasts on the same cases, overall and by group."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from scorefit.scores import crps
from scorefit.scores.rule import Score
from scorefit.verification.comparison.bootstrap import (
    check_resamples,
    enough_times,
    ratio_intervals,
    skill_ratio,
)
from scorefit.verification.comparison.skill import p_values, t_ratios
from scorefit.verification.inputs.cases import Counted, check_named, score_each
from scorefit.verification.inputs.options import check_fraction, check_seed, check_whole
from scorefit.verification.inputs.periods import totals_by_time
from scorefit.verification.reduction.ledger import CASES, WEIGHT, Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

_COLUMNS = ("mean", "lower", "upper", "skill", "skill_lower", "skill_upper", "p_value")


class Ranking(Counted):
    """Forecasts from best to worst. Each array is in the order of `names`.

    Attributes:
        names: The forecasts' names.
        mean: The mean score, with its 1 − `alpha` interval from `lower` to `upper`.
        skill: 1 − mean / the reference's mean, from `skill_lower` to `skill_upper`. It is NaN
            without a `reference`, and for scores that take negative values.
        p_value: Of the two-sided Diebold-Mariano test against the reference, for which it is NaN.
            It is not adjusted for the number of forecasts or groups.
        reference: The name of the reference, or None.
        groups: The ranking within each label of `by`, each in its own order.
    """

    names: tuple[Any, ...]
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    skill: np.ndarray
    skill_lower: np.ndarray
    skill_upper: np.ndarray
    p_value: np.ndarray
    reference: Any
    alpha: float
    groups: dict[Any, "Ranking"] = dataclasses.field(default_factory=dict)

    _by_forecast: ClassVar = dict.fromkeys(_COLUMNS, 1)

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """A table of the forecasts, and then one for each group."""
        interval = f"{100 * (1 - self.alpha):g}% interval"
        rows = [["", "score", interval, "skill", interval, "p"]]
        for i, name in enumerate(self.names):
            score = _cells("#.4g", self.mean[i], self.lower[i], self.upper[i])
            skill = _cells(".3f", self.skill[i], self.skill_lower[i], self.skill_upper[i])
            p = self.p_value[i]
            against = [*skill, "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"]
            itself = self.reference is not None and name == self.reference
            rows.append([str(name), *score, *(["reference", "", ""] if itself else against)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        shown = range(1, 3 if self.reference is None else 6)
        lines = [f"{self.cases:,} cases, {self.skipped:,} skipped"] + [
            "  ".join([row[0].ljust(widths[0]), *(row[j].rjust(widths[j]) for j in shown)]).rstrip()
            for row in rows
        ]
        groups = (f"{label}: {group.summary()}" for label, group in self.groups.items())
        return "\n\n".join(["\n".join(lines), *groups])


def _cells(spec: str, value: float, lower: float, upper: float) -> list[str]:
    return [
        "" if np.isnan(value) else f"{value:{spec}}",
        "" if np.isnan(lower) else f"{lower:{spec}} to {upper:{spec}}",
    ]


def rank_forecasts(
    forecasts: Mapping[Any, Any],
    y: ArrayLike,
    *,
    score: Score = crps,
    reference: Any = None,
    by: Any = None,
    time: Any = None,
    lead: int = 1,
    alpha: float = 0.05,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> Ranking:
    """Score each named forecast against `y`, and rank them as `rank_scores` does.

    An array is a point forecast. `score` is any score with a value for each case; bind its options
    with `functools.partial`. The other options are those of `rank_scores`.

    Example:
        >>> from scorefit.verification import climatology
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> rank_forecasts({"climate": climatology(y), "close": y + 0.1}, y).names
        ('close', 'climate')
    """
    owner = "rank_forecasts"

    def count(tally: Tally, forecasts: Mapping[Any, Any], y: Any) -> None:
        count_each(tally, score_each(forecasts, y, score, owner))

    summary = _summary(owner, forecasts, reference, lead, alpha, seed)
    inputs = {"forecasts": dict(forecasts.items()), "y": y}
    return reduced(owner, count, summary, inputs, weights, dim, time=time, by=by)


def rank_scores(
    scores: Mapping[Any, ArrayLike],
    *,
    reference: Any = None,
    by: Any = None,
    time: Any = None,
    lead: int = 1,
    alpha: float = 0.05,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> Ranking:
    """Rank forecasts by their mean score on the cases that all of them have.

    Intervals are those of `block_bootstrap`, with one block length for a table, and tests are
    those of `diebold_mariano`. Both are NaN for fewer than 8 times, for at most 2 · `lead` times,
    or for an infinite score.

    Args:
        scores: Each forecast's name, and its score in each case with time on the first axis.
        reference: The name of the forecast to measure skill against.
        by: A label for each case, such as its station. A case without one is in no group.
        time: A label for each case that sorts in time. Cases of one time are resampled and
            tested together, and may come in any order.
        lead: How many time steps ahead the forecasts are.
        alpha: 0.05 for 95% intervals.
        seed: Of the resampling.

    Example:
        >>> rank_scores({"old": [2, 4], "new": [1, 2]}, reference="old").skill.tolist()
        [0.5, 0.0]
    """
    summary = _summary("rank_scores", scores, reference, lead, alpha, seed)
    inputs = {"scores": dict(scores.items())}
    return reduced("rank_scores", count_each, summary, inputs, weights, dim, time=time, by=by)


def count_each(tally: Tally, scores: Mapping[Any, Any]) -> None:
    """Add up each forecast's scores under its number, over the cases that all of them have."""
    named = {f"forecast {name!r}": values for name, values in scores.items()}
    for number, values in enumerate(tally.keep(**named).arrays):
        tally.add(number, values)


def _summary(
    owner: str, named: Any, reference: Any, lead: int, alpha: float, seed: int
) -> Callable[[Totals], Ranking]:
    check_named(named, owner)
    names = list(named.keys())
    if reference is not None and not (isinstance(reference, Hashable) and reference in names):
        raise ValueError(f"{owner}: the reference must be one of {names}, but got {reference!r}")
    alpha, lead = check_fraction(owner, "alpha", alpha), check_whole(owner, "lead", lead)
    check_resamples(owner, _resamples(alpha), alpha)
    options: dict[str, Any] = {
        "reference": reference,
        "alpha": alpha,
        "seed": check_seed(owner, seed),
    }

    def summary(totals: Totals) -> Ranking:
        sums = np.array([totals.sums[key] for key in (*range(len(names)), WEIGHT, CASES)])

        def of(rows: slice, size: int) -> Ranking:
            part, times = sums[:, rows], totals.keys["time"][rows]
            return ranking_of(names, part, times, size, totals.steps(lead), **options)

        groups = {}
        if totals.by is not None:
            labels, codes = totals.by
            sizes = np.bincount(codes[codes >= 0], minlength=len(labels)).tolist()
            ends = np.searchsorted(totals.keys["by"], np.arange(len(labels) + 1))
            groups = {k: of(slice(*ends[i : i + 2]), sizes[i]) for i, k in enumerate(labels)}
        return dataclasses.replace(of(slice(None), totals.size), groups=groups)

    return summary


def _resamples(alpha: float) -> int:
    return math.ceil(10 / alpha) - 1 if 1e-4 <= alpha < 0.01 else 999


def ranking_of(
    names: Sequence[Any],
    sums: np.ndarray,
    times: np.ndarray,
    size: int,
    lead: int,
    reference: Any,
    alpha: float = 0.05,
    seed: int = 0,
) -> Ranking:
    """The ranking from sums over groups of cases, each of which has one time.

    Args:
        names: Of the forecasts.
        sums: A row for each forecast's weighted scores, then the weights, then the cases.
        times: The place in time of each column.
        size: How many cases there were, counting those that were skipped.
        lead: As in `rank_scores`, as are the rest.
    """
    # The rows are those that `_COLUMNS` names, with a column for each forecast.
    table = np.full((len(_COLUMNS), len(names)), np.nan)
    if cases := int(sums[-1].sum()):
        by_time = totals_by_time(list(sums[:-1]), times)[0]
        totals, counts = by_time[:-1], by_time[-1]
        base = None if reference is None else list(names).index(reference)
        ratios = [(row, counts) for row in totals]
        if base is not None:
            ratios += [skill_ratio(row, totals[base]) for row in totals]
        intervals = ratio_intervals(ratios, lead, alpha, _resamples(alpha), seed)[0]
        table[:3] = intervals[:, : len(names)]
        if base is not None:
            table[3:6] = np.minimum(intervals[:, len(names) :], 1.0)
            table[6] = _tests_against(base, totals, counts, lead)
    order = np.argsort(table[0], kind="stable")
    return Ranking(
        names=tuple(names[i] for i in order),
        **dict(zip(_COLUMNS, table[:, order], strict=True)),
        reference=reference,
        alpha=alpha,
        cases=cases,
        skipped=size - cases,
    )


def _tests_against(base: int, totals: np.ndarray, counts: np.ndarray, lead: int) -> np.ndarray:
    """The p-value of each forecast against the reference."""
    if not enough_times(len(counts), lead):
        return np.full(len(totals), np.nan)
    with np.errstate(invalid="ignore"):
        _, _, statistic, df = t_ratios(totals - totals[base], counts, lead)
    return np.where(np.arange(len(totals)) == base, np.nan, p_values(statistic, df))
