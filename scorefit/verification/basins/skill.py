"""The skill of one forecast in each of many basins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, Ensemble
from scorefit.distributions.boundary import evaluate
from scorefit.distributions.ensemble import is_point
from scorefit.runtime.labels import heeding_labels
from scorefit.scores import crps
from scorefit.verification.inputs.cases import case_scores, complete, univariate_cases
from scorefit.verification.inputs.periods import label_codes
from scorefit.verification.inputs.probabilities import cdf_jump, on_host, quantiles

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = np.array([0.05, 0.95])


@heeding_labels
def basin_skill(forecast: Any, y: ArrayLike, basin: ArrayLike) -> "pd.DataFrame":
    """The skill in each basin, from rows of many basins in any order.

    Rows that lack an observation or a forecast are skipped. A figure that is not defined is NaN:
    all of them in a basin without such a row, and the first two and the skill if its flow is
    constant.

    Args:
        forecast: A forecast for each row, or an array of point forecasts.
        y: The observed flow, with one axis.
        basin: The id of each row's basin.

    Returns:
        A DataFrame indexed by `basin`, in order of the ids. `days` counts the rows scored. `nse`
        and `kge` (of 2009) are those of the forecast's mean, and `crps` is the mean CRPS.
        `crps_skill` is the share that the forecast saves of the CRPS of the basin's climatology,
        the distribution of its scored observations. `coverage` is the share of them in the central
        90% interval, ends included; a point forecast has none.

    Example:
        >>> found = basin_skill([1, 2, 4, 2, 2], [1, 2, 3, 1, 3], ["a", "a", "a", "b", "b"])
        >>> found["nse"].to_dict()
        {'a': 0.5, 'b': 0.0}
    """
    forecast, y = univariate_cases(forecast, y, "basin_skill")
    if y.ndim != 1:
        raise ValueError(f"basin_skill needs one row of cases, but they have shape {y.shape}")
    if np.isinf(y).any():
        raise ValueError(f"y is infinite at row {np.isinf(y).argmax()}; mark a gap with NaN")
    ids, codes = basin_codes(basin, y)
    return skill_table(forecast, y, case_scores(crps, forecast, y, "basin_skill"), ids, codes)


def basin_codes(basin: Any, y: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct ids in order, and each row's place among them."""
    if np.shape(basin) != y.shape:
        raise ValueError(f"basin has shape {np.shape(basin)}, but the cases have shape {y.shape}")
    ids, codes = label_codes(basin, y.shape, "basin")
    if (unnamed := (codes < 0) & ~np.isnan(y)).any():
        raise ValueError(f"basin is missing at row {unnamed.argmax()}")
    return ids, codes


def skill_table(
    forecast: Distribution, y: np.ndarray, scores: np.ndarray, ids: list[Any], codes: np.ndarray
) -> "pd.DataFrame":
    """`basin_skill`, given each row's CRPS."""
    import pandas as pd

    found = complete("basin_skill", y=y, crps=scores)
    covered = _covered(forecast, y)[found.kept]
    simulated = means(forecast, y)[found.kept]
    (y, scores), codes = found.arrays, codes[found.kept]
    days = np.bincount(codes, minlength=len(ids))

    def mean(values: np.ndarray) -> np.ndarray:
        return _ratio(np.bincount(codes, values, len(ids)), days)

    def anomaly(values: np.ndarray) -> np.ndarray:
        # Without a value of the basin's own taken off first, a constant would keep its rounding.
        origin = np.zeros(len(ids))
        origin[codes] = values
        values = values - origin[codes]
        return values - mean(values)[codes]

    with np.errstate(invalid="ignore"):  # A heavy tail has an infinite mean.
        ours, theirs = anomaly(simulated), anomaly(y)
        spread, variance = mean(ours**2), mean(theirs**2)
        correlation = np.where(
            spread == 0, 0, _ratio(mean(ours * theirs), (spread * variance) ** 0.5)
        )
        terms = correlation, _ratio(spread, variance) ** 0.5, _ratio(mean(simulated), mean(y))
    columns = {
        "days": days,
        "nse": 1 - _ratio(mean((simulated - y) ** 2), variance),
        "kge": 1 - np.linalg.norm(np.array(terms) - 1, axis=0),
        "crps": mean(scores),
        "crps_skill": 1 - _ratio(mean(scores), mean(climatology_scores(y, codes))),
        "coverage": mean(covered),
    }
    return pd.DataFrame(columns, pd.Index(ids, name="basin"))


def climatology_scores(y: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The CRPS of each row by the distribution of its basin's observations; NaN where y is."""
    scores, rows = np.full(len(y), np.nan), np.flatnonzero(~np.isnan(y))
    rows = rows[np.argsort(codes[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        own = own[np.argsort(y[own])]
        values, count = y[own] - y[own[0]], len(own)
        # The mean distance from each of the sorted values to all of them.
        below = np.cumsum(values)
        distance = ((2 * np.arange(1, count + 1) - count) * values + below[-1] - 2 * below) / count
        scores[own] = distance - distance.mean() / 2
    return scores


def means(forecast: Distribution, y: np.ndarray) -> np.ndarray:
    """The mean of each row that has an observation. It goes in blocks, for quadrature's sake."""
    return on_host(lambda f: evaluate(_mean, f, y, {}, "x"), forecast)


def _mean(forecast: Distribution, y: Any) -> Any:
    return forecast.mean()


def _covered(forecast: Distribution, y: np.ndarray) -> np.ndarray:
    if is_point(forecast):
        return np.full(len(y), np.nan)
    if isinstance(forecast, Ensemble):
        lower, upper = quantiles(forecast, _LEVELS, len(y))
        return 1.0 * ((lower <= y) & (y <= upper))
    # By the cdf, since a mixture's quantiles take a search.
    below, reached = cdf_jump(forecast, y)
    return 1.0 * ((reached >= _LEVELS[0]) & (below < _LEVELS[1]))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below == 0, np.nan, below)
