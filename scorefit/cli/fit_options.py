"""The options that all `fit` commands of post-processing share."""

import dataclasses
from typing import Annotated

import typer

from scorefit.cli import options
from scorefit.cli.options import value


@dataclasses.dataclass(frozen=True)
class FitOptions:
    """How to fit a model and report on it. Each field is an option."""

    score: options.Score = "crps"
    score_option: options.ScoreOptions = None
    weights: Annotated[str | None, value("COLUMN", "A weight for each row.")] = None
    by: Annotated[
        str | None, value("COLUMN", "Fit at each station, with a pooled fit to fall back on.")
    ] = None
    time: Annotated[
        str | None, value("COLUMN", "The valid times, for --window. By default, 'date'.")
    ] = None
    window: Annotated[
        str | None, value("SPAN", "Refit for each time on a window this long: 30 (days) or 36h.")
    ] = None
    lead: Annotated[
        str | None, value("SPAN", "The lead time. A window ends this long before its forecast.")
    ] = None
    min_cases: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The fewest cases for a station or window: 20."),
    ] = None
    starts: options.Starts = None
    seed: options.Seed = 0
    max_steps: options.MaxSteps = None
    out: options.ModelOut = None
    as_json: options.AsJson = False

    def __post_init__(self) -> None:
        if self.window is None and (self.lead is not None or self.time is not None):
            raise ValueError("--lead and --time need --window")
        if self.window is not None and self.lead is None:
            raise ValueError("--window needs --lead, so that it holds only what was known in time")
        if self.min_cases is not None and self.by is None and self.window is None:
            raise ValueError("--min-cases needs --by or --window")
