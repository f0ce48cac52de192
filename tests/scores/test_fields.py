"""Scores for fields and small ensembles, against their definitions and against peers."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scoringrules
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from scores import continuous, probability

import scorefit as sf

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(6, 5, 4)), RNG.normal(size=(6, 4))  # Case, member, variable.


@pytest.mark.parametrize("axis", [0, 1, 2, -3])
def test_members_may_lie_on_any_axis(axis):
    weights = RNG.random(X.shape)
    last = sf.Ensemble(np.moveaxis(X, 1, -1), np.moveaxis(weights, 1, -1))
    moved = sf.Ensemble(np.moveaxis(X, 1, axis), np.moveaxis(weights, 1, axis), axis=axis)
    assert_array_equal(moved.members, last.members)
    assert_array_equal(moved.weights, last.weights)
    joint = sf.MultivariateEnsemble(np.moveaxis(X, 1, axis), weights[0, :, 0], axis=axis)
    assert_array_equal(joint.members, X)


def test_the_axis_keeps_weights_and_labels_in_step():
    weights = RNG.random((5, 6))
    joint = sf.MultivariateEnsemble(X.swapaxes(0, 1), weights, axis=0)
    assert_array_equal(joint.weights, weights.T)
    labelled = xr.DataArray(X, dims=("time", "member", "site"))
    assert_array_equal(sf.Ensemble(labelled, axis=1).members, np.moveaxis(X, 1, -1))
    with pytest.raises(ValueError, match="not from that of 'member'"):
        sf.Ensemble(labelled, axis=0)
    with pytest.raises(ValueError, match="axis cannot be 3"):
        sf.Ensemble(X, axis=3)
    with pytest.raises(ValueError, match="must have one axis, or 3"):
        sf.Ensemble(X, weights, axis=1)


@pytest.mark.parametrize("count", [2, 8, 32])
def test_the_fair_crps_of_fields_has_the_gradient_of_all_pairs(count):
    x, y = RNG.normal(size=(2, count, 3, 4)).round(1), RNG.normal(size=(2, 3, 4))

    def pairs(x):
        gaps = x[:, None] - x[:, :, None]
        spread = (jnp.sign(gaps) * gaps).sum((1, 2)) / (2 * count * (count - 1))
        return jnp.mean(jnp.abs(x - y[:, None]).mean(1) - spread)

    def ours(x):
        return sf.crps(sf.Ensemble(x, axis=1), y, estimator="fair").mean()

    for found, wanted in zip(
        *(jax.jit(jax.value_and_grad(f))(x) for f in (ours, pairs)), strict=True
    ):
        assert_allclose(found, wanted, atol=1e-14)


FAIR = {
    "brier": lambda x, y, **k: sf.brier_score(sf.Ensemble(x[..., 0]), y[0], threshold=0.1, **k),
    "ranked": lambda x, y, **k: sf.ranked_probability_score(
        sf.Ensemble(x[..., 0]), y[0], thresholds=[-0.5, 0.1, 1], **k
    ),
    "variogram": lambda x, y, **k: sf.variogram_score(
        sf.MultivariateEnsemble(x), y, weights=np.arange(16).reshape(4, 4), **k
    ),
}


@pytest.mark.parametrize("name", FAIR)
@given(seed=st.integers(0, 1000))
def test_a_fair_score_averages_to_that_of_the_law_behind_the_members(name, seed):
    law, y = np.split(np.random.default_rng(seed).normal(size=(5, 4)), [4])
    samples = law[np.array(list(itertools.product(range(4), repeat=3)))]
    assert_allclose(
        FAIR[name](samples, y[0], estimator="fair").mean(), FAIR[name](law, y[0]), atol=1e-12
    )


@pytest.mark.parametrize("name", FAIR)
def test_a_fair_score_leaves_out_missing_members_and_needs_two(name):
    x = X[:2].copy()
    x[0, 3:], x[1, 1:] = np.nan, np.nan
    fair = functools.partial(FAIR[name], y=Y[0], estimator="fair")
    assert_allclose(fair(x), [fair(x[0, :3]), np.nan])
    assert np.isfinite(jax.grad(lambda x: jnp.nansum(fair(x)))(x)).all()


def test_the_fair_brier_score_is_that_of_scores():
    x, y = xr.DataArray(X, dims=("a", "m", "b")), xr.DataArray(Y, dims=("a", "b"))
    theirs = probability.brier_score_for_ensemble(x, y, "m", 0.3, preserve_dims="all")
    ours = sf.brier_score(sf.Ensemble(X, axis=1), Y, threshold=0.3, estimator="fair")
    assert_allclose(ours, theirs.squeeze("threshold"), atol=1e-14)
    with pytest.raises(TypeError, match="for an ensemble"):
        sf.brier_score(sf.Normal(0, 1), 0.0, threshold=0.0, estimator="fair")


def test_expectile_and_huber_scores_of_points_are_those_of_scores():
    x, y = xr.DataArray(X[:, 0]), xr.DataArray(Y)
    everywhere = {"interval_where_one": (-np.inf, np.inf), "preserve_dims": "all"}
    theirs = continuous.tw_expectile_score(x, y, 0.8, **everywhere)
    assert_allclose(sf.expectile_score(X[:, 0], Y, level=0.8), theirs, atol=1e-12)
    theirs = continuous.tw_huber_loss(x, y, 0.7, **everywhere)
    assert_allclose(sf.huber_score(X[:, 0], Y, delta=0.7), theirs, atol=1e-12)


def test_a_distribution_is_judged_by_the_point_with_the_least_expected_loss():
    point = stats.expectile(X[0, :, 0], 0.8)
    found = sf.expectile_score(sf.Ensemble(X[0, :, 0]), 3.0, level=0.8)
    assert_allclose(found, 0.8 * (3 - point) ** 2)

    def expected_slope(t):
        def slope(x):
            return np.clip(t - x, -1, 1) * (0.7 if t > x else 0.3) * stats.gamma.pdf(x, 2)

        return integrate.quad(slope, 0, 60, points=[max(t - 1, 0), t, t + 1])[0]

    point = optimize.brentq(expected_slope, 0.1, 5, xtol=1e-13)
    found = sf.huber_score(sf.Gamma(2.0, 1.0), 9.0, delta=1.0, level=0.3)
    assert_allclose(found, 0.6 * (9 - point - 0.5), rtol=1e-8)
    assert np.isnan(sf.expectile_score(sf.Ensemble([np.nan, np.nan]), 0.0, level=0.3))


def test_a_fit_by_the_expectile_score_finds_the_expectile():
    class Level(sf.Model):
        value: float = sf.parameter(sf.domains.real, default=0.0)

        def __call__(self, x):
            return self.value + 0 * x

    y = RNG.exponential(size=200)
    result = sf.fit(
        Level(), np.zeros(200), y, score=functools.partial(sf.expectile_score, level=0.9)
    )
    assert_allclose(result.params["value"], stats.expectile(y, 0.9), rtol=1e-6)


def test_threshold_weighted_scores_are_those_of_scoringrules():
    forecast, chain = sf.MultivariateEnsemble(X), lambda x: np.clip(x, -0.2, 1.0)
    weighted = functools.partial(sf.threshold_weighted_score, forecast, Y, lower=-0.2, upper=1.0)
    assert_allclose(weighted(), scoringrules.twes_ensemble(Y, X, chain))
    theirs = scoringrules.twvs_ensemble(Y, X, chain, p=0.5)
    assert_allclose(weighted(score=sf.variogram_score), theirs)
    one = sf.MultivariateEnsemble(X[..., :1])
    options = {"lower": 0.1, "estimator": "fair"}
    assert_allclose(
        sf.threshold_weighted_score(one, Y[:, :1], chain=jnp.square, **options),
        sf.threshold_weighted_crps(sf.Ensemble(X[..., 0]), Y[:, 0], chain=jnp.square, **options),
        atol=1e-12,
    )


def test_a_weighted_score_keeps_gaps_out_of_its_gradient():
    x, y = X.copy(), Y.copy()
    x[0, 0, 0] = y[1, 2] = np.nan

    def scores(x):
        return sf.threshold_weighted_score(sf.MultivariateEnsemble(x), y, lower=0, chain=jnp.square)

    assert np.isnan(scores(x)).tolist() == [False, True] + [False] * 4
    assert_allclose(scores(x)[0], scores(x[:, 1:])[0])
    assert np.isfinite(jax.grad(lambda x: jnp.nansum(scores(x)))(x)).all()


@pytest.mark.slow
def test_a_mapped_score_is_the_score_of_the_mapped_members():
    fields, joint = sf.Ensemble(X, axis=1), sf.MultivariateEnsemble(X)
    x, y = np.fft.rfft(X), np.fft.rfft(Y)
    parts = sf.mapped_score(fields, Y, through=jnp.fft.rfft, estimator="fair")
    assert_allclose(
        parts[..., 1], sf.crps(sf.Ensemble(x.imag, axis=1), y.imag, estimator="fair"), atol=1e-14
    )
    modulus = abs(x - y[:, None]).mean(1) - abs(x[:, None] - x[:, :, None]).mean((1, 2)) / 2
    assert_allclose(sf.mapped_score(joint, Y, through=jnp.fft.rfft, score=sf.energy_score), modulus)
    turn = np.linalg.qr(RNG.normal(size=(4, 4)))[0]
    for forecast in joint, sf.MultivariateNormal(Y[0], np.eye(4) + 1):
        turned = sf.mapped_score(forecast, Y, through=turn, score=sf.energy_score)
        assert_allclose(turned, sf.energy_score(forecast, Y))
    with pytest.raises(TypeError, match="ensemble of fields"):
        sf.mapped_score(sf.Normal(Y, 1.0), Y, through=turn)


def test_a_gap_spoils_only_the_outputs_that_it_has_a_part_in():
    y, pool = np.where([1, 0, 0, 0], np.nan, Y), np.kron(np.eye(2), [0.5, 0.5])

    def scores(x):
        return sf.mapped_score(sf.Ensemble(x, axis=1), y, through=pool)

    assert np.isnan(scores(X)[:, 0]).all()
    assert_allclose(scores(X)[:, 1], sf.crps(sf.Ensemble(X[..., 2:].mean(-1)), y[:, 2:].mean(-1)))
    assert np.isfinite(jax.grad(lambda x: jnp.nansum(scores(x)))(X)).all()


@pytest.mark.slow
def test_the_fractions_score_is_its_definition_and_can_be_made_smooth():
    x, y = RNG.normal(size=(2, 7, 8))
    y[2, 2] = np.nan
    wanted = np.full(y.shape, np.nan)
    for i, j in itertools.product(range(1, 6), range(1, 7)):
        near = np.s_[i - 1 : i + 2, j - 1 : j + 2]
        seen = ~np.isnan(y[near])
        wanted[i, j] = (np.mean(x[near][seen] > 0.3) - np.mean(y[near][seen] > 0.3)) ** 2
    wanted[2, 2] = np.nan
    score = functools.partial(sf.fractions_score, y=y, threshold=0.3, window=3)
    assert_allclose(score(x), wanted, atol=1e-14)
    assert_allclose(score(x, softness=1e-6), wanted, atol=1e-14)
    for loss in lambda x: score(x, softness=0.3), lambda x: score(sf.Normal(x, 1.0)):
        slopes = jax.grad(lambda x, loss=loss: jnp.nanmean(loss(x)))(x)
        assert np.isfinite(slopes).all() and slopes[3, 3] != 0
