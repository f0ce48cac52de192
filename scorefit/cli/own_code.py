"""Import the user's own models. Only an option names a module, never a saved file."""

import contextlib
import dataclasses
import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from scorefit.cli.options import value

Module = Annotated[
    list[str] | None, value("FILE", "Import your own models: a .py file or a module. Repeatable.")
]
_FILES: set[str | None] = set()


@dataclasses.dataclass(frozen=True)
class OwnCode:
    """What it takes to open a saved model of the user's. Each field is an option."""

    module: Module = None
    like: Annotated[
        str | None,
        value(
            "NAME",
            "For a saved model that holds functions: a model in --module that supplies them.",
        ),
    ] = None

    def template(self) -> Any:
        """Import the modules, and return `like=` for `load`."""
        _imported(self.module)
        return self.like and built(self.module, self.like)


def _imported(modules: list[str] | None) -> list[Any]:
    found = []
    for name in modules or ():
        path = Path(name) if name.endswith(".py") else None
        # As when Python runs a script, its neighbours can be imported too.
        sys.path.insert(0, folder := str(path.resolve(True).parent) if path else os.getcwd())
        try:
            importlib.invalidate_caches()
            found.append(importlib.import_module(path.stem if path else name))
        except Exception as error:  # A user's code may fail in any way.
            raise ValueError(f"--module {name}: {type(error).__name__}: {error}") from None
        finally:
            sys.path.remove(folder)
        if path and not path.samefile(getattr(found[-1], "__file__", None) or folder):
            raise ValueError(
                f"--module {name}: another module is named {path.stem}; rename the file"
            )
        _FILES.add(getattr(found[-1], "__file__", None))
    return found


@contextlib.contextmanager
def naming_absent_columns() -> Iterator[None]:
    """A model need not declare its columns, so the lack of one shows as its own `KeyError`."""
    try:
        yield
    except KeyError as error:
        if (last := traceback.extract_tb(error.__traceback__)[-1]).filename not in _FILES:
            raise
        raise ValueError(
            f"{last.filename}, line {last.lineno}: found no {error}; if that is a column, the "
            "table must have it under exactly that name, with numbers"
        ) from None


def built(modules: list[str] | None, name: str) -> Any:
    """The model of that name in the modules, or the one that its class or function makes."""
    import jax

    found = next((vars(each)[name] for each in _imported(modules) if name in vars(each)), None)
    if not callable(found):
        raise ValueError(f"{name!r} must be a model, or make one, in a file that --module names")
    # A model is a pytree, where a class or a function is a leaf.
    return found() if jax.tree.leaves(found) == [found] else found
