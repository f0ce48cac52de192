"""The forecasts to beat: the usual weather of a place and season, and the last that was seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scorefit.distributions import Ensemble
from scorefit.fitting.subsets.labels import as_leads, as_span, as_times, counts_hours
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.labels import check_labels, is_data_array
from scorefit.runtime.missing_codes import screened
from scorefit.verification.comparison import seasons
from scorefit.verification.comparison.seasons import WINDOW, DaysAndHours
from scorefit.verification.inputs.cases import check_one_row, complete_or_empty
from scorefit.verification.inputs.options import check_whole
from scorefit.verification.inputs.periods import case_column, label_codes, numbers_or_dates
from scorefit.verification.reduction.ledger import distinct_rows

# The names under which `verify` and the reports add these forecasts.
CLIMATOLOGY, PERSISTENCE = REFERENCES = ("climatology", "persistence")


def climatology(
    y: Any,
    *,
    members: int = 500,
    time: Any = None,
    by: Any = None,
    window: int = WINDOW,
    weights: Any = None,
    dim: str | None = None,
) -> Any:
    """The distribution of the observations: by season and place if those are given, or of them all.

    A climatology of all seasons and places is easy to beat, and flatters any forecast. With `time`,
    a case's members are what was observed at its place and hour, within `window` days of its date,
    in other years: at most 512 observations, evenly spread. If that makes fewer than 10, the same
    year counts too; such a climatology knows the weather of those weeks, and is hard to beat. With
    fewer than 2, all seasons count. The case's own time never does. Score it with
    `estimator="fair"`, so that a short record is no handicap.

    Missing values are left out. If more than `members` remain, the ensemble holds their quantiles
    at the levels (i − ½) / `members`, which keeps point masses such as dry days.

    Args:
        y: The observations.
        members: The most that a case may have.
        time: The date of each observation.
        by: The station of each observation, or any other label.
        window: In days on either side.
        weights: Of the observations, without `time`.
        dim: For a DataArray, its dimension of valid times. The result is then a labelled forecast
            by season at each point.

    Example:
        >>> import scorefit as sf
        >>> sf.crps(climatology([1.0, 3.0, float("nan")]), [1.0, 5.0]).tolist()
        [0.5, 2.5]
        >>> climatology([1.0, 3.0, 8.0], by=["a", "a", "b"]).mean().tolist()
        [2.0, 2.0, 8.0]
    """
    members = check_whole("climatology", "members", members)
    window = check_whole("climatology", "window", window, least=0)
    if weights is not None and (time is not None or dim is not None):
        raise ValueError("climatology: weights are for one that pools the seasons")
    if dim is not None:
        from scorefit.verification.fields.references import seasonal_forecast

        if not is_data_array(y) or time is not None or by is not None:
            raise TypeError(
                "climatology: dim= is for a DataArray, whose labels give time and place"
            )
        return seasonal_forecast(y, dim, window, members)
    check_labels("climatology", {"y": y, "time": time, "by": by, "weights": weights})
    values = screened(np.asarray(as_floats(y, "y"), float), "y")
    found = complete_or_empty("climatology", weights, {"values": values})
    if not found.mask.any() or np.isinf(values).any():
        raise ValueError("climatology needs at least one observation, and no infinite one")
    if time is None and by is None:
        sample = _weighted_at_most(found.arrays[0], found.weights, members)
        return Ensemble(sample[0], None if weights is None else sample[1])
    blocks: list[tuple[Any, ...]] = []
    groups = _rows_by_label(by, values.shape, "climatology: by")
    if time is None:
        own, flat = found.in_place(found.weights).ravel(), values.ravel()
        for rows in groups:
            known = rows[own[rows] > 0]
            blocks += (
                [(rows, *_weighted_at_most(flat[known], own[known], members))] if len(known) else []
            )
    else:
        for rows, season in _seasonal(values.ravel(), _dates(time, values), groups, window):
            blocks.append((rows, at_most(season, members), 1.0))
    if not blocks:
        raise ValueError("climatology: by is missing for every observation")
    table = np.full(
        (1 + (weights is not None), values.size, max(b[1].shape[-1] for b in blocks)), np.nan
    )
    table[1:] = 1.0
    for rows, *parts in blocks:
        for whole, part in zip(table, parts, strict=False):
            whole[rows, : parts[0].shape[-1]] = part
    return Ensemble(*table.reshape(len(table), *values.shape, -1))


def _weighted_at_most(
    values: np.ndarray, weights: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """`at_most` for one row of weighted members: the members that remain, and their weights."""
    order = np.argsort(values)
    if len(values) <= most:
        return values[order], weights[order]
    reached = np.cumsum(weights[order])
    levels = (2 * np.arange(most) + 1) * reached[-1] / (2 * most)
    return values[order][np.searchsorted(reached, levels, "right")], np.ones(most)


def at_most(members: np.ndarray, most: int) -> np.ndarray:
    """Members on the last axis, sorted, with quantiles in the place of more than `most`."""
    members = np.sort(members)
    counts = np.count_nonzero(~np.isnan(members), -1)[..., None]
    steps = np.arange(min(most, members.shape[-1]))
    picks = np.where(counts > most, (2 * steps + 1) * counts // (2 * most), steps)
    return np.take_along_axis(members, picks, -1)


def _dates(time: Any, y: np.ndarray) -> np.ndarray:
    try:
        dates = numbers_or_dates(np.broadcast_to(time, y.shape).ravel())
    except ValueError:
        dates = numbers_or_dates(case_column(time, y, "climatology: time"))
    if dates.dtype.kind != "M" or np.isnat(dates[~np.isnan(y.ravel())]).all():
        raise ValueError("climatology: time must hold the dates of the observations")
    return dates


def _rows_by_label(by: Any, shape: tuple[int, ...], name: str) -> list[np.ndarray]:
    """The flat rows of each label; all rows together if there are no labels."""
    codes = np.zeros(shape, int) if by is None else label_codes(by, shape, name)[1]
    rows = np.argsort(codes := codes.ravel(), kind="stable")
    rows = rows[codes[rows] >= 0]
    return np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1) if len(rows) else []


def _seasonal(
    y: np.ndarray, dates: np.ndarray, groups: list[np.ndarray], window: int, wanted: Any = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of rows and their members. A row that is repeated for each lead time counts once."""
    for rows in groups:
        rows = rows[~np.isnat(dates[rows])]
        known = rows[~np.isnan(y[rows])]
        known = known[distinct_rows([dates[known], y[known]], len(known))[1]]
        rows = rows if wanted is None else rows[wanted[rows]]
        if len(known) and len(rows):
            times = DaysAndHours.of(dates[known]), DaysAndHours.of(dates[rows])
            for part, members in seasons.season_members(*times, window):
                yield rows[part], seasons.picked(y[known], members)


def own_crps(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The CRPS of a sample at each of its own values, from one sort rather than n² distances."""
    order, distances = np.argsort(y), np.empty(len(y))
    x, shares = y[order] - y[order[0]], weights[order] / weights.sum()
    moments = np.cumsum(shares * x)
    distances[order] = x * (2 * np.cumsum(shares) - 1) + moments[-1] - 2 * moments
    return distances - shares @ distances[order] / 2


def climatology_scores(y: np.ndarray, time: Any, by: Any, record: Any = None) -> np.ndarray:
    """The CRPS in each row of the best `climatology` that the labels allow; NaN where y is.

    With dates it is the fair CRPS by season, from `record`, which is y with the observations that
    are not scored. A row that has too few others is judged by all those of its place, or by all.
    """
    scores, scored = np.full(len(y), np.nan), ~np.isnan(y)
    groups = _rows_by_label(by, y.shape, "station")
    if time is not None and time.dtype.kind == "M":
        record = y if record is None else np.where(scored, y, record)
        for rows, members in _seasonal(record, time, groups, WINDOW, scored):
            scores[rows] = seasons.fair_crps(members, y[rows])
    for rows in [*groups, np.arange(len(y))]:
        rows = rows[scored[rows]]
        if (lacking := np.isnan(scores[rows])).any():
            scores[rows[lacking]] = own_crps(y[rows], np.ones(len(rows)))[lacking]
    return scores


def persistence(y: Any, *, lead: Any = 1, time: Any = None, by: Any = None) -> Any:
    """What was observed when each forecast was issued, as a point forecast; NaN if nothing was.

    Args:
        y: The observations, with one axis; or a DataArray with a dimension of valid times.
        lead: One span, such as `"48h"`, or one for each case. With dates, a number counts days.
            For a DataArray, the forecasts' own coordinate of lead times; the result is then stored
            by start and step.
        time: The valid time of each case; by default 0, 1, 2, ...
        by: The station of each case.

    Example:
        >>> persistence([4.0, 5.0, 7.0], lead=2).tolist()
        [nan, nan, 4.0]
    """
    if is_data_array(y) and time is None and by is None:
        from scorefit.verification.fields.references import persistence_forecast

        return persistence_forecast(y, lead)
    check_labels("persistence", {"y": y, "time": time, "by": by, "lead": lead})
    y = screened(np.asarray(as_floats(y, "y"), float), "y")
    check_one_row(y, "persistence")
    times, dates = as_times(np.arange(len(y)) if time is None else time, None, len(y))
    if np.ndim(lead):
        name, column = getattr(lead, "name", None) or "lead", case_column(lead, y, "lead")
        lead = as_leads(column, name, dates, dates and counts_hours(column, name))
    else:
        lead = as_span(lead, "lead", dates)
    return observed_at(y, times, times - lead, by)


def observed_at(y: np.ndarray, times: np.ndarray, wanted: np.ndarray, by: Any) -> np.ndarray:
    """What each row's place observed at the wanted time. Raise if that is not one value."""
    found = np.full(len(y), np.nan)
    for rows in _rows_by_label(by, y.shape, "persistence: by"):
        known = rows[~np.isnan(y[rows] + times[rows])]
        known = known[distinct_rows([times[known], y[known]], len(known))[1]]
        if (np.diff(times[known]) == 0).any():
            raise ValueError("persistence: one time has several observations; give their stations")
        if len(known):
            nearest = known[np.minimum(np.searchsorted(times[known], wanted[rows]), len(known) - 1)]
            found[rows] = np.where(times[nearest] == wanted[rows], y[nearest], np.nan)
    return found
