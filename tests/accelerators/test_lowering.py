"""Everything lowers for CUDA and TPU, in their usual float32, with no call back to the host."""

import re

import jax
import numpy as np
import optax
import pytest

import scorefit as sf
from experiments.accelerator.problems import PROBLEMS
from experiments.accelerator.scores import SCORES, Y, call_of
from experiments.score_table import forecasts
from scorefit.fitting.problem.objective import prepare
from scorefit.fitting.problem.records import bind
from scorefit.runtime.compiled import Packed, at_working_precision


def calls_out(function, *arguments):
    """The names of the routines outside XLA that the lowered function calls."""
    with jax.enable_x64(False):
        lowered = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments)
    return set(re.findall(r"custom_call @(\w+)", lowered.mlir_module()))


def assert_stays_on_the_device(function, *arguments):
    assert not [name for name in calls_out(function, *arguments) if re.search("callb|lapack", name)]


def assert_value_and_gradient_lower(score, forecast, y):
    def loss(forecast, y):
        return score(forecast.value, y).mean()

    assert_stays_on_the_device(jax.value_and_grad(loss), Packed(forecast), y)


def test_the_check_sees_a_callback():
    def on_host(x):
        return jax.pure_callback(np.sort, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    with pytest.raises((NotImplementedError, ValueError), match=r"callback"):
        assert_stays_on_the_device(on_host, Y)


@pytest.mark.parametrize("name", SCORES)
def test_every_score_and_its_gradient_lower(name):
    assert_value_and_gradient_lower(*call_of(name))


@pytest.mark.parametrize("members", [11, 51, 1001])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_crps_of_ensembles_of_any_size_lowers(members, weighted):
    forecast = sf.Ensemble(np.zeros((5000, members)), np.ones(members) if weighted else None)
    assert_value_and_gradient_lower(sf.crps, forecast, np.zeros(5000))


QUICK = ("Logistic", "StudentT", "Gamma", "GEV", "Truncated(Normal)", "MultivariateNormal")
FORECASTS = forecasts()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.exhaustive] * (n not in QUICK)) for n in FORECASTS]
)
def test_every_family_lowers(name):
    forecast = FORECASTS[name]
    score = sf.energy_score if forecast.event_ndim else sf.crps
    assert_value_and_gradient_lower(score, forecast, np.ones((3, *forecast.event_shape)))


# Hymod takes the same integrator, with fewer stores to trace.
LIKE_HYMOD = ("Hmodel", "SacSma")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in LIKE_HYMOD)) for n in PROBLEMS]
)
def test_every_models_start_and_training_step_lower(name):
    model, x, y, score = PROBLEMS[name]
    model, record = bind(model, x, y, np.ones(len(y)))
    adam = optax.adam(1e-2)

    def step(model, data):
        model, data = (at_working_precision(part).value for part in (model, data))
        problem = prepare(model, score, False, *data)
        (loss, _), slope = jax.value_and_grad(problem.objective.value, has_aux=True)(problem.theta)
        return loss, problem.theta + adam.update(slope, adam.init(problem.theta))[0]

    assert_stays_on_the_device(step, Packed(model), Packed(record))
