"""The forecasts that `verify` judges, lined up on the rows that all of them have."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

import scorefit as sf
from scorefit.cli import periods
from scorefit.cli.columns import Columns
from scorefit.cli.console import say
from scorefit.cli.inputs import open_table
from scorefit.cli.saved_results import forecast_of, load_result
from scorefit.cli.scoring import mean_score
from scorefit.io import Table
from scorefit.io.tables.cells import holds_numbers
from scorefit.io.tables.dates import date_column, read_times
from scorefit.verification import climatology, rank_scores

RAW = "raw ensemble"

_USUAL_GROUPS = re.compile(r"(station|site)([ _.-]?id)?|lead([ _.-]?time)?|step", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class ComparedForecasts:
    """Forecasts of the rows of one table.

    Attributes:
        columns: Those of the first model.
        forecasts: By name: the models in the order given, then any raw ensemble.
        subjects: The names of the models or, if there is none, that of the raw ensemble.
        y: The observations, with NaN in each row that is not scored.
        crps: Each forecast's score in each row, with NaN in the same rows.
    """

    table: Table
    columns: Columns
    forecasts: dict[str, Any]
    subjects: list[str]
    y: np.ndarray
    crps: dict[str, np.ndarray]
    quantity: str
    unit: str | None

    @classmethod
    def read(
        cls, models: Sequence[Path], path: Path, warmup: int | None, period: str | None, given: Any
    ) -> Self:
        """Load the models and the table, and forecast."""
        if not models and None in (given["obs"], given["members"]):
            raise ValueError(
                "give a model and then a table or, to score a table's ensemble as it is, "
                "--obs and --members"
            )
        results = load_results(models)
        table = open_table(path, results.values(), given["obs"])
        fits: dict[str, Any] = {name: result._one_model for name, result in results.items()}
        saved = {name: Columns.saved_with(result) for name, result in results.items()}
        if not results:
            fits, saved = {RAW: None}, {RAW: Columns()}
        chosen = {name: each.updated(table, warmup, **given) for name, each in saved.items()}
        forecasts = {
            name: forecast_of(result, chosen[name].inputs(fits[name], table), chosen[name], table)
            for name, result in results.items()
        }
        if members := next((each.members for each in chosen.values() if each.members), None):
            forecasts[RAW] = sf.Ensemble(np.column_stack([table.numbers(m) for m in members]))

        y = _common({name: chosen[name].observations(fits[name], table) for name in fits})
        scored = ~np.isnan(y)
        if period is not None:
            scored = periods.within(table, scored, "--period", period)
        crps = {name: np.asarray(sf.crps(forecast, y)) for name, forecast in forecasts.items()}
        scored &= ~np.isnan(list(crps.values())).any(0)
        if not scored.any():
            raise ValueError("no row has both an observation and the inputs for a forecast")
        first = next(iter(fits))
        return cls(
            table=table,
            columns=chosen[first],
            forecasts=forecasts,
            subjects=list(fits),
            y=np.where(scored, y, np.nan),
            crps={name: np.where(scored, values, np.nan) for name, values in crps.items()},
            quantity=chosen[first].quantity(fits[first]),
            unit=fits[first].__inputs__().unit if results else None,
        )

    @property
    def reference(self) -> str | None:
        """The name of the raw ensemble, if there is a model to set against it."""
        return RAW if RAW in self.forecasts and RAW not in self.subjects else None

    @functools.cached_property
    def times(self) -> np.ndarray | None:
        """The time of each row, if every row that is scored has one."""
        if (name := self.columns.time or date_column(self.table)) is None:
            return None
        if self.table.missing(name)[~np.isnan(self.y)].any():
            say(f"Note: column {name!r} has gaps, so the rows are taken to be in order of time")
            return None
        return read_times(self.table, name)

    def usual_groups(self) -> list[str]:
        """The columns of stations and lead times, if they have more than one value."""
        names = [
            n for n in self.table.columns if n == self.columns.by or _USUAL_GROUPS.fullmatch(n)
        ]
        return [name for name in names if len(set(self.table.labels(name)) - {None}) > 1]

    def labels(self, name: str) -> np.ndarray:
        """A column to group by. Lead times are numbers, so that they sort; ids are text."""
        station = name == self.columns.by or re.search("station|site|id$", name, re.IGNORECASE)
        labels = self.table.labels(name)
        if station or not all(re.fullmatch(r"-?\d+(\.\d+)?", x) for x in set(labels) - {None}):
            return labels
        if not holds_numbers(self.table, name):
            return labels
        numbers = self.table.numbers(name)
        return numbers.astype(int) if np.all(numbers == np.round(numbers)) else numbers

    def means(self, name: str, score: Any = None) -> dict[str, Any]:
        """A forecast's mean scores, with one more if `score` is given."""
        forecast, scored = self.forecasts[name], ~np.isnan(self.y)

        def mean(values: Any) -> float:
            return float(np.asarray(values)[scored].mean())

        found: dict[str, Any] = {"cases": int(scored.sum()), "skipped": int((~scored).sum())}
        found["crps"] = mean(self.crps[name])
        if self.reference is not None:
            found["raw_crps"] = mean(self.crps[RAW])
        if not isinstance(forecast, sf.Ensemble):
            found["log_score"] = mean(sf.log_score(forecast, self.y))
        if score is not None:
            found["score"] = mean_score(score, forecast, self.y, scored * 1.0)
        error = np.asarray(forecast.mean()) - self.y
        return found | {"rmse": mean(error**2) ** 0.5, "bias": mean(error)}

    @functools.cached_property
    def _climatology(self) -> np.ndarray:
        return np.asarray(sf.crps(climatology(self.y), self.y))

    def rank(self, group: str | None) -> Any:
        """By the CRPS, against the raw ensemble or else climatology."""
        return rank_scores(
            self.crps | {"climatology": self._climatology},
            reference=self.reference or "climatology",
            by=None if group is None else self.labels(group),
            time=self.times,
        )


def load_results(paths: Sequence[Path]) -> dict[str, Any]:
    """Saved results, by the files' names without folder and ending, unless that confuses them."""
    stems = [path.stem for path in paths]
    taken = [*stems, RAW, "climatology"]
    names = [s if taken.count(s) == 1 else str(p) for s, p in zip(stems, paths, strict=True)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the model {repeated[0]} is given twice")
    return dict(zip(names, map(load_result, paths), strict=True))


def _common(observations: dict[str, np.ndarray]) -> np.ndarray:
    (first, y), *others = observations.items()
    for name, other in others:
        if np.any(np.abs(other - y) > 0):
            raise ValueError(
                f"{first} and {name} forecast different quantities, so their scores cannot be "
                "compared; verify each on its own"
            )
        y = np.where(np.isnan(other), np.nan, y)
    return y
