"""Turn models into plain JSON values and back, without ever running code from the file.

A file can name only classes that the program has already defined, from a few known families,
and a short list of activation functions. Objects are rebuilt field by field.
"""

import dataclasses
import importlib
import inspect
import itertools
import math
from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

import scorefit
from scorefit.numerics.domains import Domain
from scorefit.runtime.arrays import is_array

_DTYPES = ("bool", "float16", "float32", "float64", "int32", "int64", "uint32", "str")
_ACTIVATIONS = (
    "elu",
    "gelu",
    "identity",
    "leaky_relu",
    "relu",
    "sigmoid",
    "silu",
    "softplus",
    "tanh",
)


class Storable:
    """Marks a dataclass that is no Equinox module as one that a saved file may hold."""

    def _for_saving(self) -> "Storable":
        """Itself with all that it works out on demand made into plain data."""
        return self

    def _check(self) -> None:
        """Raise `ValueError` unless its fields, as read from a file, fit each other."""


class Template:
    """A `like` for a whole result: its `model`, however deep that lies, is the given one."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __getattr__(self, name: str) -> Self:
        return self


def is_ours(cls: type) -> bool:
    """Whether a class is part of scorefit."""
    return cls.__module__.split(".")[0] == "scorefit"


def _name(cls: type) -> str:
    """Our classes go by their bare names, so that moving one does not break saved files."""
    return cls.__name__ if is_ours(cls) else f"{cls.__module__}:{cls.__qualname__}"


def _descendants(cls: type) -> Iterator[type]:
    children: list[type] = cls.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


def _find(name: str) -> type:
    def known() -> dict[str, type]:
        classes = [Domain, *_descendants(Storable), *_descendants(eqx.Module)]
        found = {_name(c): c for c in classes if dataclasses.is_dataclass(c)}
        # A class that a script defined goes by another name once that script is imported.
        alike = [c for key, c in found.items() if "__main__" + key[key.find(":") :] == name]
        return {name: alike[0]} | found if len(alike) == 1 else found

    # These load their names on first use. Helper classes come with the public ones.
    for everything, home in itertools.product((False, True), scorefit._DEFINING):
        if ":" in name or name in known():
            break
        module = importlib.import_module(f"scorefit.{home}")
        for public in module.__all__:
            if everything or public == name:
                getattr(module, public)
    if name not in (classes := known()):
        advice = "import the module that defines it first" if ":" in name else "upgrade scorefit"
        raise LookupError(f"it holds a {name[:200]}, which this program does not know; {advice}")
    return classes[name]


def _number(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def encode(value: Any) -> Any:
    """A JSON value. Any object in it says what it is by its first key."""
    if is_array(value):
        array = np.asarray(value)
        kind = array.dtype.kind
        dtype = "str" if kind == "U" else array.dtype.name
        if dtype not in _DTYPES and kind not in "iu":
            raise TypeError(f"cannot save an array of {array.dtype}")
        items = [_number(item) for item in array.ravel().tolist()]
        return {
            "array": items,
            "dtype": dtype if dtype in _DTYPES else "int64",
            "shape": array.shape,
        }
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [encode(item) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, type) and issubclass(value, eqx.Module):
        return {"type": _name(value)}
    if isinstance(value, eqx.Module | Storable | Domain) and dataclasses.is_dataclass(value):
        value = value._for_saving() if isinstance(value, Storable) else value
        names = [field.name for field in dataclasses.fields(value)]
        return {
            "class": _name(type(value)),
            "fields": {n: encode(getattr(value, n)) for n in names},
        }
    for name in _ACTIVATIONS:
        if value is getattr(jax.nn, name):
            return {"activation": name}
    if callable(value):
        return {"code": getattr(value, "__qualname__", type(value).__name__)}
    raise TypeError(f"cannot save a {type(value).__name__}")


def decode(data: Any, like: Any = None) -> Any:
    """Undo `encode`. `like` is an object of the same build, which supplies what is code."""

    def part(index: int) -> Any:
        return (
            like[index]
            if isinstance(like, list | tuple) and index < len(like)
            else like
            if isinstance(like, Template)
            else None
        )

    match data:
        case list():
            return [decode(item, part(i)) for i, item in enumerate(data)]
        case {"array": list(items), "dtype": str(dtype), "shape": list(shape)} if dtype in _DTYPES:
            return _array(items, dtype, shape)
        case {"float": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(decode(items, like))
        case {"dict": list(pairs)}:
            model = like if isinstance(like, dict) else {}
            return {decode(key): decode(item, model.get(decode(key))) for key, item in pairs}
        case {"type": str(name)}:
            return _find(name)
        case {"class": str(name), "fields": dict(fields)}:
            same = type(like).__qualname__ == name.rpartition(":")[2]
            return _rebuild(type(like) if same else _find(name), fields, like)
        case {"activation": str(name)} if name in _ACTIVATIONS:
            return getattr(jax.nn, name)
        case {"code": str(name)}:
            if callable(like):
                return like
            raise LookupError(
                f"its model holds the function {name[:200]}, and code is never saved; pass "
                "like=, a model built in the same way"
            )
        case dict():
            raise ValueError(f"an entry has the unknown keys {str(sorted(data))[:200]}")
    return data


def _array(items: list[Any], dtype: str, shape: list[Any]) -> np.ndarray:
    """An array that takes about as much memory as its text, whatever the file claims."""
    if len(shape) > 32 or not all(type(size) is int and size >= 0 for size in shape):
        raise ValueError("an array has no valid shape")
    if math.prod(shape) != len(items) or math.prod(filter(None, shape)) > max(len(items), 10**6):
        raise ValueError(f"an array of {len(items):,} values does not have the shape it claims")
    exact: dict[str, set[type]] = {"str": {str}, "bool": {bool}}
    allowed = {int, float, str} if "float" in dtype else exact.get(dtype, {int})
    if not set(map(type, items)) <= allowed:
        raise ValueError(f"an array of {dtype} holds something else")
    if dtype == "str" and items:
        # NumPy pads every text to the length of the longest.
        lengths = [len(item) for item in items]
        if max(lengths) * len(items) > 10**7 + 100 * sum(lengths):
            raise ValueError("an array holds a text that is far longer than the rest")
    with np.errstate(over="ignore"):
        return np.array(items, dtype=dtype).reshape(shape)


def _rebuild(cls: type, saved: dict[str, Any], like: Any) -> Any:
    fields = {field.name: field for field in dataclasses.fields(cls)}
    if unknown := sorted(set(saved) - set(fields)):
        raise LookupError(f"{cls.__name__} has no field {unknown[0][:200]!r}; upgrade scorefit")
    if inspect.isabstract(cls):
        raise ValueError(f"{cls.__name__} is abstract")
    built: Any = object.__new__(cls)
    for name, field in fields.items():
        # A field that was added after the file was saved takes its default.
        if name in saved:
            value = decode(saved[name], getattr(like, name, None))
        elif field.default is not dataclasses.MISSING:
            value = field.default
        elif field.default_factory is not dataclasses.MISSING:
            value = field.default_factory()
        else:
            raise ValueError(f"{cls.__name__} lacks its field {name!r}")
        object.__setattr__(built, name, value)
    return built
