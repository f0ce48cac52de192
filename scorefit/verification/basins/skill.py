"""The skill of one forecast in each of many basins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Distribution, Ensemble
from scorefit.distributions.ensemble import is_point
from scorefit.scores import crps
from scorefit.verification.comparison.baseline import climatology_scores
from scorefit.verification.decomposition.components import anomalies, group_means, kge_terms, ratio
from scorefit.verification.inputs.cases import (
    case_scores,
    check_finite,
    check_one_row,
    complete,
    univariate_cases,
)
from scorefit.verification.inputs.periods import case_column, label_codes, numbers_or_dates
from scorefit.verification.inputs.probabilities import cdf_jump, means, quantiles
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import reduced

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = np.array([0.05, 0.95])


def basin_skill(
    forecast: Any, y: ArrayLike, basin: ArrayLike, *, time: Any = None, weights: Any = None
) -> "pd.DataFrame":
    """The skill in each basin, from rows of many basins in any order.

    Rows that lack an observation or a forecast are skipped. A figure that is not defined is NaN:
    all of them in a basin without such a row, and the NSE, KGE and skill if its flow is
    constant.

    Args:
        forecast: A forecast for each row, or an array of point forecasts.
        y: The observed flow, with one axis.
        basin: The id of each row's basin; or for labelled input, the name of that coordinate.
        time: The date of each row, for a climatology by season.
        weights: Of the rows.

    Returns:
        A DataFrame indexed by `basin`, in order of the ids. Its column `days` counts the rows
        scored. `nse` and `kge` (of 2009) are the efficiencies of the forecast's mean, and `crps` is
        the mean CRPS. `crps_skill` is the share that the forecast saves of the CRPS of the basin's
        own `climatology`. `coverage` is the share of observations in the central 90% interval, ends
        included; it is NaN for a point forecast.

    Example:
        >>> found = basin_skill([1, 2, 4, 2, 2], [1, 2, 3, 1, 3], ["a", "a", "a", "b", "b"])
        >>> found["nse"].to_dict()
        {'a': 0.5, 'b': 0.0}
    """
    owner = "basin_skill"

    def count(tally: Tally, forecast: Any, y: Any) -> None:
        forecast, y = univariate_cases(forecast, y, owner)
        if tally.whole:
            check_one_row(y, owner)
        check_finite(y)
        tally.hold(y=y, **row_figures(forecast, y, case_scores(crps, forecast, y, owner)))

    def summary(totals: Totals) -> "pd.DataFrame":
        held = {k: v if np.ndim(v) == 0 else np.ravel(v) for k, v in totals.held.items()}
        y, own = held.pop("y"), held.pop("weights")
        y = np.where(complete(owner, own, y=y, crps=held["crps"]).mask, y, np.nan)
        labels, dates = (
            given if found is None else found.decoded().ravel()
            for given, found in ((basin, totals.by), (time, totals.time))
        )
        ids, codes = basin_codes(labels, y)
        dates = None if dates is None else numbers_or_dates(case_column(dates, y, "time"))
        return skill_table(held, y, climatology_scores(y, dates, codes), ids, codes, own)

    inputs = {"forecast": forecast, "y": y}
    return reduced(owner, count, summary, inputs, weights, None, time=time, by=basin)


def basin_codes(basin: Any, y: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct ids in order, and each row's place among them."""
    if np.shape(basin) != y.shape:
        raise ValueError(f"basin has shape {np.shape(basin)}, but the cases have shape {y.shape}")
    ids, codes = label_codes(basin, y.shape, "basin")
    if (unnamed := (codes < 0) & ~np.isnan(y)).any():
        raise ValueError(f"basin is missing at row {unnamed.argmax()}")
    return ids, codes


def row_figures(forecast: Distribution, y: np.ndarray, scores: np.ndarray) -> dict[str, np.ndarray]:
    """What `skill_table` needs of a forecast, given each row's CRPS."""
    return {"crps": scores, "mean": means(forecast, y), "covered": _covered(forecast, y)}


def skill_table(
    figures: dict[str, np.ndarray],
    y: np.ndarray,
    usual: np.ndarray,
    ids: list[Any],
    codes: np.ndarray,
    weights: Any = None,
) -> "pd.DataFrame":
    """`basin_skill` from the `row_figures`, and the CRPS of climatology in each row."""
    import pandas as pd

    found = complete("basin_skill", weights, y=y, crps=figures["crps"])
    (y, scores), simulated = found.arrays, figures["mean"][found.mask]
    groups = found.weights, codes[found.mask], len(ids)

    def mean(values: np.ndarray) -> np.ndarray:
        return group_means(values, *groups)

    columns = {
        "days": np.bincount(groups[1], minlength=len(ids)),
        "nse": 1 - ratio(mean((simulated - y) ** 2), mean(anomalies(y, *groups) ** 2)),
        "kge": 1 - np.linalg.norm(np.array(kge_terms(simulated, y, *groups)) - 1, axis=0),
        "crps": mean(scores),
        "crps_skill": 1 - ratio(mean(scores), mean(usual[found.mask])),
        "coverage": mean(figures["covered"][found.mask]),
    }
    return pd.DataFrame(columns, pd.Index(ids, name="basin"))


def _covered(forecast: Distribution, y: np.ndarray) -> np.ndarray:
    if is_point(forecast):
        return np.full(y.shape, np.nan)
    if isinstance(forecast, Ensemble):
        lower, upper = quantiles(forecast, _LEVELS, y.shape)
        return 1.0 * ((lower <= y) & (y <= upper))
    # By the cdf, since a mixture's quantiles take a search.
    below, reached = cdf_jump(forecast, y)
    return 1.0 * ((reached >= _LEVELS[0]) & (below < _LEVELS[1]))
