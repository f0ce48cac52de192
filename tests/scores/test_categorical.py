import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import scorefit as sf

ENTROPIES = {
    "quadratic": lambda p: jnp.sum(p**2),
    "logarithmic": lambda p: jnp.sum(p * jnp.log(p)),
    "spherical": jnp.linalg.norm,
}
BUILT = {name: sf.score_from_entropy(entropy) for name, entropy in ENTROPIES.items()}
PROPER = [sf.brier_score, sf.ranked_probability_score, sf.crps, sf.log_score, *BUILT.values()]
P, CLASSES = np.array([0.2, 0.0, 0.5, 0.3]), np.arange(4.0)

# Vrugt (2023), Table E.1: rain forecasts for Tampere, from Hughes and Topp (2015).
QUOTED = np.array([0.05, *np.arange(1, 10) / 10, 0.95])
DAYS = np.array([46, 55, 59, 41, 19, 22, 22, 34, 24, 11, 13])
WET = np.array([1, 1, 5, 5, 4, 8, 6, 16, 16, 8, 11])


def test_scores_of_classes_match_their_definitions_with_a_zero_probability():
    found = jax.jit(lambda d: [score(d, CLASSES) for score in PROPER])(sf.Categorical(P))
    ranked = ((P.cumsum() - np.eye(4).cumsum(1)) ** 2).sum(1)
    with np.errstate(divide="ignore"):
        log = -np.log(P)
    brier = ((P - np.eye(4)) ** 2).sum(1)
    expected = [brier, ranked, ranked, log, P @ P - 2 * P, log, -P / np.linalg.norm(P)]
    assert_allclose(found, expected, atol=1e-14)


def test_tampere_figures():
    p, q = (sf.Categorical(dry / dry.sum()) for dry in (1 - QUOTED, 1 - WET / DAYS))

    @jax.jit
    def row(p, q):
        return [
            (
                -p._expect(functools.partial(BUILT[name], p)),
                -q._expect(functools.partial(BUILT[name], p)),
                sf.bregman_divergence(entropy, p, q),
            )
            for name, entropy in ENTROPIES.items()
        ]

    table = np.array(row(p, q)) / np.array([[1], [np.log(2)], [1]])
    printed = [[0.1241, 0.1034, 0.0043], [-3.1557, -3.3505, 0.0451], [0.3523, 0.3229, 0.0052]]
    assert_allclose(table, printed, atol=5e-5)
    dry, wet = sf.brier_score(QUOTED, [[0], [1]])
    mean = (dry @ (DAYS - WET) + wet @ WET) / DAYS.sum()
    assert_allclose(mean, 0.0249145 - 0.0601748 + 0.1792993, atol=2e-7)


@jax.jit
def divergences(p, q):
    p, q = sf.Categorical(p), sf.Categorical(q)
    scored = [q._expect(lambda y, s=s: s(p, y)) - q._expect(lambda y, s=s: s(q, y)) for s in PROPER]
    return jnp.array(scored + [sf.bregman_divergence(h, p, q) for h in ENTROPIES.values()])


shares = st.lists(st.integers(0, 9), min_size=4, max_size=4).filter(any)


@given(shares, shares)
def test_divergences_are_never_negative_and_vanish_at_the_truth(p, q):
    p, q = np.divide(p, sum(p)), np.divide(q, sum(q))
    found = np.asarray(divergences(p, q))
    assert (found >= -1e-14).all()
    assert_allclose(divergences(q, q), 0, atol=1e-14)
    assert_allclose(found[-3:], found[-6:-3], atol=1e-13)
    assert_allclose(found[-2], special.rel_entr(q, p).sum(), atol=1e-13)


def test_a_built_score_has_the_gradient_of_the_score_that_it_equals():
    def slope(score):
        # Only moves that keep the sum at 1 count, so take each at the cost of the first class.
        slopes = jax.jit(jax.grad(lambda p: score(sf.Categorical(p), 2)))(P)
        return slopes - slopes[0]

    assert_allclose(slope(BUILT["logarithmic"]), [0, 0, -2, 0], atol=1e-12)
    assert_allclose(slope(BUILT["quadratic"]), 2 * (P - P[0]) - [0, 0, 2, 0], atol=1e-12)


def test_any_distribution_is_scored_on_events_above_thresholds():
    y, bounds = np.array([-1.0, 0.5, 3.0, np.nan]), np.array([0.0, 0.5, 2.0])
    each = (stats.norm(1, 2).cdf(bounds) - (y[:, None] <= bounds)) ** 2 + 0 * y[:, None]
    assert_allclose(sf.brier_score(sf.Normal(1, 2), y[:, None], threshold=bounds), each)
    assert_allclose(sf.ranked_probability_score(sf.Normal(1, 2), y, thresholds=bounds), each.sum(1))


def test_hooks_of_a_categorical():
    found = jax.jit(
        lambda d: (d._power_integral(1.5), d._dispersion(), d.closed_crps(jnp.array(2.4)))
    )
    spread = P @ abs(CLASSES - CLASSES[:, None]) @ P / 2
    expected = [(P**1.5).sum(), spread, P @ abs(CLASSES - 2.4) - spread]
    assert_allclose(found(sf.Categorical(P)), expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sf.Categorical([0.5, 0.4]), ValueError, "sum to 1.*0.9"),
        (lambda: sf.Categorical([1.5, -0.5]), ValueError, "probs.*-0.5"),
        (lambda: sf.log_score(sf.Categorical(P), [0, 4]), ValueError, "class index.*4 at index 1"),
        (lambda: sf.crps(sf.Categorical(P), 0.5), ValueError, "class index"),
        (lambda: sf.brier_score(0.5, 2), ValueError, "class index"),
        (lambda: sf.brier_score(1.5, 1), ValueError, "probability.*1.5"),
        (lambda: sf.brier_score(0.5, 1, threshold=0), TypeError, "leave it out"),
        (lambda: sf.brier_score(sf.Normal(0, 1), 1), TypeError, "threshold="),
        (lambda: sf.ranked_probability_score(sf.Normal(0, 1), 1), TypeError, "thresholds="),
        (lambda: sf.ranked_probability_score(P, 1), TypeError, "Categorical"),
        (lambda: BUILT["quadratic"](sf.Normal(0, 1), 1), TypeError, "Categorical"),
        (lambda: sf.score_from_entropy(lambda p: -p @ p)(sf.Categorical(P), 1), ValueError, "sign"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_traced_mistakes_are_nan():
    score = jax.jit(lambda p, y: sf.brier_score(sf.Categorical(p), y))
    found = score(np.array([P, P, P, P / 2]), np.array([2, 4, 0.5, 2]))
    assert np.isnan(found).tolist() == [False, True, True, True]


class Frequencies(sf.Model):
    logits: np.ndarray = sf.parameter(sf.domains.real)

    def __call__(self, x):
        return sf.Categorical(jax.nn.softmax(jnp.append(self.logits, 0.0)))


def test_fit_finds_the_frequencies():
    def score(forecast, y):
        rules = (sf.brier_score, sf.ranked_probability_score, BUILT["logarithmic"])
        return sum(rule(forecast, y) for rule in rules)

    y = np.array([0, 1, 1, 2, 2, 2, np.nan])
    result = sf.fit(Frequencies(np.zeros(2)), np.zeros(7), y, score=score)
    assert result.converged
    assert_allclose(result.model(None).probs, [1 / 6, 2 / 6, 3 / 6], atol=1e-5)


def test_a_zero_probability_has_its_limit_in_single_precision():
    with jax.enable_x64(False):
        found = BUILT["logarithmic"](sf.Categorical(np.float32([0.5, 0.5, 0])), np.float32([0, 2]))
    assert_allclose(found, [np.log(2), np.inf], rtol=1e-6)
