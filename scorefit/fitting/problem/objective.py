"""The training loss of one problem, as a function of its coordinates."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from scorefit.fitting.holders import features_of, forecast_of, started
from scorefit.fitting.model import is_staged
from scorefit.fitting.problem.coordinates import pack, unpack
from scorefit.runtime.compiled import Packed
from scorefit.scores.rule import unbind


def as_pytree(score: Callable[..., Array]) -> Callable[..., Array]:
    """Make the options of a `functools.partial` data, so that new values need no compilation."""
    if not callable(score):
        raise TypeError(f"score must be a function such as scorefit.crps, but got {score!r}")
    if type(score) is functools.partial:
        return jax.tree_util.Partial(score.func, *score.args, **score.keywords)
    return score


def as_loss(score: Any) -> Any:
    """For an efficiency such as `nse`, where higher is better, the loss to minimise instead."""
    function, options = underlying(score), unbind(score)[1]
    if not (is_whole_series(function) and hasattr(function, "loss")):
        return score
    return functools.partial(function.loss, **options) if options else function.loss


def underlying(score: Any) -> Any:
    """The function of a score that may have options bound to it."""
    while hasattr(score, "func"):
        score = score.func
    return score


def score_name(score: Any) -> str:
    """What to call a score in a summary."""
    function = underlying(score)
    return getattr(function, "__name__", type(function).__name__)


def is_whole_series(score: Any) -> bool:
    """Whether `score(forecast, y, weights=)` gives one number for all cases together."""
    return getattr(underlying(score), "whole_series", False)


class Objective(eqx.Module):
    """A model, its data and a score. A case that is not scored has weight 0.

    `weights` has an axis for each axis of `y` along which the score tells cases apart.

    `far` marks any cases that are scored, but are outliers, and so do not count in the size.
    """

    model: Any
    features: Any
    y: Array
    weights: Array
    score: Callable[..., Array]
    far: Array | None = None

    def forecast(self, theta: Array) -> Any:
        """The forecast of the training cases."""
        return forecast_of(unpack(self.model, theta), self.features)

    def scores(self, forecast: Any) -> Array:
        """The score's own values."""
        _check_shapes(forecast, self.y)
        scores = self.score(forecast, self.y)
        if jnp.shape(scores)[:1] != self.weights.shape[:1]:
            raise ValueError(
                f"{score_name(self.score)} must give one value a case, on the first axis, "
                f"but gave shape {jnp.shape(scores)}"
            )
        return scores

    def case_scores(self, forecast: Any) -> Array:
        """One score a case, and 0 for those that are not scored."""
        scores = self.scores(forecast)
        return jnp.where(self.weights > 0, scores.reshape(*self.weights.shape, -1).mean(-1), 0.0)

    def assess(self, forecast: Any) -> tuple[Array, Array]:
        """The mean score, and the size of a change in it that would matter.

        The size is the scores' mean absolute deviation. Unlike the mean itself, it neither
        vanishes by chance nor, for the log score, depends on the units of the data.
        """
        if is_whole_series(self.score):
            _check_shapes(forecast, self.y)
            if assess := getattr(underlying(self.score), "assess", None):
                if self.y.ndim != 1:
                    raise ValueError(
                        f"{score_name(self.score)} needs one series, so y must have one axis, "
                        f"but it has {self.y.ndim}; use fit_many for several"
                    )
                return assess(self.score, forecast, self.y, self.weights)
            loss = self.score(forecast, self.y, weights=self.weights)
            return loss, jnp.abs(loss)
        scores, shares = self.case_scores(forecast), self.weights / self.weights.sum()
        loss = usual = jnp.sum(shares * scores)
        if self.far is not None:
            shares = jnp.where(self.far, 0.0, shares)
            usual = jnp.sum(shares * scores)
        return loss, jnp.sum(shares * jnp.abs(scores - usual)) + 1e-3 * jnp.abs(usual)

    def penalty(self, theta: Array) -> Array:
        """The model's own addition to the loss."""
        return jnp.asarray(unpack(self.model, theta).penalty(), float)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The loss, penalty included, and its natural size."""
        loss, size = self.assess(self.forecast(theta))
        return loss + self.penalty(theta), size

    def rows(self, index: Array) -> "Objective":
        """The same problem on some of its cases."""
        data = self.features, self.y, self.weights
        data = jax.tree.map(lambda a: a[index] if a.shape[:1] == self.y.shape[:1] else a, data)
        return Objective(self.model, data[0], data[1], data[2], self.score)


def _check_shapes(forecast: Any, y: Array) -> None:
    cases = forecast.batch_shape if hasattr(forecast, "batch_shape") else None
    if cases is None and not isinstance(forecast, jax.Array):
        return
    shape = jnp.shape(forecast) if cases is None else (*cases, *forecast.event_shape)
    if () in (cases, shape):
        return

    def spell(sizes: tuple[int, ...]) -> str:
        """The cases may have been padded, so their number would mislead."""
        return str(("n" if sizes[0] == len(y) else sizes[0], *sizes[1:])).replace("'", "")

    if len(shape) != y.ndim or any(a not in (1, b) for a, b in zip(shape, y.shape, strict=True)):
        raise ValueError(
            f"y has shape {spell(y.shape)}, but the model's forecasts have shape {spell(shape)}"
        )


class Prepared(NamedTuple):
    """A problem that is ready to be solved, with what was found out about its data."""

    objective: Packed
    theta: Array
    cases: Array
    offered: Array
    infinite: Array


def prepare(
    model: Any, score: Any, warm: bool, inputs: Any, y: Array, weights: Array, far: Any = None
) -> Prepared:
    """Compute features, set aside the cases that cannot be scored, and propose a start."""
    given, usable = features_of(model, inputs)
    if jnp.size(usable) not in (1, len(y)):
        raise ValueError(
            f"x has {len(usable)} rows and y has {len(y)}, but both need one row for each case"
        )
    gaps, within, offered = jnp.isnan(y), tuple(range(1, y.ndim)), jnp.count_nonzero(weights)
    counted = (weights > 0) & ~(gaps.any if is_whole_series(score) else gaps.all)(within) & usable
    donor = jnp.argmax(counted)

    def filled(leaf: Array) -> Array:
        """A NaN that is multiplied by a weight of 0 would still reach the gradient."""
        if jnp.shape(leaf)[:1] != counted.shape:
            return leaf
        return jnp.where(counted.reshape(-1, *[1] * (leaf.ndim - 1)), leaf, leaf[donor])

    features = given if model.sequential else jax.tree.map(filled, given)
    # The stand-in is an observation too, so that it lies in the support of any forecast.
    y = filled(jnp.where(gaps, jnp.nanmax(y, within, keepdims=True), y) if within else y)
    weights = jnp.where(counted, weights, 0.0)
    infinite = jnp.stack([jnp.isinf(leaf).any() for leaf in jax.tree.leaves((features, y))]).any()
    if not warm:
        model = started(
            model, features, y, weights if far is None else jnp.where(far, 0.0, weights)
        )
    objective, theta = Objective(model, features, y, weights, score, far), pack(model)
    if not (model.sequential or is_staged(model)):
        objective = _with_neighbours(objective, given, theta)
    if within and not is_whole_series(score):
        scores = jax.eval_shape(lambda: objective.scores(objective.forecast(theta)))
        axes = max(n for n in range(y.ndim + 1) if scores.shape[:n] == y.shape[:n])
        known = ~gaps.any(within[axes - 1 :])
        weights = known * weights.reshape(-1, *[1] * (axes - 1))
        objective, offered = (
            dataclasses.replace(objective, weights=weights),
            offered * known[0].size,
        )
    return Prepared(Packed(objective), theta, jnp.count_nonzero(weights), offered, infinite)


def _with_neighbours(objective: Objective, given: Any, theta: Array) -> Objective:
    """Put back the inputs of the cases that are not scored, if the others' forecasts read them.

    Such a model is sequential without saying so, as one is that builds a runoff model in its call.
    """
    filled, model = objective.features, unpack(objective.model, theta + 0.1)
    given = jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(a), a, b), given, filled)
    both = jax.tree.map(lambda *pair: jnp.stack(pair), given, filled)
    scored, differs = objective.weights > 0, jnp.asarray(False)
    for pair in jax.lax.map(lambda x: Packed(forecast_of(model, x)).arrays, both):
        if pair.shape[1:2] == scored.shape and pair.size:
            apart = ~jnp.isclose(pair[0], pair[1], rtol=1e-9, atol=0, equal_nan=True)
            differs |= (apart.reshape(len(scored), -1).any(1) & scored).any()
    features = jax.tree.map(lambda a, b: jnp.where(differs, a, b), given, filled)
    return dataclasses.replace(objective, features=features)
