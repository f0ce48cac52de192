"""`scorefit fit auto`, `boosting` and `neural`, which read a table by the roles of its columns."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import scorefit as sf
from scorefit.cli import options
from scorefit.cli.option_groups import FitOptions, given
from scorefit.cli.options import specified, value

_OUTPUTS = options.REGRESSION_FAMILIES | {"quantiles": "Quantiles", "mixture": "Mixture"}

Members = Annotated[str | None, value("COLUMNS", "An ensemble's members, such as 'rainfc.*'.")]
Predictors = Annotated[
    str | None,
    value(
        "COLUMNS",
        "Other inputs, numbers or text. By default, all that have no role and hold no dates.",
    ),
]
Station = Annotated[
    str | None,
    value(
        "COLUMN", "The ids of stations, as an input of the model. By default, any column 'station'."
    ),
]


def _train(
    kind: Callable[..., Any],
    table: Path,
    default_roles: bool,
    settings: dict[str, Any],
    **roles: Any,
) -> None:
    """With `default_roles`, the predictors, station and time need not be named."""
    from scorefit.cli.training import train

    def build(columns: Any) -> Any:
        names = ("members", "predictors", "station", "lead")
        named = {name: getattr(columns, name) for name in names}
        # For a model that takes only what it is given, the time of --window is no input.
        plan = given(FitOptions)
        time = columns.time if default_roles or not (plan.window or plan.adaptive) else None
        named["lead"] = None if plan.window else columns.lead  # Each lead has its own windows.
        return kind(**named, time=time, **settings)

    train(build, table, rest=() if default_roles else None, by_role=True, **roles)


def auto(
    table: options.TablePath,
    obs: options.Obs,
    members: Members = None,
    predictors: Predictors = None,
    station: Station = None,
    lower: Annotated[float | None, value("X", "The least possible value, such as 0.")] = None,
    upper: Annotated[float | None, value("X", "The greatest possible value.")] = None,
    effort: Annotated[
        float, value("X", "How hard to search. The time is about in proportion.")
    ] = 1.0,
) -> None:
    """Make the best forecast: try regressions, trees and networks, and combine them.

    Name the roles of the columns, with --time and --lead too. The summary lists what was tried,
    each one's held-out score and weight, and the columns that matter.
    """
    from scorefit.models import Auto

    roles = {"obs": obs, "members": members, "predictors": predictors, "station": station}
    _train(Auto, table, True, {"lower": lower, "upper": upper, "effort": effort}, **roles)


def boosting(
    table: options.TablePath,
    obs: options.Obs,
    members: Members = None,
    predictors: Predictors = None,
    station: Station = None,
    family: options.RegressionFamily = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    transform: options.Transform = None,
    rate: Annotated[float | None, value("X", "The learning rate. By default, 0.2.")] = None,
    depth: Annotated[int | None, value("N", "The depth of a tree. By default, 6.", min=1)] = None,
    leaf_size: Annotated[
        int | None, value("N", "The fewest cases in a leaf. By default, 3.", min=1)
    ] = None,
    random_splits: Annotated[
        bool, typer.Option("--random-splits", help="Split at random, for smoother effects.")
    ] = False,
) -> None:
    """Boost trees for the location, the spread and any shape of a distribution."""
    from scorefit.models import Boosting

    settings = options.bounds(lower, upper, truncated) | specified(rate=rate, depth=depth)
    settings |= specified(leaf_size=leaf_size, random_splits=random_splits)
    settings |= {"family": getattr(sf, family), "transform": options.transform(transform)}
    roles = {"obs": obs, "members": members, "predictors": predictors, "station": station}
    _train(Boosting, table, True, settings, **roles)


def neural(
    table: options.TablePath,
    obs: options.Obs,
    members: Members = None,
    predictors: Annotated[
        str | None, value("COLUMNS", "Other inputs. Without --members, all that are left.")
    ] = None,
    station: Annotated[
        str | None, value("COLUMN", "Learn an embedding for each of these ids.")
    ] = None,
    family: Annotated[str, options.choice("The distribution", _OUTPUTS)] = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    transform: options.Transform = None,
    hidden: Annotated[
        str | None, value("WIDTHS", "The hidden layers, such as 64,32. By default, 32.")
    ] = None,
    embedding: Annotated[
        int | None, value("N", "How many numbers to learn for each station. By default, 4.", min=1)
    ] = None,
    seeds: Annotated[
        int | None, value("N", "How many networks to train. By default, 5.", min=1)
    ] = None,
    components: Annotated[
        int | None, value("N", "The normals in a mixture. By default, 3.", min=1)
    ] = None,
) -> None:
    """Train networks that map an ensemble, predictors and a station to a distribution.

    With --members it reads only the columns that you name. Without, it also takes any columns
    station and date.
    """
    from scorefit.models import NeuralRegression

    if embedding is not None and station is None:
        raise ValueError("--embedding needs --station")
    if components is not None and family != "Mixture":
        raise ValueError("--components needs --family mixture")
    settings = options.bounds(lower, upper, truncated) | {"seed": given(FitOptions).seed}
    settings |= {"family": getattr(sf, family), "transform": options.transform(transform)}
    settings |= specified(embedding=embedding, seeds=seeds, components=components)
    if hidden is not None:
        widths = options.numbers("--hidden", hidden)
        settings["hidden"] = [int(width) if width.is_integer() else width for width in widths]
    roles = {"obs": obs, "members": members, "predictors": predictors, "station": station}
    _train(NeuralRegression, table, members is None, settings, **roles)
