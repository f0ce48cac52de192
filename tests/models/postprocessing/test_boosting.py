"""The data are simulated, so the best possible forecast is known."""

import functools
import subprocess
import sys

import jax
import lightgbm
import numpy as np
import optax
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.models import Boosting
from scorefit.models.postprocessing.boosting.trees import from_text


def simulated(seed, count=3000):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(-2, 2, (count, 3)), columns=["a", "b", "noise"])
    table["kind"] = rng.choice(["x", "y"], count)
    loc = np.sin(2 * table.a) + (table.kind == "x") * (table.b > 0)
    law = sf.Normal(loc.to_numpy(), np.where(table.b > 1, 1.0, 0.3))
    return table, rng.normal(law.loc, law.scale), law


TABLE, Y, _ = simulated(0)
NEW, NEW_Y, TRUTH = simulated(1)


@pytest.fixture(scope="module")
def result():
    return sf.fit(Boosting(), TABLE, Y)


def test_it_comes_close_to_the_true_law_in_location_and_spread(result):
    forecast = result.predict(NEW)
    assert result.status == "stopped early"
    assert sf.crps(forecast, NEW_Y).mean() < 1.05 * sf.crps(TRUTH, NEW_Y).mean()
    for wide in (NEW.b.to_numpy() > 1, NEW.b.to_numpy() < 1):
        assert np.std(((NEW_Y - forecast.loc) / forecast.scale)[wide]) == pytest.approx(1, abs=0.1)
    assert_allclose(sf.crps(result.predict(TABLE), Y).mean(), result.loss, 1e-6)


def test_pure_noise_gets_few_trees_and_its_own_spread():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 300, 20)), rng.normal(size=300)
    forecast = sf.fit(Boosting(), x[0], y).predict(x[1])
    assert np.std(forecast.loc) < 0.15
    assert_allclose(forecast.scale, y.std(), rtol=0.2)


def test_units_do_not_matter(result):
    other = sf.fit(Boosting(), TABLE.assign(a=1e5 + 100 * TABLE.a), 273 + Y / 10)
    forecast = other.predict(NEW.assign(a=1e5 + 100 * NEW.a))
    assert_allclose(10 * (forecast.loc - 273), result.predict(NEW).loc, atol=1e-5)


@pytest.mark.slow
def test_a_saved_model_forecasts_without_lightgbm(result, tmp_path):
    result.save(tmp_path / "trees.json")
    row = {"a": [0.5], "b": [1.5], "noise": [0.0], "kind": ["x"]}
    code = "import sys; sys.modules['lightgbm'] = None; import scorefit as sf; "
    code += f"print(float(sf.load('trees.json').predict({row}).loc[0]))"
    found = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(found.stdout) == result.predict(row).loc[0]


@settings(max_examples=8)
@given(st.integers(0, 100), st.integers(1, 5))
def test_the_arrays_give_what_lightgbm_predicts(seed, depth):
    x = np.random.default_rng(seed).normal(size=(2, 200, 3))
    options = {"max_depth": depth, "min_data_in_leaf": 2, "verbosity": -1, "num_threads": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(x[0], np.sin(3 * x[0]).prod(1)), 5)
    trees = from_text(booster.model_to_string(), np.arange(3), 2.0)
    assert_allclose(trees(x[1], 5), 2 * booster.predict(x[1]), atol=1e-6)


def test_stations_get_offsets_and_a_new_one_a_wider_spread():
    rng = np.random.default_rng(3)
    site, bias = np.tile(np.arange(300), 10), rng.normal(0, 2, 300)
    members = 5 * rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 4))
    y = members.mean(1) + bias[site] + rng.normal(size=3000)
    fitted = sf.fit(Boosting(), {"members": members, "station": site}, y)
    forecast = fitted.predict(
        {"members": np.tile([-1.0, 0, 0, 1], (301, 1)), "station": range(301)}
    )
    assert np.std(forecast.loc[:300] - bias) < 0.4
    assert np.mean(forecast.scale[:300]) == pytest.approx(1.06, abs=0.08)
    assert forecast.scale[300] == pytest.approx(5**0.5, abs=0.25)


LEVEL = np.exp(1 + np.sin(2 * TABLE.a.to_numpy()))
OTHERS = {
    "counts": (Boosting(sf.Poisson), sf.Poisson(LEVEL), sf.log_score, 0.03),
    "a level tied to a shape": (Boosting(sf.Gamma), sf.Gamma(3.0, LEVEL), sf.log_score, 0.03),
    "no curvature": (Boosting(sf.Laplace), sf.Laplace(LEVEL, 1.0), sf.log_score, 0.03),
    "transformed and censored": (
        Boosting(sf.Logistic, 0, transform="sqrt"),
        sf.Transformed(sf.Logistic(LEVEL - 2, 0.5), "sqrt"),
        *(sf.log_score, 0.03),
    ),
    "a quantile": (
        Boosting(),
        sf.Normal(LEVEL, 1.0),
        *(functools.partial(sf.quantile_score, level=0.9), 0.015),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_other_families_and_scores_come_close_to_the_true_law(name):
    model, law, score, margin = OTHERS[name]
    y, later = np.asarray(law.sample(jax.random.key(0), 2), float)
    forecast = sf.fit(model, TABLE[["a"]], y, score).predict(TABLE)
    assert np.mean(score(forecast, later) - score(law, later)) < margin


def test_fits_of_different_sizes_stack_and_one_that_fails_spoils_no_other(result):
    ys = [Y, np.where(np.arange(3000) == 7, Y, np.nan), np.random.default_rng(0).permutation(Y)]
    fits = sf.fit_many(Boosting(), [TABLE] * 3, ys)
    assert fits.status.tolist() == ["stopped early", "too few cases", "stopped early"]
    assert_array_equal(fits[0].predict(NEW).loc, result.predict(NEW).loc)
    assert np.std(fits[2].predict(NEW).loc) < 0.1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Boosting(sf.Quantiles), "NeuralRegression can"),
        (lambda: Boosting(rate=0), "rate must be above 0"),
        (lambda: Boosting(depth=99), "at most 30"),
        (lambda: Boosting()(TABLE), "fit it first"),
        (lambda: sf.fit(Boosting(), TABLE, Y, sf.nse), "a score of each case"),
        (lambda: sf.fit(Boosting(), TABLE, Y, optimizer=optax.adam(0.1)), "method of its own"),
        (lambda: sf.fit(Boosting(), TABLE, Y, starts=3), "one start"),
        (lambda: sf.fit(Boosting(sf.Gamma), TABLE, Y, sf.log_score), "not finite .* at row"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
