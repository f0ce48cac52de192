"""`scorefit fit neural`."""

from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.fit_options import FitOptions
from scorefit.cli.option_groups import given


def run(
    table: options.TablePath,
    obs: options.Obs,
    members: options.Members,
    predictors: Annotated[
        str | None, typer.Option(metavar="COLUMNS", help="Other numeric inputs, such as height.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Learn an embedding for each of these ids.")
    ] = None,
    family: options.RegressionFamily = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    hidden: Annotated[
        str | None, typer.Option(metavar="WIDTHS", help="The hidden layers, such as 64,32.")
    ] = None,
    embedding: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Numbers to learn for each station.")
    ] = None,
) -> None:
    """Train a network that maps an ensemble, predictors and a station to a distribution."""
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import NeuralRegression

    if embedding is not None and station is None:
        raise ValueError("--embedding needs --station")
    settings = options.bounds(lower, upper, truncated)
    settings |= {"station": station, "seed": given(FitOptions).seed}
    if hidden is not None:
        widths = options.numbers("--hidden", hidden)
        settings["hidden"] = [int(width) if width.is_integer() else width for width in widths]
    if embedding is not None:
        settings["embedding"] = embedding

    def build(columns: Any) -> Any:
        inputs = {"members": columns.members, "predictors": columns.predictors}
        return NeuralRegression(getattr(sf, family), **inputs, **settings)

    train(build, table, obs=obs, members=members, predictors=predictors, station=station)
