"""Solvers as objects, and going on from a fit. The data are simulated, but for the Leaf River."""

import dataclasses
import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import scorefit as sf
from scorefit import models
from tests.fitting import samples
from tests.models.simulated import FLOW, FORCING, MEMBERS, TABLE, Y
from tests.models.watershed.tank import Tank


def test_fit_many_reaches_the_search_of_bma(data_dir):
    table = pd.read_csv(data_dir / "leaf_river_ensemble.csv", nrows=3000)
    x, y = table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy()
    result = sf.fit_many(models.BMA(spread="member"), x[None], y[None], sf.log_score)
    assert_allclose(-3000 * result.loss, -602.24, atol=0.01)


def test_data_that_bma_refuses_spoil_only_their_own_problem():
    model, x = models.BMA(sf.LogNormal, "member"), [MEMBERS + 1] * 2
    result = sf.fit_many(model, x, [np.exp(Y), Y], sf.log_score, starts=1)
    assert result.status.tolist() == ["converged", "score not finite"]


@pytest.mark.slow
def test_fit_many_reaches_the_scan_of_the_snows_inertia():
    y = models.CemaNeige(Tank(rate=0.3), inertia=0.85)(FORCING).mean() * (1 + FORCING["pet"] / 1e3)
    model = models.CemaNeige(Tank())
    one = sf.fit(model, FORCING, y, sf.squared_error, starts=1)
    many = sf.fit_many(model, [FORCING], [y], sf.squared_error, starts=1)
    assert_allclose([one.params["inertia"], *many.params["inertia"]], 0.85, atol=0.02)


class Steps(sf.Model):
    """It has no parameter for a gradient."""

    knots: jax.Array = dataclasses.field(default_factory=lambda: np.linspace(-4, 7, 32))
    levels: jax.Array = dataclasses.field(default_factory=lambda: np.zeros(32))

    def __call__(self, x):
        return sf.Normal(jnp.interp(x, self.knots, self.levels), 1.0)

    def __solver__(self, score):
        return PoolAdjacent()


class PoolAdjacent(sf.solvers.Solver):
    def solve(self, problem):
        rows = problem.record.observed() & ~np.isnan(problem.record.inputs)
        x, y = problem.record.inputs[rows], problem.record.y[rows]
        order = np.argsort(x, kind="stable")
        levels = np.interp(problem.model.knots, x[order], isotonic_regression(y[order]).x)
        return sf.solvers.Solution(dataclasses.replace(problem.model, levels=levels))


@pytest.mark.slow
def test_a_solver_without_gradients_serves_every_entry_point():
    assert len(sf.check_model(Steps(), MEMBERS[:, 0], Y)) == 15
    result = sf.fit(Steps(), MEMBERS[:, 0], Y)
    assert result.converged and (result.cases, result.skipped) == (125, 3)
    assert np.all(np.diff(result.model.levels) >= 0) and np.ptp(result.model.levels) > 3


@pytest.mark.parametrize("solver", [sf.solvers.BFGS(), sf.solvers.Newton(exact=False, starts=3)])
def test_any_solver_can_be_chosen(solver):
    usual = sf.fit(models.EMOS(), MEMBERS, Y, sf.log_score)
    chosen = sf.fit(models.EMOS(), MEMBERS, Y, sf.log_score, optimizer=solver)
    assert chosen.converged and chosen.steps != usual.steps
    assert_allclose(chosen.loss, usual.loss, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("persistence", [False, True])
def test_windows_reach_the_fit_of_the_whole_record(persistence):
    model, x = models.Probabilistic(Tank(), persistence=persistence), FORCING | {"discharge": FLOW}
    whole, adam = (
        sf.fit(model, x, FLOW, starts=1),
        optax.adam(optax.cosine_decay_schedule(0.03, 1500)),
    )
    windows = sf.solvers.Descent(adam, batch_size=4, window=32, warmup=96, max_steps=1500)
    result = sf.fit(model, x, FLOW, optimizer=windows)
    assert whole.loss <= result.loss < 1.01 * whole.loss
    with pytest.raises(ValueError, match="train it on windows"):
        sf.fit(model, x, FLOW, optimizer=adam, batch_size=8)


class Wave(sf.Model):
    pace: float = sf.parameter(sf.domains.interval(0.1, 10), default=0.2)

    def __call__(self, x):
        return sf.Normal(jnp.sin(self.pace * x), 1.0)

    def start(self, x, y, weights):
        return dataclasses.replace(self, pace=0.2)


def test_refit_goes_on_from_the_fitted_values():
    x = np.linspace(-3, 3, 64)
    first = sf.fit(Wave(), x, np.sin(7 * x), sf.squared_error, starts=12).with_metadata(day=1)
    assert sf.fit(first.model, x, np.sin(7.1 * x), sf.squared_error).loss > 0.1
    again = first.refit(x, np.sin(7.1 * x))
    assert (again.score, again.metadata, again.converged) == ("squared_error", {"day": 1}, True)
    assert_allclose(again.params["pace"], 7.1)
    assert again.refit(x, np.sin(7.1 * x)).converged
    paces = np.array([[7.0], [4.0]])
    many = sf.fit_many(Wave(), [x, x], np.sin(paces * x), sf.squared_error, starts=12)
    assert_allclose(many.refit([x, x], np.sin(1.01 * paces * x)).params["pace"], [7.07, 4.04])


@pytest.mark.parametrize(
    ("model", "x"),
    [(models.EMOS(), MEMBERS), (models.BMA(), MEMBERS), (models.Regression("~ a | b"), TABLE)],
    ids=["EMOS", "BMA", "Regression"],
)
def test_refit_to_wider_data_ends_where_a_new_fit_does(model, x):
    first = sf.fit(model, x, np.where(MEMBERS[:, 1] < 1.5, Y, np.nan), sf.log_score)
    again, new = first.refit(x, Y), sf.fit(model, x, Y, sf.log_score)
    assert_allclose(again.loss, new.loss, rtol=1e-8)
    assert_allclose(again.predict(x).variance(), new.predict(x).variance(), rtol=1e-3)


@pytest.mark.slow
def test_a_saved_result_is_fitted_again_by_its_score_or_asks_for_it(tmp_path):
    def saved(score):
        sf.fit(models.EMOS(), MEMBERS, Y, score).save(tmp_path / "fit.json")
        return sf.load(tmp_path / "fit.json")

    result = saved(functools.partial(sf.threshold_weighted_crps, lower=1.0))
    assert_allclose(result.refit(MEMBERS, Y).loss, result.loss)
    with pytest.raises(ValueError, match="pass score="):
        saved(lambda forecast, y: sf.crps(forecast, y)).refit(MEMBERS, Y)
    with pytest.raises(ValueError, match="pass score="):
        dataclasses.replace(result, scoring=None).refit(MEMBERS, Y)
    assert sf.load(samples.path_of("emos")).refit(MEMBERS, Y).score == "crps"


def test_a_state_must_be_that_of_the_model():
    with pytest.raises(ValueError, match="the state must map each of river"):
        sf.advance(Tank(), FORCING, {"soil": 1.0})
    assert sf.advance(models.EMOS(), MEMBERS)[1] is None


@pytest.mark.slow
def test_all_results_have_what_has_a_meaning_for_them(tmp_path):
    model, time = models.EMOS(), np.arange(128) // 64
    local = sf.fit_local(model, MEMBERS, Y, sf.log_score, station=time)
    rolling = sf.fit_rolling(model, MEMBERS, Y, sf.log_score, time=time, window=1, lead=1)
    validated = sf.cross_validate(model, MEMBERS, Y, sf.log_score, blocks=time)
    assert local.skipped.tolist() == rolling.skipped[[64, 0]].tolist() == [2, 0]
    assert validated.skipped.tolist() == [0, 2] and validated.cases.tolist() == [64, 62]
    assert local.steps.min() > 0 and rolling.steps[0] == 0 < rolling.steps[64]
    for result in (local, rolling, validated, *map(sf.load, map(samples.path_of, samples.KINDS))):
        result.with_metadata(note="simulated").save(tmp_path / "result.json")
        again = sf.load(tmp_path / "result.json")
        assert isinstance(again, sf.Result) and again.metadata["note"] == "simulated"
        assert np.array_equal(again.converged, again.status == "converged")
        assert again.summary() == result.summary() and again.params and again.score


@pytest.mark.slow
def test_fits_are_the_same_without_the_hints_to_xla():
    code = (
        "import sys, jax, scorefit as sf\n"
        "from scorefit.models import EMOS, GR4J\n"
        "from tests.models.simulated import *\n"
        "from tests.models.watershed.tank import Tank\n"
        "fits = [sf.fit(m, FORCING, FLOW, sf.squared_error, starts=1) for m in (GR4J(), Tank())]\n"
        "found = [fit.loss for fit in (*fits, sf.fit(EMOS(), MEMBERS, Y, sf.log_score))]\n"
        "text = jax.jit(lambda x: GR4J()(x).members).lower(FORCING).as_text()\n"
        "hinted = 'xla_cpu_small_call' in text, bool(sf.runtime.xla_hints.accepted())\n"
    )
    env = os.environ | {"SCOREFIT_XLA_HINTS": "0", "JAX_ENABLE_X64": "1"}
    command, here = [sys.executable, "-c", code + "print(*hinted, *found)"], {}
    words = subprocess.run(command, env=env, capture_output=True, check=True).stdout.split()
    exec(code, here)
    assert here["hinted"] == (True, True) and words[:2] == [b"False", b"False"]
    assert_allclose(np.array(words[2:], float), here["found"], rtol=1e-8)
