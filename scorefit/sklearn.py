"""Any model as a scikit-learn regressor. Needs the extra `sklearn`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scorefit.fitting.fit import fit
from scorefit.fitting.model import Model, as_model
from scorefit.fitting.problem.objective import as_loss, is_whole_series
from scorefit.scores import crps
from scorefit.scores.rule import Score

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.pipeline import Pipeline
    from sklearn.utils import check_array, check_consistent_length, column_or_1d
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'scorefit.sklearn needs scikit-learn 1.6 or later: pip install "scorefit[sklearn]"'
    ) from error

__all__ = ["Regressor", "scorer"]


class Regressor(RegressorMixin, BaseEstimator):
    """A model of tables, for pipelines, searches and cross-validation.

    A DataFrame reaches the model with its names, text and dates, so formulas and a model's column
    arguments work as usual. The columns of an array are named x0, x1 and so on. `X` may hold NaN,
    but `y` may not. As usual in scikit-learn, rows go by position, and `score` gives the R² of the
    mean; `scorer` judges the whole distribution.

    Args:
        model: Any model; by default `Boosting()`. A search may vary its settings, as `model__rate`.
        loss: The score to minimise.
        seed: As for `fit`.

    Attributes:
        result_: The `FitResult`.

    Example:
        >>> from scorefit.models import Isotonic
        >>> regressor = Regressor(Isotonic()).fit([[1], [2], [3], [4]], [0, 5, 3, 9])
        >>> regressor.predict([[2]]).tolist(), regressor.predict_quantiles([[2]], [0.1, 0.9])
        ([4.0], array([[3., 5.]]))
    """

    def __init__(self, model: Any = None, loss: Score = crps, seed: int = 0) -> None:
        self.model = model
        self.loss = loss
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        if isinstance(self.model, Model):
            # The tag concerns data in which any one of ten columns may be the useful one.
            tags.regressor_tags.poor_score = not self.model.__inputs__().others
        return tags

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A model is immutable, so `model__NAME` replaces it with a copy."""
        inner = [key for key in params if key.startswith("model__")]
        settings = {key.removeprefix("model__"): params.pop(key) for key in inner}
        super().set_params(**params)
        if settings:
            model = self._model()
            if unknown := sorted(set(settings) - {f.name for f in dataclasses.fields(model)}):
                raise ValueError(f"{type(model).__name__} has no setting {unknown[0]!r}")
            self.model = dataclasses.replace(model, **settings)
        return self

    def _model(self) -> Model:
        from scorefit import models

        return models.Boosting() if self.model is None else as_model(self.model)

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(X.shape[1])])
        return pd.DataFrame(X).set_axis(list(names), axis=1)

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. A weight of 2 has the same effect as giving the row twice.

        Equal rows are first merged into one with the sum of their weights, and the rows are sorted.
        So that holds even for a model that holds out blocks, and `result_.cases` counts distinct
        rows. A model that runs through time, or names its members, gets the rows as given.
        """
        if y is None:
            raise ValueError("Regressor requires y to be passed, but the target y is None")
        model, table = self._model(), self._table(X, reset=True)
        y = check_array(y, dtype=float, ensure_2d=False, ensure_min_samples=2, input_name="y")
        y = column_or_1d(y, warn=True)
        check_consistent_length(table, y)
        weights = _weights(sample_weight, len(table))
        if _order_is_irrelevant(model):
            table, y, weights = _distinct_rows(table, np.asarray(y), weights)
        self.result_ = fit(model, table, y, self.loss, weights, seed=self.seed)
        return self

    def predict_distribution(self, X: Any) -> Any:
        """The model's forecast of each row."""
        check_is_fitted(self)
        return self.result_.predict(self._table(X, reset=False))

    def predict(self, X: Any) -> np.ndarray:
        """The mean of each row's forecast."""
        forecast = self.predict_distribution(X)
        return np.array(forecast.mean() if hasattr(forecast, "batch_shape") else forecast, float)

    def predict_quantiles(self, X: Any, levels: ArrayLike) -> np.ndarray:
        """An array of shape (row, level), or (row,) for a single number."""
        found = self.predict_distribution(X).quantile(np.asarray(levels, float)[..., None])
        return np.moveaxis(np.array(found, float), -1, 0)


def scorer(score: Score = crps) -> Callable[..., float]:
    """For `scoring=`: minus the mean score, since scikit-learn takes higher to be better.

    The mean is over the rows that have a forecast. It suits a `Regressor`, a `Pipeline` that ends
    in one, and a fitted search over either.
    """
    return functools.partial(_negated, as_loss(score))


def _negated(score: Any, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    while not isinstance(estimator, Regressor):
        if isinstance(estimator, Pipeline):
            X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(f"this scorer needs a Regressor, but got {type(estimator).__name__}")
    forecast, y = estimator.predict_distribution(X), column_or_1d(y, dtype=float)
    weights = _weights(sample_weight, len(y))
    if is_whole_series(score):
        return -float(score(forecast, y, weights=weights))
    scores = np.asarray(score(forecast, y), float).reshape(len(y), -1).mean(1)
    return -float(np.ma.average(np.ma.masked_where(np.isnan(scores), scores), weights=weights))


def _weights(given: Any, count: int) -> np.ndarray:
    weights = np.asarray(1.0 if given is None else given, float)
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight must have shape ({count},), but has shape {weights.shape}")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise ValueError("sample_weight must be finite and not negative, and not all zero")
    return np.full(count, weights)


def _order_is_irrelevant(model: Model) -> bool:
    """Whether rows may be reordered. A model with named members takes their order for time."""
    return model.paddable and not model.sequential and isinstance(model.__inputs__().members, bool)


def _distinct_rows(
    table: pd.DataFrame, y: np.ndarray, weights: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Each distinct row once, in sorted order, with the sum of its weights.

    A model that holds out random blocks then deals the same ones however the rows were given, and
    is never tested on the copy of a row that it was trained on.
    """
    table, y, weights = (each[weights > 0] for each in (table, y, weights))
    columns = (y, *(values for _, values in table.items()))
    codes = np.column_stack([pd.factorize(values, sort=True)[0] for values in columns])
    _, first, places = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return table.iloc[first], y[first], np.bincount(places.ravel(), weights)
