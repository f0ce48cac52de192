"""Quantile forecasts of many models, judged as forecast hubs do: by the weighted interval score."""

import dataclasses
import functools
from typing import Any

import numpy as np

from scorefit.runtime.messages import warn
from scorefit.verification.comparison.leads import Leads, ranked_by_lead
from scorefit.verification.comparison.ranking import Ranking, rank_scores
from scorefit.verification.decomposition.components import PARTS, interval_parts


@dataclasses.dataclass(frozen=True, eq=False)
class HubScores:
    """The forecasts of a hub's models, which need not all have forecast the same tasks.

    A task is one thing to forecast, such as a location at one horizon from one round.

    Attributes:
        levels: Rising, with the median, and with the mirror image of each.
        quantiles: For each model, of shape (task, level), with NaN for a task that it left out.
        y: The observation of each task, or NaN.
        time: The date of each task's round of submissions.
        horizon: The horizon of each task, if known.
        reference: The name of a model, or None.
    """

    levels: np.ndarray
    quantiles: dict[str, np.ndarray]
    y: np.ndarray
    time: np.ndarray
    horizon: np.ndarray | None
    reference: str | None

    @classmethod
    def of(cls, levels: np.ndarray, quantiles: dict[str, np.ndarray], *rest: Any) -> "HubScores":
        """From any levels, of which only the median and the ends of central intervals are used."""
        paired = np.isclose(levels[:, None] + levels, 1).any(1) & (levels > 0) & (levels < 1)
        if 0.5 not in levels or paired.sum() < 3:
            raise ValueError("the weighted interval score needs the median, and a central interval")
        if not paired.all():
            warn(f"these levels end no central interval, and are left out: {levels[~paired]}")
        found = cls(levels[paired], {k: v[:, paired] for k, v in quantiles.items()}, *rest)
        if not found.common.any():
            raise ValueError(
                "no task has an observation and a forecast of every model; leave one out"
            )
        return found

    @functools.cached_property
    def parts(self) -> dict[str, dict[str, np.ndarray]]:
        """The parts of each model's score in each task."""
        halves = self.levels[self.levels <= 0.5]
        return {
            name: interval_parts(each.T, self.y, halves) for name, each in self.quantiles.items()
        }

    @functools.cached_property
    def scores(self) -> dict[str, np.ndarray]:
        """Each model's weighted interval score in each task."""
        return {name: np.sum(list(parts.values()), 0) for name, parts in self.parts.items()}

    @functools.cached_property
    def common(self) -> np.ndarray:
        """The tasks that have a score of every model."""
        return ~np.isnan(np.sum(list(self.scores.values()), 0))

    @functools.cached_property
    def relative(self) -> dict[str, float]:
        """The relative score of Cramer et al. (2022), which uses the tasks that each pair shares.

        It is the geometric mean of a model's ratios to all models, over that of the reference.
        """
        scores = np.array(list(self.scores.values()))
        totals = np.nan_to_num(scores) @ ~np.isnan(scores).T
        with np.errstate(divide="ignore", invalid="ignore"):
            means = dict(zip(self.scores, np.exp(np.log(totals / totals.T).mean(1)), strict=True))
            return {
                name: float(each / means.get(str(self.reference), 1))
                for name, each in means.items()
            }

    def coverage(self, name: str) -> dict[float, float]:
        """The share of observations in each central interval, by its probability, widest first."""
        values, y = self.quantiles[name][self.common], self.y[self.common, None]
        inside = ((values <= y) & (y <= values[:, ::-1])).mean(0)[: len(self.levels) // 2]
        return dict(zip((1 - 2 * self.levels).round(9).tolist(), inside.tolist(), strict=False))

    def means(self, name: str) -> dict[str, Any]:
        """A model's figures on the common tasks, and its relative score."""
        cases, covered = int(self.common.sum()), self.coverage(name)
        found: dict[str, Any] = {"cases": cases, "skipped": len(self.y) - cases}
        found["wis"] = float(self.scores[name][self.common].mean())
        found |= {part: float(self.parts[name][part][self.common].mean()) for part in PARTS}
        found |= {"relative_wis": self.relative[name]} if len(self.scores) > 1 else {}
        return found | {
            f"coverage_{100 * k:g}": covered[k] for k in (0.5, 0.9, 0.95) if k in covered
        }

    def ranking(self, by: Any = None) -> Ranking:
        """The ranking on the common tasks. All of one round are resampled together."""
        ahead = 1 if self.horizon is None else len(set(self.horizon[self.common].tolist()))
        return rank_scores(self.scores, reference=self.reference, by=by, time=self.time, lead=ahead)

    def by_horizon(self) -> tuple[Leads, Ranking] | None:
        """The ranking at each horizon."""
        if self.horizon is None:
            return None
        rows = self.common
        scores = {name: each[rows] for name, each in self.scores.items()}
        return ranked_by_lead(scores, self.reference, self.horizon[rows], self.time[rows])
