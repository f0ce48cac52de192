"""Masks, codes for gaps, outliers and inputs outside the training range."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
from scorefit import verification
from scorefit.models import EMOS, GR4J, NeuralRegression, Probabilistic, Regression
from scorefit.runtime.missing_codes import missing_codes

RNG = np.random.default_rng(0)
X = 5 * RNG.normal(size=(300, 1)) + RNG.normal(size=(300, 5))
Y = X.mean(1) + RNG.normal(size=300)
HUGE = [1e20, -1e20, 1e30, -9.99e33, 1e15, 9.969209968386869e36, float(np.finfo(np.float32).max)]


def with_value(array, value, row=7):
    changed = np.array(array)
    changed[(row, *[0] * (changed.ndim - 1))] = value
    return changed


@pytest.mark.slow
def test_masks_are_gaps_however_they_arrive(tmp_path):
    import netCDF4

    masked = np.ma.masked_greater([1.0, 7.0], 5)
    with netCDF4.Dataset(tmp_path / "y.nc", "w") as file:
        file.createDimension("time", 2)
        variable = file.createVariable("y", "i4", "time")
        variable[:] = masked
        for y in (masked, list(masked), [masked], ([masked],), masked.astype(int), variable):
            np.testing.assert_array_equal(np.ravel(sf.crps(sf.Ensemble([0.0]), y)), [1, np.nan])
    assert sf.Ensemble([masked, masked]).mean().tolist() == [1, 1]
    station = np.ma.masked_equal(np.arange(300) % 3, 2)
    assert sf.fit_local(EMOS(), X, Y, station=station).stations.tolist() == [0, 1]


@given(
    st.sampled_from(HUGE), st.sampled_from([np.float32, np.float64]), st.booleans(), st.booleans()
)
def test_a_plain_code_gives_the_fit_of_a_gap(code, precision, in_y, as_table):
    def fit(value):
        x, y = (X, with_value(Y, value)) if in_y else (with_value(X, value), Y)
        x, y = x.astype(precision), y.astype(precision)
        return sf.fit(EMOS(), *((pd.DataFrame(x), pd.Series(y)) if as_table else (x, y)))

    with pytest.warns(UserWarning, match="is taken as a missing value"):
        assert fit(code).params == fit(np.nan).params


def test_codes_are_gaps_at_every_entry():
    result = sf.fit(EMOS(), X, Y)
    for call in (
        lambda value: sf.fit_many(EMOS(), [X], [with_value(Y, value)]).loss,
        lambda value: sf.fit_local(EMOS(), X, with_value(Y, value), station=X[:, 0] > 0).loss,
        lambda value: sf.cross_validate(EMOS(), X, with_value(Y, value), blocks=2).loss,
        lambda value: result.predict(with_value(X, value)).mean(),
        lambda value: verification.rank_forecasts({"a": X[:, 0]}, with_value(Y, value)).mean,
        lambda value: verification.rank_forecasts({"a": sf.Ensemble(with_value(X, value))}, Y).mean,
        lambda value: verification.climatology(with_value(Y, value)).members,
    ):
        with pytest.warns(UserWarning, match="1e\\+20 is taken as a missing value"):
            np.testing.assert_array_equal(call(1e20), call(np.nan))


def test_in_an_array_minus_999_is_used_with_a_warning():
    with pytest.warns(UserWarning, match="-999 looks like a code for a missing value, but is kept"):
        assert sf.fit(EMOS(lower=-50), X, with_value(Y, -999)).cases == 300


@given(st.floats(-30, 30))
def test_data_of_any_size_hold_no_code(exponent):
    assert not np.any(missing_codes(Y * 10**exponent))


@pytest.mark.parametrize("outlier", [1e6, 1e9, -1e12])
@pytest.mark.parametrize(
    ("model", "x"),
    [(EMOS(), X), (EMOS(spread="variance"), X), (Regression("~ mean"), {"mean": X.mean(1)})],
    ids=["log", "variance", "regression"],
)
def test_one_outlier_leaves_a_fit_by_the_crps_in_place(model, x, outlier):
    # Beyond a few standard deviations, the slope of the CRPS no longer depends on the distance.
    expected = sf.fit(model, x, with_value(Y, 100 * np.sign(outlier)))
    with pytest.warns(sf.FitWarning, match="at row 7, which is over 10,000 times further out"):
        result = sf.fit(model, x, with_value(Y, outlier))
    assert result.converged
    assert result.params == pytest.approx(expected.params, abs=1e-3)


def test_an_outlier_in_one_of_many_problems_affects_no_other():
    result = sf.fit_many(EMOS(), [X] * 3, [Y, with_value(Y, 1e9), with_value(Y, 100)])
    assert result.converged.all()
    assert result[1].params == pytest.approx(result[2].params, abs=1e-4)
    assert result[0].params == pytest.approx(sf.fit(EMOS(), X, Y).params, abs=1e-6)


def test_the_likelihood_follows_an_outlier_as_it_must():
    y = with_value(Y, 1e9)
    with pytest.warns(sf.FitWarning, match="further out"):
        result = sf.fit(Regression("~ 1"), {"unused": Y}, y, sf.log_score)
    assert result.params["scale.Intercept"] == pytest.approx(np.log(y.std()))


def test_an_outlier_among_the_inputs_is_named():
    with pytest.warns(sf.FitWarning) as caught:
        sf.fit(EMOS(), with_value(X, 1e9), Y)
    assert any("x has 1e+09 at row 7" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_a_nearly_dry_ensemble_gets_a_forecast_like_those_in_training(data_dir):
    table = pd.read_csv(data_dir / "northwest_precipitation.csv", parse_dates=["date"])
    members = table.columns.drop(["date", "latitude", "observation"])
    own = table[table.latitude == table.latitude[3157]]
    own = own[(own.date > "2002-12-17") & (own.date <= "2003-01-16")]
    result = sf.fit(EMOS(sf.Logistic, lower=0), own[members], own.observation)
    assert result.cases == 24
    widest = result.predict(own[members]).base.scale.max()
    forecast = result.predict(table.loc[[3157], members])
    assert forecast.base.scale[0] == pytest.approx(1.1 * widest)
    assert forecast.quantile(0.9)[0] < 2 * own.observation.max()


@pytest.fixture(scope="module")
def steep():
    """Simulated errors that grow steeply with a spread that hardly varies."""
    sd = RNG.uniform(1, 1.1, 300)
    table = pd.DataFrame({"low": X[:, 0] - sd, "high": X[:, 0] + sd, "sd": sd})
    y = X[:, 0] + RNG.normal(size=300) * sd**20
    models = {
        "emos": (EMOS(), ["low", "high"]),
        "regression": (Regression("~ low | sd"), ["low", "sd"]),
        "neural": (NeuralRegression(predictors=("low", "sd")), ["low", "sd"]),
    }
    return table, [(sf.fit(model, table[used], y), used) for model, used in models.values()]


@given(st.floats(1.1, 1.5))
def test_no_model_blows_up_just_outside_its_training_range(steep, sd):
    table, fits = steep
    row = pd.DataFrame({"low": [-sd], "high": [sd], "sd": [sd]})
    for result, used in fits:
        assert result.predict(row[used]).std()[0] < 2.5 * result.predict(table[used]).std().max()


def test_an_ordinary_emos_keeps_its_formula_outside_the_range():
    result = sf.fit(EMOS(), X, X.mean(1) + X.std(1) * RNG.normal(size=300))
    x = np.array([[-1.0, 1.0]]) * [[1e-3], [1e3]]
    expected = np.exp(result.params["c"] + result.params["d"] * np.log(x.std(1, ddof=1)))
    np.testing.assert_allclose(result.predict(x).scale, expected, rtol=1e-6)


def test_intervals_for_years_of_streamflow_scores_are_sane(data_dir):
    table = pd.read_csv(data_dir / "leaf_river_ensemble.csv", index_col="date")
    members, y = table.drop(columns="observed").values, table.observed.values
    years = np.reshape(sf.crps(sf.Ensemble(members), y)[: 36 * 365], (36, 365))
    for scores in years:
        found = verification.rank_scores({"raw": scores})
        assert 0 < found.lower[0] < found.mean[0] < found.upper[0] < 5 * found.mean[0]


@given(st.integers(0, 1000), st.floats(0.9, 0.995))
def test_an_interval_stays_within_the_range_of_the_scores(seed, persistence):
    from scipy import signal

    noise = np.random.default_rng(seed).normal(size=365) * 2 * (1 - persistence**2) ** 0.5
    scores = np.exp(signal.lfilter([1], [1, -persistence], noise))
    found = verification.block_bootstrap(scores)
    assert scores.min() - 1e-12 <= found.lower < found.estimate < found.upper <= scores.max()
    assert found.upper < 8 * found.estimate


def test_a_rolling_model_says_when_its_last_window_is_long_past():
    days = pd.date_range("2020-01-01", periods=40)
    result = sf.fit_rolling(EMOS(), X[:40], Y[:40], time=days, window=30, lead=1)
    soon = result.predict(X[:1], time=["2020-03-01"])
    with pytest.warns(UserWarning, match="1 of 1 rows are forecast up to 477 days after"):
        assert result.predict(X[:1], time=["2021-06-01"]).loc == soon.loc


def test_a_short_run_says_that_it_starts_cold():
    forcing = pd.DataFrame({"precip": RNG.gamma(0.5, 10, 400), "pet": 2.0})
    flow = np.asarray(GR4J().simulate(forcing).discharge) * RNG.uniform(0.9, 1.1, 400)
    result = sf.fit(Probabilistic(GR4J(), freeze=True), forcing, flow)
    assert result.predict(forcing[:365]).batch_shape == (365,)
    with pytest.warns(UserWarning, match="10 days are too few for them to settle"):
        result.predict(forcing[-10:])
