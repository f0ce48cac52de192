"""Check the weather that drives a watershed model, and the flow that it is fitted to."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from scorefit.fitting import FitWarning
from scorefit.numerics.domains import Domain, interval
from scorefit.runtime.arrays import as_floats, is_traced
from scorefit.runtime.calendars import check_steps, times_of

# Beyond the extremes on record, so that kelvins and codes for gaps are noticed.
CELSIUS = interval(-95, 65)


@contextlib.contextmanager
def naming(place: str) -> Iterator[None]:
    """Have an error say which of several records it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def read_forcing(
    forcing: Any, columns: Mapping[str, Domain], timestep: float | None = None
) -> dict[str, Any]:
    """Take the named columns from a DataFrame or mapping, as series of one length.

    Traced columns are checked for their shape only. Dates, in the index or in a column `date`,
    must rise by `timestep` days, or else by any one step.
    """
    if not hasattr(forcing, "columns") and not isinstance(forcing, Mapping):
        raise TypeError(
            f"the forcing must be a DataFrame or a mapping with {' and '.join(columns)}, "
            f"but got {type(forcing).__name__}"
        )
    series = {}
    for name, domain in columns.items():
        if name not in forcing:
            present = ", ".join(map(str, forcing.keys())) or "none"
            raise ValueError(f"the forcing has no column {name!r}; its columns are: {present}")
        values = series[name] = as_floats(forcing[name], f"the forcing's {name}")
        if values.ndim != 1:
            raise ValueError(
                f"the forcing's {name} must have one value a time step, but has shape "
                f"{values.shape}; use jax.vmap to run several records"
            )
        if not is_traced(values):
            _check_values(name, np.asarray(values), domain, forcing[name])
    lengths = {len(values) for values in series.values()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {len(values)} rows" for name, values in series.items())
        raise ValueError(f"the forcing's columns differ in length: {listed}")
    if lengths == {0}:
        raise ValueError("the forcing has no rows")
    if (dates := times_of(forcing)) is not None:
        check_steps(dates, timestep, "the forcing")
    return series


def _check_values(name: str, values: np.ndarray, domain: Domain, column: Any) -> None:
    wrong = np.flatnonzero(~domain.contains(values))
    if wrong.size == 0:
        return
    row = int(wrong[0])
    where = f"row {row}"
    if hasattr(column, "iloc") and str(column.index[row]) != str(row):
        where += f" (labelled {column.index[row]})"
    if wrong.size > 1:
        where += f", the first of {wrong.size} bad rows"
    if np.isnan(values[row]):
        raise ValueError(f"the forcing's {name} is missing at {where}; a run needs every value")
    raise ValueError(f"the forcing's {name} must be {domain}, but got {values[row]:g} at {where}")


def check_flow(precip: Any, flow: Any, timestep: float = 1.0) -> None:
    """Refuse observed flow that cannot be in mm/day, and warn of flow that hardly can."""
    precip, flow = np.asarray(precip, float), np.asarray(as_floats(flow, "y"))
    if flow.shape != precip.shape or not (seen := np.isfinite(flow)).any():
        return  # The fit reports these itself.
    if (coded := flow <= -99).any():
        row = int(coded.argmax())
        raise ValueError(f"the observed flow is {flow[row]:g} at row {row}; mark a gap with NaN")
    means = f"averages {flow[seen].mean():.3g} and the precipitation {precip.mean():.3g} mm/day"
    advice = "It must be in mm/day: from m³/s, multiply by 86.4 and divide by the area in km²"
    # Glaciers, gauges that miss snow, and water stored beforehand can explain a modest excess.
    if timestep * (flow[seen].sum() - 2 * precip.sum()) > 300:
        raise ValueError(f"the observed flow seems to be in another unit: it {means}. {advice}")
    if seen.sum() * timestep >= 365 and 0 < flow[seen].mean() < 0.02 * precip.mean():
        message = f"the observed flow may be in another unit, unless the basin is arid: it {means}"
        warnings.warn(f"{message}. {advice}", FitWarning, stacklevel=4)
