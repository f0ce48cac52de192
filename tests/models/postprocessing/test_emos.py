"""The figures for Innsbruck are those of the R package crch 1.2-2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.models import EMOS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "score", "coefficients", "loss", "test_crps"),
    [
        (sf.Normal, sf.log_score, [-0.80495, 0.79549, 0.70416, 0.17521], 1.8108286, 0.875967),
        (sf.Logistic, sf.log_score, [-0.82262, 0.80215, 0.14157, 0.19235], 1.8074176, 0.875148),
        (sf.Normal, sf.crps, [-0.53424, 0.73666, 0.60770, 0.16759], 0.8852679, 0.875701),
        pytest.param(
            sf.Logistic, sf.crps, [-0.53446, 0.73614, 0.08376, 0.17433], 0.8849192, 0.875418,
            marks=pytest.mark.exhaustive,
        ),
    ],
)  # fmt: skip
def test_innsbruck_rain_matches_crch(innsbruck_rain, family, score, coefficients, loss, test_crps):
    train, (x, y) = innsbruck_rain
    result = sf.fit(EMOS(family, lower=0), *train, score=score)
    assert result.converged
    assert_allclose([result.params[name] for name in "abcd"], coefficients, atol=1e-4)
    assert_allclose(
        [result.loss, sf.crps(result.predict(x), y).mean()], [loss, test_crps], atol=1e-6
    )


@pytest.mark.parametrize(
    ("score", "coefficients", "test_crps"),
    [
        (sf.log_score, [8.0057572, 0.7193520, 1.2163309, 0.1988114], 1.761191),
        (sf.crps, [8.2146443, 0.7336244, 1.0845371, 0.2601563], 1.755456),
    ],
)
def test_innsbruck_temperature_matches_crch(data_dir, score, coefficients, test_crps):
    table = pd.read_csv(data_dir / "innsbruck_temperature.csv")
    x, y, early = table.filter(like="tempfc"), table.temp, table.date < "2011-01-01"
    result = sf.fit(EMOS(), x[early], y[early], score=score)
    assert_allclose([result.params[name] for name in "abcd"], coefficients, atol=1e-3)
    assert_allclose(sf.crps(result.predict(x[~early]), y[~early]).mean(), test_crps, atol=1e-5)


def simulated(cases=2000, members=11):
    rng = np.random.default_rng(0)
    signal, spread = rng.normal(10, 5, cases), rng.lognormal(0, 0.4, cases)
    x = signal[:, None] + spread[:, None] * rng.normal(size=(cases, members))
    return x, 1 + 0.9 * signal + spread * rng.normal(size=cases)


@pytest.mark.parametrize(("shift", "factor"), [(273.15, 1), (101325, 100), (0, 1e-6)])
def test_the_forecast_does_not_depend_on_units(shift, factor):
    x, y = simulated()
    plain = sf.fit(EMOS(), x, y).predict(x)
    other = sf.fit(EMOS(), shift + factor * x, shift + factor * y).predict(shift + factor * x)
    assert_allclose((other.loc - shift) / factor, plain.loc, atol=1e-8)
    assert_allclose(other.scale / factor, plain.scale, rtol=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_narrow_input_is_fitted_as_float64(dtype):
    x, y = ((101325 + 100 * part).astype(dtype) for part in simulated())
    assert sf.fit(EMOS(), x, y).params == sf.fit(EMOS(), x.astype(float), y.astype(float)).params


def test_a_fit_on_11_members_applies_to_51_with_gaps():
    result, x = sf.fit(EMOS(), *simulated()), simulated(5, 51)[0]
    x[0, :20] = x[1] = np.nan
    (a, b, c, d), forecast, present = result.params.values(), result.predict(x), [0, 2, 3, 4]
    assert_allclose(forecast.loc[np.array(present)], a + b * np.nanmean(x[present], 1))
    assert_allclose(forecast.scale[0], np.exp(c) * x[0, 20:].std(ddof=1) ** d)
    assert np.isnan(sf.crps(forecast, 0.0)[1])


def test_members_that_agree_get_a_narrow_forecast():
    x, y = simulated()
    x[:100] = x[:100, :1]
    result = sf.fit(EMOS(), x, y)
    scale = np.asarray(result.predict(x).scale)
    assert result.converged and result.cases == 2000
    assert 0 < scale[0] < np.median(scale)


@pytest.mark.slow
def test_student_on_innsbruck_rain_matches_crch(innsbruck_rain):
    result = sf.fit(EMOS(sf.StudentT, lower=0), *innsbruck_rain[0], score=sf.log_score)
    *found, df = result.params.values()
    assert_allclose(found, [-0.8196177, 0.7997411, 0.6188820, 0.1838081], atol=1e-4)
    assert_allclose([np.log(df), 1775 * result.loss], [2.3878673, 3207.5558], atol=1e-3)


def test_an_observation_beyond_a_censoring_bound_lies_on_it(innsbruck_rain):
    (x, y), model = innsbruck_rain[0], EMOS(lower=0)
    below = pd.Series(np.where(y == 0, -0.5, y))
    assert sf.fit(model, x, below, sf.log_score).params == sf.fit(model, x, y, sf.log_score).params


@pytest.mark.filterwarnings("ignore::scorefit.FitWarning")
@pytest.mark.parametrize("score", [sf.crps, sf.log_score])
@pytest.mark.parametrize("members", [0, 1])
def test_an_all_dry_window_forecasts_dry_weather(innsbruck_rain, score, members):
    x, y = innsbruck_rain[0]
    result = sf.fit(EMOS(lower=0), members * x, 0 * y, score=score)
    assert_allclose(result.predict(members * x).cdf(1e-4), 1, atol=1e-6)
    assert np.max(sf.crps(result.predict(x), y)) < 2 * y.max()


@pytest.mark.filterwarnings("ignore:the fit did not converge")  # The optimum is only a limit.
def test_a_perfect_fit_still_predicts():
    x = simulated()[0]
    result = sf.fit(EMOS(), x, x.mean(1))
    forecast = result.predict(x)
    assert np.max(forecast.scale) < 1e-5 * x.std()
    assert_allclose(sf.crps(forecast, x.mean(1) + 1), 1 - forecast.scale / np.pi**0.5, atol=1e-6)


def test_a_scale_that_underflows_gives_the_absolute_error():
    x = simulated()[0]
    assert_allclose(sf.crps(EMOS(coefficients=(0.0, 1.0, -1e4, 0.0))(x), x.mean(1) + 1), 1)


def test_too_few_cases_have_a_status():
    x, y = simulated()
    y[3:] = np.nan
    with pytest.warns(sf.FitWarning, match="too few cases"):
        result = sf.fit(EMOS(), x, y)
    assert np.isfinite(sf.crps(result.predict(x[:3]), y[:3])).all()
