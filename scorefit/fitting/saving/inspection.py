"""Check that a result read from a file holds together.

The checksum catches accidents, but not a file that another program has edited and signed. Objects
are rebuilt without their constructors, so what those would have refused is refused here. Each
class checks the rest by itself, in `_check`. Classes of the user's own are taken as they are.
"""

import contextlib
import dataclasses
import types
import typing
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from scorefit.fitting.model import Model, Plain
from scorefit.fitting.problem.coordinates import entries
from scorefit.fitting.saving.codec import Storable, is_ours
from scorefit.numerics.domains import declared_domains
from scorefit.runtime.compiled import Packed, at_working_precision


def inspect_result(result: Any) -> None:
    """Raise `ValueError` unless the parts of `result` have the right types and fit each other."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for part in _objects(result):
                _check_fields(part)
                if isinstance(part, Storable):
                    part._check()
            result.summary()
    except (ValueError, TypeError) as error:
        raise ValueError(str(error)[:300]) from None
    except Exception as error:  # The trial runs a model's code on values that it never expected.
        raise ValueError(f"its parts do not fit together ({error!r:.200})") from None


def require(holds: Any, problem: str) -> None:
    """Raise unless a condition holds."""
    if not holds:
        raise ValueError(problem)


def _objects(value: Any) -> Iterator[Any]:
    """Our objects within `value`, inner ones first."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _objects(item)
    elif dataclasses.is_dataclass(value) and is_ours(type(value)):
        if not isinstance(value, Plain):
            yield from _objects([getattr(value, f.name) for f in dataclasses.fields(value)])
        yield value


def is_numeric(value: Any) -> bool:
    """Whether a value is a number, or an array of them."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, float | np.number) or (isinstance(value, int) and abs(value) < 2**64)


def _matches(value: Any, hint: Any) -> bool:
    """Whether a value is of the annotated kind. Any number may have become an array in a fit."""
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_matches(value, part) for part in parts)
    if origin in (float, bool):
        return is_numeric(value)
    if origin is int:
        return is_numeric(value) and np.asarray(value).dtype.kind != "f"
    if origin is str and isinstance(value, np.ndarray):  # NumPy's text is saved as an array.
        return value.dtype.kind == "U" and value.ndim == 0
    if origin is Any or not isinstance(origin, type) or origin is jax.Array:
        return True
    if not isinstance(value, origin):
        return False
    if isinstance(value, tuple) and parts:
        parts = parts[:1] * len(value) if parts[-1] is Ellipsis else parts
        return len(parts) == len(value) and all(map(_matches, value, parts))
    if isinstance(value, dict) and parts:
        return all(_matches(k, parts[0]) and _matches(v, parts[1]) for k, v in value.items())
    return True


def _check_fields(part: Any) -> None:
    for field in dataclasses.fields(part):
        value, name = getattr(part, field.name), f"{type(part).__name__}.{field.name}"
        sound = _matches(value, field.type)
        if isinstance(part, Model) and isinstance(field.default, float) and value is not None:
            sound &= is_numeric(value)
        if isinstance(part, Model) and field.name != "seed":
            sound &= all(abs(v) < 2**63 for v in jax.tree.leaves(value) if isinstance(v, int))
        require(sound, f"{name} cannot be this {type(value).__name__}")
        if field.metadata.get("static") and (convert := field.metadata.get("converter")):
            convert(value)
        # Some settings multiply the time or memory of a forecast, and make the file no longer.
        if (most := field.metadata.get("most")) and is_numeric(value):
            require(np.all(value <= most), f"{name} is above {most:,}")


def check_runs(model: Any, values: dict[str, np.ndarray], runs: tuple[int, ...]) -> None:
    """Check a model, and many values of each parameter that it leaves free."""
    check_model(model)
    expected = {name: runs + np.shape(value) for name, value, _ in entries(model)}
    found = {name: np.shape(each) for name, each in values.items()}
    require(found == expected, "its runs are not of the model's parameters, or differ in number")


def check_columns(owner: Any, length: int, **kinds: str) -> None:
    """Check that each named field is a vector of one of the given kinds of dtype."""
    for name, allowed in kinds.items():
        value = getattr(owner, name)
        require(value.dtype.kind in allowed and value.shape == (length,), f"{name} is not valid")


def check_model(model: Any, fitted: bool = True) -> None:
    """Run the checks that the constructors of a model and its parts would have."""
    require(isinstance(model, Model), "it holds no model")

    # A fit may end on a bound from which it could not start, so fitted values are made tracers.
    def construct(zero: jax.Array) -> None:
        for part in _objects(jax.tree.map(lambda leaf: leaf, model)):
            for name in declared_domains(part) if isinstance(part, Model) else ():
                hidden = jax.tree.map(
                    lambda v: zero + v if is_numeric(v) else v, getattr(part, name)
                )
                object.__setattr__(part, name, hidden)
            for cls in type(part).__mro__:
                if "__check_init__" in vars(cls):
                    with contextlib.suppress(jax.errors.JAXTypeError):
                        vars(cls)["__check_init__"](part)

    jax.eval_shape(construct, 0.0)
    # A model that can make up a row of its inputs shows by a forecast that its arrays agree.
    for part in _objects(model):
        if fitted and hasattr(part, "_made_up_inputs"):
            jax.eval_shape(_forecast, Packed((part, part._made_up_inputs())))


def _forecast(packed: Packed) -> Packed:
    model, inputs = at_working_precision(packed).value
    return Packed(model.__forecast__(model.__features__(inputs)[0]))
