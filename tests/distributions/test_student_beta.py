"""Student's t and the beta family where their formulas are strained."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import quad

import scorefit as sf
from scorefit.distributions.boundary import run_inside

INF = np.inf


def squared_error(cdf, sf_, y, lower, upper):
    """The CRPS for a y within the bounds. In asinh x, a heavy tail falls exponentially."""

    def part(function, *ends):
        start, end = np.clip(np.arcsinh(ends), -300, 300)
        cuts = [start, *(cut for cut in (-30, -3, 0, 3, 30) if start < cut < end), end]
        return sum(
            quad(lambda u: function(np.sinh(u)) ** 2 * np.cosh(u), *pair, epsabs=1e-13)[0]
            for pair in itertools.pairwise(cuts)
        )

    return part(cdf, lower, y) + part(sf_, y, upper)


def student_crps(df, y, lower=-INF, upper=INF, truncated=False):
    below, above = special.stdtr(df, [lower, -upper]) * truncated
    return squared_error(
        lambda x: (special.stdtr(df, x) - below) / (1 - below - above),
        lambda x: (special.stdtr(df, -x) - above) / (1 - below - above),
        y,
        lower,
        upper,
    )


def test_student_crps_and_its_slope_in_df_through_the_cauchy():
    df = np.array([5, 0.6, 0.98, 0.99, 1, 1 + 1e-9, 1.02, 0.5, 0.2])
    score = jax.vmap(jax.value_and_grad(lambda df: sf.crps(sf.StudentT(df, 0, 1), 1.0)))
    value, slope = jax.jit(score)(df)
    assert_allclose([value[0], slope[0]], [0.603831, -0.001000], atol=5e-7)
    assert_allclose(value, [*(student_crps(n, 1) for n in df[:-2]), INF, INF], rtol=1e-9)
    rise = [student_crps(n + 1e-5, 1) - student_crps(n - 1e-5, 1) for n in df[:-2]]
    assert_allclose(slope, [*np.divide(rise, 2e-5), 0, 0], rtol=1e-5)


@pytest.mark.parametrize("wrap", [sf.Censored, sf.Truncated])
def test_bounded_student_crps_for_any_df(wrap):
    bounds = [(-1, 3), (0.5, INF), (-INF, 2), (-INF, INF)]
    dfs = [0.2, 0.5, 0.5003, 0.7, 1, 1.0004, 1.001, 4, 1e6, 1e300]
    df, lower, upper = np.array([(n, *pair) for n in dfs for pair in bounds]).T
    found = sf.crps(wrap(sf.StudentT(df, 0, 1), lower, upper), 1.5)
    for value, n, low, high in zip(found, df, lower, upper, strict=True):
        if n > 0.6 or high - low < INF:
            expected = student_crps(min(n, 1e14), 1.5, low, high, wrap is sf.Truncated)
            assert_allclose(value, expected, rtol=1e-8, err_msg=f"{n, low, high}")
        else:
            assert (value == INF) == (n <= 0.5)
            assert value > 50


def test_student_with_huge_df_scores_like_the_normal():
    df, y = np.array([[1e7], [1e15], [1e300]]), np.array([-4, 0, 0.7])
    for score in (sf.crps, sf.log_score):
        expected = np.broadcast_to(score(sf.Normal(0.5, 2), y), (3, 3))
        assert_allclose(score(sf.StudentT(df, 0.5, 2), y), expected, rtol=1e-6)


@given(st.floats(-1, 8), st.floats(-12, -0.31))
def test_student_cdf_matches_scipy_and_quantile_inverts_it(log_df, log_level):
    forecast, level = sf.StudentT(10**log_df, 0, 1), 10**log_level
    x = forecast.quantile(level)
    assert_allclose([forecast.cdf(x), special.stdtr(10**log_df, x)], level, rtol=1e-10)


def test_beta_crps_at_extreme_shapes():
    found = sf.crps(sf.Beta([1e7, 0.01, 0.5], [1e7, 1, 0.5]), [0.5, 0, 2])
    normal = stats.beta(1e7, 1e7).std() * (2**0.5 - 1) / np.pi**0.5
    assert_allclose(found, [normal, 1 - 2 / 1.01 + 1 / 1.02, 1.5 - 2 / np.pi**2], rtol=1e-7)


def test_power_integrals():
    for forecast, law in [
        (sf.StudentT(0.8, 1, 2), stats.t(0.8, 1, 2)),
        (sf.Beta(0.9, 3, -1, 2), stats.beta(0.9, 3, -1, 3)),
    ]:
        found = jax.jit(lambda d: run_inside(d._power_integral, 2.5))(forecast)
        assert_allclose(found, quad(lambda x, d=law: d.pdf(x) ** 2.5, *law.support())[0], rtol=1e-7)
