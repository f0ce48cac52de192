"""Let a package list its public names once, in its `__init__.pyi`, and load each on first use."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any


def load(module: str, package: str | None = None) -> ModuleType:
    """Import within a `__getattr__`, where an `AttributeError` would pass for an unknown name."""
    try:
        return importlib.import_module(module, package)
    except AttributeError as error:
        raise ImportError(
            f"{importlib.util.resolve_name(module, package)} could not be imported: {error}. "
            "The versions of two installed packages may not go together; see the traceback above"
        ) from error


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from the stub that type checkers read.

    No name may be that of a submodule too, since importing that would replace it.
    """
    namespace = vars(sys.modules[package])
    stub = ast.parse(Path(namespace["__file__"]).with_suffix(".pyi").read_text("utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    where = {name.name: "." * n.level + str(n.module) for n in imports for name in n.names}

    def find(name: str) -> Any:
        if name in where:
            namespace[name] = getattr(load(where[name], package), name)
            return namespace[name]
        public = name.isidentifier() and not name.startswith("_")
        if public and importlib.util.find_spec(f"{package}.{name}"):
            return load(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*namespace, *where}), sorted(where)
