import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from scorefit.verification.calibration.pit import pit, probability_plot, rank_histogram
from scorefit.verification.calibration.reliability import reliability_diagram
from scorefit.verification.decomposition.contingency import contingency_table, event_table
from scorefit.verification.plots.calibration import plot_pit, plot_probability, plot_rank_histogram
from scorefit.verification.plots.reliability import plot_reliability


def test_a_probability_on_an_edge_is_in_the_bin_above_and_empty_bins_are_dropped():
    chance, y = [0.25, 0.3, 0.34, 0.9, 1.0, np.nan], [0, 0, 1, 1, 1, 1]
    result = reliability_diagram(chance, y)
    assert_allclose(result.probabilities, [0.25, 0.32, 0.95])
    assert_allclose(result.frequencies, [0, 0.5, 1])
    assert (result.counts.tolist(), result.skipped, result.base_rate) == ([1, 2, 2], 1, 0.6)
    assert reliability_diagram(chance, y, bins=[0, 0.5, 1]).counts.tolist() == [3, 2]


@pytest.mark.parametrize(
    ("forecast", "threshold", "chance"),
    [
        (sf.Normal(0.0, 1.0), 0.0, 0.5),
        (sf.Ensemble([0.0, 2.0, np.nan], [3, 1, 5]), 0.0, 0.25),
        (sf.Categorical([0.2, 0.8]), None, 0.8),
        (7.0, [0.0, 0.5, 1.0, 0.0], 1.0),
    ],
)
def test_the_event_is_strictly_above_the_threshold(forecast, threshold, chance):
    result = reliability_diagram(forecast, [0, 1, 0, np.nan], threshold=threshold)
    assert_allclose([*result.probabilities, *result.frequencies], [chance, 1 / 3])


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), min_size=1, max_size=20))
def test_the_isotonic_curve_is_the_max_min_of_means(cases):
    k, y = np.array(cases).T
    steps = np.unique(k)
    expected = [
        max(min(y[(a <= k) & (k <= b)].mean() for b in steps[i:]) for a in steps[: i + 1])
        for i in range(len(steps))
    ]
    assert_allclose(reliability_diagram(k / 6, y, bins="isotonic").frequencies, expected)


@pytest.mark.parametrize("bins", [10, "isotonic"])
def test_the_range_holds_calibrated_curves_and_not_others(bins):
    rng, outside = np.random.default_rng(0), []
    for power in [1.0] * 20 + [1.6]:
        chance = rng.random(2000)
        result = reliability_diagram(chance, rng.random(2000) < chance**power, bins=bins)
        outside.append((result.frequencies < result.lower) | (result.frequencies > result.upper))
    assert 0.02 < np.mean(outside[:-1]) < 0.07
    assert np.mean(outside[-1]) > 0.6


def test_finleys_tornado_forecasts_have_their_known_scores():
    counts = [28, 72, 23, 2680]
    result = event_table(np.repeat([1, 1, 0, 0], counts), np.repeat([1, 0, 1, 0], counts))
    assert [result.hits, result.false_alarms, result.misses, result.correct_negatives] == counts
    known = {
        "proportion_correct": 0.966,
        "hit_rate": 0.549,
        "false_alarm_rate": 0.026,
        "false_alarm_ratio": 0.720,
        "frequency_bias": 1.961,
        "threat_score": 0.228,
        "equitable_threat_score": 0.216,
        "heidke_skill": 0.355,
        "peirce_skill": 0.523,
    }
    assert {name: round(getattr(result, name), 3) for name in known} == known


def test_measures_of_association_match_a_count_of_pairs_and_scipy():
    rng = np.random.default_rng(1)
    y = rng.integers(0, 4, 80)
    forecast = (y + rng.integers(-1, 3, 80)).clip(0, 3)
    result, table = contingency_table(forecast, y), stats.contingency.crosstab(forecast, y).count
    pairs = itertools.combinations(zip(forecast, y, strict=True), 2)
    signs = np.sign([(a - c) * (b - d) for (a, b), (c, d) in pairs])
    assert result.table.tolist() == table.tolist()
    assert_allclose(result.goodman_kruskal_gamma, signs.sum() / np.abs(signs).sum())
    assert_allclose(result.pearson_contingency, stats.contingency.association(table, "pearson"))


def test_a_probabilistic_forecast_stands_for_its_likeliest_class():
    ensemble, y = sf.Ensemble([[0, 2, 3, 9], [0, 1, 7, 8], [np.nan] * 4]), [5.0, 6.0, 1.0]
    expected = [[0, 0, 1], [0, 1, 0], [0, 0, 0]]
    assert contingency_table(ensemble, y, thresholds=[1, 5]).table.tolist() == expected
    assert contingency_table(ensemble, y, thresholds=[[1, 5]] * 3).table.tolist() == expected
    classes = sf.Categorical([[0.25, 0.5, 0.25], [0.5, 0, 0.5]])
    assert contingency_table(classes, [1, 2]).table.tolist() == expected
    assert event_table(ensemble, y, threshold=4).hits == 0
    assert event_table(ensemble, y, threshold=4, probability=0.3).hits == 1


def test_scores_of_an_event_that_never_happens_are_nan():
    result = event_table([0, 0], [0, 0])
    assert np.isnan([result.hit_rate, result.heidke_skill, result.equitable_threat_score]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: reliability_diagram(sf.Normal(0.0, 1.0), 1.0), "threshold="),
        (lambda: reliability_diagram([30.0], [1]), "the forecast must be"),
        (lambda: reliability_diagram([0.3], [2.5]), "y must be"),
        (lambda: reliability_diagram([0.3], [1], bins=[0, 0.5]), "edges"),
        (lambda: reliability_diagram([0.3], [1], bins="smooth"), "isotonic"),
        (lambda: event_table([0.3], [1], threshold=[1, 2]), "one threshold"),
        (lambda: contingency_table([0.3], [1]), "whole number"),
        (lambda: contingency_table([0.3], [1], thresholds=[2, 1]), "rising"),
        (lambda: plot_pit(sf.Normal(0.0, 1.0), [1.0]), "of type PIT, but got Normal"),
        (lambda: plot_reliability({"a": pit(1.0, 1.0)}), "of type ReliabilityDiagram"),
        (lambda: plot_reliability({}), "at least one result"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_pictures_show_their_results_and_names_stay_text():
    forecast, y = sf.Ensemble([1.0, 2.0, 3.0]), [0.5, 2.5, 2.7, 9.0, np.nan]
    figure = Figure(dpi=30)
    axes = figure.subplots(2, 2).ravel()
    bars = plot_pit(pit(forecast, y), axes[0], bins=4).containers[0]
    assert_allclose(bars.datavalues, [1, 0, 2, 1])
    bars = plot_rank_histogram(rank_histogram(forecast, y), axes[1]).containers[0]
    assert_allclose(bars.datavalues, [0.25, 0, 0.5, 0.25])
    curves = probability_plot(forecast, y, lead=2)
    assert_allclose(plot_probability(curves, axes[2]).lines[2].get_xdata()[1:-1], curves.values[1])
    results = {
        r"_a$\oops$": reliability_diagram([0.1, 0.8], [0, 1]),
        "b": reliability_diagram([0.5, 0.5], [0, 1], bins="isotonic"),
    }
    ax = plot_reliability(results, axes[3])
    assert_allclose(ax.lines[1].get_xydata(), [[0.1, 0], [0.8, 1]])
    assert any("oops" in text.get_text() for text in ax.get_legend().get_texts())
    figure.draw_without_rendering()
