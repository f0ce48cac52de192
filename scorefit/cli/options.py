"""Arguments that several commands share, and the names that they accept."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

# Each maps a word on the command line to a public name, which is looked up only when needed.
FAMILIES = {"normal": "Normal", "logistic": "Logistic"}
SCORES = {"crps": "crps", "log": "log_score", "squared-error": "squared_error"}
WATERSHED_MODELS = {"hymod": "Hymod"}


def choice(what: str, names: Mapping[str, str]) -> Any:
    """An option that takes a key of `names` or its Python spelling, and gives the latter."""

    def resolve(word: str) -> str:
        for key, name in names.items():
            if word.casefold().replace("-", "_") in (key.replace("-", "_"), name.casefold()):
                return name
        raise typer.BadParameter(f"{word!r} is not one of {', '.join(names)}")

    return typer.Option(parser=resolve, metavar="NAME", help=f"{what}: {', '.join(names)}.")


_MEMBERS = "The member columns: a quoted pattern such as 'rainfc.*', or a comma-separated list."

TablePath = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV file with a header.")]
ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A model saved by `fit`.")]
Obs = Annotated[str, typer.Option(metavar="COLUMN", help="The column of observations.")]
Members = Annotated[str, typer.Option(metavar="COLUMNS", help=_MEMBERS)]
OtherMembers = Annotated[
    str | None, typer.Option(metavar="COLUMNS", help=f"{_MEMBERS} By default, those of the fit.")
]
Score = Annotated[str, choice("The score to minimise", SCORES)]
ModelOut = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the model here.")]
Starts = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Starting points to try. By default the model chooses."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seeds the starting points.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def check_output(out: Path | None, *inputs: Path) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if out is None:
        return
    if out.is_dir():
        raise ValueError(f"--out {out} is a folder; give the name of a file")
    if not out.parent.is_dir():
        raise ValueError(f"cannot write {out}: there is no folder {out.parent}")
    for path in inputs:
        if out.exists() and path.exists() and out.samefile(path):
            raise ValueError(f"--out {out} would overwrite the input {path}; choose another name")
