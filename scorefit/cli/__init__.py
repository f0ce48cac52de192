"""The command line.

`scorefit --help` loads every command, so each imports NumPy, JAX and the rest of the package
only when it runs. `import scorefit` itself loads none of them.
"""

import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from scorefit import __version__
from scorefit.cli import (
    demo,
    epilogs,
    fit_floods,
    fit_members,
    fit_postprocessing,
    fit_regional,
    fit_tables,
    fit_watershed,
    hindcast,
    predict,
    update,
    verify,
)
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.console import escaping_output, guarded, say
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.option_groups import FitOptions, Matching, Reading, with_options
from scorefit.cli.own_code import OwnCode

__all__ = ["main"]

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
_fit = typer.Typer(
    help="Fit a model to a table by minimum score.", epilog=epilogs.FIT, no_args_is_help=True
)
_OF_TABLES = (FitOptions, Matching, Reading)
_OF_GRIDS = (*_OF_TABLES, GridOptions)
_OF_BASINS = (Reading, BasinOptions, ManyBasins)


def _add(
    parent: typer.Typer,
    name: str,
    command: Callable[..., None],
    groups: Sequence[type] = (),
    epilog: str | None = None,
) -> None:
    parent.command(name, epilog=epilog)(guarded(with_options(command, *groups)))


_add(app, "demo", demo.run)
app.add_typer(_fit, name="fit")
_add(_fit, "auto", fit_tables.auto, _OF_TABLES, epilogs.FIT_MODEL)
_add(_fit, "emos", fit_postprocessing.emos, _OF_GRIDS, epilogs.FIT_MODEL)
_add(_fit, "bma", fit_postprocessing.bma, _OF_GRIDS, epilogs.FIT_MODEL)
_add(_fit, "regression", fit_postprocessing.regression, _OF_GRIDS, epilogs.FIT_MODEL)
_add(_fit, "boosting", fit_tables.boosting, _OF_TABLES, epilogs.FIT_MODEL)
_add(_fit, "neural", fit_tables.neural, _OF_TABLES, epilogs.FIT_MODEL)
_add(_fit, "isotonic", fit_members.isotonic, _OF_TABLES, epilogs.FIT_MODEL)
_add(_fit, "member-by-member", fit_members.member_by_member, _OF_GRIDS, epilogs.FIT_MODEL)
_add(_fit, "model", fit_postprocessing.own_model, _OF_GRIDS, epilogs.FIT_MODEL)
_add(_fit, "watershed", fit_watershed.run, _OF_BASINS, epilogs.FIT_WATERSHED)
_add(_fit, "regional", fit_regional.run, [ManyBasins, Reading], epilogs.FIT_REGIONAL)
_add(_fit, "floods", fit_floods.run, [Reading], epilogs.FIT_FLOODS)
_add(app, "predict", predict.run, [Matching, *_OF_BASINS, GridOptions, OwnCode], epilogs.PREDICT)
_add(app, "update", update.run, [Matching, *_OF_BASINS, OwnCode], epilogs.UPDATE)
_add(app, "hindcast", hindcast.run, [*_OF_BASINS, OwnCode], epilogs.HINDCAST)
_add(app, "verify", verify.run, [Matching, *_OF_BASINS, GridOptions, OwnCode], epilogs.VERIFY)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"scorefit {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit forecast models by proper scoring rules, predict with them and verify them."""


def _warn_of_repeats(command: Any, arguments: list[str]) -> None:
    """An option that takes one value keeps the last, which lets a script override its defaults."""
    words = iter(arguments)
    while hasattr(command, "commands"):
        if (command := command.commands.get(next(words, ""))) is None:
            return
    options = {name: option for option in command.params for name in option.opts}
    values: dict[str, list[str]] = {}
    for word in itertools.takewhile("--".__ne__, words):
        name, joined, value = word.partition("=")
        if name.startswith("-") and name in options and not options[name].is_flag:
            value = value if joined else next(words, "")
            if not options[name].multiple:
                values.setdefault(options[name].opts[0], []).append(value)
    for name, given in values.items():
        if dropped := [value for value in given if value != given[-1]]:
            say(
                f"Warning: {name} takes one value but is given several, so {given[-1]!r} is used "
                f"and {', '.join(map(repr, dropped))} ignored"
            )


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    # Passing the arguments stops Typer from expanding --members patterns to files on Windows.
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = typer.main.get_command(app)
    try:
        with escaping_output():
            _warn_of_repeats(command, arguments)
            command.main(arguments, prog_name="scorefit")
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
