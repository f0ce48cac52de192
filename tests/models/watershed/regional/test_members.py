"""The runs behind a regional forecast, with random weights."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import scorefit as sf
from scorefit.fitting.problem.records import bind
from scorefit.models import GR4J, HBV, LSTM, CemaNeige, Probabilistic, Regional
from scorefit.models.watershed.regional.layers import lstm
from scorefit.models.watershed.regional.quantities import Quantity
from scorefit.numerics.domains import Domain, interval, nonnegative, real
from scorefit.runtime.arrays import replace
from tests.models.simulated import FORCING
from tests.models.watershed.regional.basins import FLOW, ROWS, X
from tests.models.watershed.tank import Tank


def random(model):
    model, rng = bind(model, X, FLOW)[0], np.random.default_rng(0)
    return replace(
        model, weights=jax.tree.map(lambda w: w + rng.normal(0, 0.1, w.shape), model.weights)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "stores"),
    [
        (Regional(seeds=1), ["soil", "upper", "lower", "routing", "snow"]),
        (
            Regional(
                [GR4J(), CemaNeige(Tank())], components=2, varying=["x3", "rate", "melt_rate"]
            ),
            ["production", "routing", "uh1", "uh2", "river", "snow"],
        ),
    ],
    ids=["default", "several"],
)
def test_water_is_conserved_and_the_forecast_lies_around_the_discharge(model, stores):
    model = random(model)
    run = model.simulate(X)
    held = run[[*stores, "in_transit"]].sum(axis=1).groupby(ROWS.basin).diff()
    gained = run.precip + run.exchange - run.evaporation - run.discharge
    assert_allclose(held.dropna(), gained[held.notna()], atol=1e-9)
    assert_allclose(run.precip, ROWS.precip * run.rain_multiplier)
    assert (run[stores] >= 0).all().all() and run.snow.max() > 1
    still = tuple(own | {"changes": 0 * own["changes"]} for own in model.weights)
    usual, table = replace(model, weights=still).simulate(X), model.parameters(X)
    for name in model.varying or ["rain_multiplier", "beta"]:
        assert run[name].groupby(ROWS.basin).std().min() > 0
        means = (table[name] * table.area_share).groupby(["basin", "network"]).sum(min_count=1)
        assert_allclose(usual[name], means.groupby("basin").mean()[ROWS.basin])


@pytest.mark.slow
def test_a_component_is_the_plain_model_with_the_parameters_that_are_read_out():
    model = random(
        Regional(HBV(bounds={"fc": (80, 90)}, fixed="lp"), components=2, seeds=1, varying=())
    )
    table, own = model.parameters(X), ROWS[ROWS.basin == "003"]
    assert table.fc.between(80, 90).all() and "lp" not in table
    runoff = 0
    for _, p in table.loc["003"].iterrows():
        forcing = {"precip": own.precip * p.rain_multiplier, "pet": own.pet * p.pet_multiplier}
        plain = HBV(**p[list(model.model[0].domains())])
        runoff += p.area_share * np.asarray(plain.simulate(forcing).discharge)
    days = np.arange(10) + 0.5
    ordinates = days ** (p.routing_shape - 1) * np.exp(-days / p.routing_days)
    flow = np.convolve(runoff, ordinates / ordinates.sum())[: len(own)]
    forecast = model(X)[own.index.to_numpy()]
    assert_allclose(forecast.mean(), flow + p.offset, rtol=1e-6)
    assert_allclose(forecast.variance() ** 0.5, p.scale_floor + p.scale_slope * flow, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "name", "values"),
    [
        (CemaNeige(HBV(), snowfall=99), "melt_rate", (2, 9)),
        (HBV(), "fc", (300, 60)),
        (Tank(), "rate", (1, 0.1)),
    ],
)
def test_a_parameter_that_changes_once_gives_two_runs_in_turn(model, name, values):
    first, second = (replace(model, **{name: np.float64(value)}) for value in values)
    before = first.simulate({k: v[:128] for k, v in FORCING.items()})
    after = second.simulate({k: v[128:] for k, v in FORCING.items()}, before.state)
    changing = replace(model, **{name: np.repeat(np.array(values, float), 128)})
    found = jax.jit(
        lambda forcing: changing._sweep(forcing, first.initial_state(), False).discharge
    )(FORCING)
    assert_allclose(found, np.r_[before.discharge, after.discharge], atol=1e-10)


def test_many_runs_of_sub_steps_have_a_gradient_in_their_forcing():
    def total(precip):
        return Tank().simulate({"precip": precip, "pet": 0 * precip}).discharge.sum()

    slopes = jax.jit(jax.grad(lambda rain: jax.vmap(total)(rain).sum()))(jnp.ones((128, 300)))
    assert_allclose(slopes[:, 0], 0.8)


def test_the_lstm_is_that_of_equinox():
    rng, cell = np.random.default_rng(0), eqx.nn.LSTMCell(3, 4, key=jax.random.key(0))
    inputs, state, expected = rng.normal(size=(5, 3)), (np.zeros(4), np.zeros(4)), []
    for row in inputs:
        state = cell(row, state)
        expected.append(state[0])
    order = np.arange(16).reshape(4, 4)[[1, 0, 3, 2]].ravel()
    weights = np.hstack([cell.weight_ih, cell.weight_hh])[order].T
    assert_allclose(lstm(weights, cell.bias[order][None], inputs[:, None])[0][:, 0], expected)


class Learned(Tank):
    """Its runoff is a network's share of the rain."""

    network: dict = sf.parameter(default_factory=lambda: {"slopes": np.zeros(2)})

    def fluxes(self, step, weather):
        share = jax.nn.sigmoid(self.network["slopes"] @ jnp.array([1.0, weather["pet"]]))
        return super().fluxes(step, {"precip": share * weather["precip"]})


@pytest.mark.slow
def test_lstms_and_a_users_network_learn_by_a_point_score_and_still_get_a_spread():
    model = Regional(
        [LSTM(hidden=8), LSTM(Learned(), hidden=8)], seeds=1, family=sf.Normal, lower=0
    )
    plan = sf.solvers.Descent(batch_size=8, window=80, warmup=40)
    result = sf.fit(model, X, FLOW, sf.squared_error, optimizer=plan, max_steps=300)
    forecast, run, seen = result.predict(X), result.model.simulate(X), ~np.isnan(FLOW)
    assert np.mean((forecast.base.loc - ROWS.true)[seen] ** 2) < 0.1 * ROWS.true.var()
    assert 0.85 < np.mean(abs(forecast.cdf(FLOW)[seen] - 0.5) < 0.45) < 0.99
    assert_allclose(run.discharge + run.correction, forecast.base.loc)
    assert result.model.weights[1]["shared.network.slopes"].all()


DOMAINS = [interval(-2, 5), interval(0.01, 3, log=True), nonnegative, Domain(upper=4), real]


@given(st.sampled_from(DOMAINS), st.floats(-30, 30))
def test_any_output_gives_a_value_within_bounds_and_zero_gives_the_start(domain, raw):
    assert domain.contains(Quantity(domain, 1.5).at(raw))
    assert Quantity(domain, 1.5).at(0.0) == pytest.approx(1.5)
    assert Quantity(interval(0, 1), 0.5).at(raw) == pytest.approx(expit(raw))


class Doubled(Tank):
    def __call__(self, x):
        return sf.Ensemble(2 * super().__call__(x).members)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": GR4J}, "got the class GR4J"),
        ({"model": []}, "at least one"),
        ({"model": Doubled()}, "would ignore Doubled.__call__"),
        ({"model": Probabilistic(GR4J(), persistence=True)}, "not persistence"),
        ({"model": [GR4J(), HBV(timestep=0.5)]}, "share one timestep"),
        ({"varying": "maxbas"}, "may name fc, .* but not 'maxbas'"),
        ({"fixed": "fc"}, "model's own fixed="),
        ({"family": sf.Gamma}, "family must be one of"),
        ({"seeds": 0}, "seeds must be"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Regional(**options)


def test_a_probabilistic_model_lends_its_family():
    assert eqx.tree_equal(
        Regional(Probabilistic(GR4J(), sf.StudentT, lower=0)),
        Regional(GR4J(), family=sf.StudentT, lower=0),
    )
