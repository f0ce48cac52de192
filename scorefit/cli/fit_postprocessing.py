"""`scorefit fit emos`, `bma`, `regression` and `model`."""

import io
from pathlib import Path
from typing import Annotated, Any

import typer

import scorefit as sf
from scorefit.cli import options, own_code
from scorefit.cli.console import say
from scorefit.cli.option_groups import FitOptions, given
from scorefit.cli.options import value

_EMOS_SPREADS = {"log": "log", "variance": "variance"}
_BMA_FAMILIES = {
    "normal": "Normal",
    "lognormal": "LogNormal",
    "generalized-normal": "GeneralizedNormal",
    "gamma": "Gamma",
    "weibull": "Weibull",
    "precipitation": "precipitation",
}
_BMA_SPREADS = {name: name for name in ("common", "member", "proportional", "member-proportional")}
_BIASES = {name: name for name in ("first", "joint", "none")}


def emos(
    table: options.TableOrGridPath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The distribution", options.FAMILIES)] = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    spread: Annotated[str, options.choice("The form of the scale", _EMOS_SPREADS)] = "log",
    exchangeable: options.Exchangeable = None,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Keep the members' coefficients at or above 0.")
    ] = False,
    transform: options.Transform = None,
) -> None:
    """Calibrate an ensemble by regression on its mean and spread.

    The forecast has location a + b * mean, and log scale c + d * log sd or, with --spread
    variance, squared scale c + d * variance. By default, all members are exchangeable.
    """
    from scorefit.cli.training import train
    from scorefit.models import EMOS

    settings = options.bounds(lower, upper, truncated) | {"transform": options.transform(transform)}
    settings |= {"spread": spread, "nonnegative": nonnegative}

    def build(columns: Any) -> Any:
        labels = exchangeable if exchangeable == "member" else columns.groups(exchangeable)
        return EMOS(getattr(sf, family), groups=labels, **settings)

    train(build, table, obs=obs, members=members)


def bma(
    table: options.TableOrGridPath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The components", _BMA_FAMILIES)] = "normal",
    spread: Annotated[str, options.choice("The components' spread", _BMA_SPREADS)] = "common",
    exchangeable: options.Exchangeable = None,
    bias: Annotated[
        str,
        options.choice(
            "How to correct the members",
            _BIASES,
            "first is by least squares, before the fit; joint is within it.",
        ),
    ] = "first",
) -> None:
    """Combine several forecasts by Bayesian model averaging.

    The forecast is a weighted mixture with one component around each bias-corrected member. Those
    of the family precipitation have a mass at zero. By default, no members are exchangeable.
    """
    from scorefit.cli.training import train
    from scorefit.models import BMA, PrecipitationBMA

    if family == "precipitation" and (spread, bias) != ("common", "first"):
        raise ValueError("--spread and --bias do not apply to --family precipitation")

    if family == "precipitation" and given(FitOptions).score != "log_score":
        say("Note: this model is slow to fit by any score but --score log")

    def build(columns: Any) -> Any:
        if family == "precipitation":
            return PrecipitationBMA(groups=columns.groups(exchangeable))
        return BMA(getattr(sf, family), spread, groups=columns.groups(exchangeable), bias=bias)

    train(build, table, obs=obs, members=members)


def regression(
    table: options.TableOrGridPath,
    formula: Annotated[str, value("TEXT", "Such as 'rain ~ mean + station | log(sd)'.")],
    family: options.RegressionFamily = "normal",
    lower: options.Lower = None,
    upper: options.Upper = None,
    truncated: options.Truncated = False,
    link: Annotated[
        list[str] | None,
        value(
            "PARAMETER=NAME",
            "A link, such as scale=identity. By default, by the parameter's domain. Repeatable.",
        ),
    ] = None,
    transform: options.Transform = None,
    members: Annotated[
        str | None, value("COLUMNS", "An ensemble, whose mean, sd and so on the formula may name.")
    ] = None,
    predictors: Annotated[
        str | None,
        value(
            "COLUMNS", "What a dot stands for. By default, all that have no role and hold no dates."
        ),
    ] = None,
    ridge: Annotated[str, value("X", "The ridge penalty, or auto.")] = "0.0",
    lasso: Annotated[str, value("X", "The lasso penalty, or auto.")] = "0.0",
    factors: Annotated[
        str | None,
        value(
            "COLUMNS",
            "Read these as categories, besides those that are mostly text or have ids like 007.",
        ),
    ] = None,
    effects: Annotated[
        Path | None, value("FILE", "Plot each term's effect here, as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Fit a distribution whose parameters follow a formula.

    The formula has a part for each parameter, separated by |. In it, s(x) is a smooth,
    re(station) a random effect, and a dot all other columns. Its left side names the observations,
    and is what is forecast: 'sqrt(rain) ~ mean + harmonics(date) | log(sd)' forecasts the root.
    """
    from scorefit.cli.training import train
    from scorefit.models import Regression
    from scorefit.runtime.files import write_atomically

    settings: dict[str, Any] = options.bounds(lower, upper, truncated)
    if link:
        settings["links"] = options.pairs("--link", link)
    for name, text in (("ridge", ridge), ("lasso", lasso)):
        strengths = [text] if text == "auto" else options.numbers(f"--{name}", text)
        if len(strengths) > 1:
            raise ValueError(f"--{name} takes one number, or auto, but got {text!r}")
        settings[name] = strengths[0]
    settings |= {"family": getattr(sf, family), "transform": options.transform(transform)}
    wanted = Regression(formula, **settings).__inputs__()
    if wanted.response is None:
        raise ValueError("the formula must name the observations, as in 'rain ~ mean | log(sd)'")

    def build(columns: Any) -> Any:
        others = columns.predictors if wanted.others or predictors else None
        return Regression(
            formula, members=members and columns.members, predictors=others, **settings
        )

    def plot(result: Any, x: Any) -> None:
        picture, path = io.BytesIO(), Path(effects or "")
        result.model.plot_effects(x).savefig(picture, format=path.suffix[1:])
        write_atomically(path, picture.getvalue())

    if effects is not None:
        plan = given(FitOptions)
        options.refuse("--effects", by=plan.by, window=plan.window, lead=plan.lead)
        options.check_output(effects, table, option="--effects")
        if effects.suffix.lower() not in (".png", ".svg", ".pdf") or effects == plan.out:
            raise ValueError("--effects needs a file of its own that ends in .png, .svg or .pdf")
    rest = wanted.response[1] if wanted.others else None
    named: dict[str, Any] = {"factors": factors, "members": members, "predictors": predictors}
    train(
        build,
        table,
        rest=rest,
        then=plot if effects else None,
        response=wanted.response[1],
        **named,
    )


def own_model(
    table: options.TableOrGridPath,
    module: own_code.Module,
    model: Annotated[
        str, value("NAME", "In the module: a model, or a class or function that makes one.")
    ],
    obs: Annotated[str | None, value("COLUMN", "The observations.")] = None,
    members: Annotated[str | None, value("COLUMNS", "Give the model these as one array.")] = None,
) -> None:
    """Fit a model of your own.

    It is given the columns that it declares, or else all of them but the observations.
    """
    from scorefit.cli.training import train
    from scorefit.fitting.model import as_model

    built = as_model(own_code.built(module, model))
    train(lambda _: built, table, obs=obs, members=members)
