"""MkDocs hooks: write a reference page for each public module, from its `__all__`."""

import importlib
import inspect
import re
import sys
import types
from typing import Any

import equinox as eqx
import griffe
from mkdocs.structure.files import File, Files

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


def _page(path: str, parent: str | None) -> str:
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


def on_files(files: Files, config: Any) -> Files:
    for path, parent in _MODULES.items():
        files.append(File.generated(config, f"api/{path}.md", content=_page(path, parent)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub needs a bar in a table's code escaped, whereas MkDocs would show the backslash."""
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)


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
