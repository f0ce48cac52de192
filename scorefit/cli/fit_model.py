"""`scorefit fit model`."""

from typing import Annotated

from scorefit.cli import options, own_code
from scorefit.cli.options import value


def run(
    table: options.TableOrGridPath,
    module: own_code.Module,
    model: Annotated[str, value("NAME", "In the module: a model, its class, or a function.")],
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
