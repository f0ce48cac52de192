"""`scorefit fit regional`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import scorefit as sf
from scorefit.cli import options, own_code
from scorefit.cli.basin_options import BasinOptions
from scorefit.cli.console import fit_items, print_json, say, working
from scorefit.cli.fit_watershed import chosen_runoff
from scorefit.cli.options import specified, value

_MODELS = (
    f"{', '.join(options.WATERSHED_MODELS)}, lstm, or one of --module. lstm+hbv is an LSTM that "
    "corrects HBV, and hbv,lstm the mean of two. By default, HBV behind a snow pack."
)
_FIGURES = {"nse": "NSE", "kge": "KGE", "crps": "CRPS", "crps_skill": "skill", "coverage": "in 90%"}


def _count(explanation: str) -> Any:
    return value("N", explanation, min=1)


def run(
    basins: Annotated[
        Path,
        typer.Argument(metavar="BASINS", help="A long table, or a CAMELS-US or Caravan folder."),
    ],
    obs: Annotated[str | None, value("COLUMN", "The observed flow, if not discharge.")] = None,
    by: Annotated[str | None, value("COLUMN", "The basins' ids, if not basin.")] = None,
    time: Annotated[str | None, value("COLUMN", "The dates, if not date.")] = None,
    basin: Annotated[
        str | None, value("IDS", "Only these basins, with commas between them.")
    ] = None,
    forcing: options.Forcing = None,
    flow_unit: options.FlowUnit = None,
    predictors: Annotated[
        str | None,
        value(
            "COLUMNS",
            "The attributes to use, by name or pattern. By default, all that are not made from "
            "observed flow.",
        ),
    ] = None,
    model: Annotated[str | None, value("NAMES", _MODELS)] = None,
    module: own_code.Module = None,
    snow: Annotated[
        bool, typer.Option("--snow", help="Put CemaNeige before the watershed models of --model.")
    ] = False,
    hidden: Annotated[int | None, _count("The cells of an LSTM. By default, 64.")] = None,
    components: Annotated[
        int | None,
        _count("Copies of the model in each basin. By default 2, or 1 if it takes sub-steps."),
    ] = None,
    seeds: Annotated[int | None, _count("Networks to train and average. By default, 4.")] = None,
    varying: Annotated[
        str | None,
        value(
            "NAMES",
            "The parameters that change from day to day, or none. By default, Regional chooses.",
        ),
    ] = None,
    score: options.Score = "crps",
    score_option: options.ScoreOptions = None,
    train: options.Train = None,
    test: options.Test = None,
    warmup: Annotated[
        int,
        value(
            "DAYS",
            "Run but do not score the start of each basin's record and of each window.",
            min=0,
        ),
    ] = 365,
    window: Annotated[
        int | None, value("DAYS", "The scored days of a training window. By default, 730.", min=1)
    ] = None,
    batch_size: Annotated[int | None, _count("The windows of one step. By default, 16.")] = None,
    steps: Annotated[
        int | None,
        value(
            "N",
            "Steps of training. By default, enough to see each row 100 times, from 300 to 3,000.",
            min=1,
            flags=("--steps", "--max-steps"),
        ),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        value(
            "FILE",
            "Keep the run's state here. After an interruption, the same command goes on from it.",
        ),
    ] = None,
    seed: Annotated[int, value("N", "Seeds the weights and the windows.", min=0)] = 0,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Train one model on many basins, for those and for ungauged ones.

    BASINS has a row for each basin and day: basin, date, precip, temperature, pet and discharge,
    in mm/day and °C. A CAMELS-US or Caravan folder brings its own attributes. Without any, only
    their weather tells the basins apart. --flow-unit takes each area from the attributes. The fit
    sees no row after the training period.
    """
    import numpy as np

    from scorefit import models
    from scorefit.cli import periods
    from scorefit.cli.inputs import input_files
    from scorefit.cli.many_basins import BasinColumns, BasinRows
    from scorefit.cli.scoring import build_score
    from scorefit.verification import basin_skill

    options.check_output(out, *input_files(basins, out))
    options.check_output(checkpoint, *input_files(basins, checkpoint), option="--checkpoint")
    if out and checkpoint and out.resolve() == checkpoint.resolve():
        raise ValueError("--out and --checkpoint need a file each")
    loss = build_score(score, score_option)
    plan = specified(steps=steps, window=window, batch_size=batch_size, checkpoint=checkpoint)
    training = models.RegionalTraining(warmup=warmup, **plan)
    members = _members(model, module, snow, hidden)
    settings = specified(components=components, seeds=seeds, varying=_names(varying))
    built = models.Regional(members, **settings)

    files, columns = BasinOptions(basin, forcing, flow_unit=flow_unit), BasinColumns(warmup=warmup)
    data = BasinRows.read(basins, [built], columns, files, obs=obs, by=by, time=time)
    names = list(data.attributes.columns[1:])
    if predictors is not None:
        names = _picked(predictors, names)
        built = models.Regional(members, predictors=names, **settings)
    y, dates = data.observations(warmup), data.dates
    chosen = periods.split(dates, ~np.isnan(y), train, test)
    # The model describes a basin by its weather, which must not be that of the test.
    past = dates <= dates[chosen["train"]].max()
    count = data.rows["basin"][chosen["train"]].nunique()
    scope = f"{chosen['train'].sum():,} days of flow in {count:,} basins"
    with working(f"Fitting Regional to {scope}, given {_described(names, data.columns.text)}"):
        x, observed = data.inputs(built, past), np.where(chosen["train"], y, np.nan)[past]
        result = sf.fit(built, x, observed, score=loss, optimizer=training, seed=seed)
    if out is not None:
        result.with_metadata(**data.columns.metadata()).save(out)
        say(f"Saved the model to {out}")

    forecast, skill = data.forecast(result), {}
    for name, rows in chosen.items():
        found = basin_skill(forecast[rows], y[rows], data.rows["basin"].array[rows])
        skill[name] = {"basins": len(found), "cases": int(rows.sum())}
        skill[name] |= {f"median_{key}": found[key].median() for key in _FIGURES}
    if as_json:
        print_json(fit_items(result) | skill)
    else:
        # The rest of the summary is the medians of the parameters, which --json has.
        print(result.summary().partition("\n\n")[0], _format(skill), sep="\n\n")


def _names(text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [] if text.casefold() == "none" else [name.strip() for name in text.split(",")]


def _members(text: str | None, modules: list[str] | None, snow: bool, hidden: int | None) -> Any:
    from scorefit import models

    def runoff(name: str) -> Any:
        own = None if name.casefold() in options.WATERSHED_MODELS else modules
        found = chosen_runoff(name, own, also="lstm")
        return models.CemaNeige(found) if snow else found

    def member(name: str) -> Any:
        first, plus, rest = (part.strip() for part in name.partition("+"))
        if first.casefold() != "lstm":
            return runoff(name.strip())
        return models.LSTM(runoff(rest) if plus else None, **specified(hidden=hidden))

    found = [] if text is None else [member(name) for name in text.split(",")]
    if hidden is not None and not any(isinstance(each, models.LSTM) for each in found):
        raise ValueError("--hidden needs --model lstm")
    if snow and found and all(isinstance(m, models.LSTM) and m.model is None for m in found):
        raise ValueError("--snow needs a watershed model, as in --model lstm+hbv")
    return found or None


def _described(names: list[str], text: Sequence[str]) -> str:
    """The attributes in words, so that numbers which were taken as text are noticed."""
    from scorefit.runtime.messages import listed

    if not names:
        return "no --attributes, so only their weather tells them apart"
    categories = [name for name in names if name in text]
    return f"{len(names)} attributes" + f", with {listed(categories)} as text" * bool(categories)


def _picked(patterns: str, names: list[str]) -> list[str]:
    from scorefit.io.tables.names import matching, namesakes
    from scorefit.runtime.messages import listed

    found = []
    for part in map(str.strip, patterns.split(",")):
        if not (more := namesakes(part, names) or matching(part, names)):
            raise ValueError(f"--predictors: {part!r} matches none of {listed(names)}")
        found += more
    return list(dict.fromkeys(found))


def _format(skill: dict[str, dict[str, Any]]) -> str:
    heads = "".join(f"{label:>9}" for label in _FIGURES.values())
    lines = ["Medians over basins", f"{'period':<8}{'basins':>7}{'days':>10}{heads}"]
    for period, found in skill.items():
        cells = "".join(f"{found[f'median_{key}']:>9.4f}" for key in _FIGURES)
        lines.append(f"{period:<8}{found['basins']:>7}{found['cases']:>10}{cells}")
    return "\n".join(lines)
