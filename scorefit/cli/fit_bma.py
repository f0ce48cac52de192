"""`scorefit fit bma`."""

from typing import Annotated

from scorefit.cli import options

_FAMILIES = {"normal": "Normal"}
_SPREADS = {"common": "common", "member": "member"}


def run(
    table: options.TablePath,
    obs: options.Obs,
    members: options.Members,
    family: Annotated[str, options.choice("The distribution", _FAMILIES)] = "normal",
    spread: Annotated[
        str, options.choice("One spread for all members, or one for each", _SPREADS)
    ] = "common",
    score: options.Score = "crps",
    starts: options.Starts = None,
    seed: options.Seed = 0,
    out: options.ModelOut = None,
    as_json: options.AsJson = False,
) -> None:
    """Combine several forecasts by Bayesian model averaging.

    The forecast is a weighted mixture with one component around each bias-corrected member.
    """
    import scorefit as sf
    from scorefit.cli.training import train
    from scorefit.models import BMA

    train(
        BMA(getattr(sf, family), spread=spread),
        table,
        obs=obs,
        members=members,
        score=score,
        starts=starts,
        seed=seed,
        out=out,
        as_json=as_json,
    )
