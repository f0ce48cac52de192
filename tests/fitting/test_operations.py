"""Local and rolling fits. The tests share their shapes, and so their compilations."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scorefit as sf
from scorefit.fitting import progress
from scorefit.fitting.subsets import labels, training_table, windows
from scorefit.models import BMA, EMOS, Hymod

LENGTHS = {"007": 24, "7": 20, "broken": 15, "poor": 5}
BIAS = {"007": 6.0, "7": -6.0, "broken": 0.0, "poor": 0.0}


class Mean(sf.Model):
    """Its least-squares fit is the mean of y − x, which shows exactly which rows it saw."""

    shift: float = sf.parameter(sf.domains.real, default=0.0)

    def __call__(self, x):
        return sf.Normal(x + self.shift, 1.0)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    station = rng.permutation(np.repeat(list(LENGTHS), list(LENGTHS.values())))
    x = rng.normal(0, 5, (64, 1)) + rng.normal(size=(64, 3))
    y = x.mean(1) + [BIAS[name] for name in station] + rng.normal(size=64)
    y[np.flatnonzero(station == "broken")[3]] = np.inf
    return x, y, station


@pytest.fixture(scope="module")
def local(table):
    x, y, station = table
    return sf.fit_local(EMOS(), x, y, station=station, min_cases=10)


def test_each_station_gets_the_fit_it_would_get_alone_though_one_fails(table, local):
    x, y, station = table
    assert local.stations.tolist() == list(LENGTHS)
    assert local.status.tolist() == ["converged", "converged", "infinite input", "too few cases"]
    assert local.cases.tolist() == list(LENGTHS.values())
    assert local.fallback.tolist() == (~local.converged).tolist() == [False, False, True, True]
    forecast = local.predict(x, station)
    for place, name in enumerate(LENGTHS):
        rows = station != "broken" if local.fallback[place] else station == name
        alone = sf.fit(EMOS(), x[rows], y[rows])
        assert local[name].params == pytest.approx(alone.params, rel=1e-6)
        assert local.params["a"][place] == pytest.approx(alone.params["a"], rel=1e-6)
        assert local.loss[place] == pytest.approx(alone.loss, rel=1e-10)
        expected = alone.predict(x).scale[station == name]
        np.testing.assert_allclose(forecast.scale[station == name], expected, rtol=1e-6)
    assert "stations that use a pooled fit: 2" in local.summary()


def test_stations_are_matched_by_id_after_saving(table, local, tmp_path):
    local.with_metadata(site="north").save(tmp_path / "local.json")
    loaded = sf.load(tmp_path / "local.json")
    assert (loaded.metadata, loaded.summary()) == ({"site": "north"}, local.summary())
    x, ids = table[0], ["new", 7, "007", None, 7.0, np.nan, "7", pd.NA] * 8
    fits = [local.pooled, local["7"], local["007"], local.pooled] + [local["7"], local.pooled] * 2
    expected = [fits[row % 8].predict(x).loc[row] for row in range(64)]
    np.testing.assert_allclose(loaded.predict(x, ids).loc, expected, rtol=1e-12)
    with pytest.raises(KeyError, match="new"):
        loaded["new"]


def test_a_mixture_keeps_its_shared_spread_with_its_row(table):
    x, y, station = table
    result = sf.fit_local(BMA(), x, y, sf.log_score, station=station, min_cases=10)
    variance = result.predict(x, station).variance()
    for name in LENGTHS:
        rows = station == name
        np.testing.assert_allclose(variance[rows], result[name].predict(x).variance()[rows])


def by_hand(y, weights, time, station, window, lead, least):
    def mean(rows):
        rows = rows & ~np.isnan(y) & (weights > 0)
        return np.average(y[rows], weights=weights[rows]) if rows.sum() >= least else np.nan

    spans = [(t - lead - window < time) & (time <= t - lead) for t in time]
    own = np.array([mean(span & (station == s)) for span, s in zip(spans, station, strict=True)])
    return np.where(np.isnan(own), [mean(span) for span in spans], own)


@pytest.fixture(scope="module")
def season():
    rng = np.random.default_rng(1)
    time = rng.choice(np.delete(np.arange(24.0), [9, 10, 11]), 60)
    y, weights = rng.normal(size=60), rng.integers(0, 4, 60) * 1.0
    y[:3], time[3] = np.nan, np.nan
    return y, weights, time, rng.choice([10, 20], 60)


def roll(y, weights, time, **options):
    options = {"window": 8, "lead": 2, "min_cases": 3} | options
    return sf.fit_rolling(Mean(), np.zeros(60), y, sf.log_score, weights, time=time, **options)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(training_table, "_MOST_AT_ONCE", 3)


@pytest.mark.parametrize("local", [False, True])
def test_each_row_is_forecast_from_its_window(season, local, tmp_path):
    y, weights, time, station = season
    ids = {"station": station} if local else {}
    reports = []
    with progress.reporting(lambda *report: reports.append(report)):
        roll(y, weights, time, **ids).save(tmp_path / "rolling.json")
    result = sf.load(tmp_path / "rolling.json")
    expected = by_hand(y, weights, time, station * local, 8, 2, 3)
    assert 3 < np.isnan(expected).sum() < 30
    np.testing.assert_allclose(result.forecast.mean(), expected, atol=1e-8)
    np.testing.assert_allclose(result.params["shift"], expected, atol=1e-8)
    np.testing.assert_allclose(result.predict(np.zeros(60), time, **ids).loc, expected, atol=1e-8)
    assert set(result.status[np.isnan(expected)]) == {"no cases", "too few cases", "no time"}
    assert result.fallback.any() == local
    assert reports[-1][0] == reports[-1][1] > 3

    later = np.nanmax(time) + 2
    rows = (time > later - 10) & ~np.isnan(y)
    new = {"station": np.full(60, 30)} if local else {}
    last = result.predict(np.zeros(60), np.full(60, later), **new).loc
    np.testing.assert_allclose(last, np.average(y[rows], weights=weights[rows]), atol=1e-8)


@pytest.mark.parametrize("change", [100.0, np.nan, np.inf])
def test_a_window_never_sees_an_observation_that_was_not_yet_known(season, change):
    y, weights, time, station = season
    before, after = (
        roll(values, weights, time, station=station)
        for values in (y, np.where(time >= 18, y + change, y))
    )
    for shift in (0.0, 0.5):
        old, new = (fit.predict(np.zeros(60), time + shift, station).loc for fit in (before, after))
        np.testing.assert_array_equal(old[time < 20], new[time < 20])
        assert not np.allclose(old[time == 20], new[time == 20], equal_nan=True)


def test_dates_in_any_form_count_like_numbers(season):
    y, weights, time, _ = season
    expected = roll(y, weights, time).forecast.loc
    dates = pd.Series(pd.Timestamp("2004-02-20") + pd.to_timedelta(time, "D"))
    for form, window, lead in [
        (dates, 8, "48h"),
        (dates.dt.tz_localize("UTC"), pd.Timedelta(days=8), np.timedelta64(2, "D")),
        (dates.dt.strftime("%Y-%m-%d"), datetime.timedelta(8), 2),
        (time * 0.1, 0.8, 0.2),
    ]:
        found = roll(y, weights, form, window=window, lead=lead)
        np.testing.assert_array_equal(found.forecast.loc, expected)
    with pytest.raises(TypeError, match="numbers, as in the fit"):
        found.predict(np.zeros(60), dates)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(-30, 30), min_size=1), st.integers(1, 20), st.integers(1, 9))
def test_windows_follow_their_definition_whatever_the_rounding(steps, window, lead):
    steps = np.sort(steps)
    rows, usable = np.arange(len(steps)), np.ones(len(steps), bool)
    past = windows.Timed(steps / 10, labels.issue_times(steps / 10, lead / 10), 0 * rows, 0 * rows)
    sliding = windows.Sliding(None, past, window / 10, 1)
    found = sliding._slide(past.own, {0: past.issued}, usable)[2]
    for step, taken in zip(np.unique(steps), found, strict=False):
        assert (
            taken.tolist() == rows[(step - lead - window < steps) & (steps <= step - lead)].tolist()
        )


def test_time_zones_are_brought_to_one():
    times, _ = labels.as_times(["2004-01-01T02:00+02:00", "2004-01-01"], None, 2)
    assert times[0] == times[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead": 0}, "lead must be a positive"),
        ({"lead": np.inf}, "lead must be finite"),
        ({"window": "3d"}, "the times are numbers"),
        ({"min_cases": 50}, "min_cases is 50"),
        ({"station": [1, 2]}, "one value for each of 60 rows"),
        ({"time": ["1/2/2004"] * 60}, "dates like 2001-12-31"),
    ],
)
def test_mistakes_are_named(season, options, message):
    with pytest.raises(ValueError, match=message):
        roll(*season[:2], **{"time": season[2]} | options)


def test_a_model_that_runs_through_time_is_refused():
    with pytest.raises(TypeError, match="use fit_many"):
        sf.fit_local(Hymod(), {}, [], station=[])
