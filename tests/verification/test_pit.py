import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scorefit as sf
from scorefit.verification.calibration.independence import christoffersen_test, kendall_test
from scorefit.verification.calibration.pit import (
    pit,
    probability_plot,
    rank_histogram,
    reliability_index,
)
from scorefit.verification.calibration.sharpness import coefficient_of_variation, interval_coverage
from scorefit.verification.inputs import members

N = 20_000
NORMAL = sf.Normal(0.0, 1.0)


def calibrated(kind):
    rng = np.random.default_rng(0)
    if kind == "uniform draws with the same seed":
        return sf.Categorical([0.5, 0.5]), rng.random(N) < 0.5
    loc = rng.normal(size=N)
    x = loc[:, None] + rng.normal(size=(N, 12))
    if kind == "censored":
        return sf.Censored(sf.Normal(loc, 1.0), 0.0, 2.0), x[:, 0].clip(0, 2)
    if kind == "counts":
        return sf.Poisson(np.exp(loc)), rng.poisson(np.exp(loc))
    if kind == "mixture":
        forecast = sf.Mixture([0.4, 0.6], [sf.Ensemble([0.0]), sf.Normal(loc, 1.0)])
        return forecast, np.where(rng.random(N) < 0.4, 0.0, x[:, 0])
    x = np.maximum(x, 0).round(1)
    if kind == "gappy ensemble":
        x[:, 2:][rng.random((N, 10)) < 0.4] = np.nan
    return sf.Ensemble(x[:, 1:]), x[:, 0]


KINDS = ["censored", "counts", "mixture", "tied ensemble", "gappy ensemble"]


@pytest.mark.parametrize("kind", [*KINDS, "uniform draws with the same seed"])
def test_the_pit_of_calibrated_forecasts_is_uniform(kind):
    assert stats.kstest(pit(*calibrated(kind)).values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_calibrated_forecasts_have_the_expected_coverage_and_not_the_nominal(kind):
    result = interval_coverage(*calibrated(kind), alpha=0.3)
    error = (0.25 / N) ** 0.5
    assert abs(result.coverage - result.expected) < 3 * error < abs(result.coverage - 0.7)


@pytest.mark.parametrize("kind", KINDS[3:])
def test_ties_and_missing_members_leave_the_rank_histogram_flat(kind):
    result = rank_histogram(*calibrated(kind))
    assert len(result.counts) == 12
    assert result.p_value == pytest.approx(stats.chisquare(result.counts).pvalue)
    assert result.p_value > 0.01


def test_a_weighted_ensemble_has_the_variance_of_a_uniform_pit():
    x = np.random.default_rng(1).normal(size=(N, 7))
    values = pit(sf.Ensemble(x[:, 1:], [1, 1, 2, 3, 5, 8]), x[:, 0]).values
    assert 12 * values.var() == pytest.approx(1, abs=0.02)


def test_the_seed_only_moves_values_within_their_point_mass():
    forecast, y = calibrated("counts")
    first, second = (pit(forecast, y, seed=seed).values for seed in (0, 1))
    assert_array_equal(first, pit(forecast, y).values)
    assert np.all(first != second)
    low, high = stats.poisson.cdf([y - 1, y], forecast.rate)
    assert np.all((low - 1e-12 < second) & (second < high + 1e-12))


def test_the_pit_is_worked_out_in_float64_and_keeps_the_shape_of_the_cases():
    y = np.array([[0.1, np.nan], [np.inf, -np.inf]], np.float32)
    with jax.enable_x64(False):
        result = pit(sf.Normal(np.float32(0), np.float32(1)), y)
    assert_allclose(result.values, stats.norm.cdf(y.astype(float)), rtol=1e-14)
    assert (result.cases, result.skipped) == (3, 1)


def test_ranks_are_counted_across_blocks_without_absent_members(monkeypatch):
    monkeypatch.setattr(members, "_BLOCK", 50)
    x = np.random.default_rng(2).normal(size=(9, 7, 7))
    x[..., 5], x[0, 0, 0], x[1, 1, 1:] = np.nan, np.nan, np.nan
    result = rank_histogram(sf.Ensemble(x[..., 1:], [3, 3, 3, 3, 3, 0]), x[..., 0])
    ranks = stats.rankdata(x[..., :5], axis=-1)[..., 0]
    assert result.counts.tolist() == [np.sum(ranks == rank) for rank in range(1, 6)]
    assert result.skipped == 2


@pytest.mark.parametrize("n", [40, 1001])
def test_the_probability_plot_agrees_with_the_exact_kolmogorov_test(n):
    y = np.random.default_rng(3).normal(size=n)
    result, test = probability_plot(NORMAL, y), stats.kstest(y, "norm", method="exact")
    assert_allclose(result.statistics, test.statistic)
    assert_allclose(result.p_value, test.pvalue, atol=3e-4)
    assert_allclose(stats.kstwo.sf(result.bands, n), 0.05, atol=1e-4)


def test_a_gap_does_not_shift_the_sub_series():
    y = np.random.default_rng(3).normal(size=40)
    y[4] = np.nan
    result = probability_plot(NORMAL, y, lead=3)
    assert_allclose(result.values[1], np.sort(stats.norm.cdf(y[1::3]))[:-1])
    assert_allclose(result.values[2], np.sort(stats.norm.cdf(y[2::3])))
    assert_allclose(stats.kstwo.sf(result.bands, [14, 12, 13]), 0.05 / 3)


def test_the_reliability_index_is_twice_the_area_to_the_diagonal():
    y = stats.norm.ppf((np.arange(1001) + 0.5) / 1001)
    # E Φ(Z + 1) = Φ(1 / √2), and the curve stays on one side.
    assert reliability_index(NORMAL, y + 1).value == pytest.approx(0.5205, abs=2e-3)


def test_kendalls_statistic_follows_the_papers_count_of_discordances():
    y = np.random.default_rng(4).normal(size=40)
    pairs = itertools.combinations(itertools.pairwise(y), 2)
    tau = 1 - 4 * sum((a - c) * (b - d) < 0 for (a, b), (c, d) in pairs) / (39 * 38)
    z = tau * (9 * 40 * 39 / 170) ** 0.5
    tails = {"greater": stats.norm.sf(z), "less": stats.norm.cdf(z)}
    for alternative, p in {**tails, "two-sided": 2 * min(tails.values())}.items():
        result = kendall_test(NORMAL, y, alternative=alternative)
        assert_allclose([result.taus[0], result.statistics[0], result.p_value], [tau, z, p])


def test_christoffersens_ratios_are_g_tests_that_do_not_reach_across_a_gap():
    y = np.array([0.0] * 20 + [3, -3, 3, np.nan, 3] + [0] * 14 + [3])
    result = christoffersen_test(NORMAL, y)
    rate = stats.power_divergence([34, 5], [35.1, 3.9], lambda_=0)
    runs = stats.chi2_contingency([[32, 2], [1, 2]], correction=False, lambda_=0)
    assert (result.misses, result.skipped) == (5, 1)
    assert_allclose(result.unconditional.p_value, rate.pvalue)
    assert_allclose(result.independence.p_value, runs.pvalue)
    assert_allclose(result.conditional.p_value, stats.chi2.sf(rate.statistic + runs.statistic, 2))
    assert christoffersen_test(NORMAL, np.zeros(40)).independence.p_value == 1


@given(st.lists(st.integers(0, 5), min_size=2, max_size=9), st.sampled_from([0.1, 0.5, 0.8]))
def test_expected_coverage_is_exact_when_each_value_is_observed_in_turn(pool, alpha):
    others = [np.delete(pool, i) for i in range(len(pool))]
    result = interval_coverage(sf.Ensemble(others), pool, alpha=alpha)
    assert result.expected == pytest.approx(result.coverage)
    assert result.below + result.coverage + result.above == pytest.approx(1)


def test_an_ensembles_interval_is_between_its_own_quantiles():
    rng = np.random.default_rng(5)
    x, y = rng.normal(size=(200, 10)), rng.normal(size=200)
    x[::3, 0] = np.nan
    forecast = sf.Ensemble(x, rng.integers(0, 4, x.shape))
    lower, upper = np.asarray(forecast.quantile(np.array([[0.3], [0.7]])))
    result = interval_coverage(forecast, y, alpha=0.6)
    assert_allclose([result.width, result.below], [np.mean(upper - lower), np.mean(y < lower)])
    point = interval_coverage([1.0, 2.0], [1.0, 3.0])
    assert (point.coverage, point.width, point.above) == (0.5, 0, 0.5)


def test_the_coefficient_of_variation_matches_vrugts_figure_4_and_scipy():
    assert coefficient_of_variation(sf.Uniform(0.11, 3.89)).value == pytest.approx(0.546, abs=5e-4)
    x = np.random.default_rng(6).gamma(2.0, size=(4, 5))
    x[1, 2] = np.nan
    result = coefficient_of_variation(sf.Ensemble(x), [1, 1, 1, np.nan])
    assert_allclose(result.value, stats.variation(x[:3], 1, "omit", ddof=1).mean())
    assert result.skipped == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pit([1.0], [np.nan]), "no case"),
        (lambda: pit([], []), "no case"),
        (lambda: pit(np.ones((3, 1)), np.ones(3)), "shapes"),
        (lambda: pit(1.0, 1.0, seed=-1), "seed"),
        (lambda: pit(sf.Categorical([0.5, 0.5]), 2), "class index"),
        (lambda: pit(sf.MultivariateEnsemble(np.eye(2)), [0, 1]), "MultivariateEnsemble"),
        (lambda: rank_histogram(NORMAL, 0.0), "use pit"),
        (lambda: probability_plot(1.0, 1.0, alpha=5), "alpha"),
        (lambda: probability_plot(1.0, [1.0, np.nan], lead=2), "no complete case"),
        (lambda: kendall_test(1.0, np.ones(30), lead=1.5), "lead"),
        (lambda: kendall_test(1.0, np.ones(30), lead=3), "at least 10 pairs"),
        (lambda: kendall_test(1.0, np.ones(30), alternative="up"), "alternative"),
        (lambda: christoffersen_test(1.0, np.ones((30, 2))), "one series"),
        (lambda: coefficient_of_variation([1.0, -1.0]), "positive"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
