import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scorefit as sf
from scorefit.models import Isotonic
from scorefit.models.postprocessing.isotonic import estimation

RNG = np.random.default_rng(0)
X = RNG.normal(size=60)
Y = np.maximum(X + RNG.normal(size=60), 0).round(1)
LEVELS = np.unique(Y)[:, None]


def by_min_max(x, y, weights, new, thresholds):
    """Equation 7 of Henzi, Ziegel and Gneiting, interpolated: a row for each threshold."""
    knots = np.unique(x)

    def share(z, first, last):
        return np.average(y <= z, weights=weights * ((x >= first) & (x <= last)))

    def cdf(z, at):
        return min(max(share(z, a, b) for b in knots[knots >= at]) for a in knots[knots <= at])

    return np.array([np.interp(new, knots, [cdf(z, at) for at in knots]) for z in thresholds])


def cdfs(result, x):
    return np.asarray(result.predict(x).cdf(LEVELS))


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.tuples(*[st.integers(1, 6)] * 3), min_size=1, max_size=14))
def test_the_fit_is_the_min_max_formula_with_ties_and_weights(cases):
    x, y, weights = np.array(cases, float).T
    new, thresholds = np.arange(0, 7.1, 0.25), np.arange(0.0, 7.0)
    found = sf.fit(Isotonic(), x, y, weights=weights).predict(new).cdf(thresholds[:, None])
    np.testing.assert_allclose(found, by_min_max(x, y, weights, new, thresholds), atol=1e-12)


def test_the_published_score_at_frankfurt(data_dir):
    table = sf.datasets.load("frankfurt_rain").query("lead_days == 1")
    train, test = table[table.date < "2015"], table[table.date >= "2015"]
    result = sf.fit(Isotonic(predictors="hres"), train, train.obs)
    assert len(test) == 721 and not result.model.binned
    assert sf.crps(result.predict(test), test.obs).mean() == pytest.approx(0.732, abs=5e-4)


@pytest.mark.slow
def test_every_way_to_give_the_forecast_agrees():
    expected = cdfs(sf.fit(Isotonic(), X, Y), X)
    members = np.column_stack([X - 1, X + 1, np.where(X > 0, np.nan, X)])
    table = pd.DataFrame(members, columns=list("abc")).assign(
        f=X, station=7, name="hill", date=pd.date_range("2020", periods=60)
    )
    for model, x in [
        (Isotonic(), X[:, None]),
        (Isotonic(), members),
        (Isotonic(), sf.Ensemble(members)),
        (Isotonic(), table.iloc[:, 3:]),
        (Isotonic(predictors="f"), table),
        (Isotonic(members=list("abc")), table),
    ]:
        np.testing.assert_allclose(cdfs(sf.fit(model, x, Y), x), expected, atol=1e-9)


def test_gaps_are_skipped_and_counted():
    x, y, weights = np.r_[X, np.nan, 0, 0], np.r_[Y, 9, np.nan, 9], np.r_[np.ones(62), 0]
    result = sf.fit(Isotonic(), x, y, weights=weights)
    assert (result.cases, result.skipped) == (60, 2)
    np.testing.assert_array_equal(cdfs(result, X), cdfs(sf.fit(Isotonic(), X, Y), X))
    assert np.isnan(result.predict([np.nan, 0.0]).mean()).tolist() == [True, False]


def test_the_score_sets_only_the_loss():
    weights, first = np.arange(1.0, 61.0), None
    by_case = functools.partial(sf.quantile_score, level=np.linspace(0.1, 0.9, 60))
    for score in (sf.crps, sf.squared_error, by_case):
        result = sf.fit(Isotonic(), X, Y, score, weights)
        first = first or result
        np.testing.assert_array_equal(result.model.levels, first.model.levels)
        expected = np.average(score(result.predict(X), Y), weights=weights)
        assert result.loss == pytest.approx(expected, rel=1e-12)


def test_bagging_averages_the_fits_to_seeded_subsamples():
    result = sf.fit(Isotonic(subsamples=3, share=0.2), X, Y, seed=4)
    rng, each = np.random.default_rng(4), []
    for rows in (rng.choice(60, 12, replace=False) for _ in range(3)):
        each.append(by_min_max(X[rows], Y[rows], np.ones(12), X, LEVELS[:, 0]))
    np.testing.assert_allclose(cdfs(result, X), np.mean(each, 0), atol=1e-12)
    assert "3 fits to 20%" in result.summary()


@pytest.mark.slow
def test_a_long_simulated_record_is_binned_into_a_small_file(tmp_path):
    rng = np.random.default_rng(1)
    x = rng.normal(size=15_000)
    result = sf.fit(Isotonic(), x, y := np.maximum(2 * x + rng.normal(size=len(x)) + 2, 0))
    result.save(path := tmp_path / "model.json")
    assert path.stat().st_size < 4e6 and "binned" in result.summary()
    new = rng.normal(size=4000)
    later = np.maximum(2 * new + rng.normal(size=len(new)) + 2, 0)
    ideal = sf.crps(sf.Censored(sf.Normal(2 * new + 2, 1.0), 0.0), later).mean()
    assert sf.crps(sf.load(path).predict(new), later).mean() < 1.01 * ideal
    assert result.model.thresholds[0] == 0 and result.model.thresholds[-1] > 0.95 * y.max()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=50), st.integers(1, 20))
def test_bins_keep_the_order_and_the_mean(values, most):
    values, weights = np.array(values), np.arange(1.0, len(values) + 1)
    distinct = estimation.Bins(*np.unique(values, return_inverse=True))
    found = estimation._binned(distinct, weights, most)
    assert len(found.values) <= most and (np.diff(found.values) > 0).all()
    assert (np.diff(found.places[np.argsort(values)]) >= 0).all()
    assert weights @ found.values[found.places] == pytest.approx(weights @ values, abs=1e-4)


@pytest.mark.slow
def test_local_fits_of_different_sizes_forecast_as_they_do_alone():
    station = np.arange(60) < 22
    found = sf.fit_local(Isotonic(), X, Y, station=station).predict(X, station).cdf(LEVELS)
    for rows in (station, ~station):
        expected = cdfs(sf.fit(Isotonic(), X[rows], Y[rows]), X)
        np.testing.assert_allclose(found[:, rows], expected[:, rows], atol=1e-12)


def test_a_grid_is_refused_before_any_work():
    x, y = (xr.DataArray(each, dims="time").chunk() for each in (X, Y))
    with pytest.raises(ValueError, match="size of this Isotonic depends on its data"):
        sf.xarray.fit(Isotonic(), x, y)


@pytest.mark.parametrize(
    ("options", "x", "cause"),
    [
        ({"predictors": ["a", "b"]}, None, "one forecast"),
        ({"predictors": "a", "members": ["b"]}, None, "not both"),
        ({"station": "s"}, None, "fit_local"),
        ({"lead": "h"}, None, "fit_local"),
        ({"share": 0.3}, None, "needs subsamples"),
        ({"subsamples": 2, "share": 1.5}, None, "at most 1"),
        ({}, {"a": X, "b": X}, r"2 columns of numbers \('a', 'b'\)"),
        ({}, {"a": np.ones((60, 2))}, "'a' holds several"),
        ({}, np.nan * X, "none has a forecast"),
        ({}, np.r_[X[1:], np.inf], "infinite at row 59"),
    ],
)
def test_mistakes_are_named(options, x, cause):
    with pytest.raises(ValueError, match=cause):
        sf.fit(Isotonic(**options), x, Y)
