"""The options that all `fit` commands of post-processing share."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.shared import given, with_options


def _text(metavar: str, explanation: str) -> Any:
    return typer.Option(metavar=metavar, help=explanation)


@dataclasses.dataclass(frozen=True)
class Plan:
    """How to fit a model and report on it. Each field is an option."""

    score: options.Score = "crps"
    score_option: options.ScoreOptions = None
    weights: Annotated[str | None, _text("COLUMN", "A weight for each row.")] = None
    by: Annotated[
        str | None, _text("COLUMN", "Fit at each station, with a pooled fit to fall back on.")
    ] = None
    time: Annotated[
        str | None, _text("COLUMN", "The valid times, for --window. By default, 'date'.")
    ] = None
    window: Annotated[
        str | None, _text("SPAN", "Refit for each time on a window this long: 30 (days) or 36h.")
    ] = None
    lead: Annotated[
        str | None, _text("SPAN", "The lead time. A window ends this long before its forecast.")
    ] = None
    min_cases: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The fewest cases for a station or window: 20."),
    ] = None
    starts: options.Starts = None
    seed: options.Seed = 0
    max_steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most steps of the optimiser.")
    ] = None
    out: options.ModelOut = None
    as_json: options.AsJson = False

    def __post_init__(self) -> None:
        if self.window is None and (self.lead is not None or self.time is not None):
            raise ValueError("--lead and --time need --window")
        if self.window is not None and self.lead is None:
            raise ValueError("--window needs --lead, so that it holds only what was known in time")
        if self.min_cases is not None and self.by is None and self.window is None:
            raise ValueError("--min-cases needs --by or --window")


def with_plan(command: Callable[..., None]) -> Callable[..., None]:
    """Put the options of a `Plan` in place of a command's first argument."""

    def run(**options: Any) -> None:
        command(given(Plan), **options)

    own = list(inspect.signature(command).parameters.values())[1:]
    run.__doc__, vars(run)["__signature__"] = command.__doc__, inspect.Signature(own)
    return with_options(run, Plan)
