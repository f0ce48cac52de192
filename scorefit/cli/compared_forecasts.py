"""The forecasts that `verify` judges, lined up on the rows that all of them have."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

import scorefit as sf
from scorefit.cli import lead_skill, option_groups, periods
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.cases import BasinCases, TableCases
from scorefit.cli.forcing import rows_in_days
from scorefit.cli.inputs import open_table
from scorefit.cli.many_basins import MANY, BasinColumns, BasinRows, reads_basins
from scorefit.cli.observations import completed
from scorefit.cli.options import refuse
from scorefit.cli.saved_results import forecast_of, load_result
from scorefit.cli.scoring import mean_score
from scorefit.io import Table
from scorefit.verification import rank_scores

RAW = "raw ensemble"


@dataclasses.dataclass(frozen=True)
class ComparedForecasts:
    """Forecasts of the rows of one table.

    Attributes:
        forecasts: By name: the models in the order given, then any raw ensemble.
        subjects: The names of the models or, if there is none, that of the raw ensemble.
        y: The observations, with NaN in each row that is not scored.
        crps: Each forecast's score in each row, with NaN in the same rows.
    """

    cases: TableCases | BasinCases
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
        results = load_results(models)
        if any(map(reads_basins, results.values())):
            return cls._of_basins(results, path, warmup, period, given)
        many = option_groups.given(ManyBasins)
        compared = cls._of_table(results, path, warmup, period, given)
        if many.attributes is not None and isinstance(compared.cases, TableCases):
            cases = BasinCases.of_table(compared.cases, ~np.isnan(compared.y), many.attributes)
            return dataclasses.replace(compared, cases=cases)
        return compared

    @classmethod
    def _of_basins(
        cls, results: dict[str, Any], path: Path, warmup: int | None, period: str | None, given: Any
    ) -> Self:
        if others := [name for name, result in results.items() if not reads_basins(result)]:
            raise ValueError(f"{others[0]} is not {MANY}, so verify it on its own")
        refuse(MANY, members=given["members"], lead=given["lead"])
        refuse(MANY, **vars(option_groups.given(option_groups.Matching)))
        models = [result._one_model for result in results.values()]
        saved = [BasinColumns.saved_with(result) for result in results.values()]
        names = {key: given[key] for key in ("obs", "by", "time")}
        data = BasinRows.read(path, models, saved[0], option_groups.given(BasinOptions), **names)
        y = data.observations(max(each.warmup for each in saved) if warmup is None else warmup)
        if period is not None:
            y = np.where(periods.within(data.dates, ~np.isnan(y), "--period", period), y, np.nan)
        return cls._scored(
            {name: data.forecast(result) for name, result in results.items()},
            y,
            cases=BasinCases(data.rows["basin"].array, data.dates, data.attributes),
            subjects=list(results),
            quantity="discharge",
            unit=models[0].__inputs__().unit,
        )

    @classmethod
    def _of_table(
        cls, results: dict[str, Any], path: Path, warmup: int | None, period: str | None, given: Any
    ) -> Self:
        if not results and None in (given["obs"], given["members"]):
            table, given = _hindcast_at(path, given)
        else:
            table = open_table(path, results.values(), given["obs"])
        fits: dict[str, Any] = {name: result._one_model for name, result in results.items()}
        fits, saved = fits or {RAW: None}, {}
        for name in fits:
            table, saved[name] = completed(table, results.get(name), **given)
        named = {key: given[key] for key in ("obs", "members", "by", "time")}
        chosen = {
            name: saved[name].updated(table, _in_rows(warmup, model), **named)
            for name, model in fits.items()
        }
        forecasts = {
            name: forecast_of(result, chosen[name].inputs(fits[name], table), chosen[name], table)
            for name, result in results.items()
        }
        if members := next((each.members for each in chosen.values() if each.members), None):
            forecasts[RAW] = sf.Ensemble(np.column_stack([table.numbers(m) for m in members]))

        y = _common({name: chosen[name].observations(fits[name], table) for name in fits})
        if period is not None:
            y = np.where(periods.within(table, ~np.isnan(y), "--period", period), y, np.nan)
        first = next(iter(fits))
        return cls._scored(
            forecasts,
            y,
            cases=TableCases(table, chosen[first]),
            subjects=list(fits),
            quantity=chosen[first].quantity(fits[first]),
            unit=fits[first].__inputs__().unit if results else None,
        )

    @classmethod
    def _scored(cls, forecasts: dict[str, Any], y: np.ndarray, **fields: Any) -> Self:
        crps = {name: np.asarray(sf.crps(forecast, y)) for name, forecast in forecasts.items()}
        scored = ~np.isnan(y) & ~np.isnan(list(crps.values())).any(0)
        if not scored.any():
            raise ValueError("no row has both an observation and the inputs for a forecast")
        crps = {name: np.where(scored, values, np.nan) for name, values in crps.items()}
        return cls(forecasts=forecasts, y=np.where(scored, y, np.nan), crps=crps, **fields)

    @property
    def reference(self) -> str | None:
        """The name of the raw ensemble, if there is a model to set against it."""
        return RAW if RAW in self.forecasts and RAW not in self.subjects else None

    @functools.cached_property
    def times(self) -> np.ndarray | None:
        """The time of each row, if every row that is scored has one."""
        return self.cases.times(~np.isnan(self.y))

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
        expected = np.asarray(forecast.mean())
        error = expected - self.y
        found |= {"rmse": mean(error**2) ** 0.5, "bias": mean(error)}
        if isinstance(self.cases, TableCases):
            flows = self.unit == "mm/day" or lead_skill.is_flow(self.quantity)
            found |= lead_skill.efficiencies(expected, self.y) if flows else {}
            found |= self._by_lead(self.cases, self.crps[name], expected if flows else None)
        return found | self.cases.figures(forecast, self.y)

    def _by_lead(self, cases: TableCases, crps: np.ndarray, mean: Any) -> dict[str, Any]:
        if cases.columns.obs is None or not lead_skill.is_hindcast(cases.table):
            return {}
        latest = lead_skill.persistence(cases.table, cases.table.numbers(cases.columns.obs))
        losses = {
            "crps": crps,
            "persistence": abs(latest - self.y),
            "climatology": self._climatology,
        }
        found = lead_skill.by_lead(cases.labels("lead"), self.y, losses, mean)
        return {"leads": found} if found else {}

    @functools.cached_property
    def _climatology(self) -> np.ndarray:
        return self.cases.climatology(self.y)

    def rank(self, group: str | None) -> Any:
        """By the CRPS, against the raw ensemble or else climatology."""
        return rank_scores(
            self.crps | {"climatology": self._climatology},
            reference=self.reference or "climatology",
            by=None if group is None else self.cases.labels(group),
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


def _hindcast_at(path: Path, given: Any) -> tuple[Table, Any]:
    """A table of hindcasts, and the options with its usual columns for those not given."""
    with contextlib.suppress(ValueError):  # Such as for a model that was given without a table.
        table = open_table(path, (), given["obs"])
        given = given | {k: v for k, v in lead_skill.usual_columns(table).items() if not given[k]}
        if None not in (given["obs"], given["members"]):
            return table, given
    raise ValueError(
        "give a model and then a table or, to score a table's ensemble as it is, "
        "--obs and --members"
    )


def _in_rows(days: int | None, model: Any) -> int | None:
    return days if days is None or model is None else rows_in_days(model, days)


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
