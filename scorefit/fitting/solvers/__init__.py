"""Solvers turn problems into fitted models.

A model names its own in `__solver__`, and `fit` takes any other as `optimizer=`.
"""

from scorefit.fitting.problem.records import Problem, Record
from scorefit.fitting.solvers.base import Solution, Solver
from scorefit.fitting.solvers.gradient import BFGS, Descent, Newton

__all__ = ["BFGS", "Descent", "Newton", "Problem", "Record", "Solution", "Solver"]
