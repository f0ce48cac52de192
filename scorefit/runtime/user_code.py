"""Notice when a user's function or class would act differently from when it was compiled.

JAX knows a function by its identity, so a program keeps the values that the function read while it
was traced. A user who never called `jit` does not expect that. So a program is also filed under a
digest of all that the user's code can reach: closures, defaults, globals and attributes.
"""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import pickle
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import jax

# Their code depends on nothing but its arguments, and on the user's functions that it wraps.
_LIBRARIES = sys.stdlib_module_names | {
    *("blackjax", "equinox", "flax", "formulaic", "jax", "jaxlib", "ml_dtypes"),
    *("numpy", "optax", "pandas", "scipy", "scorefit", "xarray"),
}
_BOUND = functools.partial | types.MethodType | types.BuiltinMethodType

_snapshots_taken = contextvars.ContextVar[dict[int, Any] | None]("snapshots_taken", default=None)


def is_users(value: Any) -> bool:
    """Whether a function, class or object comes from none of the known libraries."""
    if isinstance(value, types.FunctionType):
        home = value.__globals__.get("__name__")  # A wrapper takes on the `__module__` it wraps.
    elif isinstance(value, types.ModuleType):
        home = value.__name__
    else:
        home = (value if isinstance(value, type) else type(value)).__module__
    return str(home).partition(".")[0] not in _LIBRARIES


def is_offered_by_library(function: types.FunctionType) -> bool:
    """Whether a library's module has it by name, so that it is no wrapper of the user's code."""
    home = sys.modules.get(function.__module__)
    return home is not None and not is_users(home) and vars(home).get(function.__name__) is function


def closure_of(function: types.FunctionType) -> Iterator[Any]:
    """The values that a function has closed over."""
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _held(value: Any) -> Iterable[Any]:
    """What a library's object holds."""
    match value:
        case jax.tree_util.PyTreeDef():
            return value.node_data(), *value.children()
        case tuple() | list() | set() | frozenset():
            return value
        case dict():
            return value.values()
        case types.FunctionType():
            return () if is_offered_by_library(value) else closure_of(value)
        case types.MethodType():
            return value.__func__, value.__self__
        case property():
            return (value.fget,)
        case staticmethod() | classmethod():
            return (value.__func__,)
        case type() | types.ModuleType() | jax.Array():
            return ()
    slots = getattr(type(value), "__slots__", ())
    return *getattr(value, "__dict__", {}).values(), *(getattr(value, s, None) for s in slots)


def users_parts(value: Any) -> list[Any]:
    """The user's functions, classes and objects in a value, however a library has wrapped them."""
    found, seen, waiting = [], {}, [value]
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen[id(part)] = part
            if is_users(part) or type(part) is functools.partial:
                found.append(part)
            else:
                waiting.extend(_held(part))
    return found


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


def _read_by(function: types.FunctionType) -> list[Any]:
    """The values that a function names, in its own scope and in the modules that it uses."""
    names = sorted(set(_names(function.__code__)))
    values = [*closure_of(function), function.__defaults__, function.__kwdefaults__, vars(function)]
    values += [function.__globals__.get(name, sys.modules.get(name)) for name in names]
    read, opened = [], set()
    for value in values:
        if not isinstance(value, types.ModuleType):
            read.append(value)
        elif value not in opened:
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    return read


def _attributes(owner: Any) -> dict[str, Any]:
    """Those of a class or module, without Python's own bookkeeping."""
    return {
        name: value
        for name, value in vars(owner).items()
        if callable(value) or not name.startswith(("__", "_abc_"))
    }


class _Reader(pickle.Pickler):
    """Feeds a digest. Pickle already walks through any data, cycles too; nothing is unpickled."""

    def __init__(self) -> None:
        self.digest = hashlib.sha1(usedforsecurity=False)
        self.known_by_id: list[Any] = []
        super().__init__(types.SimpleNamespace(write=self.digest.update), pickle.HIGHEST_PROTOCOL)

    def _by_id(self, value: Any, state: Any) -> tuple:
        self.known_by_id.append(value)
        return tuple, (id(value),), state

    def reducer_override(self, value: Any) -> Any:
        if value is tuple:
            return NotImplemented
        if not is_users(value):
            if isinstance(value, _BOUND) or not (callable(value) or isinstance(value, jax.Array)):
                with contextlib.suppress(Exception):
                    if not isinstance(parts := value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str):
                        return tuple, parts[:2], *parts[2:5]
            return self._by_id(value, users_parts(value))
        if isinstance(value, types.FunctionType):
            return self._by_id(value.__code__, _read_by(value))
        if isinstance(value, type | types.ModuleType):
            return self._by_id(value, (_attributes(value), getattr(value, "__bases__", ())))
        parts = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        return tuple, (type(value), parts[:2]), *parts[2:5]


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """Equal to another only if the same code would read the same values."""

    digest: object
    # While these live, no other object can take the address by which the digest knows them.
    alive: list[Any] = dataclasses.field(compare=False)

    def differs_from(self, other: "Snapshot") -> bool:
        """Whether this one could be read, and the other is not the same."""
        return isinstance(self.digest, bytes) and self != other


def snapshot(parts: list[Any]) -> Snapshot:
    """The present state of `users_parts`. One that cannot be read equals no other."""
    if not parts:
        return Snapshot(b"", [])
    if (settled := _snapshots_taken.get()) is not None and id(parts) in settled:
        return settled[id(parts)][0]
    reader = _Reader()
    try:
        reader.dump(parts)
        taken = Snapshot(reader.digest.digest(), reader.known_by_id)
    except Exception:  # An object may refuse to be pickled in any way that it chooses.
        taken = Snapshot(object(), [])
    return taken if settled is None else settled.setdefault(id(parts), (taken, parts))[0]


@contextlib.contextmanager
def read_once() -> Iterator[None]:
    """Take each snapshot only once, for work that calls the same programs many times."""
    token = _snapshots_taken.set({} if _snapshots_taken.get() is None else _snapshots_taken.get())
    try:
        yield
    finally:
        _snapshots_taken.reset(token)
