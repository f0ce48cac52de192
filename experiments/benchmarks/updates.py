"""The time of a day's update, from file to file, after a short and a long simulated record."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import models

_YEARS, _STATIONS, _DAYS, _MOST_RATIO = (1, 16), 10, 6, 1.5
_MEMBERS = ["m1", "m2", "m3"]


def _table(days: int, stations: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), days * stations
    table = pd.DataFrame({"date": pd.date_range("2000", periods=days).repeat(stations), "pet": 2.0})
    table["station"], table["precip"] = np.arange(rows) % stations, rng.gamma(0.5, 10, rows)
    table["discharge"] = table.precip.ewm(5).mean() / 2
    table[_MEMBERS] = table.discharge.to_numpy()[:, None] + rng.normal(size=(rows, 3))
    return table


def _given(kind: str, rows: pd.DataFrame) -> dict[str, Any]:
    if kind != "rolling":
        return {"x": rows, "y": rows.discharge}
    return {"x": rows[_MEMBERS], "y": rows.discharge, "time": rows.date}


def _fitted(kind: str, rows: pd.DataFrame) -> Any:
    if kind == "rolling":
        return sf.fit_rolling(models.EMOS(), **_given(kind, rows), window=30, lead=2)
    adaptive = models.Adaptive(models.EMOS(), _MEMBERS, observed="discharge", time="date", lead=2)
    model = (
        adaptive if kind == "adaptive" else models.Probabilistic(models.GR4J(), persistence=True)
    )
    return sf.fit(model, **_given(kind, rows), starts=1, max_steps=2)


def _update(kind: str, years: int, path: Path) -> tuple[float, float]:
    """The median milliseconds of a day once compiled, and the kB of the file."""
    stations = 1 if kind == "watershed" else _STATIONS
    table, seconds = _table(365 * years + _DAYS, stations), []
    _fitted(kind, table[: -_DAYS * stations]).save(path)
    for _, rows in table[-_DAYS * stations :].groupby("date"):
        start = time.perf_counter()
        sf.load(path).update(**_given(kind, rows)).save(path)
        seconds.append(time.perf_counter() - start)
    return 1e3 * float(np.median(seconds[1:])), path.stat().st_size / 1e3


def run() -> bool:
    """Print a Markdown table, and return whether no time grows much with the record."""
    print(f"| model | {' | '.join(f'after {n} years' for n in _YEARS)} | |\n|---|--:|--:|---|")
    passed = True
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.FitWarning)
        for kind in ("adaptive", "rolling", "watershed"):
            found = [_update(kind, years, Path(folder) / "model.json") for years in _YEARS]
            passed &= (met := found[1][0] < _MOST_RATIO * found[0][0])
            cells = " | ".join(f"{ms:.0f} ms, {size:.0f} kB" for ms, size in found)
            print(f"| {kind} | {cells} | {'met' if met else 'MISSED'} |", flush=True)
    return passed
