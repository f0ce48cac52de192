"""Split a record into training and test periods, and say how well a model does in each."""

from typing import Any

import numpy as np

import scorefit as sf
from scorefit.io import Table
from scorefit.io.tables.dates import date_column, read_times


def ends(option: str, text: str) -> tuple[np.datetime64, np.datetime64]:
    """The first moment of a period, and the first after it. A year or a month counts whole."""
    first, colon, last = (part.strip() for part in text.partition(":"))
    try:
        if colon and all(part == "" or len(part.partition("-")[0]) == 4 for part in (first, last)):
            end = np.datetime64(last or "9998")
            one: Any = np.ones((), end.dtype.str.replace("M8", "m8"))  # A year, a month or a day.
            return np.datetime64(first or "0001"), end + one
    except ValueError:
        pass
    raise ValueError(
        f"{option} takes FROM:TO, such as 1990-10-01:1999-09-30, 1990:1999 or 2000:, "
        f"but got {text!r}"
    )


def _dates(table: Table | np.ndarray, option: str) -> np.ndarray:
    if isinstance(table, np.ndarray):
        return table
    name = date_column(table)
    dates = None if name is None else read_times(table, name)
    if dates is None or dates.dtype.kind != "M":
        raise ValueError(f"{option} needs a column 'date' of dates in {table.source}")
    return dates


def rows_in(table: Table | np.ndarray, option: str, text: str) -> np.ndarray:
    """All the rows of a table, or of an array of dates, in the period that an option gives."""
    dates, (start, stop) = _dates(table, option), ends(option, text)
    return (dates >= start) & (dates < stop)


def within(table: Table | np.ndarray, observed: np.ndarray, option: str, text: str) -> np.ndarray:
    """The observed rows among `rows_in`."""
    dates = _dates(table, option)
    if not (rows := observed & rows_in(dates, option, text)).any():
        first, last = np.datetime_as_string(np.sort(dates[observed])[[0, -1]], "D")
        raise ValueError(f"{option} {text} holds no observation; they run from {first} to {last}")
    return rows


def split(
    table: Table | np.ndarray, observed: np.ndarray, train: str | None, test: str | None
) -> dict[str, np.ndarray]:
    """The observed rows of each period. One that is not given takes the rows that are left."""
    if train is None and test is None:
        return {"train": observed}
    given = {"train": train, "test": test}
    chosen = {k: within(table, observed, f"--{k}", v) for k, v in given.items() if v is not None}
    if train is None:
        chosen["train"] = observed & ~chosen["test"]
        if not chosen["train"].any():
            raise ValueError(f"--test {test} leaves no observation to fit to")
    # The days before the training period are a warm-up, so they make no test unless asked for.
    dates = _dates(table, "--train")
    later = dates > dates[chosen["train"]].max()
    held_out = chosen.get("test", observed & later)
    if (held_out & chosen["train"]).any():
        raise ValueError(f"--train {train} and --test {test} overlap")
    return {"train": chosen["train"]} | ({"test": held_out} if held_out.any() else {})


def skill(forecast: Any, y: np.ndarray, periods: dict[str, np.ndarray]) -> dict[str, Any]:
    """In each period: NSE, KGE and RMSE of the forecast's mean, and the mean CRPS."""
    mean, crps, found = forecast.mean(), np.asarray(sf.crps(forecast, y)), {}
    for name, rows in periods.items():
        part = np.where(rows, y, np.nan)
        found[name] = {"cases": int(rows.sum()), "crps": float(crps[rows].mean())}
        found[name] |= {
            metric.__name__: float(metric(mean, part)) for metric in (sf.nse, sf.kge, sf.rmse)
        }
    return found


def format_skill(found: dict[str, Any], daily: bool = True) -> str:
    """The result of `skill` as a table."""
    names = ("nse", "kge", "rmse", "crps")
    lines = [
        f"{'period':<8}{'days' if daily else 'rows':>7}"
        + "".join(f"{name.upper():>10}" for name in names)
    ]
    for period, values in found.items():
        cells = "".join(f"{values[name]:>10.4f}" for name in names)
        lines.append(f"{period:<8}{values['cases']:>7}{cells}")
    return "\n".join(lines)
