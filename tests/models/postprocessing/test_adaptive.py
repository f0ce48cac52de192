import functools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import scorefit as sf
from scorefit.models import BMA, EMOS, GR4J, Adaptive, Boosting, Isotonic, Regression
from scorefit.models.postprocessing.adaptive import moves
from scorefit.models.postprocessing.adaptive.memory import Events, Memory
from scorefit.models.postprocessing.adaptive.recalibrated import Recalibrated

MEMBERS = ["m1", "m2", "m3"]
ROLES = {"observed": "y", "time": "date", "lead": "lead"}


@functools.cache
def archive():
    """Simulated: 100 days at 6 stations and 2 leads, with biases that drift, and a few gaps."""
    rng = np.random.default_rng(0)
    truth = rng.normal(10, 5, (100, 6, 1))
    bias = rng.normal(0, 2, (6, 1)) + rng.normal(0, 0.3, truth.shape).cumsum(0)
    centre = (truth + bias + rng.normal(size=(100, 6, 2))).ravel()
    days = pd.date_range("2020-01-01", periods=100)
    keys = {"date": days, "station": list("abcdef"), "lead": ["24h", "72h"]}
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    table[MEMBERS] = centre[:, None] + rng.normal(0, 0.5, (len(table), 3))
    table["y"] = np.where(rng.random(len(table)) < 0.05, np.nan, truth.repeat(2, 2).ravel())
    table.loc[[40, 1000], MEMBERS] = np.nan
    return table.assign(height=np.where(table.station == "a", -9999, 300))  # Read by nothing.


@functools.cache
def fitted():
    return sf.fit(Adaptive(EMOS(), MEMBERS, **ROLES), archive()[:840])


def moments(forecast):
    return np.stack([forecast.loc, forecast.scale])


@pytest.mark.slow
def test_it_follows_biases_that_a_local_fit_cannot():
    table, result = archive(), fitted()
    train, test = table[:840], table[840:]
    local = sf.fit_local(EMOS(), train[MEMBERS], train.y, station=train.station)
    fixed = np.nanmean(sf.crps(local.predict(test[MEMBERS], test.station), test.y))
    forecast = result.predict(test)
    assert result.converged and np.nanmean(sf.crps(forecast, test.y)) < 0.8 * fixed
    assert 0.8 < np.nanstd((test.y - forecast.loc) / forecast.scale) < 1.2
    assert np.flatnonzero(np.isnan(forecast.loc)).tolist() == [1000 - 840]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 1199), st.sampled_from([-50.0, 1e6, np.nan]))
def test_an_observation_changes_no_forecast_that_was_issued_before_it(row, value):
    table, model = archive(), fitted().model
    changed = table.assign(y=table.y.mask(table.index == row, value))
    before, after = moments(model(table)), moments(model(changed))
    earlier = (table.date - pd.to_timedelta(table.lead) < table.date[row]).to_numpy()
    np.testing.assert_array_equal(after[:, earlier], before[:, earlier])
    due = (table.date - pd.to_timedelta(table.lead) == table.date[row]) & (
        table[["station", "lead"]] == table.loc[row, ["station", "lead"]]
    ).all(axis=1)
    if due.any() and not np.isnan(value + before[0, row] + before[0, due][0]):
        assert after[0, due] != before[0, due]


def test_the_order_of_rows_and_the_units_do_not_matter():
    table, model = archive(), fitted().model
    order = np.random.default_rng(1).permutation(len(table))
    expected = moments(model(table))
    np.testing.assert_allclose(moments(model(table.iloc[order])), expected[:, order], rtol=1e-9)
    kelvin = table.assign(**{name: 273.15 + 10 * table[name] for name in [*MEMBERS, "y"]})
    other = sf.fit(Adaptive(EMOS(), MEMBERS, **ROLES), kelvin[:840])
    assert other.loss == pytest.approx(10 * fitted().loss, rel=1e-5)


@pytest.mark.slow
def test_a_split_run_is_one_run_even_with_a_new_station():
    table, model = archive(), fitted().model
    table = table.assign(
        station=table.station.mask((table.index > 700) & (table.station == "a"), "z")
    )
    first, state = sf.advance(model, table[:600])
    rest, after = sf.advance(model, table[600:], state)
    both = np.hstack([moments(first), moments(rest)])
    np.testing.assert_allclose(both, moments(model(table)), rtol=1e-9)
    assert len(after["own"].live) <= 64


def test_a_change_at_all_stations_is_followed_though_training_had_none():
    table = archive()
    upgraded = table.assign(**{m: table[m] + 4 * (table.index >= 360) for m in MEMBERS})
    left = (fitted().model(upgraded).loc - fitted().model(table).loc)[-120:]
    assert abs(left.mean()) < 2


def test_the_sums_are_those_of_their_definition():
    rng = np.random.default_rng(2)
    series, time = rng.integers(0, 2, (40, 2)).astype("u4"), rng.integers(0, 20, 40) * 1.0
    lead, values = series[:, 0] * 2.0, rng.normal(size=40)

    @jax.jit
    def sums():
        memory = Memory(Events.of(series, time, time - lead, None), lead, None)
        return memory.recall(sums=(values, 3.0))[0]

    age = time[:, None] - time
    known = (series[:, None] == series).all(2) & (age >= lead[:, None]) & (age > 0)
    np.testing.assert_allclose(sums(), (known * 0.5 ** (age / 3)) @ values, rtol=1e-5, atol=1e-6)


ONE = np.ones(1)


@pytest.mark.parametrize(
    "forecast",
    [
        sf.StudentT(4.0, 2 * ONE, 1.5),
        sf.TwoPieceNormal(ONE, 1.0, 2.0),
        sf.Mixture([0.3, 0.7], sf.Normal([[0.0, 3.0]], 1.0)),
        sf.Quantiles([0.1, 0.5, 0.9], [[0.0, 1.0, 4.0]]),
        sf.Ensemble([[0.0, 1.0, 4.0]]),
    ],
    ids=lambda forecast: type(forecast).__name__,
)
def test_a_forecast_on_the_whole_line_slides_and_stretches(forecast):
    errors = moves.errors_of(forecast, 2.5 * ONE, False)
    found = moves.moved(forecast, errors.centre, 0.7 * ONE, 1.5 * ONE, False)
    mean, levels = forecast.mean(), np.array([[0.2], [0.6]])
    np.testing.assert_allclose(errors.error, 2.5 - mean, rtol=1e-5)
    expected = mean + 0.7 + 1.5 * (forecast.quantile(levels) - mean)
    np.testing.assert_allclose(found.quantile(levels), expected, rtol=1e-5)


def test_a_dry_day_counts_as_the_error_that_it_implies():
    errors = moves.errors_of(sf.Censored(sf.Normal(ONE, 2.0), lower=0), 0 * ONE, True)
    below = stats.truncnorm(-np.inf, -0.5)
    np.testing.assert_allclose(errors[2:], [[2 * below.mean()], [1 - below.var()]], rtol=1e-5)


@pytest.mark.slow
def test_other_forecasts_move_in_their_normal_scores():
    def cdf(law, x):
        return stats.norm.cdf(stats.norm.ppf(law.cdf(x)), 0.8, 1.3)

    gamma, law = Recalibrated(sf.Gamma(2.0, 1.5), 0.8, 1.3), stats.gamma(2, scale=1.5)
    slope = (cdf(law, 3.001) - cdf(law, 2.999)) / 0.002
    crps = integrate.quad(lambda x: (cdf(law, x) - (x >= 3)) ** 2, 0, 60, points=[3])[0]
    found = gamma.cdf(3.0), np.exp(gamma.log_prob(3.0)), sf.crps(gamma, 3.0)
    np.testing.assert_allclose(found, [cdf(law, 3), slope, crps], rtol=1e-5)
    assert cdf(law, gamma.quantile(0.3)) == pytest.approx(0.3, rel=1e-5)

    counts, steps = Recalibrated(sf.Poisson(3.0), 0.8, 1.3), np.arange(-1.0, 12)
    masses = np.diff(cdf(stats.poisson(3), steps))
    np.testing.assert_allclose(np.exp(counts.log_prob(steps[1:])), masses, rtol=1e-5)
    members = moves.moved(sf.Ensemble([[2.0, 0, 1]]), 0 * ONE, 0.8 * ONE, 1.3 * ONE, True)
    np.testing.assert_allclose(members.cdf(1.0), cdf(stats.randint(0, 3), 1), rtol=1e-5)


def _rain():
    table = archive().copy()
    table[[*MEMBERS, "y"]] = np.maximum(table[[*MEMBERS, "y"]] - 7, 0)
    return table


def _positive():
    table = archive().copy()
    table[[*MEMBERS, "y"]] = np.exp(table[[*MEMBERS, "y"]] / 10)
    return table


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (Isotonic(), _rain),
        slow(EMOS(sf.Logistic, lower=0), _rain),
        slow(EMOS(sf.StudentT), archive),
        slow(EMOS(lower=0, transform="sqrt"), _rain),
        slow(EMOS(lower=0, truncated=True), _positive),
        slow(EMOS(sf.LogNormal), _positive),
        slow(EMOS(sf.Gamma), _positive),
        slow(BMA(), archive),
        slow(sf.models.MemberByMember(), archive),
        slow(Regression("sqrt(y) ~ mean + station | log(sd)"), _positive),
        slow(Boosting(predictors=()), archive),
    ],
)
def test_any_model_gains_from_its_recent_errors(model, data, tmp_path):
    table = data().drop(columns="height")
    sf.fit(Adaptive(model, MEMBERS, **ROLES), table[:840]).save(tmp_path / "model.json")
    result = sf.load(tmp_path / "model.json")
    test, whole = table[840:], result.model.__inputs__().response[2](table)
    online = sf.crps(result.predict(test), y := whole[840:])
    np.testing.assert_allclose(online, sf.crps(result.predict(table), whole)[840:], rtol=1e-5)
    blind = sf.crps(result.model(test.assign(y=np.nan)), y)
    assert np.isfinite(online).sum() == np.isfinite(y).sum() - np.isfinite(y[160])
    assert np.nanmean(online) < 0.9 * np.nanmean(blind)


def test_mistakes_are_named():
    table, model = archive(), Adaptive(EMOS(), MEMBERS, **ROLES)
    with pytest.raises(ValueError, match="each row's own observation"):
        sf.fit(model, table, table.y.shift(12))
    with pytest.raises(ValueError, match="'y' is given two roles"):
        Adaptive(EMOS(), ["m1", "y"], **ROLES)
    with pytest.raises(ValueError, match="reads 'y', which holds the observations"):
        Adaptive(Boosting(predictors=["y"]), **ROLES)
    with pytest.raises(ValueError, match="lead must be a positive"):
        Adaptive(EMOS(), **ROLES | {"lead": "-2h"})
    with pytest.raises(TypeError, match="runs through time itself"):
        Adaptive(GR4J(), **ROLES)
    with pytest.raises(UserWarning, match="600 rows repeat the station"):
        sf.fit(Adaptive(EMOS(), MEMBERS, **ROLES | {"lead": "24h"}), table)
    with pytest.raises(TypeError, match="must hold dates"):
        fitted().model(table.assign(date=1.0, lead=1))
