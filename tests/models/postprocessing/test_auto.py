"""The data are simulated. One table serves all tests, so that they share their compilations."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import scorefit as sf
from scorefit.fitting import progress
from scorefit.models import Auto
from scorefit.models.postprocessing.auto.blend import LEVELS, Blend, best_blend, widened
from scorefit.models.postprocessing.boosting.growth import Growth

MEMBERS = ["m1", "m2", "m3"]
MODEL = Auto(MEMBERS, station="site", time="date", lead="lead", lower=0, effort=0.3)


def simulated(seed, first):
    """Rain whose root has a seasonal bias, a bias at each site, and a bend in the wind."""
    rng, count = np.random.default_rng(seed), 1600
    table = pd.DataFrame({"date": np.repeat(pd.date_range(first, periods=200, freq="4D"), 8)})
    table["site"], table["lead"] = np.tile(list("pqrs"), 400), np.tile(np.repeat([1, 3], 4), 200)
    table["wind"], table["noise"] = rng.uniform(-2, 2, (2, count))
    root = np.maximum(rng.normal(1, 1, (count, 1)) + 0.2 * rng.normal(size=(count, 3)), 0)
    table[MEMBERS] = root**2
    season = 0.4 * np.sin(2 * np.pi * table.date.dt.day_of_year / 365.25)
    loc = root.mean(1) + season + 0.5 * (table.site == "p") + np.abs(table.wind) - 1.3
    loc, scale = loc.to_numpy(), 0.15 + 0.1 * table.lead.to_numpy()
    law = sf.Transformed(sf.Normal(loc, scale), "sqrt")
    return table, np.maximum(rng.normal(loc, scale), 0) ** 2, law


TABLE, Y, _ = simulated(0, "2001")
NEW, NEW_Y, TRUTH = simulated(1, "2004")


@pytest.fixture(scope="module")
def fitted():
    reports = []
    with progress.reporting(lambda *counts: reports.append(counts)):
        return sf.fit(MODEL, TABLE, Y), reports


@pytest.mark.slow
def test_it_comes_close_to_the_true_law(fitted):
    forecast = fitted[0].predict(NEW)
    assert sf.crps(forecast, NEW_Y).mean() < 1.05 * sf.crps(TRUTH, NEW_Y).mean()
    assert np.abs(forecast.cdf(0.0) - TRUTH.cdf(0.0)).mean() < 0.03
    assert np.isfinite(sf.log_score(forecast, NEW_Y)).all() and forecast.quantile(0.01).min() == 0
    assert_allclose(sf.crps(fitted[0].predict(TABLE), Y).mean(), fitted[0].loss, 1e-5)


def test_the_summary_says_what_was_tried_and_what_matters(fitted):
    (result, reports), names = fitted, ["trees", "quantile network", "smooths", "linear"]
    params = result.params
    assert all(f"\n{name} " in result.summary() for name in (*names, "combined", "wind"))
    assert sum(params[f"{name}.weight"] for name in (*names, "climatology")) == pytest.approx(1)
    assert params["held_out"] <= min(params[f"{name}.held_out"] for name in names)
    assert_allclose(params["held_out"], sf.crps(result.predict(NEW), NEW_Y).mean(), 0.15)
    assert params["influence.members"] > params["influence.wind"] > 10 * params["influence.noise"]
    assert reports[-1][0] == reports[-1][1] == len(names) + 3


@pytest.mark.slow
def test_it_saves_and_one_seed_gives_one_result(fitted, tmp_path):
    fitted[0].save(tmp_path / "first.json")
    sf.fit(MODEL, TABLE, Y).save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()
    loaded = sf.load(tmp_path / "first.json")
    assert_array_equal(loaded.predict(NEW).base.values, fitted[0].predict(NEW).base.values)


def test_what_training_never_saw_widens_the_forecast(fitted):
    def spread(table):
        forecast = fitted[0].predict(table)
        return np.mean(np.sqrt(forecast.quantile(0.9)) - np.sqrt(forecast.quantile(0.1)))

    wet = NEW.assign(**dict(zip(MEMBERS, (8.0, 9.0, 10.0), strict=True)), wind=1.0)
    assert spread(wet.assign(site="elsewhere")) > 1.05 * spread(wet)
    assert spread(wet.assign(wind=np.nan)) > 1.5 * spread(wet)
    assert spread(wet.assign(wind=9.0)) > 2 * spread(wet)
    wet.loc[0, MEMBERS] = wet.loc[1, MEMBERS[1:]] = np.nan
    assert np.flatnonzero(np.isnan(fitted[0].predict(wet).quantile(0.5))).tolist() == [0]


@pytest.mark.slow
def test_a_candidate_that_fails_is_named_and_left_out(monkeypatch):
    monkeypatch.setattr(Growth, "cross_fit", lambda *_: 1 / 0)
    with pytest.warns(sf.FitWarning, match="'trees' failed and was left out: division by zero"):
        result = sf.fit(MODEL, TABLE, Y)
    assert "trees.weight" not in result.params and "'trees' failed" in result.summary()
    assert sf.crps(result.predict(NEW), NEW_Y).mean() < 1.06 * sf.crps(TRUTH, NEW_Y).mean()


@pytest.mark.slow
def test_the_weights_are_those_of_the_best_combination():
    """The errors are independent, of variance 1 and 3, so the best weights are 3/4 and 1/4."""
    rng = np.random.default_rng(0)
    y, sds = rng.normal(0, 9, 8192), np.sqrt([[1], [3]])
    quantiles = (y + sds * rng.normal(size=(2, 8192)))[..., None] + sds[..., None] * special.ndtri(
        LEVELS
    )
    blend = Blend(None, None, 1.0, np.zeros(4))
    weights, _, alone, best = best_blend(blend, sf.crps, quantiles, y, np.full(8192, 1 / 8192))
    assert_allclose(weights, [0.75, 0.25], atol=0.02)
    assert_allclose([*alone, best], np.sqrt([1, 3, 0.75]) / np.sqrt(np.pi), rtol=0.03)


def test_forecasts_at_both_precisions_may_follow_each_other():
    def values(roots):
        return Blend(0.0, None, 0.5, np.zeros(4))(widened(roots, roots[:, 0] ** 2)).mean()

    programs, found = [jax.jit(lambda roots: values(roots)) for _ in range(2)], []
    for double, program in enumerate(programs):
        with jax.enable_x64(bool(double)):
            found.append(program(special.ndtri(LEVELS)[None]))
    assert_allclose(*found, 1e-4)


@given(st.floats(-3, 3), st.floats(0.1, 3))
def test_undoing_the_root_keeps_the_chance_of_the_bound(loc, scale):
    roots = loc + scale * special.ndtri(LEVELS)[None]
    forecast = Blend(5.0, None, 0.5, np.zeros(4))(roots)
    assert_allclose(forecast.cdf(5.0), special.ndtr(-loc / scale), atol=2e-3)
    assert_allclose(forecast.quantile(0.5), 5 + max(loc, 0) ** 2, atol=1e-4)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sf.fit(MODEL, TABLE.assign(gauge=Y), Y), "'gauge' of x is y itself;"),
        (lambda: sf.fit(Auto(predictors="inches"), {"inches": Y / 25.4}, Y), "in other units"),
        (lambda: sf.fit(MODEL, TABLE.assign(m2=Y), Y), "'m2' of x is y itself"),
        (lambda: sf.fit(MODEL, TABLE.assign(wind=np.inf), Y), "infinite at row 0"),
        (lambda: sf.fit(MODEL, TABLE.drop(columns="lead"), Y), "no column 'lead'"),
        (lambda: MODEL(TABLE), "fit it first"),
        (lambda: Auto(effort=0), "effort must be a positive"),
        (lambda: Auto(lower=1, upper=0), "lower must be less"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
