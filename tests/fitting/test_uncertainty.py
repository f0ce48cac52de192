import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from tests.fitting.test_fit import Capped, Line, X, Y, least_squares

DESIGN = np.c_[np.ones(200), X]


def test_the_log_score_gives_the_classical_errors_and_criteria(tmp_path):
    result = sf.fit(Line(), X, Y, score=sf.log_score)
    *line, scale = least_squares(X, Y)
    assert_allclose(result.covariance[:2, :2], scale**2 * np.linalg.inv(DESIGN.T @ DESIGN))
    assert_allclose(result.standard_errors["scale"], scale / 20)
    deviance = -2 * stats.norm.logpdf(Y, DESIGN @ line, scale).sum()
    assert_allclose([result.aic, result.bic], [deviance + 6, deviance + 3 * np.log(200)])
    result.save(tmp_path / "fit.json")
    assert "std. error" in result.summary() == sf.load(tmp_path / "fit.json").summary()


def test_another_score_gives_whites_sandwich_and_flags_what_it_cannot_see():
    weights = np.arange(200) % 3
    result = pickle.loads(pickle.dumps(sf.fit(Line(), X, Y, sf.squared_error, weights)))
    design, y = DESIGN.repeat(weights, 0), Y.repeat(weights)
    inverse, residuals = np.linalg.pinv(design), y - design @ np.linalg.lstsq(design, y)[0]
    assert_allclose(result.covariance[:2, :2], (inverse * residuals**2) @ inverse.T)
    assert np.isnan(result.standard_errors["scale"])
    with pytest.raises(ValueError, match="need a fit by log_score"):
        result.aic  # noqa: B018


def test_a_parameter_on_its_bound_has_no_error_and_is_not_counted():
    result = sf.fit(Capped(), X, Y, score=sf.log_score)
    assert np.isnan(result.standard_errors["slope"])
    assert_allclose(result.standard_errors["intercept"], (Y - 1.5 * X).std() / 200**0.5)
    assert_allclose(result.aic, 400 * result.loss + 4)


@pytest.mark.parametrize(("blocks", "gap"), [(4, 0), (np.arange(200) // 50 + 1990, 7)])
def test_cross_validation_scores_each_block_by_a_fit_that_never_saw_it(blocks, gap):
    found = sf.cross_validate(Line(), X, Y, sf.log_score, blocks=blocks, gap=gap)
    expected, rows = [], np.arange(200)
    for start in range(0, 200, 50):
        kept, held = (rows < start - gap) | (rows >= start + 50 + gap), slice(start, start + 50)
        a, b, scale = least_squares(X[kept], Y[kept])
        expected.append(-stats.norm.logpdf(Y[held], a + b * X[held], scale))
    assert_allclose(found.scores, np.ravel(expected))
    assert_allclose([found.loss, *found.block_losses], [np.mean(expected), *np.mean(expected, 1)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": 1.5}, "gap must be a whole number"),
        ({"blocks": 2.5}, "blocks must be a whole number"),
        ({"blocks": ["a", np.nan] * 100}, "no label for row 1"),
        ({"blocks": ["a", "b", None, "c"] * 50}, "no label for row 2"),
        ({"blocks": [1990] * 200}, "all cases are in one block"),
    ],
)
def test_mistakes_in_the_blocks_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sf.cross_validate(Line(), X, Y, **options)
