import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import scorefit as sf
from scorefit.fitting.problem.records import stack
from scorefit.models import BMA, EMOS

rng = np.random.default_rng(0)
X = rng.normal(size=200)
Y = 1 + 2 * X + 0.5 * rng.normal(size=200)


class Line(sf.Model):
    paddable = True

    intercept: float = sf.parameter(default=0.0)
    slope: float = sf.parameter(default=0.0)
    scale: float = sf.parameter(sf.domains.positive, default=1)

    def __call__(self, x):
        return sf.Normal(self.intercept + self.slope * x, self.scale)


class Capped(Line):
    def domains(self):
        return {**super().domains(), "slope": sf.domains.interval(-1, 1.5)}


class Point(sf.Model):
    intercept: float = sf.parameter(default=0.0)
    slope: float = sf.parameter(default=0.0)

    def __call__(self, x):
        return sf.Ensemble((self.intercept + self.slope * x)[:, None])


class Wave(sf.Model):
    frequency: float = sf.parameter(sf.domains.interval(0.1, 10), default=0.2)

    def __call__(self, x):
        return jnp.sin(self.frequency * x)


def least_squares(x, y):
    slope, intercept = np.polyfit(x, y, 1)
    return [intercept, slope, np.std(y - intercept - slope * x)]


def fitted(x=X, y=Y, model=None, **options):
    result = sf.fit(model or Line(), x, y, score=sf.log_score, **options)
    assert result.converged
    return list(result.params.values())


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_maximum_likelihood_is_least_squares_in_any_units(unit):
    assert_allclose(fitted(y=unit * Y), least_squares(X, unit * Y), rtol=1e-7)


def test_weights_repeat_and_drop_rows():
    weights = np.arange(200) % 3
    expected = least_squares(X.repeat(weights), Y.repeat(weights))
    assert_allclose(fitted(weights=weights), expected, rtol=1e-8)


def test_missing_cases_are_skipped_and_counted():
    x, y = X.copy(), Y.copy()
    x[:2], y[2:5] = np.nan, np.nan
    result = sf.fit(Line(), x, y, score=sf.log_score)
    assert (result.cases, result.skipped) == (195, 5)
    assert "5 more skipped" in result.summary()
    assert_allclose(list(result.params.values()), least_squares(X[5:], Y[5:]), rtol=1e-8)


def test_a_fit_is_in_float64_when_jax_is_not():
    with jax.enable_x64(False):
        assert_allclose(fitted(), least_squares(X, Y), rtol=1e-9)
        assert jnp.zeros(1).dtype == np.float32


def test_a_fit_converges_on_a_bound():
    residual = Y - 1.5 * X
    assert_allclose(fitted(model=Capped()), [residual.mean(), 1.5, residual.std()], rtol=1e-8)


def test_a_loss_with_kinks_reaches_the_linear_programme():
    design = np.c_[np.ones(200), X, np.eye(200), -np.eye(200)]
    bounds = [(None, None)] * 2 + [(0, None)] * 400
    best = optimize.linprog([0, 0, *[1 / 200] * 400], A_eq=design, b_eq=Y, bounds=bounds)
    result = sf.fit(Point(), X, Y)
    assert result.converged
    assert_allclose(result.loss, best.fun, rtol=1e-7)


def test_more_starts_escape_a_local_minimum():
    y = np.sin(7 * X)
    assert sf.fit(Wave(), X, y, score=sf.squared_error).loss > 0.1
    result = sf.fit(Wave(), X, y, score=sf.squared_error, starts=12)
    assert result.converged
    assert_allclose(result.params["frequency"], 7)


def test_running_out_of_steps_is_not_convergence():
    with pytest.warns(sf.FitWarning, match="out of steps"):
        assert not sf.fit(Line(), X, Y, score=sf.log_score, max_steps=2).converged


def test_too_few_cases_have_a_status():
    with pytest.warns(sf.FitWarning, match="too few cases"):
        sf.fit(Line(), X, np.r_[Y[:2], [np.nan] * 198], score=sf.log_score)


def test_an_optax_optimiser_with_minibatches_reaches_the_optimum():
    adam = optax.adam(optax.cosine_decay_schedule(0.1, 2000))
    result = sf.fit(Capped(), X, Y, sf.log_score, optimizer=adam, batch_size=50, max_steps=2000)
    assert_allclose(list(result.params.values()), fitted(model=Capped()), rtol=5e-3)


@pytest.mark.slow
def test_a_large_plain_module_is_fitted_by_lbfgs():
    class Linear(eqx.Module):
        layer: eqx.nn.Linear

        def __call__(self, x):
            return jax.vmap(self.layer)(x)[:, 0]

    x = np.random.default_rng(1).normal(size=(200, 120))
    model = Linear(eqx.nn.Linear(120, 1, use_bias=False, key=jax.random.key(0)))
    result = sf.fit(model, x, Y, score=sf.squared_error)
    assert result.converged
    assert_allclose(result.params["layer.weight"][0], np.linalg.lstsq(x, Y)[0], atol=1e-5)


def test_fit_many_equals_separate_fits_and_survives_failed_problems():
    xs = [X[:190], X, X, X, X[5:]]
    ys = [Y[:190], 3 * Y, np.full(200, np.nan), np.r_[np.inf, Y[1:]], -Y[5:]]
    result = sf.fit_many(Line(), xs, ys, score=sf.log_score)
    assert list(result.status[2:4]) == ["no cases", "infinite input"]
    assert list(result.converged) == [True, True, False, False, True]
    assert np.isnan(result.loss[2:4]).all() and "3 converged" in result.summary()
    forecast = result.predict(np.tile(X[:3], (5, 1)))
    for i in (0, 1, 4):
        a, b, scale = least_squares(xs[i], ys[i])
        assert_allclose(list(result[i].params.values()), [a, b, scale], rtol=1e-7)
        assert_allclose([forecast.loc[i], forecast.scale[i]], [a + b * X[:3], [scale] * 3], 1e-7)


def test_a_problem_in_whole_numbers_does_not_round_the_others():
    assert stack([np.array([1]), np.array([1.5])], None).tolist() == [[1], [1.5]]
    assert stack([np.array([True]), np.array([300])], None).tolist() == [[1], [300]]


def test_fit_many_takes_records_of_any_length_from_a_model_that_cannot_be_padded():
    lengths = [200, 9, 200, 9]
    xs = [X[:length] for length in lengths]
    result = sf.fit_many(Wave(), xs, [np.sin(0.3 * x) for x in xs], sf.squared_error)
    assert result.cases.tolist() == lengths
    assert_allclose(result.params["frequency"], 0.3)


def test_a_missing_weight_counts_as_skipped_when_a_model_fits_itself():
    weights = np.r_[np.nan, 0, np.ones(198)]
    result = sf.fit(BMA(), np.c_[X, X**3], Y, sf.log_score, weights)
    assert (result.cases, result.skipped) == (198, 1)


def test_the_documented_hooks_are_the_only_names_that_a_users_model_must_avoid():
    public = {name for name in vars(sf.Model) if not name.startswith("_")}
    assert public == {"sequential", "paddable", "start", "domains", "penalty", "params", "review"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": Y[:, None]}, r"y has shape \(n, 1\).*\(n,\)"),
        ({"y": Y[:7]}, r"\(200,\).*\(7,\)"),
        ({"y": Y * np.nan}, "no observation"),
        ({"y": np.r_[Y[:199], np.inf]}, "y is infinite at row 199"),
        ({"weights": -np.ones(200)}, "weights must be zero or positive"),
        ({"model": Point(), "x": X[:7]}, "x has 7 rows and y has 200"),
        ({"model": EMOS(), "x": np.c_[X, X], "y": Y[:, None]}, r"\(n,\), but has shape \(200, 1\)"),
        ({"starts": 0}, "starts"),
        ({"patience": None}, "patience must be a whole number"),
        ({"batch_size": 10}, "need an optimizer"),
        ({"score": "crps"}, "score must be a function"),
        ({"model": Line}, r"write Line\(\)"),
        ({"x": pd.Series(X), "y": pd.Series(Y)[::-1]}, "different orders"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.fit(**{"model": Line(), "x": X, "y": Y, "score": sf.log_score, **options})
