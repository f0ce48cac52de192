import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import scorefit as sf
from scorefit.models import Boosting, Isotonic, Regression
from scorefit.sklearn import Regressor, scorer

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 2))
Y = 2 * X[:, 1] + RNG.normal(size=120)


@pytest.mark.slow
def test_scikit_learns_own_checks_pass(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check is skipped.
    results = check_estimator(Regressor(Isotonic(predictors="x0")))
    assert len(results) > 50 and {each["status"] for each in results} == {"passed"}


@pytest.mark.slow
def test_cross_validation_of_a_pipeline_equals_scorefits_own():
    model = Isotonic(predictors="x1")
    pipeline = make_pipeline(StandardScaler(), Regressor(model))
    found = cross_val_score(pipeline, X, Y, cv=KFold(2), scoring=scorer())
    held = np.arange(120) < 60
    for score, rows in zip(found, (held, ~held), strict=True):
        forecast = sf.fit(Isotonic(), X[~rows, 1], Y[~rows]).predict(X[rows, 1])
        assert score == pytest.approx(-float(sf.crps(forecast, Y[rows]).mean()), rel=1e-9)


@pytest.mark.slow
def test_a_search_varies_the_models_settings():
    regressor = Regressor(Isotonic(predictors="x0"))
    search = GridSearchCV(regressor, {"model__predictors": ["x0", "x1"]}, scoring=scorer(), cv=2)
    search = pickle.loads(pickle.dumps(search.fit(X, Y)))
    assert search.best_params_ == {"model__predictors": "x1"}
    assert scorer()(search, X, Y) == pytest.approx(-search.best_estimator_.result_.loss)
    with pytest.raises(ValueError, match="Isotonic has no setting 'depth'"):
        regressor.set_params(model__depth=2)
    with pytest.raises(TypeError, match="needs a Regressor"):
        scorer()(StandardScaler(), X, Y)


def test_a_formula_gets_names_and_text_and_equals_least_squares():
    table = pd.DataFrame({"wind": X[:, 1], "site": np.tile(["hill", "port"], 60)})
    y, weights = Y + 3 * (table.site == "port"), RNG.integers(0, 3, 120)
    regressor = clone(Regressor(Regression("y ~ wind + site"), sf.log_score))
    regressor.fit(table, y, weights)
    terms, root = np.column_stack([np.ones(120), X[:, 1], table.site == "port"]), weights**0.5
    line = terms @ np.linalg.lstsq(terms * root[:, None], y * root)[0]
    sd = np.average((y - line) ** 2, weights=weights) ** 0.5
    np.testing.assert_allclose(regressor.predict(table), line, atol=1e-5)
    found = regressor.predict_quantiles(table, [0.5, 0.975])
    np.testing.assert_allclose(found, line[:, None] + [0, 1.959964 * sd], atol=1e-4)


def test_the_default_takes_dates_and_treats_a_weight_as_repeated_rows():
    table = pd.DataFrame({"wind": X[:, 1], "when": pd.date_range("2020", periods=120)})
    weights = RNG.integers(0, 3, 120)
    rows = RNG.permutation(np.arange(120).repeat(weights))
    weighted, repeated = Regressor().fit(table, Y, weights), Regressor()
    repeated.fit(table.iloc[rows], Y[rows])
    model = weighted.result_.model
    assert isinstance(model, Boosting) and model.time == "when"
    np.testing.assert_allclose(weighted.predict(table), repeated.predict(table))
    assert weighted.score(table, Y) > 0.6
