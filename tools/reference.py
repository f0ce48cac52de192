"""The generated pages of the manual: each public module, the commands, and the data sets."""

import importlib
import inspect
import re
import sys
import types
from typing import Any

import equinox as eqx
import griffe
import typer

from scorefit import datasets
from scorefit.cli import app

# Each module, and the one that already lists some of its names.
_MODULES = {
    "scorefit": None,
    "scorefit.models": None,
    "scorefit.models.watershed": "scorefit.models",
    "scorefit.verification": None,
    "scorefit.io": None,
    "scorefit.datasets": None,
    "scorefit.xarray": None,
    "scorefit.sklearn": None,
}


def _definition(name: str, value: Any) -> str:
    """Where the source defines a name. Lazy loading hides that from a static reader."""
    if inspect.ismodule(value):
        return value.__name__
    holders = [
        path
        for path, module in list(sys.modules.items())
        if path.startswith("scorefit.") and vars(module).get(name) is value
    ]
    home = value.__module__ if value.__module__ in holders else max(holders, key=len)
    # In a checkout, scorefit.models is the top-level folder models/.
    return re.sub(r"^scorefit\.models\b", "models", f"{home}.{name}")


def _inherited(value: Any) -> list[str]:
    """The methods that a class has from private bases, and that no other entry shows."""
    exported = [
        getattr(m, name) for m in map(importlib.import_module, _MODULES) for name in m.__all__
    ]
    bases = [base for base in getattr(value, "__mro__", ())[1:] if "scorefit" in base.__module__]
    shown = {name for base in bases if any(base is each for each in exported) for name in dir(base)}
    methods = {
        name
        for base in bases
        for name, each in vars(base).items()
        if inspect.getdoc(each) and isinstance(each, property | types.FunctionType)
    }
    return sorted(name for name in methods - shown if not name.startswith("_"))


def _module_page(path: str, parent: str | None) -> str:
    module = importlib.import_module(path)
    listed = importlib.import_module(parent).__all__ if parent else ()
    parts = [f"# {path}", inspect.getdoc(module) or ""]
    if parent:
        parts.append(f"Its other names are listed under [{parent}]({parent}.md).")
    for name in sorted(set(module.__all__) - set(listed), key=str.lower):
        value = getattr(module, name)
        options = {"heading": name, "toc_label": name}
        if inspect.ismodule(value):
            options["members"] = str(value.__all__)
        elif inherited := _inherited(value):
            options["inherited_members"] = str(inherited)
        lines = "".join(f"\n      {key}: {text}" for key, text in options.items())
        parts.append(f"::: {_definition(name, value)}\n    options:{lines}")
    return "\n\n".join(parts)


def _help(command: Any, name: str, parent: Any = None) -> str:
    """A section with the `--help` of a command, and one for each of its subcommands."""
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=100)
    own = f"## {context.command_path}\n\n```text\n{command.get_help(context)}\n```"
    parts = getattr(command, "commands", {})
    return "\n\n".join([own, *(_help(part, each, context) for each, part in parts.items())])


def _data_sets() -> str:
    rows = ["| name | content | credit | licence |", "|---|---|---|---|"]
    for name in datasets.names():
        each = datasets.describe(name)
        link = f"[`{name}`]({each['source']})"
        rows.append(f"| {link} | {each['title']} | {each['credit']} | {each['licence']} |")
    return "\n".join(rows)


def pages() -> dict[str, str]:
    """The Markdown of each page, by its name."""
    found = {path: _module_page(path, parent) for path, parent in _MODULES.items()}
    found["commands"] = f"# Commands\n\n{_help(typer.main.get_command(app), 'scorefit')}"
    found["data"] = f"# Data sets, with their credits and licences\n\n{_data_sets()}"
    return found


class Examples(griffe.Extension):
    """Griffe sets a docstring's doctest as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


class Constructors(griffe.Extension):
    """Show the positional arguments of an Equinox module, whose `__init__` is generated."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        module = sys.modules.get(re.sub(r"^models\b", "scorefit.models", cls.module.path))
        value = getattr(module, cls.name, None)
        if cls.docstring and isinstance(value, type) and issubclass(value, eqx.Module):
            names = list(inspect.signature(value.__init__).parameters.values())[1:]
            if listed := ", ".join(p.name for p in names if p.kind is p.POSITIONAL_OR_KEYWORD):
                cls.docstring.value = f"`{cls.name}({listed})`\n\n{cls.docstring.value}"
