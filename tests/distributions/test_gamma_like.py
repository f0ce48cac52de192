"""The gamma, Pearson III, generalized normal, Weibull and GEV families at their awkward points."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import scorefit as sf
from tests.distributions.families.core import censored, mixed, truncated

# The family and its SciPy twin as functions of the shape, and shapes from all their regimes.
TWINS = {
    "Gamma": (lambda s: sf.Gamma(s, 2.0), lambda s: stats.gamma(s, 0, 2), [0.1, 0.7, 3, 400]),
    "PearsonIII": (
        lambda s: sf.PearsonIII(1.0, 2.0, s),
        lambda s: stats.pearson3(s, 1, 2),
        [-1.5, -0.09, 0, 0.39, 0.41, 1.9],
    ),
    "GeneralizedNormal": (
        lambda s: sf.GeneralizedNormal(0.0, 2.0, s),
        lambda s: stats.gennorm(s, 0, 2),
        [0.3, 1, 2, 12],
    ),
    "Weibull": (lambda s: sf.Weibull(s, 2.0), lambda s: stats.weibull_min(s, 0, 2), [0.4, 1, 70]),
    "GEV": (
        lambda s: sf.GEV(1.0, 2.0, s),
        lambda s: stats.genextreme(-s, 1, 2),
        [-1.2, -0.3, 0, 0.01, 0.4],
    ),
}
twins = pytest.mark.parametrize(("family", "twin", "shapes"), TWINS.values(), ids=TWINS)


def integral(function, *points):
    edges = [-np.inf, *sorted({p for p in points if np.isfinite(p)}), np.inf]
    with np.errstate(all="ignore"):
        pieces = itertools.pairwise(edges)
        return sum(quad(function, a, b, epsabs=1e-12, epsrel=1e-10)[0] for a, b in pieces)


def defined_crps(cdf, y, *points):
    return integral(lambda x: (cdf(x) - (x >= y)) ** 2, y, *points)


def test_published_scores():
    assert_allclose(sf.crps(sf.Gamma([0.5, 3], 1), [0, 4]), [0.181690, 0.7585], atol=5e-5)
    assert_allclose(sf.crps(sf.Gamma([0.5, 4], 1), [0, 3]), [0.181690, 0.5449646235], atol=5e-7)


def test_gev_is_smooth_through_shape_zero():
    shape = np.array([-1e-4, -1e-9, 0, 1e-9, 1e-4])

    def score(shape):
        values = sf.crps(sf.GEV(0, 1, shape), 1.0)
        return values.sum(), values

    slopes, values = jax.jit(jax.grad(score, has_aux=True))(shape)
    assert_allclose(values[1:4], 0.402900, atol=5e-7)
    assert_allclose(slopes[1:4], (values[4] - values[0]) / 2e-4, rtol=1e-6)


@twins
def test_quantiles_moments_and_norms_match_scipy(family, twin, shapes):
    shapes, levels = np.array(shapes), np.array([1e-7, 0.01, 0.5, 0.8, 1 - 1e-7])[:, None]
    quantiles, mean, variance, norm = jax.jit(
        lambda d: (d.quantile(levels), d.mean(), d.variance(), d._power_integral(1.7))
    )(family(shapes))
    assert_allclose(quantiles, twin(shapes).ppf(levels), rtol=1e-8)
    with np.errstate(invalid="ignore"):  # SciPy 1.15 divides by a shape of 0 in an unused branch.
        moments = twin(shapes).stats("mv")
    assert_allclose(mean + 0 * shapes, moments[0], rtol=1e-9)
    assert_allclose(variance + 0 * shapes, moments[1], rtol=1e-8)
    law = twin(shapes[-1])
    points = law.ppf([0, 1e-9, 0.5, 0.999, 1])
    assert_allclose(norm[-1], integral(lambda x: np.nan_to_num(law.pdf(x)) ** 1.7, *points), 1e-8)


@twins
@pytest.mark.exhaustive
def test_float32_gradients_are_finite_everywhere(family, twin, shapes):
    y = np.array([-1e9, -40, 0, 1e-20, 1, 2, 40, 1e9])[:, None]

    def total(shape, y):
        forecast = family(shape)
        density = forecast.log_prob(y)
        return jnp.sum(sf.crps(forecast, y) + forecast.cdf(y) + jnp.nan_to_num(density) * 1e-38)

    with jax.enable_x64(False):
        slopes = jax.jit(jax.grad(total, (0, 1)))(np.float32(shapes), np.float32(y))
    assert all(np.isfinite(slope).all() for slope in slopes)


@pytest.mark.slow
def test_a_vanishing_scale_gives_the_absolute_error():
    forecasts = [
        sf.Gamma(2, 1e-200, 1),
        sf.PearsonIII(1, 1e-200, 0.5),
        sf.GeneralizedNormal(1, 1e-200, 3),
        sf.GEV(1, 1e-200, 0.2),
    ]
    for forecast in forecasts:
        assert_allclose(sf.crps(forecast, [-2.0, 5.0]), [3, 4])
    assert_allclose(sf.crps(sf.Weibull(2, 1e-200), [-2.0, 5.0]), [2, 5])


def test_gev_has_a_crps_but_no_mean_up_to_shape_two():
    forecast = sf.GEV(0, 1, np.array([-3, 1, 1.3, 2]))
    laws = [stats.genextreme(c) for c in (3, -1, -1.3)]
    expected = [defined_crps(law.cdf, 0.2, *law.support(), 50) for law in laws]
    assert_allclose(sf.crps(forecast, 0.2), [*expected, np.inf], rtol=1e-8)
    assert np.isinf(forecast.mean()[1:]).all()


def test_a_norm_that_diverges_is_infinite():
    for forecast in (
        sf.Gamma(0.5, 1),
        sf.Weibull(0.4, 1),
        sf.GEV(0, 1, -2),
        sf.PearsonIII(0, 1, 3),
    ):
        assert jax.jit(lambda d: d._power_integral(2.0))(forecast) == np.inf


@pytest.mark.parametrize(("wrap", "bound"), [(sf.Censored, censored), (sf.Truncated, truncated)])
@pytest.mark.parametrize(
    ("name", "shapes"),
    [("Gamma", [0.4, 3]), ("PearsonIII", [-1, 0.1]), ("GEV", [-0.4, 0.3, 1, 1.2])],
)
@pytest.mark.exhaustive
def test_bounded_forms_match_the_definition(name, shapes, wrap, bound):
    family, twin, _ = TWINS[name]
    rows = itertools.product(shapes, [(-9, 0.5, 0.2), (0.3, np.inf, 4), (3, 9, 1)])
    shape, lower, upper, y = np.array([(s, *rest) for s, rest in rows]).T
    expected = [
        defined_crps(bound(twin(s).cdf, a, b), o, a, b, *twin(s).support(), 50)
        for s, a, b, o in zip(shape, lower, upper, y, strict=True)
    ]
    assert_allclose(sf.crps(wrap(family(shape), lower, upper), y), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("components", "laws", "closed"),
    [
        (sf.Gamma([0.6, 30], [2, 0.2], 1), [stats.gamma(0.6, 1, 2), stats.gamma(30, 1, 0.2)], True),
        (sf.Gamma([0.6, 3], 2, [1, -1]), [stats.gamma(0.6, 1, 2), stats.gamma(3, -1, 2)], False),
        (sf.Weibull(1.5, [1, 4]), [stats.weibull_min(1.5, 0, s) for s in (1, 4)], True),
    ],
    ids=["gamma", "shifted gamma", "Weibull"],
)
def test_mixtures_match_the_definition(components, laws, closed):
    forecast, cdf = sf.Mixture([0.3, 0.7], components), mixed([0.3, 0.7], *(x.cdf for x in laws))
    assert_allclose(sf.crps(forecast, 2.5), defined_crps(cdf, 2.5, -1, 0, 1, 9), rtol=1e-8)
    assert (jax.eval_shape(lambda d: d._dispersion(), forecast) is not None) == closed
