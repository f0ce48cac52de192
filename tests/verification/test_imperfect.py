import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import scorefit as sf
from scorefit.verification.imperfect.power import score_power
from scorefit.verification.imperfect.score_distributions import (
    log_score_laws,
    score_distance,
    score_distributions,
    simulate_observations,
)
from scorefit.verification.plots.imperfect import plot_score_distributions, plot_score_power

NOISY = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0)
SMALL = {"truth": NOISY, "score": sf.log_score, "cases": 256, "resamples": 2048}


def test_the_wind_scores_of_table_1(data_dir):
    y = pd.read_csv(data_dir / "wisconsin_wind.csv")["wind"]
    forecast, truth = sf.Normal(2.243813, 0.9425318), sf.AdditiveGaussian(2.551893, 1.230149, 0.5)
    for score, means, sds in [
        (sf.log_score, [1.96895, 1.81155], [1.522, 1.153]),
        (sf.crps, [0.81831, 0.74955], [0.672, 0.529]),
    ]:
        result = score_distributions(forecast, y, truth=truth, score=score)
        np.testing.assert_allclose(list(result.mean.values()), means, atol=1e-5)
        np.testing.assert_allclose(np.sqrt(list(result.variance.values())), sds, atol=1e-3)


def test_simulated_log_scores_follow_their_exact_laws():
    forecast = sf.Normal(1.0, 3.0)
    x, y = simulate_observations(NOISY, 20_000)
    x[0], y[1] = np.nan, np.nan
    result = score_distributions(forecast, y, truth=NOISY, score=sf.log_score, exact=x)
    laws = log_score_laws(forecast, truth=NOISY)
    assert result.skipped == 2
    assert laws["corrected"].mean() == pytest.approx(laws["ideal"].mean())
    for name, law in laws.items():
        assert stats.kstest(result.scores[name], law.cdf).pvalue > 0.01
        assert result.variance[name] == pytest.approx(law.var(), rel=0.08)
    ax = plot_score_distributions(result, Figure().subplots())
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(
        heights * np.diff(edges), np.diff(laws["plain"].cdf(edges)), atol=0.01
    )


def test_correction_removes_the_bias_of_a_multiplicative_error():
    truth = sf.MultiplicativeGamma(7, 0.5, error_shape=7, error_scale=8)
    x, y = simulate_observations(truth, 5000)
    assert stats.kstest(y / x, stats.invgamma(7, scale=8).cdf).pvalue > 0.01
    result = score_distributions(4.0, y, truth=truth, score=sf.squared_error, exact=x)
    assert result.mean["corrected"] == pytest.approx(7 * 0.5**2 + 0.5**2, rel=0.04)
    assert result.variance["corrected"] < result.variance["ideal"] < result.variance["plain"]


@given(st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3)), min_size=1))
def test_the_wasserstein_distance_is_scipys(pairs):
    result = score_distance(*np.transpose([*pairs, (np.nan, 1.0)]))
    assert result.distance == pytest.approx(
        stats.wasserstein_distance(*np.transpose(pairs)), abs=1e-9
    )
    assert result.skipped == 1


def test_the_second_order_distance_of_two_normals():
    z = stats.norm.ppf(np.arange(0.5, 10_000) / 10_000)
    assert score_distance(3 + 5 * z, -z, order=2).distance == pytest.approx(5, rel=1e-3)


def test_the_papers_test_holds_its_size_unless_errors_are_ignored():
    result = score_power(sf.Normal(np.array([0.0, 1.5, np.nan]), 2.0), **SMALL)
    for kind in ("corrected", "ideal"):
        assert result.power[kind][0] == pytest.approx(0.05, abs=0.02)
        assert result.power[kind][1] > 0.95
        assert np.isnan(result.power[kind][2])
    # The mean of the log scores is a constant plus a multiple of a χ² with 256 degrees of freedom.
    reach = 1.96 * np.sqrt(2 * 256)
    accepted = np.diff(stats.chi2(256, scale=5 / 4).cdf([256 - reach, 256 + reach]))[0]
    assert result.power["plain"][0] == pytest.approx(1 - accepted, abs=0.04)
    ax = plot_score_power(result, Figure().subplots(), x=[0, 1.5, 3], label="Mean")
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.power["corrected"])


def test_the_paired_test_holds_its_size_and_has_the_power_of_a_t_test():
    result = score_power(
        sf.Normal(np.array([-0.5, 0.0]), 2.0), reference=sf.Normal(0.5, 2.0), **SMALL
    )
    critical = stats.t.isf(0.025, 255)
    for kind, variance in {"plain": 5, "corrected": 3.2, "ideal": 4}.items():
        shift = 0.25 * np.sqrt(256 / variance)
        power = stats.nct.sf(critical, 255, [shift, -shift]).sum()
        assert result.power[kind][0] == pytest.approx(0.05, abs=0.015)
        assert result.power[kind][1] == pytest.approx(power, abs=0.035)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: simulate_observations(sf.Normal(0, 1), 3), TypeError, "can be simulated"),
        (lambda: simulate_observations(NOISY, 1e3), ValueError, "cases must be a whole number"),
        (lambda: log_score_laws(sf.Logistic(0, 1), truth=NOISY), TypeError, "Logistic"),
        (lambda: score_distance([1], [2], order=0.5), ValueError, "order"),
        (lambda: score_power(0.0, truth=NOISY, resamples=5), ValueError, "20 resamples"),
        (lambda: score_power(0.0, truth=NOISY, alpha=5), ValueError, "alpha"),
        (lambda: score_power(0.0, truth=NOISY, reference=[1, 2]), ValueError, "single forecast"),
        (lambda: score_power(0.0, truth=sf.AdditiveGaussian([0, 1], 1, 1)), ValueError, "single"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
