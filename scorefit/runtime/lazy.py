"""Let a package load each of its public names on first use."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping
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


def on_first_use(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` has the names in each module, with spaces.

    No name may be that of a submodule too, since importing that would replace it.
    """
    where = {name: module for module, names in homes.items() for name in names.split()}
    namespace = vars(sys.modules[package])

    def find(name: str) -> Any:
        if name in where:
            namespace[name] = getattr(load(where[name], package), name)
            return namespace[name]
        public = name.isidentifier() and not name.startswith("_")
        if public and importlib.util.find_spec(f"{package}.{name}"):
            return load(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*namespace, *where})
