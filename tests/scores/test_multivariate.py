import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import scorefit as sf
from scorefit.runtime.case_blocks import map_cases

Members, Normal = sf.MultivariateEnsemble, sf.MultivariateNormal
SCORES = [
    sf.energy_score,
    functools.partial(sf.energy_score, exponent=0.7),
    sf.variogram_score,
    sf.dawid_sebastiani_score,
    sf.gaussian_kernel_score,
    functools.partial(sf.multivariate_crps, lower=-2, upper=3),
]


def test_small_cases_by_hand():
    energy = jax.jit(jax.value_and_grad(lambda x: sf.energy_score(Members(x), [3, 0])))
    value, slopes = energy(np.array([[0.0, 0], [3, 4]]))
    assert_allclose([value, *slopes.ravel()], [2.25, -0.35, 0.2, -0.15, 0.3])
    assert_allclose(energy(np.array([[0.0, 4], [0, 4]]))[1], [[-0.3, 0.4]] * 2)
    assert_allclose(energy(np.array([[3.0, 0], [3, 0]]))[1], 0)
    assert_allclose(sf.variogram_score(Members([[0, 1], [3, 7]]), [3, 0]), 0.107695, atol=5e-7)
    assert sf.variogram_score(Members([[1.0]]), [2.0]) == 0


@pytest.mark.parametrize(("members", "variables"), [(8, 3), (41, 34)])
def test_ensembles_match_the_definitions(members, variables):
    rng = np.random.default_rng(0)
    x, y = 1e5 + rng.normal(size=(4, members, variables)), 1e5 + rng.normal(size=(4, variables))
    w, pairs = rng.uniform(size=members), rng.uniform(size=(variables, variables))
    x[1, 0, 1], x[2, :, 0], y[3, 0] = np.nan, np.nan, np.nan

    def by_definition(x, y):
        kept = ~np.isnan(x).any(1)
        x, s = x[kept], w[kept] / w[kept].sum()
        error, spread = cdist(x, [y])[:, 0], cdist(x, x)
        gaps = np.tensordot(s, abs(x[..., None] - x[:, None]) ** 1.3, 1)
        cov, miss = np.cov(x.T, aweights=s, bias=True), (y - x).T @ s
        return [
            s @ error - s @ spread @ s / 2,
            s @ error**0.7 - s @ spread**0.7 @ s / 2 / (1 - s @ s),
            (pairs * (abs(y - y[:, None]) ** 1.3 - gaps) ** 2).sum(),
            np.linalg.slogdet(cov)[1] + miss @ np.linalg.solve(cov, miss),
            0.5 + s @ np.exp(-(spread**2) / 18) @ s / 2 - s @ np.exp(-(error**2) / 18),
        ]

    found = jax.jit(
        lambda d: [
            sf.energy_score(d, y),
            sf.energy_score(d, y, exponent=0.7, estimator="fair"),
            sf.variogram_score(d, y, order=1.3, weights=pairs),
            sf.dawid_sebastiani_score(d, y),
            sf.gaussian_kernel_score(d, y, bandwidth=3),
        ]
    )(Members(x, w))
    expected = [*map(by_definition, x[:2], y[:2]), [np.nan] * 5, [np.nan] * 5]
    assert_allclose(np.transpose(found), expected, rtol=1e-8)


def test_blocks_of_cases_broadcast_and_need_not_divide_evenly():
    a, b = np.arange(14.0).reshape(7, 1, 2), np.arange(77.0).reshape(7, 11)
    found = jax.jit(lambda: map_cases(lambda a, b: a.sum(-1) * b, [(a, 1), (b, 0)], 5))()
    assert_allclose(found, a.sum(-1) * b)


def test_box_scores_match_a_sum_over_cells():
    x, other = np.random.default_rng(1).integers(-4, 6, (2, 7, 2))
    y = np.array([[0, 1], [-9, 2], [1, 9]])
    cells = np.array(list(itertools.product(np.arange(-2, 3) + 0.5, np.arange(-2, 4) + 0.5)))

    def cdf(points):
        return (points <= cells[:, None]).all(-1).mean(1)

    box = {"lower": -2, "upper": [3, 4]}
    expected = [((cdf(x) - cdf(point[None])) ** 2).sum() for point in y]
    assert_allclose(sf.multivariate_crps(Members(x), y, **box), expected)
    found = sf.multivariate_cramer_distance(Members(x), Members(other[:4]), **box)
    assert_allclose(found, ((cdf(x) - cdf(other[:4])) ** 2).sum())


def test_normal_forecasts_match_integrals():
    loc, cov, y = np.array([1.0, -0.5]), np.array([[2.0, 0.6], [0.6, 0.5]]), np.array([0.2, 0.4])
    radius, weight = special.roots_jacobi(120, 0, 0.5)
    radius, angle = 10 * (radius + 1), np.arange(400) * np.pi / 200
    z = radius[:, None, None] * np.stack([np.cos(angle), np.sin(angle)], -1)

    def polar(function):
        """E function(‖X − y‖) − ½ E function(‖X − X′‖), for a function that goes like √r at 0."""
        density = stats.multivariate_normal(loc - y, cov).pdf(z)
        density -= stats.multivariate_normal(cov=2 * cov).pdf(z) / 2
        return 2 * np.pi * 10**1.5 * weight @ (function(radius) * radius**0.5 * density.mean(1))

    grid = np.stack(np.meshgrid(*[np.arange(-1.95, 3, 0.1)] * 2), -1)
    cdf = stats.multivariate_normal(loc, cov).cdf(grid)
    gap = stats.norm(1.5, 1.3**0.5).expect(lambda x: abs(x) ** 0.5, lb=-15, ub=15, points=[0])
    kernel = [
        2 * np.pi * stats.multivariate_normal(mean, spread + np.eye(2)).pdf([0, 0])
        for mean, spread in ((loc - y, cov), (0 * loc, 2 * cov))
    ]
    scores = [functools.partial(sf.energy_score, exponent=[0.5, 1.5, 2]), *SCORES[2:]]
    energy, *rest, box = jax.jit(lambda d: [score(d, y) for score in scores])(Normal(loc, cov))
    assert_allclose(energy, [polar(np.sqrt), polar(lambda r: r**1.5), 1.45], rtol=1e-8)
    twice_log = -2 * stats.multivariate_normal(loc, cov).logpdf(y) - 2 * np.log(2 * np.pi)
    expected = [2 * (0.2**0.5 - gap) ** 2, twice_log, 0.5 + kernel[1] / 2 - kernel[0]]
    assert_allclose(rest, expected, rtol=1e-7)
    assert_allclose(box, 0.01 * ((cdf - (y <= grid).all(-1)) ** 2).sum(), rtol=0.01)


def test_forecasts_of_one_number():
    y, x = np.array([0.3, np.inf]), np.array([0.0, 1, 5])
    forecasts = sf.Normal(1, 2), sf.Logistic(1, 2), sf.Ensemble(x)
    found = jax.jit(lambda ds: [(SCORES[1](d, y), SCORES[3](d, y)) for d in ds])(forecasts)

    def energy(error, spread):
        def folded(t):
            return t**0.7 * (error(0.3 + t) + error(0.3 - t) - spread(t))

        return integrate.quad(folded, 0, 100, epsabs=1e-11, epsrel=1e-11, limit=200)[0]

    def logistic_gap(t):
        return (t / 4 / np.tanh(t / 4) - 1) / np.sinh(t / 4) ** 2 / 4

    energies = [
        energy(stats.norm(1, 2).pdf, stats.norm(0, 8**0.5).pdf),
        energy(stats.logistic(1, 2).pdf, logistic_gap),
        (abs(x - 0.3) ** 0.7).mean() - (abs(x - x[:, None]) ** 0.7).mean() / 2,
    ]
    mean, variance = np.array([1, 1, 2]), np.array([4, 4 * np.pi**2 / 3, x.var()])
    expected = [energies, np.log(variance) + (0.3 - mean) ** 2 / variance]
    assert_allclose(np.array(found)[..., 0].T, expected, rtol=1e-7)
    assert np.isposinf(np.array(found)[..., 1]).all()
    assert_allclose(sf.energy_score(sf.Ensemble(x), 2, estimator="fair"), 1 / 3)


@pytest.mark.slow
def test_derivatives_match_differences_despite_missing_values():
    rng = np.random.default_rng(2)
    x, way, y = *rng.normal(size=(2, 3, 6, 2)), rng.normal(size=(3, 2))
    x[0, 0, 0], x[1], y[2, 1] = np.nan, np.nan, np.nan

    def loss(t):
        forecast = Members(x + t * way, 1 + t * np.arange(6))
        scores = [functools.partial(sf.energy_score, exponent=1.2 + t), *SCORES[2:4], SCORES[5]]
        return sum(jnp.nansum(score(forecast, y + t)) for score in scores)

    both = jax.jit(lambda t: jax.jvp(jax.value_and_grad(loss), (t,), (1.0,)))
    (_, slope), (_, bend) = both(0.0)
    assert_allclose([slope, bend], np.subtract(both(1e-6)[0], both(-1e-6)[0]) / 2e-6, rtol=1e-6)


@jax.jit
def expected_scores(x, truth):
    x, truth = Members(x), Members(truth)
    scores = [truth._expect(functools.partial(score, x)) for score in SCORES]
    return jnp.array(scores), sf.multivariate_cramer_distance(x, truth, lower=-2, upper=3)


@given(st.integers(0, 2**32), st.floats(1e-3, 2))
def test_divergences_are_never_negative_and_vanish_at_the_truth(seed, distance):
    truth, noise = np.random.default_rng(seed).normal(size=(2, 7, 3))
    scores, cramer = expected_scores(truth + distance * noise, truth)
    least, _ = expected_scores(truth, truth)
    assert (scores >= least).all()
    assert_allclose(scores[-1] - least[-1], cramer, atol=1e-12)
    shuffled, zero = expected_scores(truth[::-1], truth)
    assert_allclose([*(shuffled - least), zero], 0, atol=1e-10)
    moved, _ = expected_scores(4 * truth + 9, 4 * truth + 9)
    scaled = [4, 4**0.7, 4, 1] * np.asarray(least[:4]) + [0, 0, 0, 3 * np.log(16)]
    assert_allclose(moved[:4], scaled, atol=1e-9)


class Shifted(sf.Model):
    shift: np.ndarray = sf.parameter(sf.domains.real)

    def __call__(self, x):
        return Members(x + self.shift)


@pytest.mark.slow
def test_fit_removes_a_bias():
    truth = np.random.default_rng(3).normal(size=(6, 2))
    x = np.broadcast_to(truth - [1, -0.5], (7, 6, 2))

    def score(forecast, y):
        return SCORES[2](forecast, y) + SCORES[3](forecast, y) + SCORES[4](forecast, y)

    result = sf.fit(Shifted(np.zeros(2)), x, np.vstack([truth, [np.nan, 0]]), score=score)
    assert result.converged
    assert_allclose(result.model.shift, [1, -0.5], atol=1e-4)


PAIR = Members([[0, 0], [3, 4]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sf.energy_score(np.ones((2, 2)), [0, 0]), TypeError, "MultivariateEnsemble"),
        (lambda: sf.energy_score(PAIR, [0, 0], exponent=3), ValueError, "energy_score's exponent"),
        (lambda: sf.energy_score(PAIR, [0, 0, 0]), ValueError, "2 variables"),
        (lambda: sf.energy_score(sf.Normal(0, 1), 0, estimator="fair"), TypeError, "ensemble"),
        (lambda: sf.variogram_score(sf.Normal(0, 1), 0), TypeError, "use crps"),
        (lambda: sf.variogram_score(PAIR, [0, 0], weights=[1, 1]), ValueError, "each pair"),
        (lambda: sf.variogram_score(PAIR, [0, 0], weights=-np.eye(2)), ValueError, "positive"),
        (lambda: sf.dawid_sebastiani_score(PAIR, [0, 0]), ValueError, "more members"),
        (lambda: sf.multivariate_crps(PAIR, [0, 0], upper=np.inf), ValueError, "finite"),
        (lambda: sf.multivariate_crps(PAIR, [0, 0], lower=2, upper=1), ValueError, "less than"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
