"""Turn calibrated margins back into joint scenarios, by borrowing the ranks of a template."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, Ensemble, MultivariateEnsemble
from scorefit.distributions.adapter import as_distribution
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import check_labels, is_labelled_forecast


def ensemble_copula_coupling(forecast: Any, ensemble: Any, *, seed: int = 0) -> Any:
    """Scenarios with the forecast's margins and the raw ensemble's ranks.

    Of M members, the one of rank i in a variable gets the quantile at i / (M + 1). This is ECC-Q
    of Schefzik, Thorarinsdottir and Gneiting (2013). Ties, such as dry members, are broken at
    random. A member that is missing in some variables gets a random rank in those, and one that
    is missing in all of a case's variables stays missing.

    The result is a `MultivariateEnsemble` of M scenarios. For a labelled forecast and a DataArray
    of members, it is a DataArray like that one, in which every missing member stays missing.

    Args:
        forecast: The margins, of shape (..., variable). A variable is a station, a lead time or
            anything else that should vary together. To arrange a long table's forecast so, index
            it with an array of row numbers.
        ensemble: The raw members, as an array of shape (..., variable, member) or an `Ensemble`.
        seed: Fixes the random ranks.

    Example:
        >>> import scorefit as sf
        >>> margins = sf.Uniform([0.0, 100.0], [4.0, 104.0])
        >>> ensemble_copula_coupling(margins, [[7, 5, 6], [1, 2, 3]]).members.tolist()
        [[3.0, 101.0], [1.0, 102.0], [2.0, 103.0]]
    """
    if is_labelled_forecast(forecast):
        from scorefit.labelled.coupling import coupled

        return coupled(forecast, ensemble, seed)
    check_labels("ensemble_copula_coupling", {"forecast": forecast, "ensemble": ensemble})
    forecast = as_distribution(forecast, "the forecast")
    raw = ensemble.members if isinstance(ensemble, Ensemble) else ensemble
    template = np.asarray(as_floats(raw, "ensemble"))
    if template.ndim < 2 or template.shape[:-1] != forecast.batch_shape or template.size == 0:
        raise ValueError(
            "ensemble must have the forecast's shape, (..., variable), and an axis of members, "
            f"but their shapes are {template.shape} and {forecast.batch_shape}"
        )
    return _reordered(forecast, template, np.random.default_rng(seed))


def schaake_shuffle(
    forecast: Any, history: ArrayLike, *, members: int | None = None, seed: int = 0
) -> Any:
    """Scenarios with the forecast's margins and the ranks of past observations.

    Each scenario follows one past date (Clark et al. 2004). Quantiles, ties, gaps and the result
    are as in `ensemble_copula_coupling`. A labelled forecast takes a DataArray of history, with a
    dimension of dates and all its other dimensions, and gives a DataArray with the dimension
    `member`.

    Args:
        forecast: The margins, of shape (..., variable).
        history: Past observations, of shape (date, variable), or (..., date, variable) to give
            each case dates of its own, such as those of its season.
        members: How many dates to draw for each case, at random from those with the fewest gaps.
            By default every date is used, in order.
        seed: Fixes the dates and the random ranks.

    Example:
        >>> import scorefit as sf
        >>> margins = sf.Uniform([0.0, 100.0], [4.0, 104.0])
        >>> schaake_shuffle(margins, [[7, 1], [5, 2], [6, 3]]).members.tolist()
        [[3.0, 101.0], [1.0, 102.0], [2.0, 103.0]]
    """
    if is_labelled_forecast(forecast):
        from scorefit.labelled.coupling import as_template, coupled

        return coupled(forecast, as_template(forecast, history, members, seed), seed)
    forecast = as_distribution(forecast, "the forecast")
    past, shape = np.asarray(as_floats(history, "history")), forecast.batch_shape
    fits = past.ndim >= 2 and past.shape[-1:] == shape[-1:] and past.shape[:-2] in ((), shape[:-1])
    if not fits or past.size == 0:
        raise ValueError(
            "history must have shape (date, variable) or (..., date, variable) for a forecast of "
            f"shape (..., variable), but their shapes are {past.shape} and {shape}"
        )
    rng, gaps = np.random.default_rng(seed), np.isnan(past).sum(-1)
    past = np.broadcast_to(past, (*shape[:-1], *past.shape[-2:]))
    if members is not None:
        dates = (gaps < shape[-1]).sum(-1).min()
        if not (isinstance(members, int | np.integer) and 1 <= members <= dates):
            raise ValueError(
                f"members must be a whole number from 1 to {dates}, the number of past dates with "
                f"an observation, but got {members!r}"
            )
        chosen = np.argsort(gaps + rng.random(past.shape[:-1]))[..., :members]
        past = np.take_along_axis(past, chosen[..., None], -2)
    return _reordered(forecast, past.swapaxes(-1, -2), rng)


def _reordered(
    forecast: Distribution, template: np.ndarray, rng: np.random.Generator
) -> MultivariateEnsemble:
    """The forecast's quantiles in the order of a template of shape (..., variable, member)."""
    present = ~np.isnan(template)
    exists = present.any(-2, keepdims=True)
    exists |= ~exists.any(-1, keepdims=True)
    # Deal out the ranks at random, then let the members that are present sort theirs.
    dealt = np.where(exists, rng.random(template.shape), 2.0).argsort().argsort()
    theirs = np.sort(np.where(present, dealt, template.shape[-1]))
    order = np.lexsort((rng.random(template.shape), template)).argsort()
    ranks = np.where(present, np.take_along_axis(theirs, order, -1), dealt)
    levels = np.where(exists, (ranks + 1) / (exists.sum(-1, keepdims=True) + 1), 0.5)
    values = np.moveaxis(np.asarray(forecast.quantile(np.moveaxis(levels, -1, 0))), 0, -1)
    return MultivariateEnsemble(np.where(exists, values, np.nan).swapaxes(-1, -2))
