"""The data are simulated, so the best possible forecast is known."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.fitting.solvers.choice import Settings
from scorefit.fitting.solvers.descent import hold_out
from scorefit.models import NeuralRegression
from scorefit.models.postprocessing.links import Anchor, links_of
from scorefit.models.postprocessing.tabular.columns import station_ids
from scorefit.testing import Holder

BIAS = np.linspace(-3, 3, 10)


def simulated(seed):
    """A table that is sorted by station, its observations, and the law that they follow."""
    rng, number = np.random.default_rng(seed), np.repeat(np.arange(10), 400)
    members = rng.normal(280, 5, (4000, 1)) + rng.normal(size=(4000, 3))
    table = pd.DataFrame(members, columns=list("pqr"))
    table["wind"], table["station"] = rng.uniform(-2, 2, 4000), [f"0{i}" for i in number]
    loc, scale = members.mean(1) + BIAS[number] + table.wind**2, np.exp(0.3 * table.wind)
    return table, rng.normal(loc, scale), sf.Normal(loc, scale)


MODEL = NeuralRegression(members=list("pqr"))
TABLE, Y, _ = simulated(0)
NEW, NEW_Y, TRUTH = simulated(1)


@pytest.fixture(scope="module")
def result():
    return sf.fit(MODEL, TABLE, Y)


def test_default_training_comes_close_to_the_true_law(result):
    assert result.status == "stopped early"
    assert sf.crps(result.predict(NEW), NEW_Y).mean() < 1.03 * sf.crps(TRUTH, NEW_Y).mean()


def test_units_do_not_matter(result):
    def converted(table):
        return table.assign(**{name: 100 * (table[name] - 273) for name in ("p", "q", "r", "wind")})

    other = sf.fit(MODEL, converted(TABLE), 100 * (Y - 273)).predict(converted(NEW))
    assert_allclose(other.loc / 100 + 273, result.predict(NEW).loc, atol=1e-5)


def test_stations_and_columns_are_matched_by_name(result):
    assert_allclose(result.predict(NEW.iloc[::-1, ::-1]).loc[::-1], result.predict(NEW).loc)


def test_a_new_station_is_the_average_one(result):
    forecast = result.predict(NEW.assign(station="elsewhere"))
    assert_allclose((forecast.loc - TRUTH.loc).reshape(10, -1).mean(1), -BIAS, atol=0.4)
    assert np.std((NEW_Y - forecast.loc) / forecast.scale) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_table_that_is_sorted_by_its_predictor_is_learnt_to_its_end():
    x = np.linspace(-3, 3, 500)
    y = np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.1, 500)
    forecast = sf.fit(NeuralRegression(), {"x": x}, y).predict({"x": x})
    assert np.abs(forecast.loc - np.sin(2 * x)).max() < 0.15
    assert np.median(forecast.scale) == pytest.approx(0.1, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "share"), [(sf.Quantiles, 0.6), (sf.Mixture, 0.85)])
def test_outputs_free_of_a_family_learn_two_modes(family, share):
    """They must gain this share of what the true law gains over the best normal one."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 2000)
    y, later = 3 * x + rng.choice([-2, 2], (2, 2000)) + rng.normal(0, 0.5, (2, 2000))
    truth = sf.Mixture([0.5, 0.5], sf.Normal(3 * x[:, None] + [-2, 2], 0.5))
    result = sf.fit(NeuralRegression(family, seeds=2), {"x": x}, y, max_steps=600)
    laws = sf.Normal(3 * x, 4.25**0.5), result.predict({"x": x}), truth
    normal, ours, best = (sf.crps(law, later).mean() for law in laws)
    assert normal - ours > share * (normal - best)
    assert_allclose(sf.crps(laws[1], y).mean(), result.loss, 1e-5)


@pytest.mark.slow
def test_a_holder_with_parameters_of_its_own_trains_the_network_with_them():
    class Shifted(sf.Model):
        inner: sf.Model = sf.parameter()
        shift: float = sf.parameter(default=0.0)

        def __call__(self, x):
            forecast = self.inner(x)
            return sf.Normal(forecast.loc + self.shift, forecast.scale)

    model = Shifted(NeuralRegression(members=list("pqr"), hidden=()))
    with pytest.warns(sf.FitWarning, match="out of steps"):
        fitted = sf.fit(model, TABLE, Y, max_steps=20).model
    assert np.ndim(fitted.inner.shortcut) == 2 and fitted.shift != 0


def test_only_a_case_without_members_has_no_forecast(result):
    gaps = NEW.copy()
    gaps.loc[0, list("pqr")] = gaps.loc[1, ["p", "q"]] = gaps.loc[2, ["wind", "station"]] = np.nan
    assert np.flatnonzero(np.isnan(sf.crps(result.predict(gaps), NEW_Y))).tolist() == [0]


def test_it_saves_and_loads_without_a_template(result, tmp_path):
    result.save(tmp_path / "network.json")
    loaded = sf.load(tmp_path / "network.json")
    assert_array_equal(loaded.predict(NEW).scale, result.predict(NEW).scale)


@pytest.mark.parametrize("model", [MODEL, Holder(MODEL)])
def test_a_users_choice_of_training_is_honoured(model):
    def solver(**options):
        return Settings(**options).solver(model, sf.crps)

    chosen = solver(optimizer=optax.adam(0.1), validation=0.3)
    features = (bound := MODEL.__bind__([TABLE], [Y])[0]).__features__(bound.__encode__(TABLE))[0]
    assert_array_equal(chosen.strata(features), np.repeat(np.arange(10), 400))
    assert solver(optimizer=sf.solvers.Descent()) == sf.solvers.Descent()
    assert solver(patience=3).by_gradient.patience == 3


@pytest.mark.slow
def test_a_mapping_a_censored_family_and_an_optimiser_of_the_users():
    rng = np.random.default_rng(0)
    members = rng.normal(size=(2000, 1)) * 3 + rng.normal(size=(2000, 5))
    truth = sf.Censored(sf.Logistic(members.mean(1) - 1, 0.5), 0)
    y, x = np.maximum(rng.logistic(truth.base.loc, 0.5), 0), {"members": members}
    training = {"optimizer": optax.adam(1e-2), "batch_size": 100, "validation": 0.2}
    result = sf.fit(NeuralRegression(sf.Logistic, 0, hidden=8), x, y, sf.log_score, **training)
    assert np.abs(result.predict(x).cdf(0.0) - truth.cdf(0.0)).mean() < 0.02


@pytest.mark.parametrize(
    "family",
    [sf.StudentT, sf.Gamma, sf.GEV, sf.LogNormal, sf.Weibull, sf.Beta, sf.NegativeBinomial],
)
def test_any_outputs_give_valid_parameters(family):
    outputs, anchor = np.array([-1e3, -3, 0, 3, 1e3]) / 2, Anchor(5.0, 1.0, 5.0)
    links = links_of(family, 0.0)
    assert np.all(family(**{k: link(outputs, anchor) for k, link in links.items()})._is_valid())


def test_a_family_whose_arguments_are_not_named_like_its_parameters():
    def forecast(model):
        model = model.__bind__([TABLE], [Y])[0]
        features = model.__features__(model.__encode__(TABLE))[0]
        return model.start(features, Y, np.ones(len(Y))).__forecast__(features)

    model = NeuralRegression(sf.PearsonIII, members=list("pqr"))
    assert jax.eval_shape(lambda: forecast(model).loc).shape == Y.shape


def test_an_id_is_the_same_as_a_number_and_as_text():
    ids = [7, 7.0, "7", "07", None, np.nan]
    assert station_ids(ids) == station_ids(pd.Series(ids)) == ["7", "7", "7", "07", "", ""]


@given(st.lists(st.integers(0, 3), min_size=8, max_size=40), st.floats(0.05, 0.9))
def test_the_end_of_each_station_is_held_out(labels, share):
    held = hold_out(np.ones(len(labels)), share, labels)
    assert held.any()
    for label in set(labels):
        own = held[np.equal(labels, label)]
        assert own[0] == 0 and (np.diff(own) >= 0).all()
        assert abs(own.sum() - share * len(own)) <= 1 + 1e-9


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: NeuralRegression(sf.Binomial), "cannot predict the trials"),
        (lambda: NeuralRegression(hidden=(8, 0)), "hidden must be a whole number"),
        (lambda: MODEL(TABLE), "fit it first"),
        (lambda: sf.fit(MODEL, TABLE.assign(seen=Y), Y), "'seen' of x is y itself"),
        (lambda: NeuralRegression(seeds=0), "seeds must be a whole number"),
        (lambda: sf.fit(MODEL, TABLE.drop(columns="q"), Y), "no column 'q'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
