"""`scorefit fit bma`."""

from typing import Annotated, Any

from scorefit.cli import options
from scorefit.cli.console import say
from scorefit.cli.fit_options import FitOptions
from scorefit.cli.option_groups import given

_FAMILIES = {
    "normal": "Normal",
    "lognormal": "LogNormal",
    "generalized-normal": "GeneralizedNormal",
    "gamma": "Gamma",
    "weibull": "Weibull",
    "precipitation": "precipitation",
}
_SPREADS = {name: name for name in ("common", "member", "proportional", "member-proportional")}
_BIASES = {name: name for name in ("first", "joint", "none")}


def run(
    table: options.TableOrGridPath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The components", _FAMILIES)] = "normal",
    spread: Annotated[str, options.choice("The components' spread", _SPREADS)] = "common",
    groups: options.Groups = None,
    bias: Annotated[str, options.choice("When to correct the members", _BIASES)] = "first",
) -> None:
    """Combine several forecasts by Bayesian model averaging.

    The forecast is a weighted mixture with one component around each bias-corrected member. Those
    of the family precipitation have a mass at zero.
    """
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import BMA, PrecipitationBMA

    if family == "precipitation" and (spread, bias) != ("common", "first"):
        raise ValueError("--spread and --bias do not apply to --family precipitation")

    if family == "precipitation" and given(FitOptions).score != "log_score":
        say("Note: this model is slow to fit by any score but --score log")

    def build(columns: Any) -> Any:
        if family == "precipitation":
            return PrecipitationBMA(groups=columns.groups(groups))
        return BMA(getattr(sf, family), spread, groups=columns.groups(groups), bias=bias)

    train(build, table, obs=obs, members=members)
