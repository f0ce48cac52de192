"""`scorefit fit emos`."""

from typing import Annotated

import typer

from scorefit.cli import options


def run(
    table: options.TablePath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The distribution", options.FAMILIES)] = "normal",
    lower: Annotated[
        float | None, typer.Option(metavar="X", help="Censor below this, such as 0 for rain.")
    ] = None,
    upper: Annotated[float | None, typer.Option(metavar="X", help="Censor above this.")] = None,
    truncated: Annotated[
        bool, typer.Option("--truncated", help="Truncate at the bounds instead of censoring.")
    ] = False,
    score: options.Score = "crps",
    starts: options.Starts = None,
    seed: options.Seed = 0,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Calibrate an ensemble by regression on its mean and spread.

    The forecast has location a + b * mean and log scale c + d * log sd.
    """
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import EMOS

    if truncated and lower is None and upper is None:
        raise ValueError("--truncated needs --lower or --upper")
    train(
        EMOS(getattr(sf, family), lower=lower, upper=upper, truncated=truncated),
        table,
        obs=obs,
        members=members,
        score=score,
        starts=starts,
        seed=seed,
        out=out,
        as_json=as_json,
    )
