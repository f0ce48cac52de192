"""Read the quantile forecasts of a hubverse hub, and join them with its target data."""

import dataclasses
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scorefit.distributions import Quantiles
from scorefit.io.tables.cells import reject, reject_repeats, rows_of
from scorefit.io.tables.dates import date_column, read_times
from scorefit.io.tables.names import first_among
from scorefit.io.tables.reading import read_table
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, option, warn

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("output_type", "output_type_id", "value")
DATE = "target_end_date"
_DATES = (DATE, "target_date")
_OBSERVED = ("oracle_value", "observation", "value")
_ENDINGS = re.compile(r"(\.(csv|tsv|txt|parquet|xlsx|gz|bz2|xz|zip))+$", re.IGNORECASE)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclasses.dataclass(frozen=True, eq=False)
class Hub:
    """What `read_hub` returns.

    Attributes:
        tasks: A row for each task that some model forecast, with the columns that name it.
        y: The observation of each, or NaN.
        levels: The levels that all models have, in rising order.
        quantiles: For each model, an array of shape (task, level), with NaN where it is absent.
    """

    tasks: "pd.DataFrame"
    y: np.ndarray
    levels: np.ndarray
    quantiles: dict[str, np.ndarray]

    def common(self) -> "Hub":
        """The tasks that have an observation, and a forecast of every model."""
        rows = ~np.isnan(self.y + sum(each[:, 0] for each in self.quantiles.values()))
        quantiles = {name: each[rows] for name, each in self.quantiles.items()}
        return Hub(self.tasks[rows].reset_index(drop=True), self.y[rows], self.levels, quantiles)

    @property
    def forecasts(self) -> dict[str, Quantiles]:
        """Each model's forecast. All must have every task, as they have after `common`."""
        if any(np.isnan(each).any() for each in self.quantiles.values()):
            raise ValueError("not every model has every task; take the hub's common() first")
        return {name: Quantiles(self.levels, each) for name, each in self.quantiles.items()}


def files_in(path: Path) -> list[Path]:
    """The file itself, or the tables within a folder."""
    return (
        sorted(p for p in path.rglob("[!.]*") if _ENDINGS.search(p.name))
        if path.is_dir()
        else [path]
    )


def _column(table: Table, *names: str) -> str | None:
    return first_among(names, table.columns)


def _rows_labelled(table: Table, name: str, label: str) -> Table:
    return rows_of(table, np.strings.lower(np.strings.strip(table.text(name))) == label.lower())


def _task_labels(table: Table, name: str) -> np.ndarray:
    """A column that names tasks. A spreadsheet drops the zero of 01, so that is the same as 1."""
    if name.lower().endswith("date") or name == date_column(table):
        dates = read_times(table, name)
        wrong = np.isnat(dates) if dates.dtype.kind == "M" else ~np.isnan(dates)
        reject(table, name, wrong, "is not a date")
        return dates.astype("M8[s]")
    labels, codes = np.unique(np.strings.strip(table.text(name)), return_inverse=True)
    return np.array(
        [re.sub(r"^(-?)0+(?=\d+$)", r"\1", " ".join(x.split())) for x in labels.tolist()], object
    )[codes]


def _read_submission(path: Path, target: str | None, reading: dict[str, Any]) -> "pd.DataFrame":
    """A row for each quantile, with its task, its model, and the location as it is written."""
    import pandas as pd

    table = read_table(path, **reading)
    if absent := [name for name in COLUMNS if not _column(table, name)]:
        raise ValueError(f"{path} is not in the hubverse format: it has no column {absent[0]!r}")
    if (date := _column(table, *_DATES)) is None:
        raise ValueError(f"{path} needs a column {DATE!r}, to say when each forecast is valid")
    table = _rows_labelled(table, "output_type", "quantile")
    if target is not None and _column(table, "target"):
        table = _rows_labelled(table, "target", target)
    if not len(table):
        return pd.DataFrame()
    named = [name for name in table.columns if name and name.lower() not in (*COLUMNS, "model_id")]
    rows = pd.DataFrame(
        {DATE if name == date else name.lower(): _task_labels(table, name) for name in named}
    )
    own = re.sub(r"^\d{4}-\d\d-\d\d-", "", _ENDINGS.sub("", path.name))
    rows["model_id"] = table.labels("model_id") if _column(table, "model_id") else own
    task = rows.groupby(list(rows.columns), dropna=False).ngroup().to_numpy()
    level, value = table.numbers("output_type_id").round(9), table.numbers("value")
    reject(table, "output_type_id", ~((level >= 0) & (level <= 1)), "is not a level from 0 to 1")
    pairs = task * len(level) + np.unique_inverse(level)[1]
    reject_repeats(table, "output_type_id", pairs, "is there twice for one task")
    order, falls = np.argsort(pairs), np.zeros(len(level), bool)
    falls[order[1:]] = (np.diff(task[order]) == 0) & (np.diff(value[order]) < 0)
    reject(table, "value", falls, "is below the quantile at a lower level")
    written = table.text("location") if "location" in rows else ""
    return rows.assign(
        output_type_id=level, value=value, _written=np.strings.strip(written).tolist()
    )


def _observations_of(
    tasks: "pd.DataFrame", path: str | os.PathLike[str], obs: str | None, reading: dict[str, Any]
) -> np.ndarray:
    """The observation of each task in a hub's target data, or NaN."""
    import pandas as pd

    table = read_table(path, **reading)
    date, name = _column(table, *_DATES) or date_column(table), obs or _column(table, *_OBSERVED)
    if date is None or name is None:
        raise ValueError(
            f"{path} needs a column of dates, and the observations in one of {listed(_OBSERVED)} "
            f"or in that of {option('obs')}"
        )
    if _column(table, "output_type"):
        table = _rows_labelled(table, "output_type", "quantile")
    shared = {key: _column(table, key) for key in tasks.columns if key != DATE}
    rows = pd.DataFrame(
        {key: _task_labels(table, own) for key, own in (shared | {DATE: date}).items() if own}
    )
    keys = list(rows.columns)
    for key in ("location", "age_group"):
        if key in tasks and key not in keys and tasks[key].nunique() > 1:
            raise ValueError(
                f"{path} has no column {key!r}, so it cannot be joined with the forecasts"
            )
    rows["_y"], group = table.numbers(name), rows.groupby(keys, dropna=False).ngroup().to_numpy()
    if versions := _column(table, "as_of"):  # Only the latest version of an observation counts.
        as_of = pd.Series(read_times(table, versions))
        rows["_y"] = rows["_y"].where(as_of == as_of.groupby(group).transform("max"))
    differs = abs(rows["_y"] - rows["_y"].groupby(group).transform("first")) > 0
    reject(
        table, name, differs.to_numpy(), f"differs from an earlier row with the same {listed(keys)}"
    )
    observed = rows.dropna(subset="_y").drop_duplicates(keys)
    y = tasks.merge(observed, "left", keys)["_y"].to_numpy(float)
    if np.isnan(y).all():
        raise ValueError(f"no row of {path} has the {listed(keys)} of a forecast")
    return y


def read_hub(
    submissions: Paths,
    observations: str | os.PathLike[str],
    *,
    target: str | None = None,
    obs: str | None = None,
    **reading: Any,
) -> Hub:
    """Read forecasts in the hubverse format, and find the observation of each.

    Only rows whose `output_type` is `quantile` are read. A model is named by the column `model_id`,
    or else by its files, less the date before and the endings after. Submissions need the column
    `target_end_date`. Only the levels that all models have are kept, and a task that lacks one of
    them is left out, with a warning. Quantiles that cross, and a level given twice, are refused.

    Args:
        submissions: Files, or folders of them such as `model-output`.
        observations: The hub's target data, as a time series or as oracle output. It is joined by
            `target_end_date` or `date`, and by the columns of the tasks that it has too. The
            locations `01` and `1` are the same. With a column `as_of`, the latest version counts.
        target: Which one to read, if there are several.
        obs: The column of the observations, if not `oracle_value`, `observation` or `value`.
        **reading: Options of `read_table`.
    """
    import pandas as pd

    given = [submissions] if isinstance(submissions, str | os.PathLike) else submissions
    paths = [path for each in given for path in files_in(Path(each))]
    parts = {path: _read_submission(path, target, reading) for path in paths}
    if empty := [path.name for path, part in parts.items() if part.empty]:
        warn(f"these files have no quantiles{f' of {target!r}' * bool(target)}: {listed(empty)}")
    if not (parts := {path: part for path, part in parts.items() if not part.empty}):
        raise ValueError(f"there is no quantile forecast{f' of {target!r}' * bool(target)} to read")
    (first, example), *_ = parts.items()
    for path, part in parts.items():
        if odd := set(part.columns) ^ set(example.columns):
            raise ValueError(f"only one of {first} and {path} has the column {odd.pop()!r}")
    rows = pd.concat(parts.values(), ignore_index=True)
    keys = [name for name in rows.columns if name not in (*COLUMNS, "model_id", "_written")]
    if "target" in keys and rows["target"].nunique() > 1:
        raise ValueError(
            f"choose one of the targets {listed(rows['target'].unique())} with {option('target')}"
        )
    if (twice := rows.duplicated([*keys, "model_id", "output_type_id"])).any():
        raise ValueError(f"two files of {rows['model_id'][twice].iloc[0]!r} forecast the same task")
    task = rows.groupby(keys, dropna=False).ngroup().to_numpy()
    tasks = rows[keys].iloc[np.unique(task, return_index=True)[1]].reset_index(drop=True)
    y = _observations_of(tasks, observations, obs, reading)
    if "location" in keys:
        longest = rows.groupby("location")["_written"].agg(lambda each: max(set(each), key=len))
        tasks["location"] = tasks["location"].map(longest)
    return Hub(tasks, y, *_quantiles_by_model(rows, task))


def _quantiles_by_model(
    rows: "pd.DataFrame", task: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The levels that all models have, and each model's quantiles by task and level."""
    models = dict(list(rows.assign(_task=task).groupby("model_id", sort=False)))
    levels = np.array(
        sorted(set.intersection(*(set(m["output_type_id"]) for m in models.values())))
    )
    if len(levels) < 2:
        raise ValueError("the models share fewer than two levels of quantiles")
    if extra := sorted(set(rows["output_type_id"]) - set(levels)):
        warn(f"not all models have these levels, which are left out: {listed(extra)}")
    found = {}
    for name, own in models.items():
        own = own[own["output_type_id"].isin(levels)]
        found[name] = table = np.full((task.max() + 1, len(levels)), np.nan)
        table[own["_task"], np.searchsorted(levels, own["output_type_id"])] = own["value"]
        table[np.isnan(table).any(1)] = np.nan
        if short := own["_task"].nunique() - np.count_nonzero(~np.isnan(table[:, 0])):
            warn(f"{short:,} tasks of {name!r} lack a quantile, and are left out")
    return levels, found
