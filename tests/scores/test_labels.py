"""Outside `scorefit.xarray`, labels that contradict positions are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
from scorefit import models, verification

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-01-01", periods=30)
Y = pd.Series(RNG.gamma(2, size=30), DAYS)
TABLE = pd.DataFrame(Y.values[:, None] + RNG.random((30, 3)), DAYS, list("abc"))
NORMAL = sf.Normal(Y + 0.1, 1.0)

# Each pairs its argument with something that has the labels of Y.
USES = {
    "nse": lambda y: sf.nse(Y, y),
    "weights": lambda y: sf.kge(Y + 1, Y, weights=y),
    "crps": lambda y: sf.crps(NORMAL, y),
    "ensemble": lambda y: sf.crps(sf.Ensemble(TABLE), y),
    "kernel density": lambda y: sf.log_score(sf.KernelDensity(TABLE), y),
    "wrapped": lambda y: sf.log_score(sf.Transformed(sf.Censored(NORMAL, lower=0), "sqrt"), y),
    "parameters": lambda y: sf.Normal(Y, y).mean(),
    "bound": lambda y: sf.Censored(NORMAL, lower=y).mean(),
    "mixture": lambda y: sf.Mixture([0.5, 0.5], [NORMAL, sf.Normal(y, 1.0)]).mean(),
    "cdf": lambda y: NORMAL.cdf(y),
    "point": lambda y: sf.squared_error(Y, y),
    "threshold": lambda y: sf.brier_score(NORMAL, Y, threshold=y),
    "probability": lambda y: sf.brier_score(Y / 100, y > 1),
    "ranked": lambda y: sf.ranked_probability_score(NORMAL, y, thresholds=[1.0, 2.0]),
    "divergence": lambda y: sf.kl_divergence(NORMAL, sf.Normal(y, 1.0)),
    "transformed": lambda y: models.on_transformed(sf.rmse, "sqrt")(Y, y),
    "pit": lambda y: verification.pit(NORMAL, y).cases,
    "ranking": lambda y: verification.rank_forecasts({"a": Y + 1, "b": y}, Y.values).mean,
    "groups": lambda y: verification.rank_scores({"a": Y}, by=y > 1).mean,
    "test": lambda y: verification.diebold_mariano(Y**2, y).p_value,
    "fit": lambda y: sf.fit(models.EMOS(lower=0), TABLE, y).loss,
    "mapping": lambda y: (
        sf.fit(models.Regression("~ a + b"), {"a": Y**2, "b": y}, TABLE.a.values).loss
    ),
    "prediction": lambda y: sf.crps(sf.fit(models.EMOS(), TABLE, Y).predict(TABLE), y),
    "forcing": lambda y: models.GR4J().simulate({"precip": Y, "pet": y}).discharge,
}


@pytest.mark.parametrize("use", USES)
def test_rows_in_another_order_are_refused(use):
    np.testing.assert_allclose(USES[use](Y), USES[use](Y.values), rtol=1e-12)
    for shuffled in (Y[::-1], xr.DataArray(Y[::-1])):
        with pytest.raises(ValueError, match="labels in different orders"):
            USES[use](shuffled)


@given(st.permutations(range(30)), st.booleans())
def test_no_shuffle_changes_a_score_in_silence(order, both):
    y = Y.iloc[order]
    forecast = sf.Ensemble(TABLE.iloc[order] if both else TABLE)
    if both or order == sorted(order):
        expected = sf.crps(sf.Ensemble(TABLE.values), Y.values).mean()
        assert sf.crps(forecast, y).mean() == pytest.approx(expected)
    else:
        with pytest.raises(ValueError, match="different orders"):
            sf.crps(forecast, y)


def test_a_shift_may_be_meant_and_draws_a_warning():
    with pytest.warns(UserWarning, match="different labels: at position 0, one has 2020-01-0"):
        assert sf.nse(Y[:-1], Y[1:]) == sf.nse(Y.values[:-1], Y.values[1:])
    assert sf.nse(Y.reset_index(drop=True), Y) == 1


def test_picked_cases_forget_the_labels_of_the_whole():
    np.testing.assert_array_equal(sf.crps(NORMAL[::-1], Y[::-1]), sf.crps(NORMAL, Y)[::-1])


def test_columns_in_another_order_are_refused():
    turned = TABLE[list("cab")]
    covariance = TABLE.cov()
    for call in (
        lambda: sf.Ensemble(TABLE, turned.iloc[0]),
        lambda: sf.energy_score(sf.MultivariateEnsemble(TABLE), turned.iloc[0]),
        lambda: sf.MultivariateNormal(TABLE.mean(), covariance[list("cab")]),
        lambda: sf.variogram_score(
            sf.MultivariateEnsemble(TABLE), [1, 2, 3], weights=turned.cov() ** 2
        ),
        lambda: sf.crps(sf.Normal(TABLE, 1.0), turned),
    ):
        with pytest.raises(ValueError, match="different orders"):
            call()
    with pytest.raises(ValueError, match="classes are labelled 1, 0"):
        sf.Categorical(pd.DataFrame({1: [0.2], 0: [0.8]}))


def test_named_dimensions_must_line_up():
    square = xr.DataArray(RNG.normal(size=(3, 3)), dims=("lat", "lon"))
    for y in (square.T, square[:, 0]):
        with pytest.raises(ValueError, match="do not line up by position"):
            sf.crps(sf.Normal(square, 1.0), y)
    with pytest.raises(ValueError, match="not from that of 'member'"):
        sf.Ensemble(square.rename(lat="member"))


@pytest.mark.parametrize("model", [models.BMA(), models.PrecipitationBMA()], ids=["BMA", "rain"])
def test_bma_finds_its_members_by_name(model, tmp_path):
    sf.fit(model, TABLE * [1, 2, 3], Y, sf.log_score).save(tmp_path / "model.json")
    result = sf.load(tmp_path / "model.json")
    expected = result.predict(TABLE.values).mean()
    np.testing.assert_array_equal(result.predict(TABLE[list("cab")]).mean(), expected)
    with pytest.warns(UserWarning, match="matched by position"):
        np.testing.assert_array_equal(result.predict(TABLE.add_prefix("m")).mean(), expected)


def test_dates_that_would_sort_wrongly_as_text_are_refused():
    with pytest.raises(ValueError, match="must sort in time"):
        verification.block_bootstrap(Y.values, time=DAYS.strftime("%d/%m/%Y"))


@pytest.mark.parametrize("calendar", ["noleap", "360_day", None])
def test_a_forcing_may_be_on_a_climate_models_calendar(calendar):
    days = xr.date_range("2020-02-15", periods=30, calendar=calendar or "noleap", use_cftime=True)
    days = days if calendar else pd.to_datetime(days.strftime("%Y-%m-%d"))
    forcing = pd.DataFrame({"precip": Y.values, "pet": 1.0}, days)
    expected = models.GR4J().simulate(forcing.reset_index(drop=True)).discharge
    np.testing.assert_array_equal(models.GR4J().simulate(forcing).discharge, expected)
    assert models.oudin_pet(10.0, 45.0, days)[0] == pytest.approx(
        models.oudin_pet(10.0, 45.0, "2020-02-15"), rel=0.01
    )
    with pytest.raises(ValueError, match="skip or are uneven: row 3"):
        models.GR4J().simulate(forcing.drop(days[3]))


def test_one_leap_day_may_not_be_missing_where_another_is_there():
    days = pd.date_range("2016-01-01", "2020-12-31").drop("2020-02-29")
    with pytest.raises(ValueError, match="skip or are uneven"):
        models.GR4J().simulate(pd.DataFrame({"precip": 1.0, "pet": 1.0}, days))


def test_two_samples_with_their_variables_in_different_orders_are_refused():
    table = pd.DataFrame({"rain": [0.0], "wind": [1.0]})
    one, other = sf.MultivariateEnsemble(table), sf.MultivariateEnsemble(table[["wind", "rain"]])
    assert sf.multivariate_cramer_distance(one, one, upper=2) == 0
    with pytest.raises(ValueError, match="different orders"):
        sf.multivariate_cramer_distance(one, other, upper=2)
