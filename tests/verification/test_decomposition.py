import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import scorefit as sf
from experiments.vrugt.decomposition import decompose_weights
from scorefit.verification.decomposition.categorical import decompose_brier, decompose_score
from scorefit.verification.decomposition.hersbach import decompose_crps

# Tampere, 2003 (Finnish Meteorological Institute), as in Vrugt's (2023) Table E.1.
QUOTED = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
DAYS = np.array([46, 55, 59, 41, 19, 22, 22, 34, 24, 11, 13])
WET = np.array([1, 1, 5, 5, 4, 8, 6, 16, 16, 8, 11])
CHANCE = np.repeat(QUOTED, DAYS)
RAIN = np.concatenate([np.arange(days) < wet for days, wet in zip(DAYS, WET, strict=True)])


def three(terms):
    return terms.reliability, terms.resolution, terms.uncertainty


def test_murphys_terms_for_tampere():
    terms = decompose_brier([*CHANCE, np.nan, 0.5], [*RAIN, 1, np.nan])
    assert_allclose(three(terms), [0.0249145, 0.0601748, 0.1792993], atol=5e-8)
    assert (terms.cases, terms.skipped) == (346, 2)
    assert_allclose(terms.frequencies[:, 1], WET / DAYS)
    assert_allclose(terms.probabilities[:, 1], QUOTED)


def test_terms_of_the_log_score_are_kullback_leibler_divergences():
    def divergence(p):
        both = special.rel_entr(WET / DAYS, p) + special.rel_entr(1 - WET / DAYS, 1 - p)
        return np.average(both, weights=DAYS)

    expected = divergence(QUOTED), divergence(RAIN.mean()), stats.entropy([81, 265])
    assert_allclose(three(decompose_score(CHANCE, RAIN, score=sf.log_score)), expected)


def test_table_5_from_cases_with_its_frequencies():
    p, q = (1 - QUOTED) / np.sum(1 - QUOTED), (1 - WET / DAYS) / np.sum(1 - WET / DAYS)
    y = np.repeat(np.arange(11), np.round(q * 100_000).astype(int))
    for score, unit, printed in [
        (sf.quadratic_score, 1, [0.1034, 0.0043, 0.1077]),
        (sf.log_score, np.log(2), [-3.3505, 0.0451, -3.3054]),
        (sf.spherical_score, 1, [0.3229, 0.0052, 0.3282]),
    ]:
        terms = decompose_score(sf.Categorical(p), y, score=score)
        ours = np.array([-terms.score, terms.reliability, -terms.uncertainty]) / unit
        assert_allclose(ours, printed, atol=1e-4)


def test_tables_12_and_13(data_dir):
    table = pd.read_csv(data_dir / "leaf_river_ensemble.csv", nrows=3000)
    weights = np.array([0.017, 0.196, 0.107, 0.064, 0.035, 0.052, 0.037, 0.492])
    terms = decompose_weights(weights, table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy())
    overall = [0.064, 0.148, 0.088, 0.101, 0.080, 0.142, 0.175, 0.203]
    again = [0.267, 0.534, 0.343, 0.383, 0.442, 0.609, 0.608, 0.531]
    after_abc = [0.267, 0.157, 0.099, 0.099, 0.037, 0.099, 0.105, 0.136]
    # The first day has no day before it, which moves an overall frequency by up to 1/3000.
    assert_allclose(terms.climatology, overall, atol=5e-4 + 1 / 3000)
    assert_allclose(np.diag(terms.frequencies), again, atol=5e-4)
    assert_allclose(terms.frequencies[0], after_abc, atol=5e-4)
    assert_allclose([-terms.uncertainty, terms.resolution], [0.142, 0.162], atol=5e-4)
    distances = np.sum((terms.frequencies - weights) ** 2, -1)
    assert_allclose(terms.reliability, np.average(distances, weights=terms.counts))


@pytest.mark.parametrize("bins", [None, 10, "isotonic"])
def test_bins_find_a_known_miscalibration(bins):
    random = np.random.default_rng(0)
    p = random.uniform(size=50_000)
    terms = decompose_brier(p, random.uniform(size=p.size) < p**2, bins=bins)
    assert_allclose(three(terms), [1 / 30, 4 / 45, 2 / 9], atol=0.003)


def test_isotonic_bins_pool_the_forecasts_that_are_out_of_order():
    terms = decompose_brier(CHANCE, RAIN, bins="isotonic")
    assert terms.counts.tolist() == [101, 59, 41, 19, 44, 34, 24, 11, 13]


def test_thresholds_make_classes_of_an_ensemble():
    random = np.random.default_rng(1)
    members, y = random.poisson(2, (346, 5)).astype(float), random.poisson(2, 346)
    members[::3, 0] = np.nan
    terms = decompose_score(sf.Ensemble(members), y, score=sf.crps, thresholds=[1, 3])
    below = [np.sum(members <= t, -1) / np.sum(members >= 0, -1) - (y <= t) for t in (1, 3)]
    assert_allclose(terms.score, np.sum(np.square(below)) / 346)
    assert_allclose(
        decompose_brier(sf.Ensemble(members), y, threshold=3).score, np.mean(below[1] ** 2)
    )


def test_an_impossible_outcome_is_infinitely_unreliable():
    terms = decompose_score(np.where(CHANCE < 0.1, 0, CHANCE), RAIN, score=sf.log_score)
    assert terms.reliability == np.inf
    assert np.isfinite(terms.resolution)


def crps_by_pairs(members, y):
    members = members[~np.isnan(members)]
    return np.abs(members - y).mean() - np.abs(members - members[:, None]).mean() / 2


@given(st.integers(0, 999), st.integers(1, 6))
def test_hersbachs_terms_sum_to_the_crps_with_ties_and_missing_members(seed, count):
    random = np.random.default_rng(seed)
    members, y = random.integers(0, 5, (20, count)).astype(float), random.integers(-1, 6, 20)
    members[:, 1:][random.uniform(size=(20, count - 1)) < 0.3] = np.nan
    members[0] = np.nan
    terms = decompose_crps(sf.Ensemble(members), y)
    score = np.mean([crps_by_pairs(*case) for case in zip(members[1:], y[1:], strict=True)])
    reliability = np.nansum(terms.widths * (terms.frequencies - terms.levels) ** 2)
    assert_allclose(reliability - terms.resolution + terms.uncertainty, score)
    assert_allclose([terms.score, terms.reliability], [score, reliability], atol=1e-12)
    assert_allclose(terms.uncertainty, np.abs(y[1:] - y[1:, None]).mean() / 2)
    assert terms.skipped == 1


def test_hersbachs_outliers_by_hand():
    terms = decompose_crps(sf.Ensemble([[0.0, 2.0]] * 4), [-1.0, 0.5, 1.5, 5.0])
    assert_allclose(terms.widths, [1, 2, 3])
    assert_allclose(terms.frequencies, [0.25, 0.5, 0.75])
    assert_allclose(terms.reliability, 4 / 16)


def test_a_distribution_is_decomposed_through_its_quantiles():
    random = np.random.default_rng(0)
    mean, noise = random.normal(size=(2, 5000))
    ideal, biased = (decompose_crps(sf.Normal(mean + b, 1.0), mean + noise) for b in (0, 1))
    members = mean[:, None] + 1 + stats.norm.ppf((np.arange(100) + 0.5) / 100)
    same = decompose_crps(sf.Ensemble(members), mean + noise)
    assert_allclose(biased.frequencies, same.frequencies)
    assert_allclose(three(biased), three(same), atol=1e-4)
    assert abs(ideal.reliability) < 0.001
    # The Cramér distance between two unit normals one apart.
    assert_allclose(biased.reliability, 0.2709, atol=0.02)


def test_weights_count_as_repeated_members():
    members, y = np.random.default_rng(0).normal(size=(9, 2)), np.linspace(-1, 1, 9)
    weighted = decompose_crps(sf.Ensemble(members, [1, 3]), y)
    assert_allclose(
        three(weighted), three(decompose_crps(sf.Ensemble(members[:, [0, 1, 1, 1]]), y))
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decompose_brier([1.5], [1]), "probability"),
        (lambda: decompose_brier([0.5], [2]), "class index"),
        (lambda: decompose_brier([0.5], [1], bins="many"), "bins"),
        (lambda: decompose_brier([0.5], [1], bins=np.array([0, 0.5, 1])), "bins must be"),
        (lambda: decompose_brier(sf.Normal(0, 1), [1]), "pass threshold="),
        (lambda: decompose_score(sf.Normal(0, 1), [1]), "pass thresholds="),
        (lambda: decompose_score([0.5], [1], score="brier"), "score must be a function"),
        (lambda: decompose_score([1, 2], [1, 2], thresholds=np.ones((2, 1, 1))), "shapes"),
        (lambda: decompose_score([0.5], [1], thresholds=[2, 1]), "rising"),
        (lambda: decompose_score([0.5], [1], bins=3, by=[1]), "not both"),
        (lambda: decompose_crps([1.0], [np.inf]), "infinite"),
        (lambda: decompose_crps([np.nan], [1.0]), "no case"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
