"""`update` of rolling fits and of models that run through time."""

import dataclasses
import functools
import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scorefit as sf
from scorefit import models
from scorefit.fitting.online.journal import OBSERVED, Journal
from scorefit.fitting.subsets import labels


class Leaky(sf.Model):
    """A store that keeps half of its water each day, and is drawn towards the last gauged flow."""

    sequential = True
    gain: float = sf.parameter(sf.domains.real, default=1.0)

    def __inputs__(self):
        return sf.Inputs(columns={"precip": sf.domains.nonnegative}, observed="q", timestep=1.0)

    def __forecast__(self, x):
        return self.__advance__(x, None)[0]

    def __advance__(self, x, state):
        def day(level, row):
            level = level / 2 + self.gain * row[0]
            return jnp.where(jnp.isnan(row[1]), level, (level + jnp.nan_to_num(row[1])) / 2), level

        gauge = x.get("q", jnp.nan * x["precip"])
        state, flow = jax.lax.scan(day, 0.0 if state is None else state, (x["precip"], gauge))
        return sf.Normal(flow, 1.0), state


@functools.cache
def river():
    rng = np.random.default_rng(0)
    columns = {"precip": rng.gamma(1, 4, 500), "q": rng.gamma(4, 2, 500), "pet": 2.0}
    return pd.DataFrame(columns, pd.date_range("2001-01-01", periods=500))


@functools.cache
def leaky():
    return sf.fit(Leaky(), river()[:400], river().q[:400])


def reloaded(result, folder):
    result.save(folder / "model.json")
    return sf.load(folder / "model.json")


@pytest.mark.slow
def test_updates_of_any_sizes_are_one_run(tmp_path):
    table, result = river(), reloaded(leaky(), tmp_path)
    whole = leaky().model(table).loc
    assert result.latest == np.datetime64("2002-02-04")
    for start, stop in [(400, 401), (401, 402), (399, 480), (480, 500)]:
        rows = table[start:stop]
        np.testing.assert_allclose(result.predict(rows).loc, whole[start:stop], rtol=1e-12)
        result = reloaded(result.update(rows), tmp_path)
        assert result.update(rows) is result and len(result.timeline.recent.time) == 60
    assert result.update(table) is result and len(result.timeline.recent.digests) == 370
    with pytest.raises(ValueError, match="rows up to 2001-03-12 are not those"):
        result.update(table.assign(precip=table.precip + (np.arange(500) == 3)))
    np.testing.assert_array_equal(result.predict(table).loc, whole)
    assert pickle.loads(pickle.dumps(leaky())).latest == leaky().latest


def test_late_and_corrected_values_count_as_if_they_had_come_in_time():
    table = river()
    early = table[400:420].assign(q=np.nan, precip=table.precip[400:420] + (np.arange(20) == 15))
    result = leaky().update(early).update(table[["q"]][400:418]).update(table[415:420])
    assert result.update(early[:15]) is result
    expected = leaky().model(table).loc[420:421]
    np.testing.assert_allclose(result.predict(table[420:421]).loc, expected, rtol=1e-12)


def test_what_cannot_be_taken_in_is_refused_by_name():
    table, result = river(), leaky().update(river()[400:401])
    gap = "2002-02-07, and so does not follow on from the state, which is that of 2002-02-05"
    for call in (result.update, result.predict):
        with pytest.raises(ValueError, match=gap):
            call(table[402:410])
        with pytest.raises(ValueError, match=r"need.* dates"):
            call(table[401:410].reset_index(drop=True))
    with pytest.raises(ValueError, match="rows of 2001-04-11 are not those that the model took in"):
        result.update(table.assign(q=table.q + (np.arange(500) == 100)))
    with pytest.raises(ValueError, match="give a year of warm-up"):
        result.predict(table[300:410])
    with pytest.raises(ValueError, match="dates skip"):
        result.update(table.iloc[[401, 403]])
    with pytest.warns(UserWarning, match="10 observations up to 2001-01-10 are left out"):
        assert result.update(table[["q"]][:10]) is result
    with pytest.raises(ValueError, match="no dated state"):
        dataclasses.replace(result, timeline=None).update(table)


def test_a_fit_that_was_never_updated_starts_other_rows_afresh():
    rows = river()[450:]
    with pytest.warns(UserWarning, match="50 days are too few"):
        np.testing.assert_array_equal(leaky().predict(rows).loc, leaky().model(rows).loc)


def _network():
    table = river().drop(columns="q").rename_axis("date").reset_index()
    rows = pd.concat([table.assign(basin="up"), table.assign(basin="down")]).sort_values("date")
    links = {"downstream": {"up": "down", "down": None}, "areas": {"up": 1.0, "down": 2.0}}
    model, rows = models.RiverNetwork(models.GR4J(), **links), rows.reset_index(drop=True)
    return model, lambda days: rows[2 * days.start : 2 * days.stop], np.repeat(river().q / 8, 2)


def _regional():
    _, rows, y = _network()
    attributes = pd.DataFrame({"basin": ["up", "down"], "slope": [1.0, 2.0]})
    model = models.Regional(models.GR4J(), seeds=1, components=1)
    return model, lambda days: {"forcing": rows(days), "attributes": attributes}, y


def _single(model):
    table = river().assign(discharge=river().q / 8, temperature=10 * np.sin(np.arange(500) / 58))
    return lambda: (model, table.__getitem__, table.discharge)


def _glue(model, x, y):
    return models.glue(model, x, y, runs=8, sizes=[4])


def _fit(model, x, y):
    return sf.fit(model, x, y, max_steps=1, starts=1)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scorefit.FitWarning")
@pytest.mark.parametrize(
    ("case", "fit"),
    [
        (_single(models.GR4J()), _glue),
        slow(_single(models.CemaNeige(models.GR4J())), _fit),
        slow(_single(models.Probabilistic(models.Hymod(), persistence=True)), _fit),
        slow(_single(models.EnsembleOfRuns(models.GR4J(), 4)), _fit),
        slow(_network, _fit),
        slow(_regional, _fit),
    ],
)
def test_every_watershed_wrapper_goes_on_from_its_saved_state(case, fit, tmp_path):
    model, rows, y = case()
    each = len(y) // 500
    result = reloaded(fit(model, rows(slice(0, 400)), np.asarray(y)[: 400 * each]), tmp_path)
    whole = result.predict(rows(slice(0, 500))).mean()
    with warnings.catch_warnings(action="error"):
        result = reloaded(result.update(rows(slice(400, 499))), tmp_path)
    np.testing.assert_allclose(result.predict(rows(slice(499, 500))).mean(), whole[-each:], 1e-6)


@functools.cache
def weather():
    """Simulated: three stations and two leads, with days and rows that are missing."""
    rng = np.random.default_rng(1)
    keys = {"time": pd.date_range("2020-01-01", periods=110), "station": [1, 2, 3], "lead": [1, 3]}
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    table["x"] = rng.normal(size=len(table))
    table["y"] = table.x + table.station * table.lead + rng.normal(size=len(table))
    kept = (rng.random(len(table)) > 0.1) & (table.time != "2020-04-12")
    return table[kept & ((table.station < 3) | (table.time > "2020-04-10"))]


class Shifted(sf.Model):
    paddable = True
    shift: float = sf.parameter(sf.domains.real, default=0.0)

    def __call__(self, x):
        return sf.Normal(x + self.shift, 1.0)


def where(rows):
    return {name: rows[name] for name in ("time", "station", "lead")}


def rolling(rows):
    options = {"score": sf.log_score, "window": 10, "min_cases": 4}
    return sf.fit_rolling(Shifted(), rows.x, rows.y, **where(rows), **options)


def test_each_lead_has_windows_of_what_it_knew():
    table, found = weather(), rolling(weather())
    for row, loc in list(zip(table.itertuples(), found.forecast.loc, strict=True))[60::13]:
        age = (row.time - table.time).dt.days - row.lead
        pool = table[(age >= 0) & (age < 10) & (table.lead == row.lead)]
        own = pool[pool.station == row.station]
        used = own if len(own) >= 4 else pool
        assert loc == pytest.approx(row.x + (used.y - used.x).mean(), abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.integers(0, 400))
def test_an_observation_changes_no_rolling_forecast_that_was_issued_before_it(row):
    table = weather()
    changed = table.assign(y=table.y + 3 * (np.arange(len(table)) == row))
    earlier = (table.time - pd.to_timedelta(table.lead, "D") < table.time.iloc[row]).to_numpy()
    before, after = (rolling(each).forecast.loc for each in (table, changed))
    np.testing.assert_array_equal(after[earlier], before[earlier])
    assert row < 30 or not np.array_equal(after, before, equal_nan=True)


@pytest.mark.slow
def test_rolling_updates_are_one_run_through_gaps_and_late_observations(tmp_path):
    table = weather()
    whole, result = rolling(table).forecast.loc, rolling(table[table.time < "2020-04-10"])
    for _, rows in table[table.time >= "2020-04-10"].groupby("time"):
        result, expected = reloaded(result, tmp_path), whole[table.index.get_indexer(rows.index)]
        np.testing.assert_allclose(result.predict(rows.x, **where(rows)).loc, expected, atol=1e-6)
        result = result.update(rows.x, rows.y.where(rows.lead == 3), **where(rows))
        np.testing.assert_allclose(result.forecast.loc, expected, atol=1e-6)
        result = result.update(rows.x, rows.y, **where(rows))
        assert result.update(rows.x, rows.y, **where(rows)) is result
    assert result.latest == np.datetime64("2020-04-19") and len(result.fits.loss) < 40
    assert result.update(table.x, table.y, **where(table)) is result
    with pytest.raises(ValueError, match="no longer keeps the window of the forecasts for 2020-01"):
        result.predict(table.x[:50], **where(table[:50]))

    # An observation on its own goes to every lead of its station and time.
    revised = result.update(None, [40.0], time=["2020-04-15"], station=[1])
    hit = (table.time == "2020-04-15") & (table.station == 1)
    expected = rolling(table.assign(y=table.y.mask(hit, 40.0))).forecast.loc[-len(rows) :]
    np.testing.assert_allclose(revised.predict(rows.x, **where(rows)).loc, expected, atol=1e-6)


def test_pooled_rows_without_ids_are_told_apart_by_their_inputs():
    table, options = weather().query("lead == 1"), {"score": sf.log_score, "window": 10, "lead": 1}
    past, last = table[table.time < "2020-04-18"], table[table.time == "2020-04-18"]
    result = sf.fit_rolling(Shifted(), past.x, past.y, time=past.time, min_cases=4, **options)
    for rows in (last[:1].assign(y=np.nan), last[1:], last[::-1]):
        result = result.update(rows.x, rows.y, time=rows.time)
    known = table[table.time.between("2020-04-09", "2020-04-18")]
    found = result.predict(np.zeros(1), ["2020-04-19"]).loc
    assert len(last) > 1 and found == pytest.approx((known.y - known.x).mean(), abs=1e-6)
    with pytest.raises(ValueError, match="no ids to tell them apart"):
        result.update(None, [1.0], time=["2020-04-18"])


def test_a_local_fit_falls_back_on_the_pool_of_its_own_lead(tmp_path):
    table, options = weather(), {"score": sf.log_score, "min_cases": 30}
    found = sf.fit_local(
        Shifted(), table.x, table.y, station=table.station, lead=table.lead, **options
    )
    found, errors = reloaded(found, tmp_path), table.y - table.x
    own, pooled = (
        errors[(table.station == 2) & (table.lead == 3)].mean(),
        errors[table.lead == 1].mean(),
    )
    assert found[2, 3].params["shift"] == pytest.approx(own, abs=1e-6)
    with pytest.warns(UserWarning, match="1 rows have a lead time that the fit did not see"):
        loc = found.predict(np.zeros(4), [2, 3, 9, 2], [3, 1, 1, 2]).loc
    np.testing.assert_allclose(loc, [own, pooled, pooled, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    ("values", "name", "days"),
    [
        ([1, 2, 3], "lead", [1, 2, 3]),
        ([30, 60], "lead", [30, 60]),
        ([12, 24], "lead_days", [12, 24]),
        ([1, 48], "lead_hours", [1 / 24, 2]),
        (["36h", "2 d"], "lead_hours", [1.5, 2]),
    ],
)
def test_the_unit_of_lead_times(values, name, days):
    found = labels.as_leads(values, name, True, labels.counts_hours(values, name))
    np.testing.assert_allclose(found / 86400, days)


def test_leads_that_look_like_hours_are_said_to_be_taken_so():
    with pytest.warns(UserWarning, match="taken as hours"):
        assert labels.counts_hours([24, 48], "lead")


def test_a_large_network_keeps_fewer_days_and_all_its_waiting_rows():
    days = np.repeat(np.arange(40.0), 2000)
    observed = {OBSERVED: np.where(days < 30, 1.0, np.nan)}
    rows = Journal(days, np.full(len(days), ""), 0 * days, observed, False)
    assert np.unique(rows.shortened()[0].time).tolist() == list(range(20, 40))
