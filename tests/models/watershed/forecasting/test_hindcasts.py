import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scorefit as sf
from scorefit.models import EMOS, Assimilating, EnsembleOfRuns, Probabilistic, hindcast
from scorefit.testing import Holder
from tests.models.watershed.forecasting.river import river, tank_flow
from tests.models.watershed.tank import Tank

X = river(1200)
TANK = Tank(share=0.6, rate=0.1)
ISSUE = 1150
DAY = X.index == ISSUE


def members(found):
    return found.filter(regex=r"^m\d").to_numpy()


def run_on(rain, row=ISSUE):
    return tank_flow(rain, 0.6, 0.1, tank_flow(X.precip[: row + 1], 0.6, 0.1)[1])[0]


def archive():
    labels = {"issued": X.date[ISSUE], "lead": [1, 2, 3] * 2, "member": list("aaabbb")}
    return pd.DataFrame(labels | {"precip": [3.0, 6, 9, 5, 10, 15], "pet": 1.0})


def test_under_observed_weather_a_plain_model_repeats_its_simulation():
    found = hindcast(TANK, X, 3, members=2)
    assert list(found) == ["issued", "date", "lead", "discharge", "m1", "m2"]
    assert len(found) == 3 * 1200 - 6
    assert (found.date - found.issued == pd.to_timedelta(found.lead, "D")).all()
    truth = X.assign(flow=tank_flow(X.precip, 0.6, 0.1)[0]).set_index("date").loc[found.date]
    np.testing.assert_array_equal(found.discharge, truth.discharge)
    np.testing.assert_allclose(found.m2, truth.flow, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [Assimilating(TANK), Holder(Probabilistic(TANK, persistence=True)), Probabilistic(TANK)],
    ids=["assimilating", "persistence in a holder", "no updating"],
)
def test_members_are_quantiles_of_the_forecast_with_the_gauge_cut_off(model):
    found = members(hindcast(model, X, 5, issues=X.index % 575 == 0))[-5:]
    forecast = model(X.assign(discharge=X.discharge.where(X.index <= ISSUE)))
    expected = forecast[ISSUE + 1 : ISSUE + 6].quantile((np.arange(50)[:, None] + 0.5) / 50)
    np.testing.assert_allclose(np.sort(found), expected.T, 1e-9)
    assert 0.7 < stats.spearmanr(found[3], found[4]).statistic < 0.99


def test_the_members_of_an_ensemble_of_runs_are_its_runs():
    model = EnsembleOfRuns(TANK, 3)
    found = hindcast(model, X, 4, issues=DAY, members=3)
    np.testing.assert_allclose(members(found), model(X).members[ISSUE + 1 : ISSUE + 5])


def test_a_state_stands_for_the_rows_before():
    model = Assimilating(TANK)
    _, state = sf.advance(model, X[:ISSUE])
    found = hindcast(model, X[ISSUE:], 5, issues=slice(1), state=state)
    pd.testing.assert_frame_equal(found, hindcast(model, X, 5, issues=DAY), rtol=1e-10)


def test_climatology_takes_the_same_days_of_earlier_years_and_goes_beyond_the_record():
    found = hindcast(TANK, X, 4, weather="climatology", members=3)
    assert found.issued.min() == pd.Timestamp("2001-01-01")
    last = found[found.issued == "2003-04-14"]
    assert last.date.dt.day.tolist() == [15, 16, 17, 18]
    assert last.discharge.isna().all()
    rain = X.set_index("date").precip
    years = [run_on(rain[f"{year}-04-15" : f"{year}-04-18"], 1199) for year in (2002, 2001, 2000)]
    np.testing.assert_allclose(members(last).T, years)


def test_climatology_uses_no_weather_from_after_the_issue():
    later = X.assign(precip=X.precip.where(X.index <= ISSUE, 50.0))
    old, new = (hindcast(TANK, x, 400, weather="climatology", issues=DAY) for x in (X, later))
    np.testing.assert_array_equal(members(old), members(new))


@pytest.mark.parametrize("dated", [False, True])
def test_an_archive_gives_a_trace_for_each_member(dated):
    table = archive()
    if dated:
        table["date"] = table.issued + pd.to_timedelta(table.pop("lead"), "D")
    found = hindcast(TANK, X, 4, weather=table.sort_values("precip"), members=2)
    assert found.lead.tolist() == [1, 2, 3]
    np.testing.assert_allclose(members(found).T, [run_on([3, 6, 9]), run_on([5, 10, 15])])


def test_a_member_with_a_gap_is_left_out_aloud():
    with pytest.warns(UserWarning, match="2 rows of the archive belong to members with gaps"):
        found = hindcast(TANK, X, 4, weather=archive().drop(1), members=2)
    np.testing.assert_allclose(members(found).T, [run_on([5, 10, 15])] * 2)


def test_a_column_that_the_archive_lacks_is_the_mean_of_earlier_years():
    class OfPet(Tank):
        def fluxes(self, step, weather):
            return super().fluxes(step, {"precip": weather["pet"]})

    x = X.assign(pet=X.precip)
    with pytest.warns(UserWarning, match="the archive has no pet"):
        found = hindcast(OfPet(0.6, 0.1), x, 3, weather=archive().drop(columns="pet"), members=2)
    days = X[X.date.dt.strftime("%m-%d").between("02-25", "02-27") & (X.index < ISSUE)]
    np.testing.assert_allclose(found.m1, run_on(days.groupby(days.date.dt.day).precip.mean()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.drop(columns="member"), "row 3 of the archive repeats a lead"),
        (lambda a: a.drop(columns="precip"), "needs a column 'precip'"),
        (lambda a: a.drop(columns="lead"), "needs a column 'lead' or 'date'"),
        (lambda a: a.assign(lead=a.lead * 24), "not hours"),
        (lambda a: a.assign(lead=a.lead / 2), "lead 0.5, which is not a whole number"),
        (lambda a: a.assign(date=a.issued), "its date and issue give another"),
        (lambda a: a.assign(issued="soon"), "issued soon, which is no date"),
        (lambda a: a.assign(issued="2003-02-24T12:00"), "not the time of a row"),
        (lambda a: a.assign(precip=-a.precip), "has precip -3, but it must be zero or"),
        (lambda a: a.assign(precip=np.nan), "no forecast in the archive has all its weather"),
    ],
)
def test_a_faulty_archive_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        hindcast(TANK, X, weather=change(archive()))


@pytest.mark.parametrize(
    ("model", "x", "options", "message"),
    [
        (EMOS(), X, {}, "needs a model that runs through one basin's weather"),
        (TANK, X.drop(5), {}, "2000-01-05"),
        (TANK, X, {"weather": "perfect"}, "weather must be 'observed'"),
        (TANK, X, {"issues": [3, 4]}, "issues must be a slice, or a mask"),
        (TANK, X, {"issues": slice(0)}, "none of the rows"),
        (TANK, X, {"issues": slice(-1, None)}, "after the last row"),
        (TANK, X, {"leads": 10**6}, "make the hindcast in parts"),
        (TANK, X[:300], {"weather": "climatology"}, "at least a year"),
        (TANK, X[["precip", "pet"]], {"weather": archive()}, "needs dates"),
    ],
)
def test_mistakes_are_named(model, x, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hindcast(model, x, **options)
