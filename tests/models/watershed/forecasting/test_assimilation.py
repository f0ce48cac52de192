import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
from scorefit.models import (
    GR4J,
    HBV,
    Assimilating,
    CemaNeige,
    EnsembleOfRuns,
    Hmodel,
    Hymod,
    Probabilistic,
    SacSma,
    hindcast,
)
from scorefit.models.watershed.forecasting import training
from scorefit.testing import check_model
from tests.models.watershed.forecasting.river import river, tank_flow
from tests.models.watershed.tank import Tank

RIVER = river(2200)
TRAIN, TEST = RIVER[:1100], RIVER.index >= 1100
SHORT = {name: RIVER[name].to_numpy()[:40] for name in RIVER.columns[1:]}
SHORT["discharge"] = np.where(np.arange(40) % 7 > 3, np.nan, SHORT["discharge"])
TANK = Tank(share=0.6, rate=0.1)
ONLINE = [Assimilating(TANK, gains={"river": 0.5}), Probabilistic(TANK, persistence=True)]


def slow(value):
    return pytest.param(value, marks=pytest.mark.exhaustive)


def part(x, rows):
    return {name: values[rows] for name, values in x.items()}


def summary(forecast):
    return np.stack([forecast.cdf(1.0), forecast.cdf(2.5)], -1)


@pytest.fixture(scope="module")
def fitted():
    gappy = TRAIN.assign(discharge=TRAIN.discharge.mask(TRAIN.index % 200 > 180))
    return sf.fit(Assimilating(Tank()), gappy, gappy.discharge)


def test_a_fit_finds_the_basin_through_gaps_in_the_gauge(fitted):
    assert fitted.params["rate"] == pytest.approx(0.1, 0.1)
    assert fitted.params["share"] == pytest.approx(0.6, 0.2)


def test_held_out_forecasts_are_calibrated_and_beat_the_true_model_without_a_gauge(fitted):
    found = hindcast(fitted, RIVER, issues=TEST)
    members = found.filter(regex=r"^m\d").to_numpy()
    low, high = np.quantile(members, [0.05, 0.95], axis=1)
    inside = ((low < found.discharge) & (found.discharge < high)).groupby(found.lead).mean()
    assert inside.between(0.8, 0.98).all()
    crps = found.assign(crps=sf.crps(sf.Ensemble(members), found.discharge.to_numpy()))
    crps = crps.groupby("lead").crps.mean()
    blind = abs(tank_flow(RIVER.precip, 0.6, 0.1)[0] - RIVER.discharge)[TEST].mean()
    assert crps.is_monotonic_increasing
    assert crps[1] < 0.3 * blind
    assert crps[5] < 0.65 * blind


def test_a_saved_model_has_the_loss_of_its_fit(fitted, tmp_path):
    fitted.save(tmp_path / "model.json")
    gappy = TRAIN.assign(discharge=TRAIN.discharge.mask(TRAIN.index % 200 > 180))
    forecast = sf.load(tmp_path / "model.json").predict(gappy)
    assert np.nanmean(sf.crps(forecast, gappy.discharge.to_numpy())) == pytest.approx(fitted.loss)


def test_training_scores_the_forecasts_that_the_model_makes_across_a_gap():
    model = Assimilating(TANK, gains={"river": 0.5}, leads=4)
    trained = jax.jit(lambda x: training._AllLeads(model).__forecast__(x))(model.__encode__(SHORT))
    blind = model(SHORT | {"discharge": np.full(40, np.nan)})
    gap = model(SHORT | {"discharge": np.where(np.arange(40) < 16, SHORT["discharge"], np.nan)})
    found = summary(trained)
    np.testing.assert_allclose(found[:40], summary(model(SHORT)))
    np.testing.assert_allclose(found[40:80], summary(blind))
    np.testing.assert_allclose(found[80:].reshape(20, 3, 2)[8], summary(gap)[17:20])


def test_a_store_moves_by_the_formula():
    model = Assimilating(TANK, gains={"river": 0.4}, offset=0.5)
    (flow,), level = tank_flow([10.0], 0.6, 0.1, level=30.0)
    x = {"precip": [10.0], "pet": [0.0], "discharge": [1.0]}
    _, state = sf.advance(model, x, {"river": 30.0})
    error = (1 - flow) / ((1 + flow) / 2 + 0.5)
    assert state[0]["river"] == pytest.approx(level * np.exp(0.4 * error))


@pytest.mark.slow
@pytest.mark.parametrize(
    "runoff",
    [
        CemaNeige(GR4J(), snowfall=200, bands=(0, 500)),
        *map(slow, (HBV(), Hymod(), Hmodel(), SacSma(), CemaNeige(Hymod(), snowfall=200))),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_split_equals_one_run_and_without_a_gauge_the_stores_are_the_model_s(runoff):
    model, state, found = Assimilating(runoff), None, []
    for rows in (slice(20), slice(20, 40)):
        forecast, state = sf.advance(model, part(SHORT, rows), state)
        found.append(summary(forecast))
    np.testing.assert_allclose(np.concatenate(found), summary(sf.advance(model, SHORT)[0]), 1e-10)
    levels = sf.advance(model, SHORT | {"discharge": np.full(40, np.nan)})[1][0]
    for name, level in runoff.simulate(SHORT).state.items():
        np.testing.assert_allclose(levels[name], level, 1e-10, 1e-12)


@pytest.mark.parametrize("wrapper", [Assimilating, EnsembleOfRuns])
def test_a_runoff_model_s_own_call_is_used_from_a_state_too(wrapper):
    class Halved(Tank):
        def __call__(self, x):
            return super().__call__(x | {"precip": x["precip"] / 2})

    model = wrapper(Halved(share=0.6))
    _, state = sf.advance(model, part(SHORT, slice(20)))
    found = sf.advance(model, part(SHORT, slice(20, 40)), state)[0]
    np.testing.assert_allclose(summary(found), summary(wrapper(Tank(share=0.3))(SHORT))[20:])


@pytest.mark.parametrize("flow", [0.0, 1e4])
def test_a_wild_gauge_leaves_the_stores_within_their_capacity(flow):
    runoff = CemaNeige(GR4J(), snowfall=200, bands=(0, 500))
    gains = dict.fromkeys(("production", "routing", "uh1", "uh2", "snow"), 1.0)
    x = SHORT | {"discharge": np.full(40, flow)}
    forecast, (levels, *_) = sf.advance(Assimilating(runoff, gains=gains), x)
    assert np.isfinite(summary(forecast)).all()
    assert all(np.min(level) >= 0 for level in levels.values())
    assert levels["production"] <= 350
    assert levels["snow"].sum() <= 2 * 200 + SHORT["precip"].sum()


@pytest.mark.parametrize("model", ONLINE, ids=lambda model: type(model).__name__)
@given(row=st.integers(0, 38), flow=st.just(np.nan) | st.floats(0, 100))
def test_a_gauged_value_changes_no_forecast_issued_before_it(model, row, flow):
    changed = SHORT | {"discharge": np.where(np.arange(40) == row, flow, SHORT["discharge"])}
    old, new = summary(model(SHORT)), summary(model(changed))
    np.testing.assert_array_equal(old[: row + 1], new[: row + 1])
    old, new = (hindcast(model, x, 3, members=2) for x in (SHORT, changed))
    same = (old[["m1", "m2"]] == new[["m1", "m2"]]).all(axis=1)
    assert same[old.issued < row].all()
    if abs(flow - SHORT["discharge"][row]) > 0.1:
        assert not same[old.issued == row].all()


@pytest.mark.parametrize("model", ONLINE, ids=lambda model: type(model).__name__)
def test_an_ensemble_of_weather_mixes_the_forecasts_of_its_members_from_today(model):
    _, today = sf.advance(model, SHORT)
    rain = np.random.default_rng(0).exponential(5, (4, 3))
    weather = {"precip": rain, "pet": np.ones(4)}
    each = [sf.advance(model, weather | {"precip": one}, today)[0] for one in rain.T]
    forecast, state = sf.advance(model, part(weather, slice(2)), today)
    later, _ = sf.advance(model, part(weather, slice(2, 4)), state)
    found = np.concatenate([summary(forecast), summary(later)])
    np.testing.assert_allclose(found, np.mean(list(map(summary, each)), 0), 1e-10)
    with pytest.raises(ValueError, match="state is of 3 members, but the forcing has 2"):
        sf.advance(model, weather | {"precip": rain[:, :2]}, state)


def test_a_frozen_error_model_takes_an_ensemble_of_weather_too():
    rain = SHORT["precip"][:, None] * [0.5, 2.0]
    build = functools.partial(Probabilistic, TANK, persistence=True, lower=0)
    each = [summary(build()(SHORT | {"precip": one})) for one in rain.T]
    found = summary(build(freeze=True)(SHORT | {"precip": rain}))
    np.testing.assert_allclose(found, np.mean(each, 0), 1e-10)


@pytest.mark.parametrize("own", [True, False])
def test_an_ensemble_of_runs_goes_on_from_a_plain_run(own):
    model = EnsembleOfRuns(TANK, perturb=())
    rain, level = (
        np.array([[0.0, 9.0, 3.0], [4.0, 0.0, 0.0]]),
        tank_flow(SHORT["precip"], 0.6, 0.1)[1],
    )
    _, today = sf.advance(model if own else TANK, SHORT)
    forecast, _ = sf.advance(model, {"precip": rain, "pet": np.ones(2)}, today)
    expected = [tank_flow(one, 0.6, 0.1, level)[0] for one in rain.T]
    np.testing.assert_allclose(forecast.members.T, expected)


def test_more_members_of_weather_take_the_perturbed_runs_in_turn():
    model = EnsembleOfRuns(TANK, perturb="rate")
    _, state = sf.advance(model, part(SHORT, slice(20)))
    found = []
    for rows in (slice(20, 30), slice(30, 40)):
        x = part(SHORT, rows)
        forecast, state = sf.advance(model, x | {"precip": np.tile(x["precip"], (23, 1)).T}, state)
        found.append(forecast.members)
    np.testing.assert_allclose(np.concatenate(found), model(SHORT).members[20:, np.arange(23) % 20])


@pytest.mark.exhaustive
def test_the_contract_holds():
    x = {name: RIVER[name].to_numpy()[:400] for name in ("precip", "pet", "discharge")}
    assert "advance" in check_model(Assimilating(Tank(), leads=3), x, x["discharge"])


@pytest.mark.exhaustive
def test_a_frozen_model_keeps_its_parameters_and_one_lead_will_do():
    result = sf.fit(Assimilating(Tank(), freeze=True, leads=1), TRAIN, TRAIN.discharge)
    assert (result.params["share"], result.params["rate"]) == (0.8, 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Assimilating(GR4J), r"write GR4J\(\)"),
        (lambda: Assimilating(TANK, leads=0), "leads must be a whole number"),
        (lambda: Assimilating(TANK, gains={"soil": 0.1}), "the stores are river"),
        (lambda: Assimilating(CemaNeige(GR4J()), gains={"cold": 0.1}), "cannot update 'cold'"),
        (lambda: Assimilating(TANK, gains={"river": 2}), "gain of river must be in"),
        (lambda: Assimilating(TANK, offset=[1, 2]), "offset must be one number"),
        (lambda: ONLINE[0](SHORT | {"discharge": -np.ones(40)}), "discharge must be zero or"),
        (lambda: ONLINE[0](SHORT | {"discharge": np.ones(3)}), "differ in length"),
        (lambda: sf.advance(ONLINE[0], SHORT, ({"river": 1.0}, 0)), "state is neither"),
        (lambda: sf.fit(ONLINE[0], TRAIN[["precip", "pet"]], TRAIN.discharge), "as a column"),
        (lambda: sf.fit(ONLINE[0], TRAIN, TRAIN.discharge.shift()), "unshifted"),
        (lambda: sf.fit(ONLINE[0], TRAIN, TRAIN.discharge, sf.nse), "ignores a forecast's spread"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
