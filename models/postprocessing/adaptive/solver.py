"""Fit the held model by its own method, and then the correction through its recursion."""

import dataclasses
from collections.abc import Sequence
from typing import Self

from scorefit.fitting.problem.batch import model_at
from scorefit.fitting.solvers import BFGS, Descent, Newton, Problem, Solution, Solver
from scorefit.fitting.solvers.base import only
from scorefit.runtime.arrays import replace


@dataclasses.dataclass(frozen=True)
class HeldModelFirst(Solver):
    """Fits the held model, and then the correction by BFGS.

    A held model that Newton's method or BFGS fits moves with the correction. Any other stays fixed.

    Attributes:
        held: The solver of the held model.
    """

    held: Solver

    @property
    def keeps_form(self) -> bool:
        return False

    def adapted(self, descent: Descent) -> Self | Descent:
        found = self.held.adapted(descent)
        return descent if found is descent else dataclasses.replace(self, held=found)

    def solve(self, problem: Problem) -> Solution:
        return only(self.solve_all([problem]))

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        models = [problem.model for problem in problems]
        if not models[0].freeze:
            found = self.held.solve_all([_of_held(problem) for problem in problems])
            apart = not isinstance(self.held, Newton | BFGS)
            models = [
                replace(model, model=model_at(found.model, i), apart=apart)
                for i, model in enumerate(models)
            ]
        pairs = zip(problems, models, strict=True)
        return BFGS().solve_all(
            [
                dataclasses.replace(each, model=model, starts=None, warm=True)
                for each, model in pairs
            ]
        )


def _of_held(problem: Problem) -> Problem:
    record = problem.record._replace(inputs=problem.record.inputs["held"])
    return dataclasses.replace(problem, model=problem.model.model, record=record)
