"""Check that a result read from a file holds together.

The checksum catches accidents, but not a file that another program has edited and signed. Objects
are rebuilt without their constructors, so what those would have refused is refused here. Classes
of the user's own are taken as they are.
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
from scorefit.runtime.compiled import Packed

# Settings that multiply the time or memory of a forecast, without making the file any longer.
_MOST = {"members": 10**5, "refine": 10**4, "timestep": 366}


def inspect_result(result: Storable) -> None:
    """Raise `ValueError` unless the parts of `result` have the right types and fit each other."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for part in _objects(result):
                _check_fields(part)
                if hasattr(part, "products"):
                    _check_design(part)
            _check_result(result)
    except (ValueError, TypeError) as error:
        raise ValueError(str(error)[:300]) from None
    except Exception as error:  # The trial runs a model's code on values that it never expected.
        raise ValueError(f"its parts do not fit together ({error!r:.200})") from None


def _require(holds: Any, problem: str) -> None:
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


def _is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, float | np.number) or (isinstance(value, int) and abs(value) < 2**64)


def _matches(value: Any, hint: Any) -> bool:
    """Whether a value is of the annotated kind. Any number may have become an array in a fit."""
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_matches(value, part) for part in parts)
    if origin in (float, bool):
        return _is_numeric(value)
    if origin is int:
        return _is_numeric(value) and np.asarray(value).dtype.kind != "f"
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
            sound &= _is_numeric(value)
        if isinstance(part, Model) and field.name != "seed":
            sound &= all(abs(v) < 2**63 for v in jax.tree.leaves(value) if isinstance(v, int))
        _require(sound, f"{name} cannot be this {type(value).__name__}")
        if field.metadata.get("static") and (convert := field.metadata.get("converter")):
            convert(value)
        if field.name in _MOST and isinstance(part, Model) and _is_numeric(value):
            _require(np.all(value <= _MOST[field.name]), f"{name} is above {_MOST[field.name]:,}")


def _check_result(result: Any) -> None:
    _require(hasattr(result, "summary"), "it holds no result")
    if hasattr(result, "fits"):
        _check_fit(result.fits)
        _check_choices(result, len(result.fits.loss))
    elif hasattr(result, "status"):
        _check_fit(result)
    else:
        _check_runs(result)
    result.summary()


def _check_runs(result: Any) -> None:
    """GLUE and a posterior hold many values of each parameter that their model leaves free."""
    _check_model(result.model)
    runs = np.shape(result.diverged if hasattr(result, "diverged") else result.log_likelihood)
    expected = {name: runs + np.shape(value) for name, value, _ in entries(result.model)}
    found = {name: np.shape(values) for name, values in result._values.items()}
    _require(found == expected, "its runs are not of the model's parameters, or differ in number")


def _check_fit(fit: Any) -> None:
    shape = np.shape(fit.loss)
    for name in ("loss", "cases", "skipped", "steps", "status"):
        value = getattr(fit, name)
        sound = np.asarray(value).dtype.kind == "U" if name == "status" else _is_numeric(value)
        _require(sound and np.shape(value) == shape and len(shape) < 2, f"{name} is not valid")
    _require(all(map(_is_numeric, fit.params.values())), "params must be numbers")
    if fit.uncertainty is not None:
        size = sum(map(np.size, fit.params.values()))
        _require(fit.uncertainty.covariance.shape == (size, size), "covariance does not fit params")
    if shape:
        arrays = [*Packed(fit.model).arrays, *fit.params.values()]
        _require(all(np.shape(a)[:1] == shape for a in arrays), "its fits differ in number")
        fit = fit[0]
    _check_model(fit.model)
    if is_ours(type(fit.model)) and not isinstance(fit.model, Plain):
        found = jax.eval_shape(lambda model: dict(model.value.params()), Packed(fit.model))
        shapes = {name: np.shape(value) for name, value in fit.params.items()}
        _require(shapes == {k: v.shape for k, v in found.items()}, "params are not the model's")


def _check_model(model: Any) -> None:
    _require(isinstance(model, Model), "it holds no model")

    # A fit may end on a bound from which it could not start, so fitted values are made tracers.
    def construct(zero: jax.Array) -> None:
        for part in _objects(jax.tree.map(lambda leaf: leaf, model)):
            for name in declared_domains(part) if isinstance(part, Model) else ():
                hidden = jax.tree.map(
                    lambda v: zero + v if _is_numeric(v) else v, getattr(part, name)
                )
                object.__setattr__(part, name, hidden)
            for cls in type(part).__mro__:
                if "__check_init__" in vars(cls):
                    with contextlib.suppress(jax.errors.JAXTypeError):
                        vars(cls)["__check_init__"](part)

    jax.eval_shape(construct, 0.0)


def _check_design(design: Any) -> None:
    """A regression's columns are products of variables, which it knows by their places."""
    _require([*map(len, design.names)] == [*map(len, design.products)], "design is not valid")
    pairs = {pair for part in design.products for product in part for pair in product}
    for variable, place in pairs:
        _require(0 <= variable < len(design.levels) and place >= 0, "design is not valid")
        levels = design.levels[variable]
        known = place < len(levels) if levels else not place or (variable, place - 1) in pairs
        _require(known, "design is not valid")


def _check_choices(result: Any, fits: int) -> None:
    """The tables by which a local or rolling result picks a fit."""

    def column(owner: Any, name: str, kinds: str, length: int) -> None:
        value = getattr(owner, name)
        _require(value.dtype.kind in kinds and value.shape == (length,), f"{name} is not valid")

    for name, kinds in (("chosen", "i"), ("fallback", "b"), ("status", "U"), ("cases", "iuf")):
        column(result, name, kinds, len(result.chosen))
    if hasattr(result, "windows"):
        for name, kinds in (("station", "i"), ("end", "iuf"), ("number", "i"), ("grade", "iuf")):
            column(result.windows, name, kinds, len(result.windows.number))
        _require(result.window > 0 and result.lead > 0, "window and lead must be positive")
        places, stations = result.windows.number, np.size(result.stations)
    else:
        places, stations = result.pooled_number, len(result.chosen)
    if result.stations is not None:
        column(result, "stations", "Uiufb", stations)
    places = np.append(result.chosen, places)
    _require(np.all((places >= -1) & (places < fits)), "it refers to a fit that it lacks")
