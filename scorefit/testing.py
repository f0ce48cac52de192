"""Check that a model keeps the contract, through every way of fitting and saving it."""

import contextlib
import importlib.util
import operator
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

import scorefit as sf
from scorefit.fitting.inputs import is_table, names_in
from scorefit.fitting.model import Model, as_model, is_sized_by_fit
from scorefit.fitting.problem.records import bind
from scorefit.runtime.arrays import Data
from scorefit.scores.rule import Score

__all__ = ["check_model"]


class Holder(Model):
    """A model that does nothing but hold another, as a user might write it."""

    inner: Model = sf.parameter()

    def __call__(self, x: Data) -> Any:
        return self.inner(x)


def check_model(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = sf.crps,
    *,
    rtol: float = 1e-4,
    **options: Any,
) -> list[str]:
    """Fit a model by every entry point, alone and held by another, and compare the results.

    Each must give the loss of `fit`, and forecasts that have that loss, also after saving. What
    does not apply is left out: `fit_local` and `fit_rolling` for a sequential model, `advance` for
    any other or one without a state, and `xarray.fit` unless `x` is numbers, the model's size is
    fixed and xarray is there. A model of many basins' rows and attributes gets none of these four.

    Args:
        model: As for `fit`, and so are `x`, `y` and `score`. A few hundred cases will do, with one
            observation each; some should be missing.
        rtol: How far two losses may differ.
        **options: The other arguments of `fit`.

    Returns:
        The names of the checks that were made.

    Raises:
        AssertionError: Naming the first check that fails.
    """
    made: list[str] = []

    @contextlib.contextmanager
    def check(name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise AssertionError(f"{type(model).__name__} fails {name}: {error}") from error
        made.append(name)

    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder, jax.enable_x64(True):
        warnings.simplefilter("ignore", sf.FitWarning)
        with check("binding"):
            alone = as_model(model)
            y = bind(alone, x, y)[1].y
        best = None
        for where, each in (("", alone), (" in a holder", Holder(alone))):
            trial = _Trial(each, x, y, score, options, rtol, Path(folder))
            with check(f"fit{where}"):
                best = trial.fit(best)
            for name, step in trial.steps().items():
                with check(name + where):
                    step()
    return made


class _Trial:
    """The checks of one model. `fit` comes first."""

    def __init__(
        self, model: Model, x: Any, y: Any, score: Score, options: Any, rtol: float, folder: Path
    ) -> None:
        self.model, self.x, self.y, self.score = model, x, y, score
        self.options, self.rtol, self.folder = options, rtol, folder

    def steps(self) -> dict[str, Callable[[], None]]:
        found = {"refit": self.refit, "fit_many": self.many, "cross_validate": self.validate}
        checked = self.model.inner if isinstance(self.model, Holder) else self.model
        stateful = type(checked).__advance__ is not Model.__advance__
        if self.model.__inputs__().series:
            return found
        if not self.model.sequential:
            found |= {"fit_local": self.local, "fit_rolling": self.rolling}
        elif stateful or self.model.__inputs__().timestep:
            found["advance"] = self.advance
        arrays = [self.x[name] for name in names_in(self.x)] if is_table(self.x) else [self.x]
        axes = (1,) if is_table(self.x) else (1, 2)
        numbers = all(np.asarray(a).dtype.kind == "f" and np.ndim(a) in axes for a in arrays)
        if numbers and not is_sized_by_fit(self.model) and importlib.util.find_spec("xarray"):
            found["xarray.fit"] = self.grid
        return found

    def _same(self, found: Any, expected: Any, what: str) -> None:
        np.testing.assert_allclose(found, expected, self.rtol, err_msg=what)

    def _run(self, function: Any, weights: Any = None, **more: Any) -> Any:
        return function(self.model, self.x, self.y, self.score, weights, **more, **self.options)

    def _saved(self, result: Any, name: str = "result.json") -> Any:
        result.save(self.folder / name)
        loaded = sf.load(self.folder / name, like=self.model)
        np.testing.assert_equal(loaded.summary(), result.summary(), "the summary after saving")
        return loaded

    def _scores(self, forecast: Any) -> np.ndarray:
        return np.asarray(self.score(forecast, self.y))

    def _as_good(self, forecast: Any) -> None:
        self._same(np.nanmean(self._scores(forecast)), np.nanmean(self.scores), "the mean score")

    def fit(self, expected: float | None) -> float:
        self.result = self._run(sf.fit)
        self.best = self.result.loss if expected is None else expected
        self._same(self.result.loss, self.best, "the loss")
        self.scores = self._scores(self._saved(self.result).predict(self.x))
        self._same(self._scores(self.result.model(self.x)), self.scores, "the fitted model's call")
        if self.result.converged:  # One that stops early leaves the held-out cases out of its loss.
            self._same(np.nanmean(self.scores), self.best, "the loss of the saved forecast")
        return self.best

    def refit(self) -> None:
        again = self.result.refit(self.x, self.y, **self.options)
        if self.result.converged:
            self._same(again.loss, self.best, "the loss")

    def many(self) -> None:
        ys = [self.y, np.nan * self.y]
        result = self._saved(sf.fit_many(self.model, [self.x] * 2, ys, self.score, **self.options))
        self._same(result.loss, [self.best, np.nan], "the losses of the data, and of none")
        self._as_good(result[0].predict(self.x))

    def validate(self) -> None:
        result = self._saved(self._run(sf.cross_validate, blocks=2))
        expected = self._scores(self._run(sf.fit, 1.0 * (result.block == 0)).predict(self.x))
        self._same(result.scores[result.block == 1], expected[result.block == 1], "the scores")

    def local(self) -> None:
        station = np.zeros(len(self.y), int)
        self._as_good(
            self._saved(self._run(sf.fit_local, station=station)).predict(self.x, station)
        )

    def rolling(self) -> None:
        time = np.zeros(len(self.y))
        result = self._saved(self._run(sf.fit_rolling, time=time, window=np.inf, lead=1))
        self._as_good(result.predict(self.x, time + 1))

    def advance(self) -> None:
        state, scores, half = None, [], len(self.y) // 2
        for rows in (slice(half), slice(half, None)):
            part = jax.tree.map(operator.itemgetter(rows), getattr(self.x, "iloc", self.x))
            forecast, state = sf.advance(self.result.model, part, state)
            scores.append(self.score(forecast, self.y[rows]))
        self._same(np.concatenate(scores), self.scores, "the scores of two halves in turn")

    def grid(self) -> None:
        import xarray as xr

        def labelled(values: Any) -> Any:
            dims = ("site", "case", "member")[: np.ndim(values) + 1]
            return xr.DataArray(np.asarray(values)[None], dims=dims)

        if is_table(self.x) and self.model.__inputs__().members is not True:
            x = xr.Dataset({name: labelled(self.x[name]) for name in names_in(self.x)})
        else:
            x = labelled(self.x)
        result = sf.xarray.fit(self.model, x, y := labelled(self.y), self.score, **self.options)
        scores = sf.xarray.score(self.score, self._saved(result, "grid.nc").predict(x), y)
        self._same(scores.mean(), np.nanmean(self.scores), "the mean score")
