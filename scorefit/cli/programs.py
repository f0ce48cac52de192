"""Keep the package's compiled programs under a key that can be worked out without tracing.

JAX's own cache is keyed on the lowered program, and tracing and lowering a small fit take as long
as all the rest of the command.
"""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from scorefit.cli import fingerprint
from scorefit.numerics.files import write_atomically
from scorefit.numerics.jit import flattened
from scorefit.numerics.kept import Recipe


@contextlib.contextmanager
def configured(**values: Any) -> Iterator[None]:
    """Change JAX's global settings for a while."""
    before = {name: getattr(jax.config, name) for name in values}
    try:
        for name, value in values.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


class Programs:
    """A `Keeper` with a file for each program. Whatever goes wrong with one, it compiles afresh."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._configuring = folder, threading.Lock()
        self._locks: dict[Any, threading.Lock] = {}
        self._ready: dict[Any, Any] = {}

    def __call__(
        self, recipe: Recipe, static: tuple[Any, ...], tree: Any, leaves: list[Any]
    ) -> Callable[..., Any] | None:
        kinds = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(jax.typeof, leaves))
        call = recipe, static, tree, kinds, jax.config.read("jax_enable_x64")
        if (program := self._ready.get(call, False)) is False:
            with self._locks.setdefault(call, threading.Lock()):
                if call not in self._ready:
                    self._ready[call] = self._program(recipe, static, tree, kinds, leaves)
                program = self._ready[call]
        return program

    @functools.cached_property
    def _sources(self) -> list[Path]:
        return fingerprint.source_files()

    @functools.cached_property
    def _installation(self) -> bytes | None:
        if jax.default_backend() != "cpu" or jax.device_count() > 1:
            return None
        digest = fingerprint.installation(self._sources)
        return digest if fingerprint.is_as_loaded(self._sources) else None

    def _path(self, recipe: Recipe, *call: Any) -> Path | None:
        # Pickling can fail in any way that an object chooses.
        with contextlib.suppress(Exception):
            origin = fingerprint.address(recipe.origin)
            if origin and self._installation:
                wrapper = recipe.function.__qualname__, recipe.settings
                state = {k: repr(v) for k, v in jax.config.values.items() if "cache" not in k}
                facts = self._installation, origin, wrapper, sorted(state.items()), call
                digest = hashlib.sha256(fingerprint.spelt_out(facts)).hexdigest()
                return self._folder / f"{digest}.program"
        return None

    def _program(self, recipe: Recipe, static: Any, tree: Any, kinds: Any, leaves: Any) -> Any:
        if (path := self._path(recipe, static, tree, kinds)) is None:
            return None
        with contextlib.suppress(Exception):
            return _load(path)

        flat = flattened(recipe, static, tree)
        # A program that came out of JAX's cache loses its machine code if it is saved again. So
        # this one has a name of its own, which is part of JAX's key, and JAX does not store it.
        flat.__name__ = f"{recipe.origin.__name__}_kept"
        lowered = jax.jit(flat).lower(*leaves)
        with self._configuring, configured(jax_persistent_cache_min_compile_time_secs=math.inf):
            program = lowered.compile(recipe.settings() or None)
        with contextlib.suppress(Exception):
            if fingerprint.is_as_loaded(self._sources):
                _save(path, program, lowered.as_text())
        return program


def _checksum(path: Path, saved: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + saved).digest()


def _save(path: Path, program: Any, text: str) -> None:
    calls = set(re.findall(r"custom_call @(\S+?)\(", text))
    # Any other call, such as one back to Python, holds an address in this process.
    if not all(name.startswith("lapack_") for name in calls):
        return
    saved = fingerprint.spelt_out((bool(calls), serialize_executable.serialize(program)))
    # What the result holds besides arrays must come back equal.
    if pickle.loads(saved)[1][2] == program.out_tree:
        write_atomically(path, _checksum(path, saved) + saved)


def _load(path: Path) -> Any:
    content = path.read_bytes()
    if content[:32] != _checksum(path, content[32:]):
        raise ValueError(f"{path} is damaged")
    needs_lapack, parts = pickle.loads(content[32:])
    if needs_lapack:
        # JAX links LAPACK when it first lowers a call to it. Until then, such a call crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
    program = serialize_executable.deserialize_and_load(*parts)
    with contextlib.suppress(OSError):
        os.utime(path)
    return program
