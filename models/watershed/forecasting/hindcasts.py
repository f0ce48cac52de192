"""The forecasts that a model would have issued on each day of a record."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from scorefit.fitting import FitResult, Model, Result
from scorefit.fitting.inputs import is_table
from scorefit.fitting.model import checked
from scorefit.runtime.arrays import Data, PyTree, whole_number
from scorefit.runtime.calendars import times_of

from ..forcing import read_forcing
from ..uncertainty.gauge import read_gauge
from .archive import archived
from .traces import issue_all, shuffled_levels
from .weather import Outlook, Past, climatology, observed

if TYPE_CHECKING:
    import pandas as pd

_MEMBERS = 50
_MOST_VALUES = 2**30


def hindcast(
    model: Any,
    x: Data,
    leads: int = 10,
    *,
    weather: str | Data = "observed",
    issues: Any = None,
    members: int | None = None,
    seed: int = 0,
    state: PyTree | None = None,
) -> "pd.DataFrame":
    """Issue a forecast of the flow at the end of each row, from what was known by then.

    Members take the traces of weather in turn, so a multiple of their number weighs them equally.
    The members of a runoff model or of `EnsembleOfRuns` are runs. Those of a distribution are its
    quantiles at evenly spaced levels, which are ranked from lead to lead as random walks are. That
    makes each member a hydrograph, but this dependence between leads is assumed and not fitted.

    It is for one gauge and one fit, and so not for `Regional`, GLUE or a posterior.

    Args:
        model: A watershed model, one that holds it, or the result of fitting either.
        x: The record of weather, with the gauged `discharge` if there is one, and `date`.
        leads: How many rows ahead to forecast.
        weather: `"observed"`; `"climatology"` for the same days in each earlier year of `x`; or
            an archive of forecasts, as a table with `issued`, `lead` or `date`, any `member`, and
            the model's columns of weather. Issues and leads without weather are left out.
        issues: The rows at which to issue, as a mask or a slice; by default all, even the first,
            at which the stores have not settled.
        members: How many: by default 50, or one for each trace of weather if those are more.
        seed: Fixes the order of the quantiles.
        state: As for `advance`: the state before the first row of `x`. By default, that of a
            result whose rows `x` follows on from.

    Returns:
        A row for each issue and lead: `issued`, the last date whose flow is known; the valid
        `date`; `lead`, from 1; the observed `discharge`; and `m1`, `m2`, ... If `x` has no dates,
        the numbers of its rows stand for them.

    Example:
        >>> from scorefit.models import GR4J
        >>> x = {"precip": [0.0, 20.0, 5.0], "pet": [1.0, 1.0, 1.0]}
        >>> hindcast(GR4J(), x, leads=2, members=1)[["issued", "date", "lead"]].values.tolist()
        [[0, 1, 1], [0, 2, 2], [1, 2, 1]]
    """
    result, model = model, _runs_through_time(model)
    if state is None and isinstance(result, FitResult):
        state = result._state_before(x)
    leads, seed = whole_number("leads", leads, 1), whole_number("seed", seed, 0)
    members = None if members is None else whole_number("members", members, 1)
    wanted = model.__inputs__()
    with checked(x) as (data,):
        columns = read_forcing(data, wanted.columns, wanted.timestep)
        columns = {name: np.asarray(values, float) for name, values in columns.items()}
        past = Past(columns, _dates_of(data), wanted.timestep)
        gauge = wanted.observed or "discharge"
        flow = np.asarray(
            read_gauge({"discharge": data[gauge]} if gauge in data else {}, len(past)), float
        )
    if wanted.observed and np.isnan(flow).all() and state is None:
        warnings.warn(f"x has no {gauge}, so no forecast is corrected by the gauge", stacklevel=2)

    rows = _rows_of(issues, len(past))
    if len(rows) * leads * (members or _MEMBERS) > _MOST_VALUES:
        raise ValueError(
            f"{len(rows):,} issues of {leads:,} leads and {members or _MEMBERS:,} members would "
            "take over 8 GB; make the hindcast in parts"
        )
    outlook = _outlook(weather, past, rows, leads, wanted.columns)
    traces = int(outlook.traces.max())
    if members is not None and members < traces:
        warnings.warn(
            f"{members} members use only the first {members} of {traces} traces of weather",
            stacklevel=2,
        )
    levels = shuffled_levels(members or max(_MEMBERS, traces), leads, seed)
    record = columns | ({gauge: flow} if wanted.observed else {})
    return _table(past, flow, outlook, issue_all(model, record, state, outlook, levels))


def _runs_through_time(model: Any) -> Any:
    if isinstance(model, FitResult):
        if np.ndim(model.loss):
            raise ValueError("a hindcast is of one fit; pick it, as in result[0]")
        model = model.model
    elif isinstance(model, Result):
        raise TypeError(f"a hindcast is of one fit, and not of a {type(model).__name__}")
    wanted = model.__inputs__() if isinstance(model, Model) else None
    if wanted is None or not (model.sequential and wanted.timestep) or wanted.series:
        raise TypeError(
            f"a hindcast needs a model that runs through one basin's weather, such as GR4J(), "
            f"but got {type(model).__name__}"
        )
    return model


def _dates_of(x: Any) -> Any:
    import pandas as pd

    if (dates := times_of(x)) is None:
        return None
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError("a hindcast needs dates of the standard calendar, or none")
    return dates.tz_convert(None) if str(dates.tz) == "UTC" else dates


def _rows_of(issues: Any, count: int) -> np.ndarray:
    if not isinstance(issues, slice | None):
        issues = np.asarray(issues)
        if issues.dtype != bool or issues.shape != (count,):
            raise ValueError(
                f"issues must be a slice, or a mask of the {count} rows such as x.date >= '2009', "
                f"but has shape {issues.shape} and type {issues.dtype}"
            )
    if not len(rows := np.sort(np.arange(count)[slice(None) if issues is None else issues])):
        raise ValueError("issues picks none of the rows")
    return rows


def _outlook(weather: Any, past: Past, rows: np.ndarray, leads: int, domains: Any) -> Outlook:
    named = {"observed": observed, "climatology": climatology}
    if is_table(weather):
        return archived(past, rows, leads, weather, domains)
    if not isinstance(weather, str) or weather not in named:
        raise ValueError(
            f"weather must be 'observed', 'climatology' or a table of forecasts, not {weather!r}"
        )
    return named[weather](past, rows, leads)


def _table(past: Past, flow: np.ndarray, outlook: Outlook, flows: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    leads, count = flows.shape[1:]
    issue, lead = np.nonzero(np.arange(leads) < outlook.reach[:, None])
    issued = outlook.rows[issue]
    valid, times = issued + lead + 1, np.arange(len(past) + leads)
    if past.dates is not None:
        times = past.dates.append(past.dates[[-1] * leads] + past.step * np.arange(1, leads + 1))
    labels = {"issued": times[issued], "date": times[valid], "lead": lead + 1}
    labels["discharge"] = np.append(flow, np.full(leads, np.nan))[valid]
    members = pd.DataFrame(flows[issue, lead], columns=[f"m{i}" for i in range(1, count + 1)])
    return pd.concat([pd.DataFrame(labels), members], axis=1)
