"""Keep compiled programs on disk under a key that needs no tracing.

JAX's own cache finds a program by its traced and lowered form, which takes half of a first call.
A program that holds no code of the user's is settled by its function, its constants, the types of
its arguments, and the software and processor at hand. So those are the key here. Whatever cannot
be described, stored or read back takes JAX's usual way.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import threading
import types
import uuid
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from scorefit.runtime.files import write_atomically
from scorefit.runtime.garbage import seldom_collecting
from scorefit.runtime.user_code import closure_of, is_offered_by_library, is_users

folder: Path | None = None
"""Where programs are kept, while `cache` has switched that on. Its files are run as code."""

_LIBRARIES = ("blackjax", "equinox", "jax", "jaxlib", "numpy", "optax", "scipy")
_VARIABLES = ("SCOREFIT_XLA_HINTS", "XLA_FLAGS")
# The settings of JAX that change a program, and that may change within a process.
_CHANGEABLE = ("jax_enable_x64", "jax_default_matmul_precision")
_CHECKSUM = hashlib.sha256().digest_size


def _versions() -> dict[str, str]:
    found = {"python": sys.version}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            imported = getattr(sys.modules.get(name), "__version__", "")
            found[name] = imported or metadata.version(name)
    return found


def _processor() -> str:
    """The instructions that compiled code may use or, if they are not known, the machine's name."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


@functools.cache
def installation() -> bytes:
    """A digest of this library's source, the versions of those it traces, and the processor."""
    digest = hashlib.sha256(repr((_versions(), _processor())).encode())
    package = Path(__file__).parents[1]
    roots = [package]
    # In a checkout, a module stands in for the folder of its name beside the package.
    if (package.parent / "pyproject.toml").exists():
        roots += [package.parent / module.stem for module in sorted(package.glob("*.py"))]
    for root in roots:
        for path in sorted(root.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


class _Describer(pickle.Pickler):
    """Writes the same bytes for the same value in any process. Nothing reads them back."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # Or else the bytes would depend on which equal objects are identical.
        self.unique: list[Any] = []

    def persistent_id(self, value: Any) -> None:
        # A result may hold such an object too, and a copy of it would not do.
        if type(value).__eq__ is object.__eq__:
            self.unique.append(value)

    def reducer_override(self, value: Any) -> Any:
        if is_users(value):
            raise TypeError("a user's code may read anything")
        if isinstance(value, types.ModuleType):
            return str, (value.__name__,)
        if not isinstance(value, types.FunctionType):
            return NotImplemented
        if is_offered_by_library(value):
            return str, (f"{value.__module__}.{value.__name__}",)
        code, defaults = value.__code__, (value.__defaults__, value.__kwdefaults__)
        place = value.__globals__["__name__"], code.co_qualname, [*code.co_positions()]
        return tuple, ((place, defaults, [*closure_of(value)]),)


def _locate(identity: Any, leaves: Any) -> tuple[Path, list[Any]] | None:
    """A program's file, and the objects in it that compare by identity; None if it has no file."""
    if folder is None:
        return None
    settings = {k: v for k, v in jax.config.values.items() if "cache" not in k}
    device = jax.local_devices()[0]
    where = device.client.platform_version, device.device_kind, [*map(os.environ.get, _VARIABLES)]
    arguments = [(jax.typeof(leaf).str_short(), jax.typeof(leaf).weak_type) for leaf in leaves]
    describer = _Describer(description := io.BytesIO())
    try:
        describer.dump((installation(), identity, arguments, repr(settings), where))
    except Exception:  # An object may refuse to be pickled in any way that it chooses.
        return None
    name = hashlib.sha256(description.getvalue()).hexdigest()
    return folder / f"{name}.program", describer.unique


def _unpickled(content: bytes, unique: list[Any]) -> Any:
    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return unique[place]

    return Reader(io.BytesIO(content)).load()


def _read(path: Path, unique: list[Any]) -> Any:
    with contextlib.suppress(Exception):  # The interface is experimental.
        from jax.experimental.serialize_executable import deserialize_and_load

        content = path.read_bytes()
        if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
            return deserialize_and_load(*_unpickled(content[_CHECKSUM:], unique))
    return None


def _write(program: Any, path: Path, unique: list[Any]) -> None:
    places = {id(value): place for place, value in enumerate(unique)}

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return places.get(id(value))

    with contextlib.suppress(Exception):  # As for a full disk.
        from jax.experimental.serialize_executable import serialize

        Writer(file := io.BytesIO()).dump(parts := serialize(program))
        if _unpickled(content := file.getvalue(), unique)[1:] == parts[1:]:
            write_atomically(path, hashlib.sha256(content).digest() + content)


class Stored:
    """A function of arrays of one shape each, whose programs are looked for on disk first.

    Args:
        jit: Takes a suffix, and gives a new jitted function whose name ends in it.
        identity: All that decides what the function does, or None if that is not known.
    """

    def __init__(self, jit: Callable[[str], Any], identity: Any) -> None:
        self._jit, self._identity, self._lock = jit, identity, threading.Lock()
        self._jitted: Any = None
        self._programs: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *leaves: Any) -> Any:
        in_use = folder is not None or self._programs
        if not in_use or self._identity is None or not _can_run_directly(leaves):
            return self._by_jit(*leaves)
        settings = (getattr(jax.config, name) for name in _CHANGEABLE)
        kinds = ((getattr(a, "dtype", type(a)), getattr(a, "weak_type", False)) for a in leaves)
        with self._lock:
            if (key := (*settings, *kinds)) not in self._programs:
                self._programs[key] = self._program(leaves)
        return self._programs[key](*leaves)

    def _by_jit(self, *leaves: Any) -> Any:
        if self._jitted is not None:
            return self._jitted(*leaves)
        with self._lock:  # Threads must share it, or each would compile it.
            self._jitted = self._jitted or self._jit("")
        with seldom_collecting():
            return self._jitted(*leaves)

    def _program(self, leaves: Any) -> Callable[..., Any]:
        if (entry := _locate(self._identity, leaves)) is None:
            return self._by_jit
        if (program := _read(*entry)) is None:
            # JAX 0.10 cannot write out again what it has read from its own cache, and does not say
            # so. A new name keeps the program from being found there.
            with seldom_collecting():
                lowered = self._jit(mark := f"_{uuid.uuid4().hex}").lower(*leaves)
            # JAX loads a library such as LAPACK only while it lowers a call to it.
            if "custom_call" in lowered.as_text():
                return self._by_jit
            program = lowered.compile()
            _write(program, *entry)
            with contextlib.suppress(OSError):
                for copy in entry[0].parent.glob(f"*{mark}*"):
                    copy.unlink()
        return program


def _can_run_directly(leaves: Any) -> bool:
    """Whether there is one device, and JAX would run a compiled program as it is."""
    options = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device"
    if jax.device_count() > 1 or any(getattr(jax.config, name) for name in options):
        return False
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
