"""What `verify` does with netCDF, Zarr and GRIB input."""

import contextlib
import dataclasses
import functools
import operator
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import scorefit as sf
import scorefit.xarray as sx
from scorefit.cli import lead_skill, periods
from scorefit.cli.columns import observed_names
from scorefit.cli.compared_forecasts import RAW, names_of
from scorefit.cli.findings import Findings
from scorefit.cli.grid_input import Grid, opened, opened_beside
from scorefit.cli.grid_models import GridInputs, read_inputs
from scorefit.cli.grid_observations import observations
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.grid_prediction import forecast_of, saved_option, timed
from scorefit.cli.inputs import GRID, is_labelled
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.saved_results import load_result
from scorefit.cli.verify_request import Request
from scorefit.fitting.problem.objective import is_whole_series
from scorefit.io.labelled.saving import is_saved_fit
from scorefit.labelled.cases import on_cases_of, valid_times
from scorefit.labelled.coordinates import calendar_of, renamed_like, role_of
from scorefit.labelled.dimensions import case_dim_of, in_units
from scorefit.runtime.messages import listed
from scorefit.runtime.units import units_of
from scorefit.verification.fields.counting import SurveyOptions, surveyed
from scorefit.verification.fields.regions import Region
from scorefit.verification.fields.survey import Survey
from scorefit.verification.report import fields, page

_SINGLE = "single member"


@dataclasses.dataclass(frozen=True)
class _Job:
    """The open files and the options of one command.

    Attributes:
        results: The saved models, which read the last file.
        grids: The files of forecasts, by name.
    """

    results: dict[str, Any]
    grids: dict[str, Grid]
    request: Request
    wanted: SurveyOptions

    def survey(self, obs: str | None, members: str | None) -> Survey:
        """Judge all forecasts of one variable."""
        first = next(iter(self.results.values()), None)
        model, comparable = None if first is None else first._one_model, True
        if first is not None:
            if len(quantities := {_quantity(each, obs) for each in self.results.values()}) > 1:
                raise ValueError("the models forecast different variables; verify each on its own")
            obs = obs or saved_option(first, "obs")
            # The members are no forecast of what a formula makes of the observations.
            comparable = observed_names(model, obs) == (*quantities,)
        *others, (name, data) = self.grids.items()
        grid, forecasts, all_inputs = self._timed(data, first), {}, []
        for key, result in self.results.items():
            source = grid if result is first else self._timed(data, result)
            forecasts[key], inputs = forecast_of(result, source, members)
            all_inputs.append(inputs)
        inputs = (
            next((each for each in all_inputs if each.ensemble is not None), all_inputs[0])
            if all_inputs
            else _raw(grid, members)
        )
        members = members or (first and saved_option(first, "members"))
        raw = {key: _raw(self._timed(each, None), members) for key, each in others}
        if inputs.ensemble is not None and comparable:
            raw[name] = inputs
        units = first.metadata.get("units") if first is not None else None
        with contextlib.ExitStack() as files:
            read = functools.partial(observations, grid, inputs.frame, model, obs, units=units)
            y = record = files.enter_context(read())[0]
            if given(Matching).observations is not None:
                with warnings.catch_warnings(action="ignore"):  # They have just been given.
                    record = files.enter_context(read(all_times=True))[0]
            for key, forecast in forecasts.items():
                y = in_units(y, forecast._units, f"the observations and the forecasts of {key}")
            with warnings.catch_warnings(action="ignore"):
                record = in_units(record, units_of(y), "the observations")
            for key, each in raw.items():
                forecasts[key] = _as_forecast(each, y)
            if self.request.period is not None:
                whole = any(each._series for each in forecasts.values())
                y = _within(y, inputs.frame, self.request.period, whole)
            wanted, scores = self.wanted, None
            if is_whole_series(wanted.score):
                scores = _series_scores(wanted.score, forecasts, y, inputs.frame)
            weights = self._weights(grid, files)
            found = surveyed(str(y.name), forecasts, y, weights, wanted, record, scores)
        if not found.cases:
            raise ValueError("no case has both an observation and the inputs for a forecast")
        return dataclasses.replace(found, unit=self.request.unit or found.unit)

    def _timed(self, grid: Grid, result: Any) -> Grid:
        lead, issued = self.request.lead, given(Matching).issued
        if lead is not None and issued is None and lead not in grid.dataset.variables:
            raise ValueError("--lead needs --issued here, or must name a coordinate of lead times")
        grid = timed(grid, result) if lead is None else grid.timed(issued, lead)
        roles = {issued: "forecast_reference_time", lead: "forecast_period"}
        coords = {
            name: grid.dataset[name].variable.copy(deep=False)
            for name in roles
            if name in grid.dataset.coords
        }
        for name, variable in coords.items():
            variable.attrs = variable.attrs | {"standard_name": roles[name]}
        return dataclasses.replace(grid, dataset=grid.dataset.assign_coords(coords))

    def _weights(self, grid: Grid, files: contextlib.ExitStack) -> Any:
        """A variable of the forecasts' file or of the observations', or else by area."""
        if (name := self.request.weights) is None:
            return None
        sources, path = [grid], given(Matching).observations
        if path is not None and is_labelled(path):
            sources.append(files.enter_context(opened_beside(grid, path)))
        for source in (each for each in sources if name in each.dataset.variables):
            dataset = (
                source.dataset.reset_coords(name)
                if name in source.dataset.coords
                else source.dataset
            )
            return dataclasses.replace(source, dataset=dataset, issued=None).variable(name)
        if name != "area":
            raise ValueError(
                f"--weights takes area or a variable, of {listed(grid.dataset.data_vars)}"
            )
        return name


def _quantity(result: Any, obs: str | None) -> str:
    """The name of what a model forecasts."""
    response = result._one_model.__inputs__().response
    if not (name := obs or saved_option(result, "obs") or (response and response[0])):
        raise ValueError("the model was saved without the names of its variables; give --obs")
    return str(name)


def _raw(grid: Grid, members: str | None) -> GridInputs:
    """An ensemble as it is. A variable without members is one of a single member."""
    if members in grid.dataset.data_vars and given(GridOptions).member_dim is None:
        array = grid.dataset[members]
        if not any(role_of(array, dim) == "member" for dim in array.dims):
            single = grid.variable(str(members)).expand_dims(_SINGLE)
            return GridInputs(single, single, _SINGLE)
    return read_inputs(None, None, grid, members)


def _as_forecast(inputs: GridInputs, y: xr.DataArray) -> sx.Forecast:
    assert inputs.ensemble is not None
    if inputs.member_dim == _SINGLE:
        frame = inputs.frame
        known = {*renamed_like(y, frame).dims, *getattr(valid_times(frame), "dims", ())}
        if odd := [d for d in frame.dims if d not in known and role_of(frame, d) != "lead"]:
            raise ValueError(
                f"cannot tell whether the dimension {odd[0]!r} holds the members; if so, name it "
                "with --member-dim"
            )
    members = in_units(inputs.ensemble, units_of(y), "the members and the observations")
    return sx.Forecast(sf.Ensemble, members, dims=str(inputs.member_dim))


def _within(y: xr.DataArray, frame: xr.DataArray, period: str, whole: bool) -> xr.DataArray:
    """The observations that are valid in a period. Unless `whole`, other times are not read."""
    if (valid := valid_times(y)) is None and (valid := valid_times(frame)) is None:
        raise ValueError("--period needs forecasts with dates")
    times: Any = valid.values
    start: Any
    stop: Any
    start, stop = periods.ends("--period", period)
    if calendar_of(valid):  # Text sorts as dates do, on any calendar.
        times = np.vectorize(lambda time: time.isoformat())(times)
        start, stop = (np.datetime_as_string(end, "s") for end in (start, stop))
    else:  # In nanoseconds, the ends of an open period would overflow.
        times = times.astype("M8[s]")
    inside = valid.copy(data=(times >= start) & (times < stop))
    if not inside.any():
        first, last = (str(end)[:10] for end in np.sort(np.ravel(times))[[0, -1]])
        raise ValueError(f"--period {period} holds no case; they run from {first} to {last}")
    y = y.where(inside).assign_attrs(y.attrs)
    dims = (
        []
        if whole
        else [dim for dim in inside.dims if dim in y.indexes and role_of(y, dim) != "lead"]
    )
    return y.isel({d: inside.any([each for each in inside.dims if each != d]).values for d in dims})


def _series_scores(
    score: Any, forecasts: dict[str, Any], y: xr.DataArray, frame: xr.DataArray
) -> dict[str, xr.DataArray]:
    """A score of each point's whole series, over the cases that all forecasts have."""
    matched = on_cases_of([frame], y, "y")
    along = case_dim_of(y, matched, given(GridOptions).case_dim)
    if len(forecasts) > 1:
        present = (each.mean().notnull() for each in forecasts.values())
        matched = matched.where(functools.reduce(operator.and_, present))
    return {
        name: sx.score(score, each, matched, case_dim=along) for name, each in forecasts.items()
    }


def _findings(survey: Survey, subjects: Sequence[str], reference: str | None) -> Findings:
    rankings = {name: survey.ranking(name) for name in survey.references}
    own = {reference: survey.ranking(reference)} if reference in survey.names else {}
    leads = survey.leads()
    means, names = {}, [] if survey.layout.leads is None else survey.layout.leads.names
    for name in subjects:
        means[name] = survey.means(name) | lead_skill.against(rankings, name)
        if RAW in survey.names and name != RAW:
            means[name]["raw_crps"] = survey.means(RAW)["crps"]
        if leads:
            means[name]["leads"] = {
                names[code]: survey.means(name, code)
                | lead_skill.against(own | rankings, name, value)
                for code, value in leads.items()
            }
    if len(survey.names) == 1 and reference is None:
        return Findings(means, {})
    return Findings(means, {None: dataclasses.replace(survey.ranking(reference), groups={})})


def _by_region(survey: Survey, subjects: Sequence[str], reference: str | None) -> Findings:
    """The findings of the first region and, if there are several, those of each as its parts."""
    first = _findings(survey, subjects, reference)
    if len(survey.sizes) == 1:
        return first
    regions = {
        name: first if name == survey.place else _findings(part, subjects, reference)
        for name in survey.sizes
        if (part := survey.within(name)).cases
    }
    return dataclasses.replace(first, parts={"regions": regions})


def _variables(obs: str | None, members: str | None) -> list[tuple[str | None, str | None]]:
    """Pairs of observations and forecasts. A list of members for one `obs` is one ensemble."""
    if obs is None and members is not None and given(Matching).observations is not None:
        obs = members
    if obs is None or "," not in obs:
        return [(obs, members)]
    observed, forecast = (
        [part.strip() for part in str(text).split(",")] for text in (obs, members)
    )
    if members is None or len(observed) != len(forecast):
        raise ValueError("with several variables in --obs, --members must name one for each")
    return list(zip(observed, forecast, strict=True))


def verify(files: Sequence[Path], request: Request) -> tuple[Findings, Callable[[Path], None]]:
    """Score saved models and files of forecasts on a grid. The function writes their report."""
    refuse(GRID, **request.pick("warmup", "by", "time", "group_by", "target"))
    regions = [Region.read(text) for text in request.region]
    wanted = SurveyOptions(
        regions, score=request.score, pictures=request.report, threshold=request.threshold
    )
    paths = dict(zip(names_of(files), files, strict=True))
    *earlier, (last, data) = paths.items()
    results = {name: load_result(path) for name, path in earlier if is_saved_fit(path)}
    others = {name: path for name, path in earlier if name not in results}
    variables = _variables(request.obs, request.members)
    if results:
        if len(variables) > 1:
            raise ValueError("a model forecasts one variable, so --obs must name one")
        variables = [(request.obs, request.members)]
    elif None in variables[0]:
        raise ValueError(
            "give a model and then the data or, for a raw ensemble, --obs and --members"
        )
    last = last if others and not results else RAW
    with contextlib.ExitStack() as stack:
        grid = stack.enter_context(opened(data))
        grids = {
            name: stack.enter_context(opened_beside(grid, path)) for name, path in others.items()
        }
        job = _Job(results, grids | {last: grid}, request, wanted)
        surveys = [job.survey(obs, members) for obs, members in variables]
    first, reference = surveys[0], request.reference
    if reference is None and len(first.names) > 1 and first.names[-1] == last:
        reference = last
    fields.rival(first, reference)  # It refuses a name that is none.
    subjects = [name for name in first.names if name != RAW] or [RAW]
    findings = _by_region(first, subjects, reference)
    if len(layers := [part for survey in surveys for part in survey.layers()]) > 1:
        named = {part.title: _by_region(part, subjects, reference) for part in layers}
        findings = dataclasses.replace(findings, parts={"variables": named} | findings.parts)

    def write(path: Path) -> None:
        title = f"Forecasts of {', '.join(each.variable for each in surveys)} in "
        title += ", ".join(each.name for each in (*others.values(), data))
        page.write(path, title, fields.sections(surveys, reference, request.threshold))

    return findings, write
