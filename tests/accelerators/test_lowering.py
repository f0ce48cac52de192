"""Everything lowers for CUDA and TPU, in their usual float32, with no call back to the host."""

import functools
import inspect
import re

import jax
import numpy as np
import optax
import pytest

import scorefit as sf
from experiments.score_table import forecasts
from scorefit.fitting.problem.objective import prepare
from scorefit.fitting.problem.records import bind
from scorefit.runtime.compiled import Packed, at_working_precision
from tests.accelerators.problems import PROBLEMS

rng = np.random.default_rng(0)
Y = rng.uniform(0.5, 2, 4)
NORMAL = sf.Normal(Y + 1, Y)
SEVERAL = sf.MultivariateEnsemble(rng.normal(size=(4, 20, 2))), rng.normal(size=(4, 2))
FIELDS = sf.Ensemble(SEVERAL[0].members, axis=1), SEVERAL[1]
NOISE = sf.AdditiveGaussian(0.0, 1.0, 1.0)

OPTIONS = {
    "brier_score": {"threshold": 1.0},
    "censored_likelihood_score": {"lower": 1.0},
    "conditional_likelihood_score": {"lower": 1.0},
    "corrected_crps": {"truth": NOISE},
    "corrected_log_score": {"truth": NOISE},
    "corrected_score": {"score": sf.absolute_error, "truth": NOISE},
    "ferro_log_score": {"error_scale": 1.0},
    "expectile_score": {"level": 0.9},
    "fractions_score": {"threshold": 1.0, "window": 2, "softness": 0.1},
    "huber_score": {"delta": 1.0},
    "interval_score": {"alpha": 0.1},
    "mapped_score": {"through": jax.numpy.fft.rfft},
    "multivariate_crps": {"lower": -3.0, "upper": 3.0},
    "outcome_weighted_crps": {"lower": 1.0},
    "quantile_score": {"level": 0.9},
    "ranked_probability_score": {"thresholds": (1.0, 2.0)},
    "threshold_weighted_crps": {"lower": 1.0},
    "threshold_weighted_score": {"lower": 0.0},
}
SCORES = [
    name
    for name in sf.scores.__all__
    if "y" in inspect.signature(getattr(sf, name)).parameters and name[0].islower()
]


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
    score = functools.partial(getattr(sf, name), **OPTIONS.get(name, {}))
    several = ("energy_score", "variogram_score", "multivariate_crps", "threshold_weighted_score")
    cases = dict.fromkeys(several, SEVERAL) | dict.fromkeys(
        ("fractions_score", "mapped_score"), FIELDS
    )
    assert_value_and_gradient_lower(score, *cases.get(name, (NORMAL, Y)))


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
