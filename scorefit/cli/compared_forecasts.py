"""The forecasts that `verify` judges, lined up on the rows that all of them have."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

import scorefit as sf
from scorefit.cli import lead_skill, periods
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.cases import BasinCases, TableCases
from scorefit.cli.findings import Findings
from scorefit.cli.forcing import rows_in_days
from scorefit.cli.inputs import open_table
from scorefit.cli.many_basins import MANY, BasinColumns, BasinRows, reads_basins
from scorefit.cli.observations import prepare_table
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.row_labels import with_lead
from scorefit.cli.saved_results import forecast_of, load_result
from scorefit.cli.scoring import mean_score
from scorefit.cli.verify_request import Request
from scorefit.io import Table
from scorefit.runtime.messages import listed
from scorefit.verification.comparison.ranking import Ranking
from scorefit.verification.inputs.cases import NoCases
from scorefit.verification.report import write_rows
from scorefit.verification.report.material import CLIMATOLOGY, PERSISTENCE, Material, gather

RAW = "raw ensemble"


@dataclasses.dataclass(frozen=True)
class ComparedForecasts:
    """Forecasts of the rows of one table.

    Attributes:
        material: With the models in the order given, then any raw ensemble.
        subjects: The names of the models or, if there is none, that of the raw ensemble.
        are_flows: Whether the forecasts are of a river's flow, and so get an NSE and a KGE.
    """

    cases: TableCases | BasinCases
    material: Material
    subjects: list[str]
    are_flows: bool

    @classmethod
    def read(cls, models: Sequence[Path], path: Path, request: Request) -> Self:
        """Load the models and the table, and forecast."""
        results = dict(zip(names_of(models), map(load_result, models), strict=True))
        if any(map(reads_basins, results.values())):
            return cls._of_basins(results, path, request)
        return cls._of_table(results, path, request)

    @classmethod
    def _of_basins(cls, results: dict[str, Any], path: Path, request: Request) -> Self:
        if others := [name for name, result in results.items() if not reads_basins(result)]:
            raise ValueError(f"{others[0]} is not {MANY}, so verify it on its own")
        refuse(MANY, **request.pick("members", "lead"))
        refuse(MANY, **vars(given(Matching)))
        models = [result._one_model for result in results.values()]
        saved = [BasinColumns.saved_with(result) for result in results.values()]
        names = request.pick("obs", "by", "time")
        data = BasinRows.read(path, models, saved[0], given(BasinOptions), **names)
        warmup = request.warmup
        y = data.observations(max(each.warmup for each in saved) if warmup is None else warmup)
        return cls._scored(
            {name: data.forecast(result) for name, result in results.items()},
            y,
            _scored_rows(data.dates, y, request.period),
            request,
            cases=BasinCases(data.rows["basin"].array, data.dates, data.attributes),
            subjects=list(results),
            quantity="discharge",
            unit=models[0].__inputs__().unit,
        )

    @classmethod
    def _of_table(cls, results: dict[str, Any], path: Path, request: Request) -> Self:
        if not results and None in (request.obs, request.members):
            table, request = _open_hindcasts(path, request)
        else:
            table = open_table(path, results.values(), request.obs)
        fits: dict[str, Any] = {name: result._one_model for name, result in results.items()}
        fits, saved = fits or {RAW: None}, {}
        named = request.pick("obs", "members", "by", "time")
        for name in fits:
            # The lead has a use here for persistence, even if no model has one for it.
            issued = given(Matching).issued
            used = issued or getattr(results.get(name), "leads", None) is not None
            lead = request.lead if used else None
            table, saved[name] = prepare_table(table, results.get(name), lead, **named)
        chosen = {
            name: saved[name].updated(table, _in_rows(request.warmup, model), **named)
            for name, model in fits.items()
        }
        forecasts = {
            name: forecast_of(result, chosen[name].inputs(fits[name], table), chosen[name], table)
            for name, result in results.items()
        }
        if members := next((each.members for each in chosen.values() if each.members), None):
            forecasts[RAW] = sf.Ensemble(np.column_stack([table.numbers(m) for m in members]))

        y = _common({name: chosen[name].observations(fits[name], table) for name in fits})
        rows = _scored_rows(table, y, request.period)
        first = next(iter(fits))
        cases: Any = TableCases(table, with_lead(chosen[first], table, request.lead))
        if (attributes := given(ManyBasins).attributes) is not None:
            cases = BasinCases.of_table(cases, rows, attributes)
        return cls._scored(
            forecasts,
            y,
            rows,
            request,
            cases=cases,
            subjects=list(fits),
            quantity=chosen[first].quantity(fits[first]),
            unit=fits[first].__inputs__().unit if results else None,
        )

    @classmethod
    def _scored(
        cls,
        forecasts: dict[str, Any],
        record: np.ndarray,
        rows: np.ndarray,
        request: Request,
        cases: TableCases | BasinCases,
        subjects: list[str],
        quantity: str,
        unit: str | None,
    ) -> Self:
        """Score the observations of some `rows`. The others still serve the references."""
        y = np.where(rows, record, np.nan)
        time, reference = cases.times(~np.isnan(y)), request.reference
        if reference is None and RAW in forecasts and RAW not in subjects:
            reference = RAW
        if reference not in (None, *forecasts, CLIMATOLOGY):
            raise ValueError(
                f"--reference {reference}: choose from {listed([*forecasts, CLIMATOLOGY])}"
            )
        try:
            material = gather(
                forecasts,
                y,
                None if reference == CLIMATOLOGY else reference,
                time,
                {name: cases.labels(name) for name in request.group_by or cases.usual_groups()},
                station=cases.stations(),
                lead=cases.leads(time),
                weights=cases.weights(request.weights) if request.weights else None,
                record=record,
                quantity=quantity,
                unit=request.unit or unit,
                seed=0,
            )
        except NoCases:
            raise ValueError(
                "no row has both an observation and the inputs for a forecast"
            ) from None
        # The model's own unit marks a flow. That of --unit does not: rain has the same.
        return cls(cases, material, subjects, unit == "mm/day" or lead_skill.is_flow(quantity))

    def means(self, name: str, score: Any = None) -> dict[str, Any]:
        """A forecast's mean scores, with one more if `score` is given."""
        material = self.material
        forecast, y, scored = material.forecasts[name], material.y, ~np.isnan(material.y)
        weights = np.where(scored, 1.0 if material.weights is None else material.weights, 0.0)

        def mean(values: Any) -> float:
            return float(np.average(np.asarray(values)[scored], weights=weights[scored]))

        found: dict[str, Any] = {"cases": int(scored.sum()), "skipped": int((~scored).sum())}
        found["crps"] = mean(material.scores[name])
        if RAW in material.forecasts and RAW not in self.subjects:
            found["raw_crps"] = mean(material.scores[RAW])
        if not isinstance(forecast, sf.Ensemble):
            found["log_score"] = mean(sf.log_score(forecast, y))
        if score is not None:
            found["score"] = mean_score(score, forecast, y, weights)
        expected = np.asarray(forecast.mean())
        found |= {"rmse": mean((expected - y) ** 2) ** 0.5, "bias": mean(expected - y)}
        if isinstance(self.cases, TableCases):
            found |= lead_skill.efficiencies(expected, y, weights) if self.are_flows else {}
            if material.by_lead is not None:
                column = self.cases.lead_column
                labels = None if column is None else self.cases.labels(column)
                found["leads"] = lead_skill.of_rows(
                    material, name, labels, expected if self.are_flows else None
                )
        return found | self.cases.figures(material, name)

    def rank(self, group: str | None) -> Ranking:
        """By the CRPS, against the reference or else climatology."""
        by = None if group is None else self.material.groups[group]
        return self.material.ranking(self.material.reference or CLIMATOLOGY, by)


def names_of(paths: Sequence[Path]) -> list[str]:
    """The files' names without folder and ending, unless that confuses them."""
    stems = [path.stem for path in paths]
    taken = [*stems, RAW, CLIMATOLOGY, PERSISTENCE]
    names = [s if taken.count(s) == 1 else str(p) for s, p in zip(stems, paths, strict=True)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]} is given twice")
    return names


def verify(files: Sequence[Path], request: Request) -> tuple[Findings, Callable[[Path], None]]:
    """Score saved models or a raw ensemble on a table. The function writes their report."""
    refuse("a table", **request.pick("region", "target"))
    compared = ComparedForecasts.read(files[:-1], files[-1], request)
    means = {name: compared.means(name, request.score) for name in compared.subjects}
    rankings: dict[str | None, Ranking] = {name: compared.rank(name) for name in request.group_by}
    if not rankings and (len(means) > 1 or request.reference is not None):
        rankings[None] = compared.rank(None)

    def write(path: Path) -> None:
        material = compared.material
        title = f"Forecasts of {material.quantity} in {files[-1].name}"
        more = compared.cases.report_options(material)
        write_rows(path, title, material, request.threshold, **more)

    return Findings(means, rankings), write


def _scored_rows(dated: Table | np.ndarray, y: np.ndarray, period: str | None) -> np.ndarray:
    observed = ~np.isnan(y)
    return observed if period is None else periods.within(dated, observed, "--period", period)


def _open_hindcasts(path: Path, request: Request) -> tuple[Table, Request]:
    """A table that `hindcast` wrote, and the request with its columns for those not named."""
    with contextlib.suppress(ValueError):  # Such as for a model that was given without a table.
        table = open_table(path, (), request.obs)
        usual = lead_skill.usual_columns(table)
        obs, members = request.obs or usual.get("obs"), request.members or usual.get("members")
        if obs is not None and members is not None:
            return table, dataclasses.replace(request, obs=obs, members=members)
    raise ValueError(
        "give a model and then a table or, to score a table's ensemble as it is, "
        "--obs and --members"
    )


def _in_rows(days: int | None, model: Any) -> int | None:
    return days if days is None or model is None else rows_in_days(model, days)


def _common(observations: dict[str, np.ndarray]) -> np.ndarray:
    """The observations that every model scores. Their warm-ups may differ."""
    (first, y), *others = observations.items()
    for name, other in others:
        if np.any(np.abs(other - y) > 0):
            raise ValueError(
                f"{first} and {name} forecast different quantities, so their scores cannot be "
                "compared; verify each on its own"
            )
        y = np.where(np.isnan(other), np.nan, y)
    return y
