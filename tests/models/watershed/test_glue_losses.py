"""GLUE by a chosen loss and a threshold, against plain NumPy."""

import functools
import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from scorefit.models import flow_duration_loss, glue, on_transformed, signature_loss
from tests.models.watershed.test_glue import FORCING, MODEL, SEEN, Tank, Y, plain_crps, tank

RUNS = 128
OBSERVED = Y[SEEN]
DAY_WEIGHTS = np.linspace(0, 1, len(Y))


def nse(flow, y=OBSERVED):
    return 1 - np.mean((flow - y) ** 2) / y.var()


def kge_2012(flow):
    parts = [
        np.corrcoef(flow, OBSERVED)[0, 1],
        stats.variation(flow) / stats.variation(OBSERVED),
        flow.mean() / OBSERVED.mean(),
    ]
    return 1 - np.linalg.norm(np.array(parts) - 1)


def weighted_rmse(flow):
    return np.average((flow - OBSERVED) ** 2, weights=DAY_WEIGHTS[SEEN]) ** 0.5


def own_efficiency(forecast, y):
    return nse(np.asarray(forecast.mean()), y)


def run(**options):
    return glue(MODEL, FORCING, Y, runs=RUNS, **options)


def values_of(result, plain):
    return np.array([plain(flow) for flow in tank(**result.params)[SEEN].T])


@pytest.mark.parametrize(
    ("loss", "plain", "threshold", "floor"),
    [
        (sf.nse, nse, 0.5, 0),
        (functools.partial(sf.kge, version=2012), kge_2012, -0.05, -0.05),
        (on_transformed(sf.nse, "sqrt"), lambda flow: nse(flow**0.5, OBSERVED**0.5), 0.3, 0),
        (own_efficiency, nse, 0.5, 0),
    ],
)
def test_runs_above_a_threshold_are_weighted_by_their_efficiency(loss, plain, threshold, floor):
    result = run(loss=loss, threshold=threshold, power=2)
    values = values_of(result, plain)
    assert_allclose(result.performance, values, rtol=1e-8)
    assert np.all(np.diff(values) < 0) and 1 < result.size == (values > threshold).sum() < RUNS
    weights = (values[: result.size] - floor) ** 2
    assert_allclose(result.weights, weights / weights.sum(), rtol=1e-8)
    members = tank(**result.params)[SEEN, : result.size]
    assert result.loss == pytest.approx(plain_crps(members, weights, OBSERVED).mean(), rel=1e-8)


@pytest.mark.parametrize(
    ("loss", "plain", "threshold"),
    [
        (functools.partial(sf.rmse, weights=DAY_WEIGHTS), weighted_rmse, 1.5),
        (sf.crps, lambda flow: np.abs(flow - OBSERVED).mean(), 1),
        (flow_duration_loss, lambda flow: stats.energy_distance(flow, OBSERVED) ** 2 / 2, 0.1),
    ],
)
def test_runs_below_a_threshold_are_weighted_by_their_inverse_loss(loss, plain, threshold):
    result = run(loss=loss, threshold=threshold)
    values = values_of(result, plain)
    assert_allclose(result.performance, values, rtol=1e-8)
    assert np.all(np.diff(values) > 0) and 1 < result.size == (values < threshold).sum() < RUNS
    weights = 1 / values[: result.size]
    assert_allclose(result.weights, weights / weights.sum(), rtol=1e-8)


@pytest.mark.exhaustive
def test_a_loss_of_windows_is_given_the_days_in_their_places():
    loss = signature_loss(FORCING["precip"], names="runoff_ratio", window=20)
    result = run(loss=loss)
    expected = [loss(flow, Y) for flow in tank(**result.params).T]
    assert_allclose(result.performance, expected, rtol=1e-7)


def test_without_a_threshold_the_score_chooses_among_the_runs_with_a_likelihood():
    usual, squared = run(), run(loss=sf.squared_error)
    assert_allclose(squared.losses, usual.losses, rtol=1e-10)
    assert usual.performance is None
    result = run(loss=sf.nse)
    assert result.sizes[-1] == (values_of(result, nse) > 0).sum() < RUNS


def test_repeated_runs_and_a_saved_result_give_the_same(monkeypatch, tmp_path):
    result = run(loss=sf.nse, threshold=0.5)
    monkeypatch.setattr(importlib.import_module(glue.__module__), "_MOST_VALUES", RUNS * 20)
    assert run(loss=sf.nse, threshold=0.5).loss == pytest.approx(result.loss, rel=1e-12)
    result.save(tmp_path / "glue.json")
    loaded = sf.load(tmp_path / "glue.json")
    assert loaded.summary() == result.summary()
    assert "their nse runs from 0." in loaded.summary() and loaded.threshold == 0.5


def test_a_run_that_fails_is_never_behavioural():
    with pytest.warns(sf.FitWarning, match="64 of 128 runs have no finite discharge or nse"):
        result = glue(Tank(), FORCING, Y, runs=RUNS, loss=sf.nse, threshold=-100)
    assert result.size == 64 and np.isnan(result.performance[64:]).all()


def log_of_errors(forecast, y):
    return np.log(np.sum((np.asarray(forecast.mean()) - y) ** 2))


def test_a_loss_with_no_least_value_ranks_runs_of_equal_weight():
    result = run(loss=log_of_errors, threshold=5, power=0)
    assert result.size == (values_of(result, lambda q: np.sum((q - OBSERVED) ** 2)) < np.e**5).sum()
    assert_allclose(result.weights, 1 / result.size)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": sf.nse, "threshold": 0.99}, "no run is behavioural: nse must be above 0.99, but"),
        ({"loss": sf.rmse, "threshold": 0.01}, "rmse must be below 0.01, but the best of 128"),
        ({"threshold": 0.5}, "needs the loss that it is on"),
        ({"loss": sf.nse, "threshold": "high"}, "threshold must be a finite number"),
        ({"loss": sf.nse, "threshold": 0.5, "sizes": [5]}, "give no sizes"),
        ({"loss": "nse"}, "loss must be a function"),
        ({"loss": lambda flow, y: flow - y}, r"the run's flow is forecast.mean\(\)"),
        ({"loss": lambda forecast, y: y[:2]}, "one number, or one a day"),
        ({"loss": lambda forecast, y: forecast.mean() - y}, "take the absolute value"),
        ({"loss": log_of_errors}, "pass power=0"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options)
