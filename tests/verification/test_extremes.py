import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, stats

import scorefit as sf
from scorefit.verification.extremes.benchmark import extremes_benchmark
from scorefit.verification.extremes.index import extremes_index
from scorefit.verification.extremes.pareto import pareto_tail
from scorefit.verification.extremes.permutation import permuted_scores
from scorefit.verification.plots.extremes import (
    plot_extremes_index,
    plot_pareto_tail,
    plot_permuted_scores,
)

CALIBRATED = ["ideal", "0.75-informed", "0.5-informed", "0.25-informed", "climatological"]


@functools.cache
def benchmark():
    return extremes_benchmark(20_000)


def host_error(forecast, y):
    return np.abs(np.asarray(forecast.members)[..., 0] - y)


def test_the_index_ranks_the_benchmark_as_the_paper_does():
    y, forecasts = benchmark().y, benchmark().forecasts
    options = {"thresholds": np.quantile(y, [0.75, 0.9, 0.95, 0.99])}
    options["reference"] = forecasts["climatological"]
    index = {name: extremes_index(f, y, **options).index for name, f in forecasts.items()}
    assert (np.diff([index[name] for name in CALIBRATED], axis=0) < 0).all()
    assert (index["climatological"] == 0).all()
    assert (index["extremist 1.8"][-2:] > index["ideal"][-2:]).all()


def test_the_benchmark_is_pareto_and_has_the_mean_scores_of_table_2():
    y, forecasts = benchmark().y, benchmark().forecasts
    assert stats.kstest(y, stats.genpareto(0.25).cdf).pvalue > 0.01
    table = [100, 100.89, 103.57, 108.04, 114.29, 100.48, 106.67, 122.86]
    ideal = np.asarray(sf.crps(forecasts["ideal"], y))
    for forecast, percent in zip(forecasts.values(), table, strict=True):
        gap = np.asarray(sf.crps(forecast, y)) - percent / 100 * ideal
        assert abs(gap.mean()) <= 3 * stats.sem(gap)


@pytest.mark.parametrize("shape", [0.01, 0.25, 0.9])
def test_an_informed_forecast_has_the_crps_of_the_definition(shape):
    simulated = extremes_benchmark(20_000, shape=shape)
    scores = np.asarray(sf.crps(simulated.forecasts["0.25-informed"], simulated.y))
    for case in (0, simulated.rate.argmin(), simulated.rate.argmax()):

        def integrand(t, below, rate=simulated.rate[case]):
            x = np.exp(t)
            return (
                x * (0.25 * np.exp(-rate * x) + 0.75 * (1 + shape * x) ** (-1 / shape) - below) ** 2
            )

        cut = np.log(simulated.y[case])
        value = (
            integrate.quad(integrand, -30, cut, (1,))[0]
            + integrate.quad(integrand, cut, 40, (0,))[0]
        )
        assert scores[case] == pytest.approx(value, rel=1e-7)


def test_the_criterion_is_cramer_von_mises_and_the_default_reference_is_the_sample():
    rng = np.random.default_rng(1)
    y = rng.pareto(4, 300).round(2)
    point = y + rng.normal(0, 0.2, 300)
    result = extremes_index(point, y, thresholds=[0.2, 0.5, 50], fit_threshold=0.1)
    distances = np.abs(y - y[:, None])
    climate = distances.mean(1) - distances.mean() / 2
    for number, w in enumerate([0.2, 0.5]):
        law = stats.genpareto(result.shape, w, result.scale + result.shape * (w - 0.1))
        own, base = (
            stats.cramervonmises(s[y > w], law.cdf).statistic for s in (abs(point - y), climate)
        )
        assert result.statistic[number] == pytest.approx(own)
        assert result.index[number] == pytest.approx(1 - base / own)
    assert np.isnan(result.index[2])

    point[0], y[1] = np.nan, np.nan
    with jax.enable_x64(False):
        moved = extremes_index(1e6 * point, 1e6 * y)
    assert (moved.cases, moved.skipped) == (298, 2)
    y[0] = np.nan
    np.testing.assert_allclose(moved.index, extremes_index(point, y).index, rtol=1e-5)


@given(st.floats(-0.45, 1.5), st.sampled_from([1e-9, 1.0, 1e9]), st.integers(0, 99))
def test_the_pareto_fit_is_as_likely_as_scipys_in_any_units(shape, unit, seed):
    x = stats.genpareto(shape).rvs(200, random_state=seed)
    result = pareto_tail(unit * (x + 1), thresholds=unit)
    peer = stats.genpareto.fit(x, 0.3, floc=0, scale=1)
    ours = (result.shape[0], 0, result.scale[0] / unit)
    assert stats.genpareto.nnlf(ours, x) <= stats.genpareto.nnlf(peer, x) + 1e-8
    np.testing.assert_allclose(ours, peer, atol=1e-3)


def test_pareto_standard_errors_match_the_scatter_of_fits():
    samples = 8 * np.random.default_rng(0).pareto(4, (300, 500))
    fits = [pareto_tail(y, thresholds=0) for y in samples]
    for name in ("shape", "scale"):
        errors = np.mean([getattr(fit, f"{name}_error") for fit in fits])
        assert np.std([getattr(fit, name) for fit in fits]) == pytest.approx(errors, rel=0.12)


def test_a_tail_with_an_abrupt_end_is_uniform():
    result = pareto_tail(np.linspace(0.01, 4, 50) ** 0.5, thresholds=[0, 9])
    np.testing.assert_equal([result.scale, result.shape], [[2, np.nan], [-1, np.nan]])
    assert np.isnan(result.shape_error).all()


@pytest.mark.parametrize(("link", "least", "most"), [(0.0, 0.025, 0.075), (1.0, 0.9, 1.0)])
def test_the_permutation_test_holds_its_size_and_has_power(link, least, most):
    signal, noise = np.random.default_rng(0).normal(size=(2, 50 if link else 500, 50))
    p = [
        permuted_scores(x, link * x + e, score=host_error, resamples=19, seed=seed).p_value
        for seed, (x, e) in enumerate(zip(signal, noise, strict=True))
    ]
    assert least <= np.mean(np.array(p) <= 0.05) <= most


def test_a_shuffle_changes_nothing_for_climatology_and_leaves_gaps_alone():
    y = benchmark().y.copy()
    y[::10] = np.nan
    result = permuted_scores(benchmark().forecasts["climatological"], y, resamples=3)
    assert (result.p_value, result.skipped) == (1.0, 2000)
    np.testing.assert_allclose(result.permuted_quantiles, [result.quantiles] * 3)
    np.testing.assert_allclose(result.permuted_levels, [result.levels] * 3, atol=1e-3)


def test_shuffled_scores_follow_the_law_of_independent_pairs():
    x = np.random.default_rng(0).normal(size=20_000)
    result = permuted_scores(x, x + 1, score=host_error, resamples=2)
    law = stats.foldnorm(0.5**0.5, scale=2**0.5)
    np.testing.assert_allclose(law.cdf(result.permuted_quantiles[0]), result.levels, atol=0.015)
    np.testing.assert_allclose(result.permuted_levels, law.cdf(1), atol=0.015)


def test_the_variables_of_one_observation_are_shuffled_together():
    y = np.arange(20.0)[:, None] * [1, -1]
    forecast = sf.MultivariateEnsemble(y[:, None])
    result = permuted_scores(forecast, y, score=lambda _, y: np.abs(y.sum(-1)))
    assert result.cases == 20
    assert not result.permuted_means.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: pareto_tail(y, thresholds=295), "at least 10 values above"),
        (lambda y: pareto_tail(y, thresholds=[np.nan]), "finite numbers"),
        (lambda y: pareto_tail(np.append(y, np.inf)), "must be finite"),
        (lambda y: extremes_index(y, y, thresholds=5, fit_threshold=6), "at most the lowest"),
        (lambda y: extremes_index(y[:, None], y), "do not match"),
        (lambda y: permuted_scores(y, y, resamples=0), "resamples"),
        (lambda y: permuted_scores(y, y, score=lambda f, y: 1.0), "one value a case"),
        (lambda y: permuted_scores(y, y, seed=None), "seed"),
        (lambda y: extremes_benchmark(10, shape=1), "shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.arange(300.0))


def test_the_pictures_show_their_results():
    y, ideal = benchmark().y, benchmark().forecasts["ideal"]
    index, tail = extremes_index(ideal, y), pareto_tail(y[:500])
    shuffled = permuted_scores(ideal, y, resamples=1)
    axes = Figure().subplots(4)
    plot_extremes_index({"_$^$": index}, axes[0], unit="mm")
    assert axes[0].get_xlabel() == "Threshold (mm)"
    assert len(axes[0].get_legend().texts) == 1
    for line, values in [
        (axes[0].lines[1], index.index),
        (plot_pareto_tail(tail, axes[1]).lines[0], tail.shape),
        (plot_permuted_scores(shuffled, axes[2]).lines[0], shuffled.permuted_quantiles[0]),
        (
            plot_permuted_scores(shuffled, axes[3], kind="probability").lines[0],
            shuffled.permuted_levels[0],
        ),
    ]:
        np.testing.assert_array_equal(line.get_ydata(), values)
