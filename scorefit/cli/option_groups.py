"""The groups of options that commands share, each declared once as the fields of a dataclass."""

import contextvars
import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from scorefit.cli import options
from scorefit.cli.options import value

T = TypeVar("T")

_given = contextvars.ContextVar[dict[type, Any]]("groups_of_options")


def with_options(command: Callable[..., None], *groups: type) -> Callable[..., None]:
    """Add each group's fields to a command's options. While it runs, `given` has their values."""
    fields = {group: inspect.signature(group).parameters for group in groups}

    def run(**arguments: Any) -> None:
        values = {g: g(**{name: arguments.pop(name) for name in fields[g]}) for g in groups}
        token = _given.set(_given.get({}) | values)
        try:
            command(**arguments)
        finally:
            _given.reset(token)

    parameters = [*inspect.signature(command).parameters.values()]
    parameters += [parameter for group in groups for parameter in fields[group].values()]
    run.__doc__, run.__annotations__ = command.__doc__, {p.name: p.annotation for p in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


def given(group: type[T]) -> T:
    """The running command's options of a group, or their defaults if it has no such options."""
    return _given.get({}).get(group) or group()


@dataclasses.dataclass(frozen=True)
class FitOptions:
    """How to fit a model and report on it. Each field is an option."""

    score: options.Score = "crps"
    score_option: options.ScoreOptions = None
    weights: Annotated[str | None, value("COLUMN", "A weight for each row. By default, equal.")] = (
        None
    )
    by: Annotated[
        list[str] | None,
        value(
            "COLUMNS",
            "Fit at each station, with a pooled fit to fall back on. Several columns, with "
            "commas or repeated, give a fit for each combination.",
        ),
    ] = None
    time: Annotated[str | None, value("COLUMN", "The valid times. By default, 'date'.")] = None
    window: Annotated[
        str | None,
        value(
            "SPAN",
            "Refit for each time on a window this long, such as 30 (days, with dates) or 36h. "
            "Needs --lead.",
        ),
    ] = None
    lead: Annotated[
        str | None, value("SPAN|COLUMN", "The lead time, such as 48h, or a column of lead times.")
    ] = None
    min_cases: Annotated[
        int | None,
        value(
            "N", "The fewest cases with which a station or window is fitted. By default, 20.", min=1
        ),
    ] = None
    adaptive: Annotated[
        bool,
        typer.Option(
            "--adaptive",
            help="Make one fit, and correct it at each station of --by from the errors known at "
            "issue. Needs --lead.",
        ),
    ] = False
    starts: options.Starts = None
    seed: options.Seed = 0
    max_steps: options.MaxSteps = None
    out: options.ModelOut = None
    as_json: options.AsJson = False

    def __post_init__(self) -> None:
        if self.window is not None and self.lead is None:
            raise ValueError("--window needs --lead, so that it holds only what was known in time")
        if self.adaptive and self.lead is None:
            raise ValueError(
                "--adaptive needs --lead, so that it uses only the errors known in time"
            )
        if self.adaptive and (self.window, self.min_cases) != (None, None):
            raise ValueError("--adaptive takes the place of --window and --min-cases")


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a table. Each field is an option, and an argument of `read_table`."""

    separator: Annotated[
        str | None, value("CHAR", "What separates the table's cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, value("MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, value("NAME", "The table's encoding, such as cp1251.")] = None
    header_line: Annotated[
        int | None,
        value(
            "N",
            "The line that names the columns. By default, it is sought in the first 100.",
            min=1,
        ),
    ] = None
    sheet: Annotated[
        str | None,
        value("NAME", "The sheet of a workbook, if more than one is visible and not empty."),
    ] = None
    dates: Annotated[
        str | None, value("STYLE", "How dates are written: dmy, mdy, ymd, excel or numbers.")
    ] = None
    missing: Annotated[
        list[str] | None,
        value("TEXT", "One more mark for a missing value, such as -999 or Ice. Repeatable."),
    ] = None
    keep_codes: Annotated[
        bool,
        typer.Option(
            "--keep-codes",
            help="Take codes such as -999 and 1e20 as data, even if they lie far from the rest.",
        ),
    ] = False
    member_column: Annotated[
        str | None,
        value(
            "COLUMN", "For an ensemble in long form: the column that says which member a row is."
        ),
    ] = None
    value_column: Annotated[
        str | None,
        value(
            "COLUMN",
            "In long form: the column of values. The members are then named COLUMN.1, COLUMN.2 "
            "and so on.",
        ),
    ] = None
    case_columns: Annotated[
        str | None,
        value(
            "COLUMNS",
            "In long form: the columns that tell cases apart, such as date,station. By default, "
            "all others.",
        ),
    ] = None


@dataclasses.dataclass(frozen=True)
class Matching:
    """Where the observations and the valid times come from. Each field is an option."""

    observations: Annotated[
        Path | None,
        value(
            "FILE",
            "Join the observations of this file by valid time and place. Nothing is interpolated.",
        ),
    ] = None
    issued: Annotated[
        str | None,
        value(
            "COLUMN",
            "The times of issue, in place of valid times, which are then these plus --lead.",
        ),
    ] = None
