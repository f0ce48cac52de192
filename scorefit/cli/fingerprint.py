"""Digests of everything that determines a compiled program, so that a stale one is never run."""

import hashlib
import importlib
import io
import os
import pickle
import platform
import sys
import time
import types
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import scorefit
from scorefit.numerics.blocks import available_cores

_LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "optax", "scipy")
_KNOWN = {"scorefit", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}
_PROCESSOR = ("vendor_id", "model", "flags", "Features", "CPU part", "isa")


class _Pickler(pickle.Pickler):
    """Classes and functions go by name, which settles only those whose code is in the digest."""

    def reducer_override(self, value: Any) -> Any:
        named = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        owner = value if named else type(value)
        if (owner.__module__ or "builtins").partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(f"{owner!r} is not part of scorefit")
        if not named and getattr(value, "__dict__", None) == {}:
            # A sentinel, such as Equinox's for a missing field, must come back as the same object.
            home = vars(sys.modules[owner.__module__])
            return next((name for name, item in home.items() if item is value), NotImplemented)
        return NotImplemented


def spelt_out(value: Any) -> bytes:
    """A pickle of the value. It raises if that holds a closure, or code from elsewhere."""
    pickler = _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # Or the bytes would depend on which equal parts are one object.
    pickler.dump(value)
    return file.getvalue()


def address(function: Callable[..., Any]) -> tuple[str, str, int] | None:
    """Where one of our functions is defined, and under how many decorators; None for any other."""
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    found: Any = sys.modules.get(module) if module.partition(".")[0] == "scorefit" else None
    for part in name.split("."):
        found = getattr(found, part, None)
    depth = 0
    while found is not None and found is not function:
        found, depth = getattr(found, "__wrapped__", None), depth + 1
    return None if found is None else (module, name, depth)


def source_files() -> list[Path]:
    """The package's code. In a checkout, that of the models is in a folder of its own."""
    folders = [*scorefit.__path__, *importlib.import_module("scorefit.models").__path__]
    return sorted({path for folder in folders for path in Path(folder).rglob("*.py")})


def is_as_loaded(files: list[Path]) -> bool:
    """Whether there is source, and none has changed since this process began to import it."""
    now = time.time() + 2  # A file server's clock may be a little ahead.
    times = (when for stat in map(os.stat, files) for when in (stat.st_mtime, stat.st_ctime))
    return bool(files) and not any(scorefit._IMPORTED <= when <= now for when in times)


def _processor() -> Any:
    """Programs use all of a processor's instructions, and a cluster's machines share a home."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first = file.read(2**14).partition("\n\n")[0]
    except OSError:
        first = ""
    return [line for line in first.splitlines() if line.startswith(_PROCESSOR)] or platform.node()


def installation(files: list[Path]) -> bytes:
    """A digest of the package's source, the libraries' versions and the machine."""
    facts = (
        [hashlib.sha256(path.read_bytes()).digest() for path in files],
        [metadata.version(library) for library in _LIBRARIES],
        (sys.version, sys.flags.optimize, sys.platform, platform.machine()),
        (_processor(), available_cores(), os.environ.get("XLA_FLAGS", "")),
    )
    return hashlib.sha256(repr(facts).encode()).digest()
