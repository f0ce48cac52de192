"""The fractions skill score (Roberts and Lean 2008)."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.runtime.compiled import double_precision
from scorefit.runtime.labels import check_labels, is_data_array
from scorefit.scores.fractions import Window, fractions, window_sizes
from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.classes import event_values
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, is_labelled, reduced

_OWNER = "fractions_skill_score"


class FractionsSkill(Counted):
    """The result of `fractions_skill_score`. A case is a point whose window lies within the field.

    Attributes:
        skill: 1 − `score` / `worst`, from 0 to 1; NaN if the event is neither forecast nor seen.
        score: The mean `fractions_score`.
        worst: The score if forecast and observed events were never in one window.
        useful: ½ + half the observed share. The least window that reaches it is the finest scale
            at which the forecast is usually called skilful.
    """

    skill: float
    score: float
    worst: float
    useful: float


def fractions_skill_score(
    forecast: Any,
    y: ArrayLike,
    *,
    threshold: ArrayLike,
    window: Window,
    field_dims: Sequence[Hashable] | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> FractionsSkill:
    """How well the share of points above a threshold is forecast, within a window around each.

    It forgives an event that is forecast a little out of place (Roberts and Lean 2008). The sums
    are over all fields together, as Mittermaier (2021) advises. A point that lacks a forecast or an
    observation is left out of both shares. Windows lie wholly within the field, and do not wrap
    round the globe.

    Args:
        forecast: Plain numbers; or a distribution, whose probabilities of the event are averaged.
        y: The observed fields, on the last two axes.
        threshold: The event is y > threshold.
        window: How many points make its side, or its rows and its columns.
        field_dims: Of labelled input, the two dimensions of a field. By default they are those of
            latitude and longitude, or else the last two of y.

    Example:
        >>> forecast, y = [[5.0, 0.0, 0.0, 0.0]], [[0.0, 5.0, 0.0, 0.0]]
        >>> [fractions_skill_score(forecast, y, threshold=1, window=(1, n)).skill for n in (1, 4)]
        [0.0, 1.0]
    """
    inputs = {"forecast": forecast, "y": y, "threshold": threshold}
    if is_labelled(inputs, weights, dim, {}) or (is_data_array(forecast) and is_data_array(y)):
        ours, theirs = _labelled_shares(forecast, y, threshold, window, field_dims)
    else:
        check_labels(_OWNER, inputs)
        ours, theirs = _shares(*event_values(forecast, y, threshold, _OWNER), window)

    def count(tally: Tally, ours: Any, theirs: Any) -> None:
        ours, theirs = tally.keep(forecast=ours, observed=theirs).arrays
        tally.add("terms", np.stack([(ours - theirs) ** 2, ours**2 + theirs**2, theirs], -1))

    def summary(totals: Totals) -> FractionsSkill:
        score, worst, share = totals.mean("terms").tolist()
        skill = 1 - score / worst if worst else np.nan
        return FractionsSkill(
            skill=skill, score=score, worst=worst, useful=(1 + share) / 2, **totals.counts
        )

    return reduced(_OWNER, count, summary, {"ours": ours, "theirs": theirs}, weights, dim)


def _shares(chance: np.ndarray, happened: np.ndarray, window: Window) -> tuple[Any, ...]:
    sizes = window_sizes(window, happened.shape, _OWNER)
    with double_precision():
        return tuple(map(np.asarray, fractions(chance, happened, sizes)))


def _labelled_shares(forecast: Any, y: Any, threshold: Any, window: Window, dims: Any) -> Any:
    import xarray as xr

    from scorefit.distributions import Ensemble
    from scorefit.labelled.coordinates import renamed_like, role_of
    from scorefit.labelled.forecast import Forecast
    from scorefit.labelled.scoring import score
    from scorefit.verification.reduction.scan import as_labelled_forecast

    if is_data_array(forecast := as_labelled_forecast(forecast, y)):
        forecast = Forecast(Ensemble, forecast.expand_dims("_member"), dims="_member")
    chance = score(_chance, forecast, y, threshold=threshold)
    happened = score(_happened, forecast, y, threshold=threshold)
    if dims is None:
        dims = [
            d
            for role in ("latitude", "longitude")
            for d in chance.dims
            if role_of(chance, d) == role
        ]
        dims = dims if len(dims) == 2 else renamed_like(y, chance).dims[-2:]
    if len(dims) != 2 or not set(dims) <= set(chance.dims):
        raise ValueError(f"{_OWNER}: field_dims must be two of {chance.dims}, but are {dims}")
    window_sizes(window, tuple(chance.sizes[each] for each in dims), _OWNER)
    whole = [a.chunk(dict.fromkeys(dims, -1)) if a.chunks else a for a in (chance, happened)]
    return xr.apply_ufunc(
        _shares,
        *whole,
        input_core_dims=[list(dims)] * 2,
        output_core_dims=[list(dims)] * 2,
        kwargs={"window": window},
        dask="parallelized",
        output_dtypes=[float, float],
    )


def _chance(forecast: Any, y: np.ndarray, threshold: Any) -> np.ndarray:
    return event_values(forecast, y, threshold, _OWNER)[0]


def _happened(forecast: Any, y: np.ndarray, threshold: Any) -> np.ndarray:
    return event_values(y, y, threshold, _OWNER)[1]
