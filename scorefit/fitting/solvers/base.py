"""The interface of all solvers."""

import abc
import collections
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from scorefit.fitting import progress
from scorefit.fitting.model import Model, padded_alike
from scorefit.fitting.problem.batch import Batch
from scorefit.fitting.problem.coordinates import unpack
from scorefit.fitting.problem.programs import losses
from scorefit.fitting.problem.records import Problem, is_unusable, offered_cases
from scorefit.fitting.solvers import outcome
from scorefit.runtime.compiled import Packed
from scorefit.runtime.jit import quick_jit

if TYPE_CHECKING:
    from scorefit.fitting.solvers.gradient import Descent, GradientSolver


class Solution(NamedTuple):
    """A fitted model, and how the fit went. For several problems, every array gains a first axis.

    Attributes:
        model: The fitted model.
        status: One of the words of `FitResult.status`.
        steps: How many steps it took.
        loss: The mean score. If it is None, it and `cases` are worked out from the model.
        cases: How many cases were scored.
    """

    model: Model
    status: Any = outcome.CONVERGED
    steps: Any = 0
    loss: Any = None
    cases: Any = None
    skipped: Any = None
    params: Any = None
    prepared: Any = None  # The batch at the fitted values, from which standard errors come sooner.


def mapped(function: Callable[..., Any], *solutions: Solution) -> Solution:
    """Apply a function to each array of one or more solutions."""
    packed = (Packed(each._replace(prepared=None)) for each in solutions)
    try:
        return jax.tree.map(function, *packed).value
    except ValueError:
        raise ValueError("the fitted models differ in form, so fit each problem alone") from None


def only(found: Solution) -> Solution:
    """The solution of a single problem, without its first axis."""
    return mapped(lambda leaf: leaf[0], found)._replace(prepared=found.prepared)


def joined(solutions: Sequence[Solution]) -> Solution:
    """Solutions of several problems each, as one."""
    models = padded_alike([each.model for each in solutions])
    alike = (each._replace(model=model) for each, model in zip(solutions, models, strict=True))
    return mapped(lambda *parts: np.concatenate(parts), *alike)


class Unfit(ValueError):
    """A problem that a solver cannot fit. Beside others that it can, this one gets a status."""

    def __init__(self, message: str, status: str = outcome.NOT_FINITE) -> None:
        super().__init__(message)
        self.status = status


class Solver(abc.ABC):
    """Turns problems into fitted models. Subclass it, and name it in a model's `__solver__`.

    Define `solve`, which needs no gradient. The solver then serves every way of fitting. The model
    must be able to forecast after its `start`. For several problems, the fitted models must have
    arrays of the same shapes, except in fields that are marked as padded; see `Model`.
    """

    starts_holders: ClassVar[bool] = True
    """Whether to run on a held model before the whole of its holder is fitted `by_gradient`."""

    @property
    def keeps_form(self) -> bool:
        """Whether a fitted model has the same arrays as one that has only been started."""
        return True

    @abc.abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Fit one problem. It has a case to fit to, and no infinite value in such a case."""

    def solve_all(self, problems: Sequence[Problem]) -> Solution:
        """Fit problems that share their settings; by default, one after the other."""
        faults = [is_unusable(problem.record) for problem in problems]
        if all(faults):
            batch = Batch(problems)
            nothing = outcome.Outcome(batch.theta, np.nan * batch.cases, False, 0 * batch.cases)
            return solution_at(batch, nothing, outcome.STALLED)
        several = len(problems) > 1
        progress.expect(len(problems) * several)
        found: dict[int, Solution] = {}
        errors: dict[int, Unfit] = {}
        for index, problem in enumerate(problems):
            if not faults[index]:
                with progress.reporting(None) if several else contextlib.nullcontext():
                    try:
                        found[index] = _completed(problem, self.solve(problem))
                    except Unfit as error:
                        errors[index] = error
            progress.advance(several)
        if not found:
            raise errors[min(errors)]
        blank = mapped(lambda a: a * np.nan if a.dtype.kind == "f" else a, found[min(found)])
        for index in set(range(len(problems))) - set(found):
            record, zero = problems[index].record, np.zeros(1, int)
            cases = zero + record.observed().sum()
            cause = errors[index].status if index in errors else outcome.INFINITE_INPUT
            counts = {"steps": zero, "cases": cases, "skipped": offered_cases(record) - cases}
            found[index] = blank._replace(status=np.where(cases, cause, outcome.NO_CASES), **counts)
        return found[0] if len(problems) == 1 else joined([found[i] for i in sorted(found)])

    def adapted(self, descent: "Descent") -> "Solver":
        """The solver to use when a user asks for an optax optimiser or minibatches.

        By default it is `descent`. A solver that takes minibatches itself overrides this, to read
        the `optimizer`, `batch_size`, `validation` and `patience` of `fit` from `descent`.
        """
        return descent

    @property
    def by_gradient(self) -> "GradientSolver | None":
        """What suits the same model's gradients, for standard errors and a holder's parameters."""
        return None


def _completed(problem: Problem, found: Solution) -> Solution:
    """One problem's solution, with all its fields and with a first axis."""
    if found.status not in outcome.STATUSES:
        raise ValueError(f"a status must be one of {outcome.STATUSES}, but got {found.status!r}")
    if found.loss is None or found.cases is None:
        fitted = dataclasses.replace(problem, model=found.model, warm=True)
        return evaluated([fitted], found.status, found.steps)
    skipped = offered_cases(problem.record) - found.cases
    params = found.params or collections.OrderedDict(found.model.params())
    counts = map(np.asarray, (found.status, found.steps, found.loss, found.cases, skipped))
    whole = Solution(found.model, *counts)._replace(params=params)
    return mapped(lambda leaf: np.asarray(leaf)[None], whole)._replace(prepared=found.prepared)


def evaluated(problems: Sequence[Problem], status: Any, steps: Any) -> Solution:
    """The solution of problems whose models are fitted already."""
    batch = Batch(problems)
    loss = np.concatenate(
        [losses(batch.objective(i), at[None]) for i, at in enumerate(batch.theta)]
    )
    best = outcome.Outcome(batch.theta, loss, True, steps + 0 * batch.cases)
    return solution_at(batch, best, status)


def solution_at(batch: Batch, best: outcome.Outcome, status: Any) -> Solution:
    """The models at the coordinates that a search found, or with NaN where the data allow none."""
    faults = {
        outcome.NO_CASES: batch.cases == 0,
        outcome.INFINITE_INPUT: batch.infinite,
        outcome.NOT_FINITE: ~np.isfinite(best.loss),
    }
    failed = np.any(list(faults.values()), 0)
    theta = np.where(failed[:, None], np.nan, best.theta)
    fitted, params, penalty = jax.device_get(_finish(batch.models(), theta))
    batch.theta = np.where(failed[:, None], batch.theta, theta)
    status = np.select(list(faults.values()), list(faults), status)
    loss, skipped = np.where(failed, np.nan, best.loss - penalty), batch.offered - batch.cases
    return Solution(fitted.value, status, best.steps, loss, batch.cases, skipped, params, batch)


@functools.partial(quick_jit, kind="once")
@jax.vmap
def _finish(start: Packed, theta: Array) -> tuple[Packed, dict[str, Array], Array | float]:
    model: Model = unpack(start.value, theta)
    # JAX would sort the keys of a plain dict.
    return Packed(model), collections.OrderedDict(model.params()), model.penalty()
