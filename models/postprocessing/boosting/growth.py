"""Grow trees with LightGBM: a set for each block that is left out, and all sets in step."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from scorefit.fitting import progress
from scorefit.fitting.solvers import Problem, Solution, outcome
from scorefit.runtime.arrays import replace
from scorefit.runtime.blocks import available_cores

from ..tabular.blocks import CandidateSolver
from ..tabular.learner import material, unseen
from ..tabular.scorer import Scorer, Slopes
from .trees import from_text

_MOST_ROUNDS = 2000
# Trees are added while 2 / rate of them gain this much, times the rate, of the score's size.
_LEAST_GAIN = 0.01
# With fewer cases, threads cost more than they gain.
_MANY_CASES = 50_000
# Held-out errors are noisy, and say less of a spread than of a level.
_SPREAD_DEPTH, _SPREAD_CASES = 3, 20


@dataclasses.dataclass(frozen=True)
class Growth(CandidateSolver):
    """Boosts the location, and then each other parameter on the location's held-out errors."""

    def crossed(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        index = np.flatnonzero(blocks >= 0)
        model, inputs, baseline = material(problem, index)
        head = model._head()
        scorer, station = Scorer(head, problem, index), problem.record.inputs.station[index]
        grove = _Grove(problem, scorer, inputs, baseline, blocks[index], station)
        others = [output for output in range(len(baseline)) if output != head.lead]
        with progress.bar():
            progress.expect(len(baseline))
            grove.shift([head.lead, *others])
            for output in (head.lead, *others):
                following = others if output == head.lead else []
                if model.stations:
                    grove.add_stations(output)
                    grove.shift(others)
                grove.boost(output, following, output == head.lead)
                grove.shift(others)
                progress.advance()
        held, offsets = grove.held_out(), grove.offsets.mean(0)
        if model.stations:
            unknown = held - grove.offsets[grove.blocks, :, station].T
            offsets[:, unseen(model, station)] = scorer.calibration(unknown, others)[0][:, None]
        model = replace(
            model,
            trees=tuple(
                from_text(text, grove.columns, 1 / len(grove.outputs)) for text in grove.texts
            ),
            offsets=offsets + grove.constants[:, None],
            rounds=grove.rounds,
            held_out=np.float64(scorer.mean(held)),
        )
        loss = scorer.mean(grove.outputs.mean(0))
        steps = int(grove.rounds.sum())
        return Solution(model, outcome.STOPPED_EARLY, steps, loss, len(index)), head, held


class _Grove:
    """The sets of trees. `outputs` is by set, output and case; `offsets` has stations last."""

    def __init__(
        self,
        problem: Problem,
        scorer: Scorer,
        inputs: np.ndarray,
        baseline: np.ndarray,
        blocks: np.ndarray,
        station: np.ndarray,
    ) -> None:
        scorer.checked(baseline)
        count = blocks.max() + 1
        self.problem, self.scorer, self.blocks, self.station = problem, scorer, blocks, station
        self.columns, self.cases = np.flatnonzero(np.ptp(inputs, axis=0)), np.arange(len(blocks))
        self.inputs, self.outputs = inputs[:, self.columns], np.tile(baseline, (count, 1, 1))
        self.weights = (blocks != np.arange(count)[:, None]) * scorer.shares * len(blocks)
        self.constants, self.rounds = np.zeros((2, len(baseline)))
        self.offsets = np.zeros((count, len(baseline), len(problem.model.stations) + 1))
        self.texts = [""] * len(baseline)

    def held_out(self) -> np.ndarray:
        """Each case's outputs from the set that left it out."""
        return self.outputs[self.blocks, :, self.cases].T

    def shift(self, outputs: Sequence[int]) -> None:
        """Add the constants that suit the held-out cases."""
        change = self.scorer.calibration(self.held_out(), outputs)[0]
        self.constants += change
        self.outputs += change[:, None]

    def _trial(self, output: int) -> np.ndarray:
        """Each set's own values of one output, beside the held-out values of the others."""
        trial = np.tile(self.held_out(), (len(self.outputs), 1, 1))
        trial[:, output] = self.outputs[:, output]
        return trial

    def _steps(self, found: Slopes, output: int) -> tuple[np.ndarray, np.ndarray]:
        """Each case's slope and curvature, in units of the usual curvature."""
        slope, curvature = (
            found.gradient[:, output],
            np.maximum(found.hessian[:, output, output], 0),
        )
        own = self.blocks, self.cases
        # A score that is piecewise linear has no curvature, but does have a size.
        least = 0.1 * slope[own] ** 2 @ self.scorer.shares / self.scorer.size(found.scores[own])
        usual = max(curvature[own] @ self.scorer.shares, least) or 1.0
        # Far from its forecast a case has hardly any curvature, and would ask for a huge step.
        return slope / usual, (1 + curvature / usual) / 2

    def add_stations(self, output: int) -> None:
        """Give each station an offset, shrunk as a random effect's is (Schall 1991)."""
        start, offsets = self._trial(output), self.offsets[:, output]
        weights, variance = self.weights * (self.station >= 0), 0.1

        def totals(values: np.ndarray) -> np.ndarray:
            places, count = self.station % offsets.shape[1], offsets.shape[1]
            return np.array([np.bincount(places, each, count) for each in values * weights])

        for _ in range(8):
            trial = start.copy()
            trial[:, output] += offsets[:, self.station]
            slope, curvature = self._steps(self.scorer(trial), output)
            ridge = (slope[self.blocks, self.cases] ** 2 @ self.scorer.shares or 1.0) / variance
            known = totals(curvature)
            offsets -= (totals(slope) + ridge * offsets) / (known + ridge)
            variance = np.sum(offsets**2) / (np.sum(known / (known + ridge)) or 1.0) + 1e-8
        self.outputs[:, output] += offsets[:, self.station]

    def boost(self, output: int, following: Sequence[int], leads: bool) -> None:
        """Add trees to one output. The constants of `following` ones keep up with its errors."""
        if not self.columns.size:
            return
        booster, trial, shares = self._booster(leads), self._trial(output), self.scorer.shares
        start, moved = trial[:, output].copy(), np.zeros(trial.shape[1])
        best, least, patience = 0, np.inf, 2 / self.problem.model.rate
        gain = _LEAST_GAIN * self.problem.model.rate
        own, kept = (self.blocks, self.cases), (start, moved.copy())

        def objective(sums: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            nonlocal best, least, kept
            trial[:, output] = start + sums.T
            found = self.scorer(trial)
            loss = found.scores[own] @ shares
            if loss < least - gain * self.scorer.size(found.scores[own]):
                best, least, kept = step, loss, (trial[:, output].copy(), moved.copy())
            for other in following:
                change = np.clip(self._steps(found, other)[0][own] @ shares / 2, -0.2, 0.2)
                trial[:, other] -= change
                moved[other] -= change
            slope, curvature = (part * self.weights for part in self._steps(found, output))
            return slope.T, curvature.T

        for step in range((self.problem.max_steps or _MOST_ROUNDS) + 1):
            if booster.update(fobj=objective) or step - best >= patience:
                break
        self.outputs[:, output], self.rounds[output] = kept[0], best
        self.outputs += kept[1][:, None]
        self.constants += kept[1]
        self.texts[output] = booster.model_to_string(best) if best else ""

    def _booster(self, leads: bool) -> Any:
        import lightgbm

        model, count = self.problem.model, len(self.cases)
        fewest = model.leaf_size if leads else max(model.leaf_size, _SPREAD_CASES)
        settings = {
            "objective": "none",
            # LightGBM grows a tree for each "class" in a round; here a class is a set of trees.
            "num_class": len(self.outputs),
            "learning_rate": model.rate,
            "max_depth": model.depth if leads else min(model.depth, _SPREAD_DEPTH),
            "num_leaves": int(np.clip(count**0.5 / 2.5, 8, 64)),
            "min_data_in_leaf": 0,
            "min_sum_hessian_in_leaf": fewest - 0.5,
            "lambda_l2": 1.0,
            "feature_fraction_bynode": 0.8,
            "extra_trees": model.random_splits,
            "max_bin": int(np.clip(count / 12, 63, 255)),
            "min_data_in_bin": 1,
            "use_missing": False,
            "seed": self.problem.seed % 2**31,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": available_cores() if count > _MANY_CASES else 1,
            "verbosity": -1,
        }
        return lightgbm.Booster(settings, lightgbm.Dataset(self.inputs, params=settings))
