"""Judge each of many runs by one number, from any score or loss."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions import Ensemble
from scorefit.fitting.problem.objective import as_pytree, is_whole_series, score_name
from scorefit.runtime.compiled import compiled, double_precision
from scorefit.scores.rule import unbind


def observed_days(y: np.ndarray) -> np.ndarray:
    """The rows that have an observation."""
    if y.ndim != 1:
        raise ValueError(f"y must have one value a time step, but has shape {y.shape}")
    if np.isinf(y).any():
        raise ValueError(f"y is infinite at row {np.isinf(y).argmax()}; mark a gap with NaN")
    if np.isnan(y).all():
        raise ValueError(f"there is no observation to compare with: all {len(y)} are missing")
    return np.flatnonzero(~np.isnan(y))


class _OfOneRun(eqx.Module):
    """A score of a run, as a fit gives it one: as an ensemble of one member."""

    score: Any
    y: Any
    weights: Any

    def __call__(self, flow: Any) -> Array:
        options = {} if self.weights is None else {"weights": self.weights}
        values = self.score(Ensemble(flow[:, None]), self.y, **options)
        if np.shape(values) != () and np.shape(values)[0] != len(self.y):
            raise ValueError(
                f"{score_name(self.score)} must give one number, or one a day, but gave shape "
                f"{np.shape(values)}"
            )
        return jnp.mean(jnp.asarray(values, float))


@compiled(keep_digits=True)
def _of_each(judge: _OfOneRun, flows: Any) -> Array:
    return lax.map(judge, flows)


class RunLoss:
    """A score's value for each run: its mean over the observed days, if it has one for each.

    Attributes:
        name: The score's.
        perfect: Its value for a run that equals the observations.
    """

    def __init__(self, score: Callable[..., Any], y: np.ndarray, argument: str) -> None:
        if not callable(score):
            raise TypeError(
                f"{argument} must be a function such as scorefit.nse, but got {score!r}"
            )
        self.name, self._days = score_name(score), observed_days(y)
        self._rows: Any = self._days
        weights = None
        if is_whole_series(score):
            # It may need the days in their places, so it is given all, as in a fit.
            given = unbind(score)[1].get("weights")
            weights = np.where(np.isnan(y), 0.0, 1.0 if given is None else given)
            self._rows, y = slice(None), np.where(np.isnan(y), np.nanmean(y), y)
        self._judge = _OfOneRun(as_pytree(score), y[self._rows], weights)
        with double_precision(), np.errstate(all="ignore"):
            try:
                self.perfect = float(self._judge(self._judge.y))
            except (TypeError, AttributeError, IndexError) as error:
                raise TypeError(
                    f"{self.name} cannot judge a single run ({error}). As in a fit, {argument} is "
                    "called with (forecast, y), and the run's flow is forecast.mean()"
                ) from error

    @functools.cached_property
    def _compiles(self) -> bool:
        try:
            with double_precision():
                jax.eval_shape(lambda flow: self._judge(flow), self._judge.y)
        except Exception:  # It has run on numbers, so it needs those: it may be in NumPy.
            return False
        return True

    def __call__(self, flows: np.ndarray) -> np.ndarray:
        """From flows by run and row. A run that is not finite on an observed day gets NaN."""
        # Our metrics skip NaN, and a run must not gain by failing on the days that are hard.
        sound = np.isfinite(flows[:, self._days]).all(1)
        flows = np.where(sound[:, None], flows[:, self._rows], self._judge.y)
        if self._compiles:
            return np.where(sound, _of_each(self._judge, flows), np.nan)
        with double_precision():
            return np.where(sound, [float(self._judge(flow)) for flow in flows], np.nan)
