"""Choose the solver of a fit: the user's, the model's own, or that of a model which it holds."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from scorefit.fitting.holders import held_by
from scorefit.fitting.model import (
    FitWarning,
    Model,
    fitted_parts,
    has_stages,
    is_staged,
    with_parts,
)
from scorefit.fitting.problem.batch import Batch, model_at
from scorefit.fitting.problem.coordinates import entries
from scorefit.fitting.problem.objective import as_loss
from scorefit.fitting.problem.records import Problem, Record
from scorefit.fitting.solvers.base import Solution, Solver, evaluated, only
from scorefit.fitting.solvers.gradient import Descent, GradientSolver, Newton
from scorefit.runtime.arrays import whole_number
from scorefit.runtime.compiled import double_precision
from scorefit.runtime.jit import at_top_level
from scorefit.runtime.user_code import read_once
from scorefit.scores.rule import Score


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that steer the solver."""

    optimizer: Any = None
    starts: int | None = None
    seed: int = 0
    max_steps: int | None = None
    batch_size: int | None = None
    validation: float = 0.0
    patience: int = 10

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        for name in ("starts", "max_steps"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        self._descent()

    @property
    def by_optax(self) -> bool:
        """Whether the user chose an optax optimiser."""
        return not isinstance(self.optimizer, Solver | None)

    @property
    def by_descent(self) -> bool:
        """Whether the user chose a first-order method, which seldom passes the gradient test."""
        return self.by_optax or isinstance(self.optimizer, Descent)

    def _descent(self, strata: Any = None) -> Descent:
        options = {name: getattr(self, name) for name in ("batch_size", "validation", "patience")}
        return Descent(self.optimizer if self.by_optax else None, strata=strata, **options)

    def solver(self, model: Model, score: Score) -> Solver:
        """The solver for a model. The model is asked in any case, as it may refuse the score."""
        own = solver_of(model, score) or Newton()
        if isinstance(self.optimizer, Solver):
            own = (
                own.adapted(self.optimizer)
                if isinstance(self.optimizer, Descent)
                else self.optimizer
            )
        asked = self._descent(getattr(own, "strata", None))
        if (adapted := own.adapted(asked)) is not asked or self.by_optax:
            return adapted
        if self.batch_size or self.validation:
            raise ValueError(
                "batch_size and validation need an optimizer of optax, such as optax.adam(1e-2)"
            )
        if (
            self.optimizer is None
            and isinstance(own, Descent)
            and self.patience != Settings.patience
        ):
            return dataclasses.replace(own, patience=self.patience)
        return own

    def solve(
        self, models: Sequence[Model], records: Sequence[Record], score: Score, warm: bool = False
    ) -> Solution:
        """Fit models that are bound to their records. Every entry point comes through here."""
        if not at_top_level():
            raise TypeError(
                "a fit cannot run under jit, vmap or grad; use fit_many for many problems"
            )
        shared = (score := as_loss(score)), self.seed, self.starts, self.max_steps, warm
        problems = [
            Problem(model, record, *shared) for model, record in zip(models, records, strict=True)
        ]
        with double_precision(), read_once():
            return self.solver(models[0], score).solve_all(problems)


def solver_of(model: Model, score: Score) -> Solver | None:
    """The solver that a model names, or else one made from those that its parts name."""
    if (own := model.__solver__(score)) is not None:
        if is_staged(model) or not has_stages(type(model)):
            return own
        named = {"": own}
    else:
        held = sorted(fitted_parts(model).items(), key=lambda item: not item[1].sequential)
        named = {name: found for name, part in held if (found := solver_of(part, score))}
    smooth = [s.within(k) if k else s for k, each in named.items() if (s := each.by_gradient)]
    special = {name: s for name, s in named.items() if not isinstance(s, GradientSolver)}
    finish = smooth[0] if smooth else None
    return PartsFirst(special, finish) if special else finish


@dataclasses.dataclass(frozen=True)
class PartsFirst(Solver):
    """Fits held models by their own solvers, and from there the whole by its gradient.

    Attributes:
        solvers: By the path of each held model whose solver follows no gradient.
        finish: The solver of the whole; Newton's method if it is None.
    """

    solvers: dict[str, Solver]
    finish: GradientSolver | None

    @property
    def by_gradient(self) -> GradientSolver | None:
        return self.finish

    @property
    def keeps_form(self) -> bool:
        return all(solver.keeps_form for solver in self.solvers.values())

    @property
    def strata(self) -> Any:
        """As for `Descent`, if a held model knows any."""
        known = (getattr(each, "strata", None) for each in (*self.solvers.values(), self.finish))
        return next(filter(None, known), None)

    def adapted(self, descent: Descent) -> Solver:
        found = {name: solver.adapted(descent) for name, solver in self.solvers.items()}
        if any(solver is descent for solver in found.values()):
            return descent
        finish = self.finish
        if isinstance(finish, Descent) and descent.patience != Settings.patience:
            finish = dataclasses.replace(finish, patience=descent.patience)
        return PartsFirst(found, finish)

    def solve(self, problem: Problem) -> Solution:
        return only(self.solve_all([problem]))

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        given, found = problems[0].record.inputs, {}
        sole, paths = getattr(given, "sole", None), [each[0] for each in entries(problems[0].model)]
        for name, solver in self.solvers.items():
            is_whole_model = name == sole and all(path.startswith(f"{name}.") for path in paths)
            if not (is_whole_model or solver.starts_holders):
                continue
            if key := next((key for key in getattr(given, "parts", ()) if key[0] == name), None):
                found[name] = solver.solve_all([_of_part(problem, key) for problem in problems])
            else:
                warnings.warn(
                    f"{name or 'the model'} is not given x or an entry of x as it is, so its own "
                    "solver cannot run, and the fit may be a poorer one",
                    FitWarning,
                    stacklevel=1,
                )
        if not found:
            return (self.finish or Newton()).solve_all(problems)
        begun, onward = Batch(problems).models().value, []
        for i, problem in enumerate(problems):
            new = {name: model_at(each.model, i) for name, each in found.items()}
            model = with_parts(new.get("", model_at(begun, i)), new)
            onward.append(dataclasses.replace(problem, model=model, starts=None, warm=True))
        settled = (f"{given.sole}.",) if given.sole in found else ()
        if all(name.startswith(settled) for name, *_ in entries(onward[0].model)):
            first = next(iter(found.values()))
            return evaluated(onward, first.status, first.steps)
        return (self.finish or Newton()).solve_all(onward)


def _of_part(problem: Problem, key: tuple[str, str]) -> Problem:
    record = problem.record._replace(inputs=problem.record.inputs.parts[key])
    return dataclasses.replace(problem, model=held_by(problem.model)[key[0]], record=record)
