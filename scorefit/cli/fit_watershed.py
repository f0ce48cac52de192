"""`scorefit fit watershed`."""

import dataclasses
from typing import Annotated, Any

import typer

import scorefit as sf
from scorefit.cli import options, own_code
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.console import fit_items, print_json, say, working
from scorefit.cli.option_groups import given
from scorefit.cli.options import specified, value

_ERRORS = {
    "normal": "Normal",
    "student": "StudentT",
    "lognormal": "LogNormal",
    "censored": "censored",
}
_SCORES = options.SCORES | {"flow-duration": "flow_duration_loss", "signatures": "signature_loss"}
# The parameters that are the length of a unit hydrograph, in days.
_TIME_BASES = {"GR4J": ["x4"], "HBV": ["maxbas"]}
_POINT_SCORES = ("squared_error", "absolute_error", "rmse", "nse_loss", "kge_loss")
_DETERMINISTIC_SCORES = (*_POINT_SCORES, "flow_duration_loss", "signature_loss")


def run(
    table: options.TablePath,
    obs: options.Obs = "discharge",
    model: Annotated[
        str, value("NAME", f"{', '.join(options.WATERSHED_MODELS)}, or one of --module.")
    ] = "hymod",
    module: own_code.Module = None,
    snow: Annotated[
        bool,
        typer.Option("--snow", help="Put the snow model CemaNeige in front. Needs temperature."),
    ] = False,
    bands: Annotated[
        str | None,
        value(
            "HEIGHTS",
            "For --snow: the heights in metres of bands of equal area, such as 900,1400,2100. "
            "By default there is one band. With --hypsometry, how many: by default 5.",
        ),
    ] = None,
    hypsometry: Annotated[
        str | None,
        value(
            "CURVE",
            "For --snow: elevations at evenly spaced shares of the area, from the lowest to the "
            "highest, in a list or a file, as airGR's HypsoData; or a table of elevations and "
            "shares from 0 to 1 or to 100. Five bands lie at 10%, 30%, ..., 90%.",
        ),
    ] = None,
    elevation: Annotated[
        float | None,
        value(
            "METRES", "The height of the forcing, airGR's ZInputs. By default, the basin's median."
        ),
    ] = None,
    latitude: Annotated[
        float | None,
        value(
            "DEGREES",
            "Work out pet from temperature and date by Oudin's formula, in place of any other.",
            min=-90,
            max=90,
        ),
    ] = None,
    error: Annotated[
        str | None,
        options.choice(
            "Also fit a model of the errors",
            _ERRORS,
            "censored is normal, censored at 0. A score of distributions implies normal.",
        ),
    ] = None,
    persistence: Annotated[
        bool,
        typer.Option(
            "--persistence",
            help="Make the errors AR(1), to forecast a day ahead from the observed flow.",
        ),
    ] = False,
    assimilate: Annotated[
        bool,
        typer.Option(
            "--assimilate",
            help="Update the stores and errors from the gauge, in place of --error and "
            "--persistence.",
        ),
    ] = False,
    score: Annotated[
        str | None,
        options.choice(
            "The score to minimise",
            _SCORES,
            "By default squared-error, or crps with an error model.",
        ),
    ] = None,
    score_option: options.ScoreOptions = None,
    transform: Annotated[
        str | None,
        value(
            "NAME",
            "Score the flows on this scale: sqrt, cbrt, log or boxcox=0.3. Not with an error "
            "model.",
        ),
    ] = None,
    warmup: Annotated[int, value("DAYS", "Run but do not score the first days.", min=0)] = 0,
    train: options.Train = None,
    test: options.Test = None,
    fix: Annotated[
        list[str] | None, value("NAME=VALUE", "Fix a runoff or snow parameter. Repeatable.")
    ] = None,
    bounds: Annotated[
        list[str] | None, value("NAME=LOW,HIGH", "Search this range of a parameter. Repeatable.")
    ] = None,
    starts: options.Starts = None,
    seed: options.Seed = 0,
    max_steps: options.MaxSteps = None,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Calibrate a rainfall-runoff model.

    TABLE has a row a day or an hour, with precipitation, potential evaporation and the observed
    flow. Their usual names and any units in the header are found. The flow may have gaps, but not
    the weather, and any dates must be consecutive. TABLE may also be a file of MOPEX, CAMELS-US or
    Caravan, or a folder of the last two.
    """
    import numpy as np

    from scorefit.cli import inputs, periods
    from scorefit.cli.bands import band_heights, curve_file
    from scorefit.cli.columns import Columns
    from scorefit.cli.fit_basins import chosen_basins, fit_each
    from scorefit.cli.forcing import rows_in_days
    from scorefit.io.hydrology.plain import Wanted

    files, named = given(BasinOptions), inputs.named_weather()
    options.refuse("one basin at a time; see fit regional", attributes=given(ManyBasins).attributes)
    if latitude is not None and "pet" in named:
        raise ValueError("--latitude works out pet, so it does not go with --pet")
    if not snow:
        options.refuse("a model without --snow", bands=bands, hypsometry=hypsometry)
    ids = chosen_basins(inputs.basin_source(table), files)
    basin = None if files.basin == "all" else files.basin
    if ids is None:
        options.check_output(out, *inputs.input_files(table, out), *curve_file(hypsometry))
    elif (latitude, bands, hypsometry) != (None, None, None) and len(ids) > 1:
        raise ValueError("--latitude and the bands are for one basin; choose it with --basin")
    if assimilate:
        options.refuse(
            "--assimilate, which has its own errors", error=error, persistence=persistence
        )
    uncertain = error or persistence or assimilate
    score = score or ("crps" if uncertain else "squared_error")
    if score in _DETERMINISTIC_SCORES and uncertain:
        raise ValueError(f"{score} ignores the spread, so it cannot fit an error model; use crps")
    scale = options.transform(transform)
    if scale is not None and score not in _DETERMINISTIC_SCORES:
        raise ValueError(f"--transform does not go with {score}; try --error lognormal")
    if score not in _DETERMINISTIC_SCORES and error is None and not assimilate:
        error = "Normal"
        say(f"Note: {score} needs a distribution, so normal errors are fitted too; see --error")
    runoff = chosen_runoff(model, module)
    heights = band_heights(bands, hypsometry, elevation)

    def build(timestep: float) -> Any:
        stepped = runoff if timestep == 1 else _with_timestep(runoff, timestep)
        built = _runoff(stepped, snow, heights, fix, bounds)
        return (
            sf.models.Assimilating(built) if assimilate else _with_errors(built, error, persistence)
        )

    needed = [*inputs.weather_of(build(1.0), latitude), "discharge"]
    source = inputs.basin_source(table, Wanted(needed=needed, named=named))

    def calibrate(basin: str | None) -> tuple[Any, dict[str, Any]]:
        sheet = source.sheet(basin, obs)
        inputs.note_assumptions(sheet)
        if sheet.timestep != 1 and score == "signature_loss":
            raise ValueError("--score signatures is for daily rows")
        rows, built = sheet.table, build(sheet.timestep)
        flow = "discharge" if "discharge" in sheet.names else obs
        columns = Columns(latitude=latitude).updated(rows, rows_in_days(built, warmup), obs=flow)
        x, y = columns.inputs(built, rows), columns.observations(built, rows)
        chosen = periods.split(rows, ~np.isnan(y), train, test)
        end = np.flatnonzero(chosen["train"])[-1] + 1
        past = {name: series[:end] for name, series in x.items()}
        loss = _loss(score, score_option, scale, past)
        with working(f"Fitting {type(runoff).__name__} to {columns.describe(built)}"):
            observed = np.where(chosen["train"], y, np.nan)[:end]
            result = sf.fit(
                built, past, observed, score=loss, starts=starts, seed=seed, max_steps=max_steps
            )
        if warmup == 0 and chosen["train"][0]:
            say("Note: the first days were scored, before the stores had settled; see --warmup")
        known = specified(basin=sheet.id, area=sheet.area, latitude=sheet.latitude)
        result = result.with_metadata(**columns.metadata(), **inputs.sheet_metadata(sheet), **known)
        skill = periods.skill(result.predict(x), y, chosen)
        step = {} if sheet.timestep == 1 else {"timestep": sheet.timestep, "unit": "mm/day"}
        return result, known | step | fit_items(result) | skill

    if ids is not None:
        fit_each(ids, calibrate, out, as_json)
        return
    result, report = calibrate(basin)
    if out is not None:
        result.save(out)
        say(f"Saved the model to {out}")
    if as_json:
        print_json(report)
    else:
        skill: dict[str, Any] = {p: report[p] for p in ("train", "test") if p in report}
        print(result.summary(), periods.format_skill(skill, "timestep" not in report), sep="\n\n")


def chosen_runoff(name: str, modules: list[str] | None, also: str | None = None) -> Any:
    """The watershed model that `--model` names. `also` is another word that it takes."""
    from scorefit import models

    if modules:
        return own_code.built(modules, name)
    if name.casefold() not in options.WATERSHED_MODELS:
        known = ", ".join(filter(None, [*options.WATERSHED_MODELS, also]))
        raise ValueError(f"--model: {name!r} is not one of {known}; for your own, give --module")
    return getattr(models, options.WATERSHED_MODELS[name.casefold()])()


def _with_timestep(model: Any, timestep: float) -> Any:
    """The model for rows shorter than a day, with a lower bound on its time base to match."""
    bounds, domains = dict(model.bounds), model.domains()
    for name in _TIME_BASES.get(type(model).__name__, ()):
        bounds.setdefault(name, (domains[name].lower * timestep, domains[name].upper))
    return dataclasses.replace(model, timestep=timestep, bounds=bounds)


def _runoff(
    model: Any, snow: bool, heights: list[float], fix: list[str] | None, bounds: list[str] | None
) -> Any:
    from scorefit import models

    def numbers(option: str, items: list[str] | None, count: int) -> dict[str, list[float]]:
        found = {k: options.numbers(option, v) for k, v in options.pairs(option, items).items()}
        if wrong := [key for key, values in found.items() if len(values) != count]:
            raise ValueError(f"{option} {wrong[0]} takes {'two numbers' if count > 1 else 'one'}")
        return found

    fixed = {k: v[0] for k, v in numbers("--fix", fix, 1).items()}
    settings: dict[str, Any] = {"fixed": tuple(fixed), "bounds": numbers("--bounds", bounds, 2)}
    if not snow and model.timestep != 1:
        settings["bounds"] = dict(model.bounds) | settings["bounds"]
    own = {key: value for key, value in fixed.items() if key in model.domains()}
    if not snow:
        return dataclasses.replace(model, **own, **{k: v for k, v in settings.items() if v})
    of_snow = {key: fixed[key] for key in ("inertia", "melt_rate") if key in fixed}
    return models.CemaNeige(dataclasses.replace(model, **own), bands=heights, **of_snow, **settings)


def _with_errors(runoff: Any, error: str | None, persistence: bool) -> Any:
    from scorefit.models import Probabilistic

    if error is None:
        return runoff
    family, lower = (sf.Normal, 0) if error == "censored" else (getattr(sf, error), None)
    return Probabilistic(runoff, family, lower=lower, persistence=persistence)


def _loss(name: str, items: list[str] | None, transform: Any, forcing: Any) -> Any:
    from scorefit import models
    from scorefit.cli.scoring import build_score

    if name in _DETERMINISTIC_SCORES and name not in _POINT_SCORES:
        if items:
            raise ValueError(f"{name} takes no --score-option")
        score = getattr(models, name)
        score = score(forcing["precip"]) if name == "signature_loss" else score
    else:
        score = build_score(name, items)
    return score if transform is None else models.on_transformed(score, transform)
