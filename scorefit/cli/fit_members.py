"""`scorefit fit isotonic` and `member-by-member`."""

from typing import Annotated, Any

from scorefit.cli import options
from scorefit.cli.options import specified, value


def isotonic(
    table: options.TablePath,
    obs: options.Obs,
    predictors: Annotated[str | None, value("COLUMN", "The column of the forecast.")] = None,
    members: Annotated[
        str | None, value("COLUMNS", "In its place, an ensemble, whose mean is used.")
    ] = None,
    subsamples: Annotated[
        int | None, value("N", "Average the fits to this many random subsamples.", min=1)
    ] = None,
    share: Annotated[
        float | None, value("X", "The share of the cases in each subsample. By default, 0.5.")
    ] = None,
) -> None:
    """Turn a single forecast into a distribution, by isotonic distributional regression.

    It assumes only that a higher forecast means higher outcomes. The fit is the same for every
    score, so --score only sets the loss that is reported.
    """
    from scorefit.cli.training import train
    from scorefit.models import Isotonic

    if (predictors is None) == (members is None):
        raise ValueError("give either --predictors, with one column, or --members")
    if share is not None and subsamples is None:
        raise ValueError("--share needs --subsamples")
    settings = specified(subsamples=subsamples, share=share)

    def build(columns: Any) -> Any:
        if len(columns.predictors) > 1:
            raise ValueError(
                f"--predictors picks {len(columns.predictors)} columns, but this model reads one; "
                "for their mean, give them as --members"
            )
        return Isotonic(members=columns.members, predictors=columns.predictors, **settings)

    train(build, table, obs=obs, members=members, predictors=predictors)


def member_by_member(
    table: options.TableOrGridPath,
    obs: options.Obs,
    members: options.Members,
    predictors: Annotated[
        str | None, value("COLUMNS", "Other numbers on which the mean depends.")
    ] = None,
    lower: options.Lower = None,
    upper: options.Upper = None,
    transform: options.Transform = None,
) -> None:
    """Shift and stretch an ensemble, keeping the order of its members.

    Each becomes a + b * mean + (c + d / sd) * (member - mean). To write them, give predict
    --coupling own.
    """
    from scorefit.cli.training import train
    from scorefit.models import MemberByMember

    scale = options.transform(transform)

    def build(columns: Any) -> Any:
        # Without names of its own, the model applies to any --members later on.
        names = {"members": columns.members, "predictors": columns.predictors} if predictors else {}
        return MemberByMember(lower, upper, transform=scale, **names)

    train(build, table, obs=obs, members=members, predictors=predictors)
