"""`scorefit fit regression`."""

from typing import Annotated, Any

import typer

from scorefit.cli import options


def run(
    table: options.TablePath,
    formula: Annotated[
        str, typer.Option(metavar="TEXT", help="Such as 'rain ~ mean + station | log(sd)'.")
    ],
    family: options.RegressionFamily = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAMETER=NAME", help="A link, such as scale=identity. Repeatable."),
    ] = None,
    ridge: Annotated[float, typer.Option(min=0, metavar="X", help="The ridge penalty.")] = 0.0,
    lasso: Annotated[float, typer.Option(min=0, metavar="X", help="The lasso penalty.")] = 0.0,
    factors: Annotated[
        str | None,
        typer.Option(metavar="COLUMNS", help="Read these as categories, even if they are digits."),
    ] = None,
) -> None:
    """Fit a distribution whose parameters follow a formula.

    The formula has a part for each parameter, separated by |.
    """
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import Regression

    settings: dict[str, Any] = options.bounds(lower, upper, truncated)
    if link:
        settings["links"] = options.pairs("--link", link)
    model = Regression(formula, family=getattr(sf, family), ridge=ridge, lasso=lasso, **settings)
    train(lambda _: model, table, factors=factors)
