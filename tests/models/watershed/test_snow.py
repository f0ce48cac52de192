import json

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
from scorefit.fitting.saving import codec
from scorefit.models.watershed.runoff.gr4j import GR4J
from scorefit.models.watershed.runoff.hbv import HBV
from scorefit.models.watershed.runoff.hymod import Hymod
from scorefit.models.watershed.runoff.snow import CemaNeige
from scorefit.models.watershed.uncertainty.errors import Probabilistic
from tests.models.watershed.tank import Tank

RNG, SEASON = np.random.default_rng(2), np.cos(np.arange(120) / 25)
WEATHER = pd.DataFrame(
    {
        "precip": RNG.gamma(0.6, 25, 120) * (RNG.random(120) < 0.4),
        "pet": 2 - 2 * SEASON,
        "temperature": 2 - 9 * SEASON + RNG.normal(0, 4, 120),
    }
)


@pytest.fixture(scope="module")
def durance(data_dir):
    return pd.read_csv(data_dir / "durance.csv")


def released(precip, temperature, inertia, rate, snowfall):
    snow, warmth, water = 0.0, 0.0, []
    for fallen, air in zip(precip, temperature, strict=True):
        solid = fallen * np.interp(air, [-1, 3], [1, 0])
        snow += solid
        warmth = min(inertia * warmth + (1 - inertia) * air, 0)
        melt = min(rate * air, snow) if warmth == 0 and air > 0 else 0
        melt *= np.interp(snow, [0, 0.9 * snowfall], [0.1, 1])
        snow -= melt
        water.append(fallen - solid + melt)
    return np.array(water)


@given(st.floats(0, 1), st.floats(0, 20), st.floats(1, 1000))
def test_the_model_receives_the_rain_and_melt_of_each_band(inertia, rate, snowfall):
    heights = np.array([-500.0, 800.0])
    shares = np.exp(0.00041 * heights) / np.exp(0.00041 * heights).mean()
    bands = [
        released(WEATHER.precip * share, WEATHER.temperature - 0.005 * z, inertia, rate, snowfall)
        for share, z in zip(shares, heights, strict=True)
    ]
    model = CemaNeige(HBV(), inertia, rate, snowfall=snowfall, bands=heights, lapse_rate=0.005)
    expected = HBV()(WEATHER.assign(precip=np.mean(bands, axis=0))).mean()
    np.testing.assert_allclose(model(WEATHER).mean(), expected, atol=1e-10)


def test_airgrs_parameters_give_its_snowfall_and_nse(durance):
    model = CemaNeige(GR4J(854.06, 0.1304, 202.35, 1.3589), 0.3178, 2.0171)
    assert model.__encode__(durance)["snowfall"][0] == pytest.approx(444.014, abs=5e-4)
    y = durance.discharge.where(durance.date.between("2000", "2006"))
    error = np.asarray(model(durance).mean()) - y
    assert 1 - (error**2).mean() / y.var(ddof=0) == pytest.approx(0.85125, abs=5e-6)


@pytest.mark.exhaustive
def test_the_default_fit_matches_or_beats_airgr(durance):
    table = durance.query("date < '2006'")
    result = sf.fit(CemaNeige(GR4J()), table, table.discharge.where(table.date >= "2000"), sf.nse)
    assert result.converged
    assert 1 - result.loss >= 0.85125
    assert list(result.params) == ["x1", "x2", "x3", "x4", "inertia", "melt_rate"]


@pytest.mark.slow
def test_a_fit_finds_the_snow_and_saves_its_training_snowfall(tmp_path):
    truth = CemaNeige(GR4J(), 0.8, 5)
    y = np.asarray(truth(WEATHER).mean()) + 1e-3 * (-1) ** np.arange(120)
    result = sf.fit(CemaNeige(GR4J(), fixed=list(GR4J().params())), WEATHER, y, sf.squared_error)
    assert result.loss <= 1e-6
    assert result.params["inertia"] == pytest.approx(0.8, abs=0.05)
    assert result.params["melt_rate"] == pytest.approx(5, abs=0.01)
    solid = WEATHER.precip * np.interp(WEATHER.temperature, [-1, 3], [1, 0])
    assert result.model.snowfall == pytest.approx(365.25 * solid.mean())
    result.save(tmp_path / "snow.json")
    colder = WEATHER.assign(temperature=WEATHER.temperature.where(WEATHER.index < 80, -10))
    flow = sf.load(tmp_path / "snow.json").predict(colder).mean()
    np.testing.assert_allclose(flow[:80], result.predict(WEATHER).mean()[:80], rtol=1e-12)


@pytest.mark.parametrize("model", [HBV(maxbas=4), CemaNeige(HBV(), bands=[0, 300], smooth=True)])
def test_a_model_survives_the_saved_format(model):
    assert eqx.tree_equal(codec.decode(json.loads(json.dumps(codec.encode(model)))), model)


def test_a_model_with_substeps_continues_exactly():
    model = CemaNeige(Hymod(), 0.8, 6, snowfall=200)
    start = jax.tree.map(np.array, model.initial_state())
    whole, first = jax.device_get((model.simulate(WEATHER), model.simulate(WEATHER[:60], start)))
    assert first.stores["snow"][-1] > 1
    second = model.simulate(WEATHER[60:], first.state)
    np.testing.assert_allclose(second.discharge, whole.discharge[60:], rtol=1e-11)
    held = sum(level[-1] for level in whole.stores.values())
    lost = np.sum(whole.discharge + whole.evaporation)
    assert held + lost == pytest.approx(WEATHER.precip.sum(), rel=1e-10)


@pytest.mark.slow
def test_substeps_do_not_make_the_flow_jagged_in_the_melt_rate():
    def flow(rate):
        return CemaNeige(Hymod(su_max=60), 0.3, rate, snowfall=200)(WEATHER).mean()

    rates = np.linspace(2, 4, 2001)
    flows, slopes = jax.jit(jax.vmap(lambda rate: jax.jvp(flow, (rate,), (1.0,))))(rates)
    chords = np.diff(flows, axis=0) / 1e-3
    # A kink keeps a chord between the slopes at its ends; a jump does not.
    assert (np.abs(chords - slopes[1:]) <= np.abs(np.diff(slopes, axis=0)) + 1e-4).all()


def test_hourly_rows_melt_and_cool_at_the_daily_rates():
    hours = {"precip": [100.0] * 24 + [0.0] * 24, "pet": [0.0] * 48}
    model = CemaNeige(HBV(), 0.25, 3, snowfall=10, timestep=1 / 24)
    cold = model.simulate(hours | {"temperature": [-8.0] * 48}).state["cold"]
    assert cold[0] == pytest.approx(8 * (1 - 0.25**2))
    model = CemaNeige(HBV(timestep=1 / 24), 0, 3, snowfall=10)
    run = model.simulate(hours | {"temperature": [-8.0] * 24 + [5.0] * 24})
    assert run.stores["snow"][-1] == pytest.approx(100 - 3 * 5)


def test_options_that_name_the_runoff_models_parameters_reach_it():
    model = CemaNeige(Hymod(fixed="a"), fixed=["kf", "inertia"], bounds={"b": (1, 2)})
    assert list(model.params()) == ["su_max", "b", "ks", "melt_rate"]
    assert model.model.domains()["b"].upper == 2
    assert model._coarse().model.refine < 1
    remarks = CemaNeige(GR4J(x2=20), melt_rate=20).review()
    assert [remark.split()[0] for remark in remarks] == ["x2", "melt_rate"]


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: CemaNeige(GR4J), "needs a runoff model"),
        (lambda: CemaNeige(CemaNeige(GR4J())), "both use the name"),
        (lambda: CemaNeige(GR4J(), snowfall=-1), "snowfall must be"),
        (lambda: CemaNeige(GR4J(), lapse_rate=6.5), "°C a metre"),
        (lambda: CemaNeige(GR4J(), bands=[]), "one finite height"),
        (lambda: CemaNeige(GR4J(), fixed="ctg"), "no parameter 'ctg'"),
        (lambda: CemaNeige(HBV(timestep=0.5), timestep=0.25), "its model's is 0.5"),
        (lambda: CemaNeige(GR4J())(WEATHER[["precip", "pet"]]), "no column 'temperature'"),
        (lambda: CemaNeige(GR4J())(WEATHER + 273), "temperature must be in"),
        (lambda: CemaNeige(GR4J()).simulate(WEATHER, {}), "give CemaNeige snowfall="),
    ],
)
def test_mistakes_are_named(run, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::scorefit.FitWarning")
def test_each_basin_of_a_batch_has_its_own_snowfall(durance):
    tables = [durance[:700], durance[700:1350]]
    flows = [table.discharge.to_numpy() for table in tables]
    result = sf.fit_many(Probabilistic(CemaNeige(GR4J())), tables, flows, starts=2)
    for index, table in enumerate(tables):
        solid = table.precip * np.interp(table.temperature, [-1, 3], [1, 0])
        assert result[index].model.model.snowfall == pytest.approx(365.25 * solid.mean())


def test_a_model_may_ignore_one_of_its_parameters():
    class Idle(Tank):
        unused: float = sf.parameter(sf.domains.interval(0, 1), default=0.5)

    y = CemaNeige(Idle(rate=0.3)).simulate(WEATHER).discharge
    model = CemaNeige(Idle(), fixed="inertia")
    result = sf.fit(model, WEATHER, y, score=sf.squared_error, starts=1)
    assert result.params["rate"] == pytest.approx(0.3, rel=1e-4)


def test_only_a_quick_model_of_few_parameters_gets_more_starts_around_the_scan():
    def hops(model, **options):
        return CemaNeige(model, **options).__solver__(sf.squared_error).hops

    assert hops(GR4J()) == hops(HBV(fixed=("lp", "uzl", "k0", "k1", "k2"))) == 40
    assert hops(GR4J(), smooth=True) == hops(HBV()) == hops(Hymod(fixed="a")) == 0
