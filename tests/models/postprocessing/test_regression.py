"""The figures for Innsbruck are those of the R package crch 1.2-2. Other data are simulated."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import scorefit as sf
from scorefit.fitting import FitWarning
from scorefit.models import Regression
from scorefit.runtime.arrays import replace

FORMULA = "y ~ x + f + offset(o) | z"


def simulated(seed=0, cases=250):
    rng = np.random.default_rng(seed)
    x, z, o, noise = rng.normal(size=(4, cases))
    f = rng.choice(["a", "b", "c"], cases)
    y = 1 + 2 * x + (f == "b") + o + np.exp(0.3 * z) * noise
    return pd.DataFrame({"y": y, "x": x, "z": z, "o": o, "f": f})


def likelihood_fit(table, formula=FORMULA, weights=None, **options):
    return sf.fit(Regression(formula, **options), table, score=sf.log_score, weights=weights)


def values(result):
    return np.array(list(result.params.values()))


def assert_is_optimum(result, log_likelihood, start):
    best = optimize.minimize(lambda p: -log_likelihood(p).mean(), start, tol=1e-9)
    assert result.converged
    assert_allclose(values(result), best.x, atol=1e-4)
    assert_allclose(result.loss, best.fun, atol=1e-9)


@pytest.mark.slow
def test_innsbruck_rain_matches_crch_with_student_df_last(innsbruck_rain):
    x, y = innsbruck_rain[0]
    table = {"rain": y**2, "mean": x.mean(1), "sd": x.std(1, ddof=1)}
    result = likelihood_fit(table, "sqrt(rain) ~ mean | log(sd)", family=sf.StudentT, lower=0)
    names = ["loc.Intercept", "loc.mean", "scale.Intercept", "scale.log(sd)", "df.Intercept"]
    assert list(result.params) == names
    assert_allclose(values(result), [-0.81962, 0.79974, 0.61888, 0.18381, 2.38787], atol=1e-4)
    assert_allclose(-result.loss * result.cases, -3207.5558, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("truncated", [False, True])
def test_two_bounds_match_a_scipy_likelihood(truncated):
    table = simulated(cases=450 if truncated else 250)
    t = table[table.y.between(-1, 4)][:250] if truncated else table
    (y, x, z, o, f), law = (t[name].to_numpy() for name in "yxzof"), stats.norm

    def log_likelihood(p):
        at = p[0] + p[1] * x + p[2] * (f == "b") + p[3] * (f == "c") + o, np.exp(p[4] + p[5] * z)
        density = law.logpdf(y, *at)
        if truncated:
            return density - np.log(law.cdf(4, *at) - law.cdf(-1, *at))
        return np.select([y <= -1, y >= 4], [law.logcdf(-1, *at), law.logsf(4, *at)], density)

    result = likelihood_fit(t, lower=-1, upper=4, truncated=truncated)
    assert_is_optimum(result, log_likelihood, [1, 2, 1, 0, 0, 0])


def test_counts_with_an_exposure_match_a_scipy_likelihood():
    t = simulated()
    t["y"] = np.random.default_rng(1).poisson(np.exp(1 + 0.5 * t.x + t.o))
    result = likelihood_fit(t, "y ~ x + offset(o)", family=sf.Poisson)
    assert_is_optimum(
        result, lambda p: stats.poisson.logpmf(t.y, np.exp(p[0] + p[1] * t.x + t.o)), [0, 0]
    )


def test_a_link_on_the_variance_without_an_intercept_matches_a_scipy_likelihood():
    t = simulated()
    result = likelihood_fit(t, "y ~ 0 + x | I(z^2)", links={"scale": "quadratic"})
    assert_is_optimum(
        result,
        lambda p: stats.norm.logpdf(t.y, p[0] * t.x, (p[1] + p[2] * t.z**2) ** 0.5),
        [2, 4, 0],
    )


@pytest.mark.parametrize(("shift", "factor"), [(273.15, 1), (101325, 100), (0, 1e-6)])
def test_the_forecast_does_not_depend_on_units(shift, factor):
    t = simulated()
    other = t.assign(o=factor * t.o, **{name: shift + factor * t[name] for name in "xyz"})
    plain, found = likelihood_fit(t).predict(t), likelihood_fit(other).predict(other)
    assert_allclose((found.loc - shift) / factor, plain.loc, atol=1e-8)
    assert_allclose(found.scale / factor, plain.scale, rtol=1e-8)


def test_weights_repeat_or_drop_rows():
    t, weights = simulated(), np.arange(250) % 3
    repeated = likelihood_fit(t.loc[t.index.repeat(weights)])
    assert_allclose(values(likelihood_fit(t, weights=weights)), values(repeated), atol=1e-8)


def test_rows_with_gaps_are_skipped_counted_and_forecast_as_nan():
    t = simulated()
    t.loc[0, "y"] = t.loc[1, "z"] = t.loc[2, "f"] = t.loc[3, "o"] = np.nan
    result = likelihood_fit(t)
    assert (result.cases, result.skipped) == (246, 4)
    assert_allclose(values(result), values(likelihood_fit(t[4:])), atol=1e-8)
    assert_array_equal(np.flatnonzero(np.isnan(result.predict(t).loc)), [1, 2, 3])
    with pytest.raises(ValueError, match="no observation"):
        likelihood_fit(t.assign(y=np.nan))


@pytest.mark.parametrize("x", [0.1, "collinear"])
def test_a_redundant_column_is_held_at_zero_and_named(x):
    t = simulated()
    t["x"] = 3 * (t.f == "c") + 0.1 if x == "collinear" else x
    name = "loc.f[T.c]" if x == "collinear" else "loc.x"
    with pytest.warns(FitWarning, match="collinear") as caught:
        result = likelihood_fit(t)
    assert result.converged and result.params[name] == 0 and name in str(caught[0].message)
    # At the optimum, the location is the least-squares fit with weights 1 / scale².
    forecast, dummies = result.predict(t), pd.get_dummies(t.f).to_numpy(float)
    scale = np.asarray(forecast.scale)
    means = np.linalg.lstsq(dummies / scale[:, None], (t.y - t.o) / scale)[0]
    assert_allclose(forecast.loc, dummies @ means + t.o, atol=1e-7)


@pytest.mark.parametrize(("ridge", "lasso"), [(0, 0.05), (0.3, 0.1), (0, 100), (0.3, 0)])
def test_penalised_fits_meet_the_conditions_for_an_optimum(ridge, lasso):
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(250, 8)) + rng.normal(size=(250, 1))) * np.logspace(-3, 4, 8)
    z = (x - x.mean(0)) / x.std(0)
    y = 1000 + 50 * (z[:, 0] - z[:, 1] + rng.normal(size=250))
    table = dict(zip("abcdefghy", [*x.T, y], strict=True))
    result = likelihood_fit(table, "y ~ a+b+c+d+e+f+g+h", ridge=ridge, lasso=lasso)
    intercept, *slopes, log_scale = values(result)
    residual, beta = y - intercept - x @ slopes, slopes * x.std(0) / y.std()
    pull = z.T @ residual / 250 * y.std() / np.exp(2 * log_scale) - ridge * beta
    assert result.converged and (beta == 0).any() == (lasso > 0)
    assert_allclose([residual.mean(), np.log(residual.std())], [0, log_scale], atol=1e-6)
    assert_allclose(pull[beta != 0], lasso * np.sign(beta[beta != 0]), atol=1e-6)
    assert (np.abs(pull[beta == 0]) <= lasso).all()


def test_many_problems_share_one_design_and_fail_alone():
    tables = [simulated(0), simulated(1, 230), simulated(2).assign(y=np.nan)]
    tables[1] = tables[1].replace({"f": {"c": "a"}})
    result = sf.fit_many(Regression(FORMULA), tables, score=sf.log_score)
    assert list(result.status) == ["converged", "converged", "no cases"]
    assert_allclose(values(result[0]), values(likelihood_fit(tables[0])), atol=1e-8)
    assert result[1].params["loc.f[T.c]"] == 0


def test_state_is_saved_and_a_refit_learns_it_afresh(tmp_path):
    t, path = simulated(), tmp_path / "model.json"
    result = likelihood_fit(t, "y ~ bs(x, 4) + f")
    result.save(path)
    loaded = sf.load(path)
    assert_allclose(loaded.predict(t[5:7]).loc, result.predict(t).loc[5:7], atol=1e-12)
    other = t.assign(x=t.x + 9, f=t.f + "2")
    assert (
        loaded.model.__bind__([other], [None])[0].design
        == Regression("y ~ bs(x, 4) + f").__bind__([other], [None])[0].design
        != result.model.design
    )

    edited = replace(result.model, formula=f"y ~ np.save('{tmp_path}/made', x) + f")
    dataclasses.replace(result, model=edited).save(path)
    with pytest.raises(ValueError, match="may not call"):
        sf.load(path).predict(t)
    assert list(tmp_path.iterdir()) == [path]
