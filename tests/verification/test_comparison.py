import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import scorefit as sf
from experiments.studies.comparison_tests import SETTINGS, rates
from scorefit.verification import climatology, permuted_scores, rank_forecasts, rank_scores
from scorefit.verification.comparison.bootstrap import block_bootstrap
from scorefit.verification.comparison.evidence import bayes_factors
from scorefit.verification.comparison.skill import diebold_mariano, skill_score
from scorefit.verification.comparison.value import expected_cost
from scorefit.verification.decomposition.categorical import decompose_brier
from scorefit.verification.plots.comparison import (
    plot_bayes_factors,
    plot_decomposition,
)
from scorefit.verification.plots.ranking import plot_groups, plot_ranking
from scorefit.verification.plots.value import plot_expected_cost

A, B = np.random.default_rng(0).gamma(2, size=(2, 120)) * [[1], [1.5]]


def test_skill_is_measured_on_common_cases_from_the_perfect_score():
    result = skill_score([-0.75, np.nan, 0.0], [-0.5, 3.0, np.nan], perfect=-1)
    assert (float(result), result.cases, result.skipped) == (0.5, 1, 2)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_classic_test_at_lead_one_is_the_paired_t_test(alternative):
    ours = diebold_mariano(A, B, method="classic", alternative=alternative)
    theirs = stats.ttest_rel(A, B, alternative=alternative)
    assert_allclose([ours.statistic, ours.p_value], [theirs.statistic, theirs.pvalue])


def test_variances_follow_their_definitions():
    n, d = len(A), A - B - np.mean(A - B)
    covariances = np.correlate(d, d, "full")[n - 3 : n + 2] / n
    harvey = np.sqrt((n + 1 - 2 * 3 + 3 * 2 / n) / n)
    expected = harvey * np.mean(A - B) / np.sqrt(covariances.sum() / n)
    assert_allclose(diebold_mariano(A, B, lead=3, method="classic").statistic, expected)
    test = diebold_mariano(A, B)
    cosines = np.cos(np.pi * np.arange(1, test.df + 1)[:, None] * (np.arange(n) + 0.5) / n)
    assert_allclose(test.standard_error**2, np.mean(2 / n * (cosines @ d) ** 2) / n)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "independent, 30 times",
        "errors AR(1) 0.8, 365 times",
        "errors overlap, lead 5, 365 times",
        pytest.param("20 correlated stations, 100 times", marks=pytest.mark.exhaustive),
    ],
)
def test_size_power_and_coverage(name):
    found = rates(SETTINGS[name], 300)
    # Three standard errors of a rate of 5% in 300 runs are 3.8%.
    assert abs(found["size"] - 0.05) < 0.038
    assert found["power"] > (0.12 if "30 times" in name else 0.5)
    coverage = np.array([found["mean"], found["difference"], found["skill"]])
    assert_allclose(coverage, 0.95, atol=0.038)


def test_the_bootstrap_of_independent_scores_agrees_with_scipy():
    ours = block_bootstrap(A, block_length=1, resamples=19_999)
    theirs = stats.bootstrap([A], np.mean, rng=np.random.default_rng(0)).confidence_interval
    assert_allclose([ours.lower, ours.upper], theirs, atol=0.15 * stats.sem(A))


def test_copies_of_a_station_in_any_order_add_no_evidence():
    order = np.random.default_rng(1).permutation(360)
    time = pd.Series(np.tile(pd.date_range("2001-01-01", periods=120, tz="UTC"), 3)[order])
    copies = {"a": np.tile(A, 3)[order], "b": np.tile(B, 3)[order]}
    one, three = (
        rank_scores({"a": A, "b": B}, reference="b"),
        rank_scores(copies, reference="b", time=time),
    )
    for field in ("mean", "lower", "upper", "skill", "skill_lower", "skill_upper", "p_value"):
        assert_allclose(getattr(three, field), getattr(one, field))
    assert_allclose(one.p_value[0], diebold_mariano(A, B).p_value)
    assert one.skill_lower[0] < skill_score(A, B).skill == pytest.approx(one.skill[0])


def test_groups_are_ranked_on_their_own_cases():
    by = np.array(["big"] * 110 + ["tiny"] * 3 + ["empty"] * 2 + [None] * 5)
    a = np.where(by == "empty", np.nan, A)
    result = rank_scores({"b": B, "a": a}, reference="b", by=by)
    assert (result.names, result.cases, result.skipped) == (("a", "b"), 118, 2)
    big, empty, tiny = result.groups.values()
    assert big.summary() == rank_scores({"b": B[:110], "a": A[:110]}, reference="b").summary()
    assert_allclose(tiny.mean, sorted([A[110:113].mean(), B[110:113].mean()]))
    assert np.isnan([tiny.lower, tiny.skill_upper, tiny.p_value, empty.mean]).all()
    assert "empty: 0 cases, 2 skipped" in result.summary()


def test_degenerate_scores_give_answers_and_no_warnings():
    rare = np.arange(120) == 7
    scores = {"lost": np.where(rare, np.inf, A), "a": A, "same": A, "rare": rare, "minus": -A}
    result = rank_scores(scores | {"zero": 0 * A}, reference="a")
    assert result.names == ("minus", "zero", "rare", "a", "same", "lost")
    assert np.isnan([result.skill[0], result.lower[-1], result.p_value[-1]]).all()
    assert (result.lower[1], result.upper[1], result.p_value[4]) == (0, 0, 1)
    assert_allclose([result.skill_lower[1], result.skill_upper[1]], 1)
    assert -1e-12 < result.lower[2] < 1 / 120 < result.upper[2] < 0.05


def test_forecasts_of_every_kind_are_scored_in_double_precision():
    y = 1e8 + A
    forecasts = {"point": y + 1e-3, "normal": sf.Normal(y, 1.0), "climate": climatology(y)}
    with jax.enable_x64(False):
        result = rank_forecasts(forecasts, y)
    expected = [1e-3, (np.sqrt(2) - 1) / np.sqrt(np.pi), np.abs(A - A[:, None]).mean() / 2]
    assert_allclose(result.mean, expected, atol=2e-8)
    assert rank_forecasts({"p": [0.5, 1.0]}, [0, 1], score=sf.brier_score).mean == 0.125


def test_probabilities_of_an_event_can_be_shuffled_as_they_can_be_ranked():
    assert permuted_scores([0.5, 1.0], [0, 1], score=sf.brier_score, resamples=1).mean == 0.125


def test_climatology_is_the_ensemble_of_its_members_and_keeps_dry_days():
    y = np.maximum(np.random.default_rng(0).normal(0.5, size=20_000), 0)
    climate, x = climatology(y), np.array([-1, 0, 0.3, 9, np.nan, np.inf])
    plain = sf.Ensemble(climate.members)
    assert_allclose(sf.crps(climate, x), sf.crps(plain, x))
    assert_allclose([climate.cdf(x), climate.sf(x)], [plain.cdf(x), plain.sf(x)], atol=1e-14)
    assert_allclose(climate.cdf(x)[1], np.mean(y == 0), atol=1e-3)


def test_prequential_scores_add_up_to_the_marginal_likelihood():
    y = (A > 1.2).astype(float)
    ones, seen = np.cumsum(y) - y, np.arange(120)
    forecasts = {"fair": sf.Binomial(1, np.full(120, 0.5))}
    forecasts["learnt"] = sf.Binomial(1, (ones + 1) / (seen + 2))
    result = bayes_factors(forecasts, y, prior={"fair": 3, "learnt": 1})
    log_factor = special.betaln(y.sum() + 1, 121 - y.sum()) + 120 * np.log(2)
    assert result.names == ("learnt", "fair")
    assert_allclose(result.log_factors, [[0, log_factor], [-log_factor, 0]])
    assert_allclose(result.probabilities[1], special.expit(np.log(3) - log_factor))
    days = np.datetime64("2001-01-01") + np.asarray(seen, "m8[D]")
    result = bayes_factors(forecasts, y, time=days)
    line = plot_bayes_factors(result, Figure().add_subplot(), reference="fair").lines[-1]
    assert_allclose(line.get_ydata()[-1], log_factor)
    assert (line.get_xdata() == days).all()


def test_pictures_show_the_results_and_keep_names_as_text():
    figure, name = Figure(), "_$\\wrong$"
    axes, ranking = figure.subplots(3), rank_scores({name: A, "b": B}, reference=name)
    curve, terms = expected_cost(A, B), decompose_brier([0.25, 0.25, 1, 1], [0, 0, 1, 1])
    assert_allclose(plot_ranking(ranking, axes[0], skill=True).lines[-1].get_xdata(), ranking.skill)
    plot_expected_cost({name: curve}, axes[1], relative=True)
    assert_allclose(axes[1].lines[0].get_ydata(), curve.relative)
    bars = plot_decomposition({name: terms}, axes[2]).patches
    assert [bar.get_y() + bar.get_height() for bar in bars] == [0.25, 0, 0.03125, 0.03125]
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: skill_score(-A, -B), "perfect"),
        (lambda: diebold_mariano(A, B[:, None]), "shapes"),
        (lambda: diebold_mariano(A, B, lead=0), "lead"),
        (lambda: diebold_mariano(A, B, lead=60), "more than 120 times"),
        (lambda: diebold_mariano(A, B, time=np.where(A > 1, A, np.nan)), "time is missing"),
        (lambda: block_bootstrap(A, statistic="skill"), "needs a reference"),
        (lambda: block_bootstrap(A, block_length=61), "half"),
        (lambda: block_bootstrap(A, resamples=10), "too few"),
        (lambda: rank_scores({"a": A}, alpha=95), "alpha"),
        (lambda: rank_scores({"a": A}, reference="b"), "reference"),
        (lambda: rank_scores({"a": A}, by=[1, 2]), "by has shape"),
        (lambda: rank_scores([A, B]), "mapping"),
        (lambda: rank_forecasts({"a": A}, B, score=sf.nse_loss), "each case"),
        (lambda: rank_forecasts({"a": A}, B, score=lambda f, y: 1.0), "one value a case"),
        (lambda: rank_scores({"a": A}, reference=B), "reference must be one of"),
        (lambda: rank_scores({"a": A}, seed=None), "seed"),
        (lambda: block_bootstrap(A, seed=None), "seed"),
        (lambda: plot_groups(rank_scores({"a": A}, by=A > 1), names=["b"]), "names must be among"),
        (lambda: climatology([np.nan]), "at least one"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_ranking_prints_as_a_table():
    signal, noise = np.random.default_rng(0).normal(size=(2, 365))
    scores = {"point": np.abs(noise), "climate": np.abs(signal + noise)}
    lines = rank_scores(scores, reference="climate").summary().splitlines()
    assert lines[0] == "365 cases, 0 skipped"
    assert lines[1].split() == ["score", "95%", "interval", "skill", "95%", "interval", "p"]
    point, climate = (line.split() for line in lines[2:])
    assert point[:2] == ["point", f"{np.abs(noise).mean():#.4g}"]
    assert (point[-1], climate[0], climate[-1]) == ("<0.001", "climate", "reference")
