"""Generalized Pareto distributions for the excesses over thresholds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from scorefit.runtime.arrays import as_floats
from scorefit.runtime.precision import onto
from scorefit.verification.inputs.cases import Counted, effective_size
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

FEWEST = 10


class ParetoTail(Counted):
    """A fit above each threshold. It is NaN where fewer than 10 values are above.

    Attributes:
        thresholds: The thresholds u.
        exceedances: How many values are above each.
        scale: σ, so that `GPD(u, scale, shape)` is the law of the values above u.
        shape: γ, at least −1. Where the model holds, it is the same for all thresholds.
        scale_error: The standard error of `scale`, for independent values.
        shape_error: That of `shape`. Both are NaN unless γ > −½, where the theory holds.
    """

    thresholds: np.ndarray
    exceedances: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    scale_error: np.ndarray
    shape_error: np.ndarray


def pareto_tail(
    y: ArrayLike, *, thresholds: ArrayLike | None = None, weights: Any = None, dim: Dims = None
) -> ParetoTail:
    """Fit P(Y − u > x | Y > u) = (1 + γ x / σ)^(−1 / γ) by maximum likelihood, for each u.

    Standard errors are from the expected information: (1 + γ) / √m for γ and σ √(2 (1 + γ) / m)
    for σ, with m values above u.

    Args:
        y: Observations, or any other values, such as scores.
        thresholds: One or several. By default, up to 20 quantiles, from the median to the one
            that leaves 30 values above it.

    Example:
        >>> y = np.random.default_rng(0).pareto(4.0, 100_000)
        >>> pareto_tail(y, thresholds=[0.0, 0.1]).shape.round(2).tolist()
        [0.26, 0.25]
    """

    def summary(totals: Totals) -> ParetoTail:
        found = totals.complete("y")
        starts = choose_thresholds(found.arrays[0], thresholds, "pareto_tail")
        values = onto(found.arrays[0], *starts)
        tails = [(values[values > u] - u, found.weights[values > u]) for u in starts]
        scale, shape = np.array([fit_excesses(*tail) for tail in tails]).T
        counts = np.array([effective_size(own) if len(own) else np.nan for _, own in tails])
        regular = np.where(shape > -0.5, 1 + shape, np.nan)
        return ParetoTail(
            thresholds=starts,
            exceedances=np.array([len(own) for _, own in tails]),
            scale=scale,
            shape=shape,
            scale_error=scale * np.sqrt(2 * regular / counts),
            shape_error=regular / np.sqrt(counts),
            **found.counts,
        )

    return reduced("pareto_tail", Tally.hold, summary, {"y": y}, weights, dim)


def choose_thresholds(y: np.ndarray, thresholds: Any, owner: str) -> np.ndarray:
    """The user's thresholds, checked, or quantiles spaced evenly in the log of the tail's share."""
    if np.isinf(y).any():
        raise ValueError(f"{owner}: y must be finite; mark a gap with NaN")
    if thresholds is None:
        shares = np.geomspace(0.5, min(0.5, 3 * FEWEST / len(y)), 20)
        thresholds = np.unique(np.quantile(y, 1 - shares))
    thresholds = np.atleast_1d(np.array(as_floats(thresholds, "thresholds"), float))
    if thresholds.ndim > 1 or not thresholds.size or not np.isfinite(thresholds).all():
        raise ValueError(f"{owner}: thresholds must be a list of finite numbers")
    if (most := np.count_nonzero(y > thresholds.min())) < FEWEST:
        raise ValueError(
            f"{owner} needs at least {FEWEST} values above the lowest threshold, "
            f"{thresholds.min():g}, but has {most}"
        )
    return thresholds


def fit_excesses(excesses: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The scale and shape that maximise the likelihood of positive values.

    Given θ = γ / σ, the best γ is the mean of log(1 + θ x), which leaves a search in one variable.
    SciPy's simplex search in two is slower, and depends on the units.
    """
    if len(excesses) < FEWEST:
        return np.nan, np.nan
    top = float(excesses.max())
    x, shares = excesses / top, weights / weights.sum()

    def parameters(t: float) -> tuple[float, float]:
        theta = np.expm1(t)
        shape = float(shares @ np.log1p(theta * x))
        return (shape / theta if theta else float(shares @ x)), shape

    def loss(t: float) -> float:
        scale, shape = parameters(t)
        # Below −1 the likelihood has no maximum. At −1 the best fit is uniform, with loss 0.
        return np.log(scale) + shape + 1 if shape > -1 else 0.0

    grid = np.sinh(np.linspace(-3.9, 5, 41))
    best = int(np.argmin([loss(t) for t in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9})
    if found.fun >= 0:
        return top, -1.0
    scale, shape = parameters(found.x)
    return scale * top, shape
