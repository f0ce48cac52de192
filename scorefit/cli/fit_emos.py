"""`scorefit fit emos`."""

from typing import Annotated, Any

import typer

from scorefit.cli import options

_SPREADS = {"log": "log", "variance": "variance"}


def run(
    table: options.TableOrGridPath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The distribution", options.FAMILIES)] = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    spread: Annotated[str, options.choice("The form of the scale", _SPREADS)] = "log",
    groups: options.Groups = None,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Keep the members' coefficients at or above 0.")
    ] = False,
    transform: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Work on this scale: sqrt, cbrt, log or boxcox=0.3."),
    ] = None,
) -> None:
    """Calibrate an ensemble by regression on its mean and spread.

    The forecast has location a + b * mean, and log scale c + d * log sd or, with --spread
    variance, squared scale c + d * variance.
    """
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import EMOS

    settings = options.bounds(lower, upper, truncated) | {"transform": options.transform(transform)}
    settings |= {"spread": spread, "nonnegative": nonnegative}

    def build(columns: Any) -> Any:
        labels = groups if groups == "member" else columns.groups(groups)
        return EMOS(getattr(sf, family), groups=labels, **settings)

    train(build, table, obs=obs, members=members)
