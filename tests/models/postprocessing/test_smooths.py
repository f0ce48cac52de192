"""Smooths, random effects and chosen penalties, on simulated data."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import interpolate, optimize

import scorefit as sf
from scorefit.models import EMOS, Regression
from scorefit.models.postprocessing.regression import smooths
from scorefit.models.postprocessing.regression.effects import effects
from scorefit.models.postprocessing.regression.system import _lasso

rng = np.random.default_rng(0)
N = 500
TABLE = pd.DataFrame({name: rng.uniform(0, 1, N) for name in "abc"})
TABLE["site"] = rng.integers(0, 25, N)
NOISE = rng.normal(size=N)
BIAS = rng.normal(0, 0.8, 25)[TABLE.site]


def b_splines(x, count):
    knots = x.min() + np.ptp(x) * np.arange(-3, count + 1) / (count - 3)
    return interpolate.BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()


def by_reml(design, penalties, y):
    """Fitted values, strengths and σ from the restricted likelihood, maximised directly."""
    ranks = np.array([np.linalg.matrix_rank(each) for each in penalties])
    left = len(y) - design.shape[1] + ranks.sum()

    def solved(logs):
        penalty = np.tensordot(np.exp(logs), penalties, 1)
        matrix = design.T @ design + penalty
        beta = np.linalg.solve(matrix, design.T @ y)
        squares = np.sum((y - design @ beta) ** 2) + beta @ penalty @ beta
        return left * np.log(squares) + np.linalg.slogdet(matrix)[1] - ranks @ logs, beta, squares

    stops = {"xatol": 1e-6, "fatol": 1e-10}
    logs = optimize.minimize(
        lambda v: solved(v)[0], 0.0 * ranks, method="Nelder-Mead", options=stops
    ).x
    _, beta, squares = solved(logs)
    return design @ beta, np.exp(logs), np.sqrt(squares / left)


def test_a_smooth_and_a_random_effect_are_those_of_reml():
    y = np.sin(6 * TABLE.a) + BIAS + 0.5 * NOISE
    design = np.hstack([b_splines(TABLE.a.to_numpy(), 10), np.eye(25)[TABLE.site]])
    bends = np.diff(np.eye(35), 2, axis=0)[:8]
    fitted, strengths, sd = by_reml(
        design, [bends.T @ bends, np.diag(np.arange(35) >= 10) * 1.0], y
    )
    result = sf.fit(Regression("~ s(a) + re(site)"), TABLE, y, sf.log_score)
    assert result.converged
    assert_allclose(result.predict(TABLE).loc, fitted, atol=1e-3)
    assert_allclose(result.params["loc.re(site).sd"], sd / strengths[1] ** 0.5, rtol=2e-3)


def test_a_cyclic_smooth_is_that_of_reml():
    y, turns = np.cos(2 * np.pi * TABLE.a) ** 3 + 0.3 * NOISE, TABLE.a.to_numpy()
    plain = interpolate.BSpline.design_matrix(turns, np.arange(-3, 16) / 12, 3).toarray()
    design = plain @ np.eye(12)[np.arange(15) % 12]
    bends = np.roll(np.eye(12), 1, 0) - 2 * np.eye(12) + np.roll(np.eye(12), -1, 0)
    model = Regression("~ s(hour, period=24, k=12)")
    result = sf.fit(model, {"hour": 24 * turns}, y, sf.log_score)
    expected = by_reml(design, [bends.T @ bends], y)[0]
    assert_allclose(result.predict({"hour": 24 * turns - 48}).loc, expected, atol=1e-3)


@given(st.floats(-3, 4), st.integers(4, 20))
def test_beyond_its_range_a_smooth_goes_on_as_a_line(share, count):
    edge, step = min(max(share, 0), 1), 1e-6 if share < 0.5 else -1e-6
    at, near, far = smooths.open_columns(np.array([edge, edge + step, share]), count)["bend"]
    assert_allclose(far, at + (near - at) / step * (share - edge), atol=1e-3 * count)


def test_smooths_of_two_variables_and_of_a_coefficient_and_of_the_spread_find_the_truth():
    table = pd.DataFrame(np.random.default_rng(1).uniform(size=(4000, 3)), columns=list("abc"))
    table["z"], noise = np.random.default_rng(2).normal(size=(2, 4000))
    loc = np.sin(4 * table.a) * np.cos(4 * table.b) + table.z * np.sin(6 * table.c)
    scale = 0.3 * np.exp(np.sin(6 * table.a) / 2)
    result = sf.fit(Regression("~ s(a, b) + s(c, by=z) | s(a) + s(b)"), table, loc + scale * noise)
    forecast = result.predict(table)
    assert np.std(forecast.loc - loc) < 0.05 and np.std(np.log(forecast.scale / scale)) < 0.05
    found = {each.title: each for each in effects(result.model, table)}
    varying = found["loc: s(c, by=z)"]
    assert np.mean(np.abs(varying.values - np.sin(6 * table.c)) < 2.5 * varying.errors) > 0.9
    assert np.ptp(found["scale: s(b)"].values) < 0.15
    titles = [ax.get_title() for ax in result.model.plot_effects(table).axes]
    assert [title for title in titles if title] == list(found)


def test_units_do_not_matter():
    model, y = Regression("~ s(a) + b + re(site) + re(site):b | s(a)"), TABLE.a**2 + BIAS + NOISE
    other = TABLE.assign(a=1e5 + 300 * TABLE.a, b=273 + TABLE.b / 50)
    first, second = sf.fit(model, TABLE, y).predict(TABLE), sf.fit(model, other, 100 * y + 9)
    assert_allclose((second.predict(other).loc - 9) / 100, first.loc, atol=1e-5)
    assert_allclose(second.predict(other).scale / 100, first.scale, rtol=1e-5)


def test_thousands_of_stations_are_calibrated_and_a_new_one_gets_the_populations_forecast():
    draw = np.random.default_rng(3)
    site, bias = np.repeat(np.arange(6000), 4), draw.normal(0, 2, 6000)
    table = pd.DataFrame({"site": site, "a": draw.normal(size=len(site))})
    y, later = table.a.to_numpy() + bias[site] + draw.normal(size=(2, len(site)))
    result = sf.fit(Regression("~ a + re(site)"), table, y, weights=site >= 100)
    known = result.predict(table)[400:]
    assert np.std((later[400:] - known.loc) / known.scale) == pytest.approx(1, abs=0.02)
    # One of these was in the table, but had no weight.
    new = result.predict({"site": [-1, 5], "a": [0.0, 0.0]})
    assert_allclose(new.loc, 0, atol=0.1)
    assert_allclose(new.scale, 5**0.5, rtol=0.03)


def test_crossed_random_effects_are_those_of_reml():
    table = TABLE.assign(day=np.arange(N) % 10)
    y = BIAS + np.sin(table.day) + 0.5 * NOISE
    design = np.hstack([np.ones((N, 1)), np.eye(25)[table.site], np.eye(10)[table.day]])
    blocks = np.repeat([0, 1, 2], [1, 25, 10])
    expected = by_reml(design, [np.diag(1.0 * (blocks == i)) for i in (1, 2)], y)[0]
    result = sf.fit(Regression("~ re(day) + re(site)"), table, y, sf.log_score)
    assert_allclose(result.predict(table).loc, expected, atol=1e-3)
    assert "loc.re(site)" in result.summary()


@pytest.mark.slow
def test_a_chosen_lasso_drops_noise_and_is_the_fit_of_that_strength():
    table = pd.DataFrame(np.random.default_rng(4).normal(size=(150, 30))).add_prefix("x")
    table["y"] = 2 * table.x0 - table.x1 + NOISE[:150]
    chosen = sf.fit(Regression("y ~ .", lasso="auto"), table)
    fixed = sf.fit(Regression("y ~ .", lasso=chosen.params["lasso"]), table)
    assert_allclose(
        [chosen.params[name] for name in fixed.params], [*fixed.params.values()], atol=1e-4
    )
    assert sum(chosen.params[f"loc.x{i}"] == 0 for i in range(2, 30)) >= 15
    assert chosen.params["loc.x0"] > 1.5 and chosen.params["loc.x1"] < -0.5
    assert_allclose(chosen.refit(table).loss, chosen.loss)


@given(st.integers(0, 1000), st.floats(0.01, 20))
def test_the_lassos_step_meets_the_conditions_of_a_minimum(seed, strength):
    draw = np.random.default_rng(seed)
    x, target, start = draw.normal(size=(12, 8)), 5 * draw.normal(size=8), draw.normal(size=8)
    lasso = strength * (np.arange(8) > 0)
    found = _lasso(x.T @ x, target, lasso, start)
    pull = target - x.T @ x @ found
    assert_allclose(
        pull, np.where(found, lasso * np.sign(found), pull.clip(-lasso, lasso)), atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"),
    [(sf.Poisson, sf.Poisson), (sf.Gamma, lambda level: sf.Gamma(3.0, level))],
)
def test_other_families_come_close_to_the_true_law(family, truth):
    law = truth(np.exp(1 + np.sin(6 * TABLE.a.to_numpy())))
    y, later = np.asarray(law.sample(jax.random.key(0), 2), float)
    forecast = sf.fit(Regression("~ s(a)", family), TABLE, y, sf.log_score).predict(TABLE)
    assert np.mean(sf.log_score(forecast, later) - sf.log_score(law, later)) < 0.02


@pytest.mark.slow
def test_members_and_a_transform_give_the_forecast_of_emos():
    members = (2 + 3 * TABLE.a.to_numpy()[:, None] + rng.uniform(size=(N, 4))) ** 2
    members[0, 0], y = np.nan, np.maximum(4 * TABLE.a + NOISE, 0) ** 2
    settings = {"family": sf.Logistic, "lower": 0, "transform": "sqrt"}
    model = Regression("~ mean | log(sd)", members="ensemble", **settings)
    ours = sf.fit(model, {"ensemble": members}, y, sf.log_score).predict({"ensemble": members})
    emos = sf.fit(EMOS(**settings), members, y, sf.log_score).predict(members)
    assert_allclose(ours.sf(4.0), emos.sf(4.0), atol=1e-5)


@pytest.mark.slow
def test_a_dot_leaves_out_the_columns_that_have_another_role():
    table = TABLE.assign(y=NOISE, m=TABLE.b**2, when=pd.date_range("2001", periods=N))
    result = sf.fit(Regression("y ~ . - c + mean + re(site) | a", members="m"), table)
    assert set(result.model.columns) == {"m", "a", "b", "site"}
    wide = pd.DataFrame(np.zeros((3, 1500))).assign(y=1.0)
    assert len(Regression("y ~ .").__bind__([wide], [wide.y])[0].design.names[0]) == 1501


def test_a_refit_takes_a_level_that_the_model_has_no_place_for():
    y, model = BIAS + 0.1 * NOISE, Regression("~ re(site)")
    first = sf.fit(model, TABLE[TABLE.site > 0], y[TABLE.site > 0])
    error = first.refit(TABLE, y).predict(TABLE).loc - BIAS
    assert np.abs(error[TABLE.site.to_numpy() > 0]).max() < 0.15


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("~ s(a, b, c)", {}, "one column or two"),
        ("~ s(a, k=3)", {}, "k must be a whole number from 4"),
        ("~ s(a, by=kind)", {}, r"write s\(x\):factor"),
        ("~ re(site):re(kind)", {}, "only one re"),
        ("~ log(re(site))", {}, "a term of its own"),
        ("~ .", {}, "'copy' of x is y itself"),
        ("~ mean", {"members": ["a", "b"]}, "both a column and a statistic"),
        ("~ dry", {"members": ["a", "b"]}, "give lower"),
        ("~ a", {"predictors": ["b"]}, "the formula has none"),
        ("~ a", {"lasso": "best"}, "must be a number or 'auto'"),
    ],
)
def test_mistakes_are_named(formula, settings, message):
    table = TABLE.assign(kind="x", copy=NOISE, mean=1.0)
    with pytest.raises(ValueError, match=message):
        sf.fit(Regression(formula, **settings), table, NOISE)
