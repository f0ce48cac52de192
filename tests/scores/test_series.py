import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scorefit as sf

rng = np.random.default_rng(0)
X = rng.gamma(2, size=60)
Y = 1 + 2 * X + rng.normal(size=60)
kge_2012 = functools.partial(sf.kge, version=2012)


@jax.jit
def metrics(forecast, y, weights=None):
    return jnp.stack([f(forecast, y, weights=weights) for f in (sf.rmse, sf.nse, sf.kge, kge_2012)])


def by_definition(s, y):
    r, alpha, beta = np.corrcoef(s, y)[0, 1], s.std() / y.std(), s.mean() / y.mean()
    kges = [1 - np.linalg.norm([r - 1, a - 1, beta - 1]) for a in (alpha, alpha / beta)]
    return [np.mean((s - y) ** 2) ** 0.5, 1 - np.mean((s - y) ** 2) / y.var(), *kges]


def test_the_two_versions_of_kge():
    assert_allclose(sf.kge([2, 4, 6], [1, 2, 3]), -0.414214, atol=5e-7)
    assert_allclose(kge_2012([2, 4, 6], [1, 2, 3]), 0, atol=1e-15)
    assert_allclose(sf.kge(0.7, [0.4, 0.7, 1.0]), 1 - 2**0.5)


@given(st.integers(0, 999))
def test_weights_repeat_pairs_and_gaps_drop_them(seed):
    rng = np.random.default_rng(seed)
    weights, gaps = rng.integers(0, 4, 60), rng.random((2, 60)) < 0.1
    simulated, y = np.where(gaps, np.nan, [X, Y])
    kept = np.repeat([X, Y], weights * ~gaps.any(0), axis=1)
    assert_allclose(metrics(simulated, y, weights), by_definition(*kept))


def test_each_row_is_a_series_and_a_forecast_gives_its_mean():
    y = np.stack([Y, Y[::-1], np.full(60, np.nan), np.full(60, 0.1)])
    found = metrics(sf.Normal(X, 1.0), y).T
    assert_allclose(found[:2], [by_definition(X, Y), by_definition(X, Y[::-1])])
    assert np.isnan(found[2]).all()
    assert np.isnan(found[3]).tolist() == [False, True, True, True]


def test_gradients_are_finite_at_gaps_a_perfect_fit_and_a_constant():
    y = np.array([1, 2, np.nan, 4, 3])
    simulated = np.array([[2, 1, 5, 7, np.nan], y, np.zeros(5)])
    slopes = jax.jit(jax.vmap(jax.jacrev(metrics), (0, None)))(simulated, y)
    assert np.isfinite(slopes).all()
    step = np.array([1e-6, 0, 0])
    ends = [by_definition(np.array([2, 1, 7]) + s, y[[0, 1, 3]]) for s in (step, -step)]
    assert_allclose(slopes[0, :, 0], np.subtract(*ends) / 2e-6, rtol=1e-6)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="version must be 2009 or 2012"):
        sf.kge(X, Y, version=2021)
    with pytest.raises(ValueError, match="weights must be zero or positive"):
        sf.nse(X, Y, weights=-X)
    for pair in ((X[:, None], Y), (X, Y[:, None]), (1.0, 2.0), ([], [])):
        with pytest.raises(ValueError, match="series on the last axis"):
            sf.rmse(*pair)


class Line(sf.Model):
    paddable = True

    intercept: float = sf.parameter(default=0.0)
    slope: float = sf.parameter(default=0.0)

    def __call__(self, x):
        return self.intercept + self.slope * x


class GaussNewtonLine(Line):
    def __solver__(self, score):
        return sf.solvers.Newton(exact=False)


@pytest.mark.parametrize(
    ("model", "score", "name"),
    [
        (Line(), sf.kge, "kge_loss"),
        (GaussNewtonLine(), kge_2012, "kge_loss"),
        (GaussNewtonLine(), sf.nse, "nse_loss"),
        (Line(), sf.rmse, "rmse"),
    ],
)
def test_fit_maximises_an_efficiency(model, score, name):
    result = sf.fit(model, np.append(X, 1), np.append(Y, np.nan), score)
    assert (result.converged, result.score, result.skipped) == (True, name, 1)
    r = np.corrcoef(X, Y)[0, 1]
    # The KGE is best with the mean and the spread of the observations, the others by least squares.
    slope = Y.std() / X.std() * (1 if name == "kge_loss" else r)
    assert_allclose(list(result.params.values()), [Y.mean() - slope * X.mean(), slope], rtol=1e-4)
    losses = {"kge_loss": 1 - r, "nse_loss": 1 - r**2, "rmse": Y.std() * (1 - r**2) ** 0.5}
    assert_allclose(result.loss, losses[name])

    perfect = sf.fit(model, np.append(X, 1), np.append(1 + 2 * X, np.nan), score)
    assert perfect.converged
    assert_allclose(list(perfect.params.values()), [1, 2], rtol=1e-7)


def test_fit_says_why_an_efficiency_is_undefined():
    with pytest.raises(ValueError, match="the observations are all the same"):
        sf.fit(Line(), np.append(X, 1), np.ones(61), sf.kge)
