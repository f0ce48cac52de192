"""`scorefit fit watershed`."""

from typing import Annotated

import typer

from scorefit.cli import options
from scorefit.cli.console import say
from scorefit.cli.plan import Plan


def run(
    table: options.TablePath,
    obs: options.Obs = "discharge",
    model: Annotated[str, options.choice("The model", options.WATERSHED_MODELS)] = "hymod",
    warmup: Annotated[
        int, typer.Option(min=0, metavar="DAYS", help="Run but do not score the first days.")
    ] = 0,
    score: options.Score = "squared-error",
    score_option: options.ScoreOptions = None,
    starts: options.Starts = None,
    seed: options.Seed = 0,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Calibrate a rainfall-runoff model.

    The table has one row a day, with precip, pet and the observed discharge in mm/day.
    """
    from scorefit import models
    from scorefit.cli.training import train

    plan = Plan(score, score_option, starts=starts, seed=seed, out=out, as_json=as_json)
    train(lambda _: getattr(models, model)(), table, plan, obs=obs, warmup=warmup)
    if warmup == 0:
        say("Note: the stores start empty and the first days were scored; see --warmup")
