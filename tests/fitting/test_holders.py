"""Models that hold others, or change the call of one. The data are simulated."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.models import BMA, EMOS, GR4J, CemaNeige, Probabilistic, Regression, glue
from scorefit.models.watershed import Fluxes
from tests.models.simulated import FLOW, FORCING, MEMBERS, TABLE, Y
from tests.models.watershed.tank import Tank

SQUARES = {"score": sf.squared_error, "starts": 1}


class Holder(sf.Model):
    inner: sf.Model = sf.parameter()

    def __call__(self, x):
        return self.inner(x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "x", "y", "score"),
    [
        (GR4J(), FORCING, FLOW, sf.squared_error),
        (BMA(), MEMBERS, Y, sf.crps),
        (Regression("~ a + site", lower=0, ridge=0.1), TABLE, Y, sf.log_score),
        (EMOS(groups="member"), TABLE[["c", "a", "site"]], Y, sf.log_score),
    ],
    ids=["GR4J", "BMA", "Regression", "EMOS"],
)
def test_a_held_model_gets_the_direct_fit(model, x, y, score):
    direct, held = (sf.fit(each, x, y, score) for each in (model, Holder(Holder(model))))
    assert held.converged and (held.cases, held.skipped) == (direct.cases, direct.skipped)
    assert list(held.params) == [f"inner.inner.{name}" for name in direct.params]
    for name, value in direct.params.items():
        assert_allclose(held.params[f"inner.inner.{name}"], value, rtol=1e-6, atol=1e-9)
    assert_allclose(held.loss, direct.loss, rtol=1e-7)
    assert_allclose(held.predict(x).mean(), direct.predict(x).mean(), rtol=1e-6)


def test_a_holder_may_change_the_inputs_and_the_units_of_a_runoff_model():
    class Gauge(sf.Model):
        runoff: sf.Model = sf.parameter()
        gain: float = sf.parameter(sf.domains.interval(0.5, 2), default=1.0)

        def __call__(self, x):
            flow = self.runoff({"precip": self.gain * x["rain"], "pet": x["pet"]})
            return sf.Ensemble(50 * flow.members)

    x = {"rain": FORCING["precip"] / 1.25, "pet": FORCING["pet"], "discharge": FLOW}
    y = np.where(np.isnan(FLOW), np.nan, 50 * Tank(rate=0.3)(FORCING).mean())
    result = sf.fit(Gauge(Tank(fixed="share")), x, y, **SQUARES)
    assert_allclose([result.params["gain"], result.params["runoff.rate"]], [1.25, 0.3], rtol=1e-6)
    assert Gauge(Tank()).sequential and not Gauge.sequential


def test_a_runoff_model_that_is_built_in_the_call_keeps_its_warm_up():
    class Builder(sf.Model):
        rate: float = sf.parameter(sf.domains.interval(0.01, 1), default=0.2)

        def __call__(self, x):
            return Tank(rate=self.rate)(x)

    y = np.where(np.isnan(FLOW), np.nan, Tank(rate=0.05)(FORCING).mean())
    assert_allclose(sf.fit(Builder(), FORCING, y, **SQUARES).params["rate"], 0.05, rtol=1e-6)


class Blend(sf.Model):
    experts: tuple = sf.parameter()
    share: float = sf.parameter(sf.domains.interval(0, 1), default=0.5)

    def __call__(self, x):
        first, second = self.experts[0](x["members"]), self.experts[1](x["table"])
        return sf.Normal(self.share * first.mean() + (1 - self.share) * second.loc, second.scale)


@pytest.mark.slow
def test_several_parts_each_get_their_own_entry_of_x(tmp_path):
    x = {"members": MEMBERS, "table": TABLE.assign(b=MEMBERS[::-1, 1])}
    regression = Regression("~ b + site")
    result = sf.fit(Blend((BMA(), regression)), x, Y, sf.log_score)
    scores = np.asarray(sf.log_score(result.predict(x), Y))
    assert result.skipped == np.isnan(scores).sum() == 3
    assert_allclose(result.loss, np.nanmean(scores))
    assert result.loss < sf.fit(regression, x["table"], Y, sf.log_score).loss - 0.3
    result.save(tmp_path / "blend.json")
    assert_allclose(sf.load(tmp_path / "blend.json").predict(x).loc, result.predict(x).loc)


def test_a_part_is_started_from_what_it_is_given():
    class Wave(sf.Model):
        pace: float = sf.parameter(default=0.1)

        def __call__(self, x):
            return jnp.sin(self.pace * x)

        def start(self, x, y, weights):
            return dataclasses.replace(self, pace=y[1] / x[1])

    class Doubling(Holder):
        def __call__(self, x):
            return self.inner(2 * x)

    x = np.linspace(0, 3, 200)
    result = sf.fit(Doubling(Wave()), x, np.sin(14 * x), sf.squared_error)
    assert_allclose(result.params["inner.pace"], 7)


@pytest.mark.slow
def test_a_part_that_cannot_reach_its_solver_or_its_table_says_so():
    class Changing(Holder):
        def __call__(self, x):
            return self.inner(jax.tree.map(lambda column: column + 1, x))

    with pytest.warns(sf.FitWarning, match="its own solver cannot run"):
        assert sf.fit(Changing(BMA()), MEMBERS, Y, sf.log_score).converged
    with pytest.raises(TypeError, match="must be given that model's table as it is"):
        sf.fit(Changing(Regression("~ a")), TABLE, Y)


@pytest.mark.slow
@pytest.mark.parametrize("base", [EMOS, BMA])
def test_an_overridden_call_is_used(base):
    class Shifted(base):
        def __call__(self, x):
            forecast = super().__call__(x)
            return sf.Normal(forecast.mean() + 3, jnp.sqrt(forecast.variance()))

    result = sf.fit(Shifted(), MEMBERS, Y, sf.log_score)
    forecast = result.predict(MEMBERS)
    assert type(forecast) is sf.Normal
    assert_allclose(forecast.loc, result.model(MEMBERS).loc)
    assert_allclose(result.loss, np.nanmean(sf.log_score(forecast, Y)))
    if base is EMOS:
        assert_allclose(
            result.params["a"], sf.fit(EMOS(), MEMBERS, Y, sf.log_score).params["a"] - 3
        )


def test_an_overridden_runoff_model_is_used_or_refused_by_its_wrappers():
    class Leaky(Tank):
        def __call__(self, x):
            return sf.Ensemble(super().__call__(x).members / 2)

    assert_allclose(Probabilistic(Leaky())(FORCING).loc, Tank()(FORCING).mean() / 2)
    runs = [glue(each, FORCING, FLOW, runs=8, sizes=[1]) for each in (Leaky(), Holder(Leaky()))]
    for result in runs:
        assert_allclose(result.predict(FORCING).mean(), result.model(FORCING).mean())
    with pytest.raises(TypeError, match=r"would ignore Leaky\.__call__"):
        CemaNeige(Leaky())


def flux_with(field):
    class Learnt(Tank):
        network: eqx.Module = field

        def fluxes(self, step, weather):
            share = jax.nn.sigmoid(self.network(weather["pet"][None])[0])
            runoff = share * weather["precip"]
            return Fluxes(step.linear("river", runoff, self.rate), weather["precip"] - runoff)

    return Learnt


def test_a_declared_network_in_a_flux_is_trained():
    kind, layer = flux_with(sf.parameter(kw_only=True)), eqx.nn.Linear(1, 1, key=jax.random.key(0))
    truth = eqx.tree_at(lambda n: (n.weight, n.bias), layer, (-jnp.ones((1, 1)), jnp.ones(1) * 2))
    y = kind(rate=0.3, network=truth)(FORCING).mean()
    result = sf.fit(kind(network=layer, fixed="share"), FORCING, y, sf.squared_error)
    found = [np.ravel(value)[0] for value in result.params.values()]
    assert result.converged and list(result.params) == ["rate", "network.weight", "network.bias"]
    assert_allclose(found, [0.3, -1, 2], rtol=1e-9)
    assert result.steps < 40  # Newton's method must not crawl as the loss nears 0.


@pytest.mark.slow
def test_a_wide_network_in_a_flux_is_trained_behind_snow_and_errors():
    network = eqx.nn.MLP(1, 1, 40, 1, key=jax.random.key(0))
    model = Probabilistic(CemaNeige(flux_with(sf.parameter(kw_only=True))(network=network)))
    with pytest.warns(sf.FitWarning):
        result = sf.fit(model, FORCING, FLOW, max_steps=5)
    assert not np.allclose(result.params["network.layers.0.weight"], network.layers[0].weight)
    assert result.loss < np.nanmean(sf.crps(model(FORCING), FLOW))


def test_an_undeclared_network_or_model_is_named():
    class Forgetful(sf.Model):
        inner: sf.Model
        gain: float = sf.parameter(default=1.0)

        def __call__(self, x):
            return self.gain * self.inner(x).mean()

    network = eqx.nn.Linear(1, 1, key=jax.random.key(0))
    learnt = flux_with(eqx.field(kw_only=True))(network=network, fixed="share")
    for model, name in ((learnt, "Learnt.network"), (Forgetful(Tank()), "Forgetful.inner")):
        with pytest.warns(sf.FitWarning, match=f"{name} is not declared with scorefit.parameter"):
            sf.fit(model, FORCING, FLOW, **SQUARES)


class Slope(sf.Model):
    slope: float = sf.parameter(default=0.0)

    def __call__(self, x):
        return self.slope * x["a"]


def test_columns_that_a_model_does_not_read_are_ignored():
    table = TABLE.assign(day=pd.date_range("2001-01-01", periods=len(Y)))
    rows = ~np.isnan(table.a + Y)
    result = sf.fit(Slope(), table, Y, sf.squared_error)
    assert result.cases == rows.sum()
    assert_allclose(result.params["slope"], table.a[rows] @ Y[rows] / (table.a[rows] ** 2).sum())
    assert_allclose(result.predict(table), result.params["slope"] * table.a)
    with pytest.raises(TypeError, match="column 'a' must be an array of numbers"):
        sf.fit(Slope(), table.assign(a="calm"), Y, sf.squared_error)


def test_a_member_with_a_word_among_its_numbers_is_not_taken_for_text():
    members = TABLE[["a", "b"]].astype(object)
    members.loc[7, "b"] = "trace"
    with pytest.raises(TypeError, match="must be an array of numbers"):
        sf.fit(EMOS(), members, Y)


def test_declared_columns_are_picked_and_checked():
    class Declared(Slope):
        def __inputs__(self):
            return sf.Inputs(columns={"a": sf.domains.nonnegative})

    assert sf.fit(Declared(), TABLE, Y, sf.squared_error).skipped == 3
    with pytest.raises(ValueError, match="column 'a' must be zero or positive"):
        sf.fit(Declared(), TABLE.assign(a=-1.0), Y, sf.squared_error)
    with pytest.raises(ValueError, match="x has no column 'a'"):
        sf.fit(Declared(), TABLE[["b"]], Y, sf.squared_error)


def test_a_users_names_do_not_clash_with_the_contract():
    class Busy(Slope):
        inputs: int = 3
        solver: str = "mine"

        def encode(self, x):
            raise AssertionError

        bind = features = forecast = advance = encode

    assert sf.fit(Busy(), TABLE, Y, sf.squared_error).converged


def test_a_holder_reports_the_fields_of_a_runoff_model_by_their_paths():
    assert "inner.model.x1" in Holder(CemaNeige(GR4J())).params()


class Levels(sf.Model):
    level: jax.Array = sf.parameter(default_factory=lambda: np.zeros(3))

    def __call__(self, x):
        return sf.Normal(self.level[:, None] + x, 1.0)


def test_a_gap_in_one_basin_drops_one_case():
    y = np.random.default_rng(0).normal([[1], [5], [9]], 1, (3, 50))
    y[1, 7] = np.nan
    result = sf.fit(Levels(), np.zeros((3, 50)), y, sf.log_score)
    assert (result.cases, result.skipped, result.converged) == (149, 1, True)
    assert_allclose(result.params["level"], np.nanmean(y, 1))
    assert_allclose(
        result.log_likelihood, -np.nansum(sf.log_score(result.predict(np.zeros((3, 50))), y))
    )
    assert_allclose(result.standard_errors["level"], np.array([50, 49, 50]) ** -0.5)


def test_a_gap_in_a_vector_drops_that_vector():
    class Mean(sf.Model):
        mean: jax.Array = sf.parameter(default_factory=lambda: np.zeros(2))

        def __call__(self, x):
            return sf.MultivariateNormal(self.mean + x, jnp.eye(2))

    y = np.random.default_rng(0).normal(size=(20, 2))
    y[0, 1] = np.nan
    result = sf.fit(Mean(), np.zeros((20, 2)), y, sf.log_score)
    assert (result.cases, result.skipped) == (19, 1)
    assert_allclose(result.params["mean"], y[1:].mean(0))


def test_a_holder_may_change_its_dict_in_place():
    class Wetter(Holder):
        gain: float = sf.parameter(sf.domains.interval(0.5, 2), default=1.0)

        def __call__(self, x):
            x["precip"] = self.gain * x["precip"]
            return self.inner(x)

    y = 1.5 * Tank()(FORCING).mean()
    result = sf.fit(Wetter(Tank(fixed="share")), FORCING, y, **SQUARES)
    assert_allclose(result.params["gain"], 1.5)
    assert_allclose(result.predict(FORCING).mean(), y)


def test_an_override_that_never_makes_the_original_call_is_started():
    class Evaporation(Tank):
        def __call__(self, x):
            return self.simulate(x).evaporation

        def start(self, x, y, weights):
            return dataclasses.replace(self, rate=0.75)

    y = 0.4 * FORCING["precip"]
    result = sf.fit(Evaporation(), FORCING, y, **SQUARES)
    assert_allclose(list(result.params.values()), [0.6, 0.75], rtol=1e-4)


@pytest.mark.slow
def test_lbfgs_trains_a_model_that_runs_as_one_kernel():
    y = Tank(rate=0.3)(FORCING).mean()
    result = sf.fit(Tank(), FORCING, y, sf.squared_error, optimizer=optax.lbfgs(), max_steps=40)
    assert_allclose(result.params["rate"], 0.3, rtol=1e-5)
