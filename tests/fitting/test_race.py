import jax.numpy as jnp
import numpy as np
import pytest

import scorefit as sf
from scorefit.fitting import progress
from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.problem.expansion import Expansion
from scorefit.fitting.solvers import newton
from scorefit.fitting.solvers.choice import solver_of
from scorefit.fitting.solvers.race import Race
from scorefit.runtime.arrays import replace

X = np.linspace(0, 3, 64)


class Wave(sf.Model):
    """Its loss has several minima, and its coarse copy has them in slightly wrong places."""

    paddable = True

    frequency: float = sf.parameter(sf.domains.interval(1, 12), default=1.5)
    error: float = 0.0

    def __forecast__(self, x):
        return sf.Ensemble(jnp.sin((self.frequency + self.error) * x)[:, None])

    def _coarse(self):
        return replace(self, error=self.error + 0.2)

    def __solver__(self, score):
        return sf.solvers.Newton(starts=12, exact=False, race=True, coarse=Wave._coarse)


class Holder(sf.Model):
    model: sf.Model = sf.parameter(sf.domains.real)

    def __call__(self, x):
        return self.model(x)


def test_starts_race_on_the_coarse_model_and_each_problem_ends_on_the_exact_one():
    truth, counts = np.array([9.0, 4.0, 11.0, 6.5, 2.0]), []
    with progress.reporting(lambda *count: counts.append(count)):
        many = sf.fit_many(Wave(), np.tile(X, (5, 1)), np.sin(truth[:, None] * X), sf.squared_error)
    np.testing.assert_allclose(many.params["frequency"], truth, rtol=1e-8)
    assert many.converged.all() and not many.model.error.any()
    assert counts[-1][0] == counts[-1][1] > 0


def test_a_wrapper_makes_the_model_that_it_holds_coarse():
    model = Holder(Holder(Wave()))
    assert solver_of(model, sf.crps).coarse(model).model.model.error == 0.2
    plain = Holder(sf.models.EMOS())
    assert solver_of(plain, sf.crps).coarse is None


@pytest.mark.parametrize(
    ("steps", "decrement", "dropped"),
    [(3, 1.0, []), (4, 1.0, [0, 2]), (8, 1.0, [0, 2, 4]), (99, 1.0, [0, 2, 4]), (1, 0.25, [0])],
)
def test_the_worse_half_and_those_that_cannot_catch_up_are_dropped(steps, decrement, dropped):
    at = Expansion(np.array([5.0, 1.0, 3.2, 2.0, 3.0]), np.ones(5), None, None)
    found = Race(starts=5, lap=4, finalists=2)(steps, at, np.full(5, decrement))
    assert np.flatnonzero(found).tolist() == dropped


def test_gauss_newton_learns_the_curvature_of_large_residuals():
    # For residuals x + 1 and 0.95 x² + x − 1, plain Gauss-Newton gains only 5% a step at x = 0.
    def expand(points, _):
        x = points[0, 0]
        errors, slopes = np.array([x + 1, 0.95 * x * x + x - 1]), np.array([1, 1.9 * x + 1])
        parts = errors @ errors, 1.0, [2 * errors @ slopes], [[2 * slopes @ slopes]]
        return Expansion(*(np.array([part]) for part in parts))

    box = Box(*np.array([[-0.01], [5.0]]), np.array([True]), np.array([False]))
    found = newton.minimize(expand, np.array([[2.0]]), box, 1e-12, 300, exact=False)
    assert found.converged[0] and abs(found.theta[0, 0]) < 1e-4
    assert found.steps[0] < 25
