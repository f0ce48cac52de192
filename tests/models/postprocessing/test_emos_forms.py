"""Each form of EMOS against its likelihood, written out with SciPy. The data are simulated."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import scorefit as sf
from scorefit.models import EMOS
from scorefit.models.postprocessing.members import mean_difference

rng = np.random.default_rng(0)
SIGNAL = rng.gamma(2, 2, 320)
X = np.maximum(SIGNAL[:, None] + rng.lognormal(0, 0.5, (320, 1)) * rng.normal(size=(320, 4)) - 1, 0)
X[:20] = 0
WIND = (1 + X[:, :2].mean(1) + 0.2 * X.std(1)) * rng.lognormal(0, 0.3, 320)
RAIN = np.maximum((1.5 + X.mean(1)) * rng.gamma(3, 1 / 3, 320) - 1.5, 0)
TABLE = pd.DataFrame(X, columns=list("pqrs"))
MEAN, VARIANCE = X.mean(1), X.var(1, ddof=1)


def censored(law, y):
    return np.where(y > 0, law.logpdf(y), law.logcdf(0))


def truncated_normal(a, b, c, d):
    loc = a + b[0] * X[:, 3] + b[1] * X[:, :2].mean(1) + b[2] * X[:, 2]
    law = stats.norm(loc, np.sqrt(c + d * VARIANCE))
    return law.logpdf(WIND) - law.logsf(0)


def lognormal(a, b, c, d):
    mean, variance = a + X @ b, c + d * VARIANCE
    median = mean**2 / np.sqrt(variance + mean**2)
    return stats.lognorm(np.sqrt(np.log(1 + variance / mean**2)), scale=median).logpdf(WIND)


def shifted_gamma(a, b, c, d, shift):
    mean = a + b * MEAN
    variance = (np.exp(c) * mean**d) ** 2
    return censored(stats.gamma(mean**2 / variance, -shift, variance / mean), RAIN)


def gev(a, b, c, d, dry, shape):
    scale = c + d * np.abs(X[:, :, None] - X[:, None]).mean((1, 2))
    loc = a + b * MEAN + dry * (X == 0).mean(1) - scale * (special.gamma(1 - shape) - 1) / shape
    return censored(stats.genextreme(-shape, loc, scale), RAIN)


def square_root(a, b, c, d):
    roots, y = np.sqrt(X), np.sqrt(RAIN)
    law = stats.logistic(a + b * roots.mean(1), np.sqrt(c + d * roots.var(1, ddof=1)))
    return np.where(RAIN > 0.25, law.logpdf(y) - np.log(2 * np.maximum(y, 0.5)), law.logcdf(0.5))


LINEAR = {"spread": "variance"}
FORMS = {
    truncated_normal: (
        EMOS(sf.Normal, 0, None, True, groups=["z", 1, 1, "a"], nonnegative=True, **LINEAR),
        X[:, [3, 0, 1, 2]],
        WIND,
    ),
    lognormal: (EMOS(sf.LogNormal, groups="member", **LINEAR), TABLE, WIND),
    shifted_gamma: (EMOS(sf.Gamma, 0), X, RAIN),
    gev: (EMOS(sf.GEV, 0, **LINEAR), X, RAIN),
    square_root: (EMOS(sf.Logistic, 0.25, transform="sqrt", **LINEAR), X, RAIN),
}


@functools.cache
def fitted(form):
    return sf.fit(*FORMS[form], score=sf.log_score)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_fit_maximises_the_likelihood_of_its_paper(form):
    result = fitted(form)
    assert result.converged and result.cases == 320
    assert_allclose(-form(**result.params).mean(), result.loss, rtol=1e-10)
    for name, value in result.params.items():
        for step in np.vstack([sign * np.eye(np.size(value)) for sign in (-1e-3, 1e-3)]):
            moved = value + step.reshape(np.shape(value))
            if np.all((moved < 0) == (np.asarray(value) < 0)):
                assert -form(**result.params | {name: moved}).mean() > result.loss - 1e-9


@pytest.mark.parametrize("form", [truncated_normal, lognormal, shifted_gamma, gev])
def test_units_do_not_matter(form):
    model, x, y = FORMS[form]
    result = sf.fit(model, x / 1000, y / 1000, score=sf.log_score)
    assert_allclose(result.loss + np.log(1000) * (y > 0).mean(), fitted(form).loss, rtol=1e-8)
    assert_allclose(result.params["b"], fitted(form).params["b"], atol=1e-4)


@pytest.mark.filterwarnings("ignore::scorefit.FitWarning")
@pytest.mark.parametrize("form", [shifted_gamma, gev, square_root])
def test_an_all_dry_window_forecasts_dry_weather(form):
    result = sf.fit(FORMS[form][0], 0 * X, 0 * RAIN, score=sf.log_score)
    assert_allclose(result.predict(0 * X).cdf(0.25), 1, atol=1e-4)


def test_no_coefficient_is_negative_if_so_asked():
    model, x, _ = FORMS[truncated_normal]
    b = sf.fit(model, x, WIND + 30 - x[:, 0], score=sf.log_score).params["b"]
    assert b[0] == 0 and (b >= 0).all()


def test_a_missing_group_follows_the_others():
    x = FORMS[truncated_normal][1]
    gaps = x.copy()
    gaps[:, :2], gaps[0] = np.nan, np.nan
    usual = np.array([x[:, 0].mean(), x[:, 1:3].mean(), x[:, 3].mean()])
    filled = usual[0] + (x[:, 2:] - usual[1:]).mean(1)
    result = fitted(truncated_normal)
    expected = result.params["a"] + np.c_[filled, x[:, 2:]] @ result.params["b"]
    found = result.predict(gaps).base.loc
    assert np.isnan(found[0])
    assert_allclose(found[1:], expected[1:])


def test_members_with_their_own_coefficients_are_matched_by_name(tmp_path):
    fitted(lognormal).save(tmp_path / "emos.json")
    result = sf.load(tmp_path / "emos.json")
    assert_allclose(result.predict(TABLE[list("srqp")]).log_loc, result.predict(X).log_loc)
    with pytest.raises(ValueError, match="lacks the member 's'"):
        result.predict(TABLE[list("pqr")])
    with pytest.raises(ValueError, match="groups for 4 members, but x has 3"):
        result.predict(X[:, :3])


def test_a_transform_is_saved_and_forecasts_are_in_the_users_units(tmp_path):
    fitted(square_root).save(tmp_path / "emos.json")
    result = sf.load(tmp_path / "emos.json")
    median = np.maximum(result.params["a"] + result.params["b"] * np.sqrt(X).mean(1), 0.5) ** 2
    assert_allclose(result.predict(X).quantile(0.5), median)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=6))
def test_the_mean_difference_is_that_of_all_pairs(members):
    padded = np.array([[np.nan] * (6 - len(members)) + members], float)
    assert_allclose(
        jax.jit(mean_difference)(padded), np.abs(np.subtract.outer(members, members)).mean()
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: EMOS(sf.Poisson), "but got Poisson"),
        (lambda: EMOS(spread="sd"), "'log' or 'variance'"),
        (lambda: EMOS(groups="members"), "a label for each member"),
        (lambda: EMOS(sf.Gamma, transform="log"), "Gamma is positive"),
        (lambda: EMOS(groups="member")(X), "fit it first"),
        (lambda: sf.fit(EMOS(transform=sf.BoxCox(0)), X, RAIN), "row 0.*give it a shift"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
