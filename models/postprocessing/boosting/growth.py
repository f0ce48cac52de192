"""Grow trees with LightGBM: a set for each block that is left out, and all sets in step."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from scorefit.fitting import progress
from scorefit.fitting.solvers import Problem, Solution, outcome
from scorefit.runtime.arrays import replace
from scorefit.runtime.blocks import available_cores

from ..links import role
from ..tabular.blocks import CandidateSolver
from ..tabular.learner import training_data, unseen_stations
from ..tabular.scorer import Scorer, Slopes, correlations
from .trees import from_text, in_standard_sizes

_MOST_ROUNDS = 2000
# Trees are added while 2 / rate of them gain this times rate² of the score's size.
_LEAST_GAIN = 0.1
# With fewer cases, threads cost more than they gain.
_MANY_CASES = 50_000
# Held-out errors are noisy, and say less of a spread than of a level.
_SPREAD_DEPTH, _SPREAD_CASES = 3, 20


@dataclasses.dataclass(frozen=True)
class Growth(CandidateSolver):
    """Boosts the location, and then each other parameter on the location's held-out errors."""

    def cross_fit(self, problem: Problem, blocks: np.ndarray) -> tuple[Solution, Any, np.ndarray]:
        index = np.flatnonzero(blocks >= 0)
        model, inputs, baseline = training_data(problem, index)
        head = model._head()
        scorer, station = Scorer(head, problem, index), problem.record.inputs.station[index]
        sets = _TreeSets(problem, scorer, inputs, baseline, blocks[index], station)
        level = head.level_output
        others = [output for output in range(len(baseline)) if output != level]
        # A shape that was fitted to all the variation of y would be far off, and slow to return.
        spreads = [i for i in others if role(head.names[i]).kind == "scale"] or others
        # Trees move a location by themselves, but a level such as Gamma's scale is tied to a shape.
        following = spreads if head.names[level] == "loc" else [level, *spreads]
        with progress.bar():
            progress.expect(len(baseline))
            sets.shift(following)
            for output in (level, *others):
                if model.stations:
                    sets.add_stations(output)
                    sets.shift(spreads)
                sets.boost(output, following if output == level else [])
                sets.shift(range(len(baseline)))
                progress.advance()
        sets.stretch(spreads)
        held, offsets = sets.held_out(), sets.offsets.mean(0)
        if model.stations:
            unknown = held - sets.offsets[sets.blocks, :, station].T
            wider = scorer.calibration(unknown, spreads)[0]
            offsets[:, unseen_stations(model, station)] = wider[:, None]
        factors = sets.factors / len(sets.outputs)
        trees = [from_text(text, sets.columns, factors[i]) for i, text in enumerate(sets.texts)]
        model = replace(
            model,
            trees=in_standard_sizes(trees),
            offsets=offsets + sets.constants[:, None],
            rounds=sets.rounds,
            held_out=np.float64(scorer.mean(held)),
        )
        loss = scorer.mean(sets.outputs.mean(0))
        steps = int(sets.rounds.sum())
        return Solution(model, outcome.STOPPED_EARLY, steps, loss, len(index)), head, held


class _TreeSets:
    """The sets of trees while they grow, one set for each block that is left out.

    `outputs` has the shape (set, output, case), and `offsets` (set, output, station).
    """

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
        self.texts, self.factors = [""] * len(baseline), np.ones(len(baseline))

    def held_out(self) -> np.ndarray:
        """Each case's outputs from the set that left it out."""
        return self.outputs[self.blocks, :, self.cases].T

    def shift(self, outputs: Sequence[int]) -> None:
        """Add the constants that suit the held-out cases."""
        change = self.scorer.calibration(self.held_out(), outputs)[0]
        self.constants += change
        self.outputs += change[:, None]

    def stretch(self, outputs: Sequence[int]) -> None:
        """Scale the variation of some outputs, which stopping early leaves too small."""
        shift, self.factors = self.scorer.calibration(self.held_out(), outputs, outputs)
        self.constants = shift + self.factors * self.constants
        self.outputs = shift[:, None] + self.factors[:, None] * self.outputs
        self.offsets *= self.factors[:, None]

    def _trial(self, output: int) -> np.ndarray:
        """Each set's own values of one output, beside the held-out values of the others."""
        trial = np.tile(self.held_out(), (len(self.outputs), 1, 1))
        trial[:, output] = self.outputs[:, output]
        return trial

    def _slopes(
        self, trial: np.ndarray, output: int
    ) -> tuple[Slopes, np.ndarray, np.ndarray, np.ndarray]:
        """The held-out slopes, the usual curvatures, and each set's slopes and curvatures."""
        found = self.scorer(trial).forgiving()
        held = Slopes(*(np.moveaxis(part, 0, -2)[..., self.blocks, self.cases] for part in found))
        usual = self.scorer.curvature(held)
        curvature = np.maximum(found.hessian[:, output, output], 0) / usual[output]
        # Far from its forecast a case has hardly any curvature, and would ask for a huge step.
        curvature = np.maximum(1 - curvature.mean() / 2, 0.5) + curvature / 2
        return held, usual, found.gradient[:, output] / usual[output], curvature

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
            *_, slope, curvature = self._slopes(trial, output)
            ridge = (slope[self.blocks, self.cases] ** 2 @ self.scorer.shares or 1.0) / variance
            known = totals(curvature)
            offsets -= (totals(slope) + ridge * offsets) / (known + ridge)
            variance = np.sum(offsets**2) / (np.sum(known / (known + ridge)) or 1.0) + 1e-8
        self.outputs[:, output] += offsets[:, self.station]

    def boost(self, output: int, following: list[int]) -> None:
        """Add trees to one output. The constants of the `following` ones keep up with them."""
        if not self.columns.size:
            return
        rate, shares = self.problem.model.rate, self.scorer.shares
        booster, start = self._booster(output), self._trial(output)
        moved, best, least = np.zeros(start.shape[1]), 0, np.inf
        at_best = start[:, output], moved.copy()

        def objective(sums: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            nonlocal best, least, at_best
            trial = start + moved[:, None]
            trial[:, output] += sums.T
            held, usual, slope, curvature = self._slopes(trial, output)
            loss, size = held.scores @ shares, self.scorer.size(held.scores)
            if loss < least - _LEAST_GAIN * rate**2 * size:
                best, least, at_best = step, loss, (start[:, output] + sums.T, moved.copy())
            if following:
                scales = np.sqrt(np.outer(usual, usual))
                hessian = scales * correlations(held.hessian @ shares, scales, 0.05)
                among = hessian[np.ix_(following, following)]
                change = np.linalg.solve(among, held.gradient[following] @ shares)
                # Half a step of Newton's method, and at most 0.2.
                moved[following] -= change / max(2, 5 * np.abs(change).max())
            return (slope * self.weights).T, (curvature * self.weights).T

        for step in range((self.problem.max_steps or _MOST_ROUNDS) + 1):
            if booster.update(fobj=objective) or step - best >= 2 / rate:
                break
        self.outputs[:, output], self.rounds[output] = at_best[0], best
        self.outputs += at_best[1][:, None]
        self.constants += at_best[1]
        self.texts[output] = booster.model_to_string(best) if best else ""

    def _booster(self, output: int) -> Any:
        import lightgbm

        model, count = self.problem.model, len(self.cases)
        is_level = output == model._head().level_output
        fewest = model.leaf_size if is_level else max(model.leaf_size, _SPREAD_CASES)
        settings = {
            "objective": "none",
            # LightGBM grows a tree for each "class" in a round; here a class is a set of trees.
            "num_class": len(self.outputs),
            "learning_rate": model.rate,
            "max_depth": model.depth if is_level else min(model.depth, _SPREAD_DEPTH),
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
