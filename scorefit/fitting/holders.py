"""Take any model through the stages of a fit, and with it the models that it holds.

A holder's `__call__` is ordinary code, so the way to learn what it gives a held model is to call
it. While it runs, the calls of its parts are answered here. A part that is given `x`, or an entry
of `x`, is bound to that and encoded from it on the host; one that is given a computed value is
started from that. A subclass that overrides the `__call__` of a model with stages holds itself,
under the name "".
"""

import contextvars
import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting.inputs import as_arrays, each_problem, is_table, names_in
from scorefit.fitting.model import (
    Model,
    Prediction,
    answers,
    at_standard_rows,
    checked,
    complete,
    fitted_parts,
    forecast_in_stages,
    has_stages,
    is_staged,
    parts,
    with_parts,
    with_rows_of,
)
from scorefit.fitting.online.entries import trimmed
from scorefit.runtime.arrays import Data, PyTree, is_traced, replace
from scorefit.runtime.compiled import Packed, at_working_precision, compiled, double_precision

# While an input is encoded: the state from which it goes on. Compiled code can neither warn
# nor raise, so a model may read this in `__encode__` to do so.
resumed = contextvars.ContextVar[PyTree]("resumed", default=None)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Given:
    """A holder's inputs or features.

    Attributes:
        x: What its own `__call__` takes.
        parts: Those of its parts, by the part's name and the entry of `x` that it is given.
        sole: The name of the part whose forecast it returns as it is, if there is one.
    """

    x: PyTree
    parts: dict[tuple[str, str], PyTree]
    sole: str | None = dataclasses.field(default=None, metadata={"static": True})


def held_by(model: Model) -> dict[str, Model]:
    """Its parts, and itself if it has stages."""
    return parts(model) | ({"": model} if has_stages(type(model)) else {})


def _items(x: Any) -> dict[str, Any]:
    """What a holder may hand on: each entry of `x` by the repr of its key, and `x` under ""."""
    keys = names_in(x) if is_table(x) else range(len(x)) if isinstance(x, tuple) else ()
    return {repr(key): x[key] for key in keys} | {"": x}


def _row_count(tree: PyTree) -> int:
    return max((len(leaf) for leaf in jax.tree.leaves(tree) if np.ndim(leaf)), default=0)


def features_of(model: Model, inputs: PyTree) -> tuple[PyTree, Array]:
    """`__features__` of any model."""
    if not isinstance(inputs, Given):
        return model.__features__(inputs)
    held, usable, found = held_by(model), complete(inputs.x), {}
    for (name, key), own in inputs.parts.items():
        found[name, key], sound = features_of(held[name], own)
        usable &= sound if _row_count(own) == _row_count(inputs) else True
    return Given(inputs.x, found, inputs.sole), usable


def forecast_of(model: Model, features: PyTree) -> Any:
    """`__forecast__` of any model."""
    if isinstance(features, Given):
        return _call_holder(model, features)[1]
    return model.__forecast__(_fresh(features))


def _fresh(x: PyTree) -> PyTree:
    """The same arrays in new containers, as a user's code may change the dict that it is given."""
    return jax.tree.map(lambda leaf: leaf, x)


def started(model: Model, features: PyTree, y: Array, weights: Array) -> Model:
    """`start` of any model. A part that its holder's `start` replaces is left as that gives it."""
    if isinstance(features, Given):
        return _call_holder(model, features, (y, weights))[0]
    return model.start(_fresh(features), y, weights)


def advanced(model: Model, features: PyTree, state: PyTree) -> tuple[Any, PyTree]:
    """`__advance__` of any model. A holder's state has an item for each sequential part."""
    names, after = [name for name, part in held_by(model).items() if part.sequential], {}
    own = type(model).__advance__ is not Model.__advance__ and "" not in names
    if own or not names or not isinstance(features, Given):
        return model.__advance__(
            _fresh(features.x if isinstance(features, Given) else features), state
        )
    if state is not None and (not isinstance(state, dict) or set(state) != set(names)):
        raise ValueError(f"the state must be a dict with an item for each of {names}")

    def run(name: str, part: Model, own: PyTree) -> Any:
        if name in after:
            raise TypeError(f"{type(model).__name__} calls {name!r} twice, so it has no one state")
        if not part.sequential:
            return forecast_of(part, own)
        forecast, after[name] = advanced(part, own, None if state is None else state[name])
        return forecast

    forecast = _call_holder(model, features, run=run)[1]
    if len(after) < len(names):
        raise TypeError(f"{type(model).__name__} must call what it holds, or define __advance__")
    return forecast, after


def _call_holder(
    model: Model,
    given: Given,
    start_from: tuple[Array, Array] | None = None,
    run: Callable[[str, Model, PyTree], Any] = lambda _, part, own: forecast_of(part, own),
    supply: Callable[[str, str], tuple[Model, PyTree]] | None = None,
) -> tuple[Model, Any]:
    """Call a holder, and answer the calls of its parts by `run`.

    Returns the model, started if observations and weights are given, and its forecast. `supply`
    gives a part and its features in place of `given`.
    """
    model = with_parts(model, {name: copy.copy(part) for name, part in parts(model).items()})
    held, begun, here = held_by(model), {}, jax.extend.core.get_opaque_trace_state()
    waiting = {"", *fitted_parts(model)} if start_from else set()

    def identity(x: Any) -> tuple:
        leaves, structure = jax.tree.flatten(x)
        return structure, *map(id, leaves)

    # By their arrays, so that a dict which the holder has changed does not pass for `x`.
    keys = {identity(entry): key for key, entry in _items(given.x).items()}

    def answer(name: str, x: Any) -> Any:
        # What is made within the holder's own `vmap` or loop cannot be taken out of it.
        if jax.extend.core.get_opaque_trace_state() != here:
            return None
        part, key, staged = held[name], keys.get(identity(x)), not name or is_staged(held[name])
        if supply and key is not None:
            part, own = supply(name, key)
        elif (name, key) in given.parts:
            own = given.parts[name, str(key)]
        elif staged:
            own = part.__features__(jax.tree.map(jnp.asarray, part.__encode__(x)))[0]
        else:
            own = Given(x, {})
        if start_from and name in waiting and _row_count(own) == len(start_from[0]):
            waiting.remove(name)
            if start_from[0].ndim == 1 or not staged:
                begun[name] = _answering({}, started, part, own, *start_from)
        return _answering({}, run, name, begun.get(name, part), own)

    table = {
        (id(part), not name or is_staged(part)): functools.partial(answer, name)
        for name, part in held.items()
    }
    if start_from and "" not in held:
        model = _answering(table, model.start, _fresh(given.x), *start_from)
    forecast = _answering(table, model, _fresh(given.x))
    if "" in held and "" in waiting:  # It never made the call that it overrides.
        answer("", given.x)
    started_parts = {
        k: begun[k] for k, part in parts(model).items() if k in begun and part is held[k]
    }
    return with_parts(begun.get("", model), started_parts), forecast


def _answering(table: Any, function: Callable[..., Any], *args: Any) -> Any:
    """Call a function while `table` answers the calls of models; with {}, none is answered."""
    token = answers.set(table)
    try:
        return function(*args)
    finally:
        answers.reset(token)


def settle(
    model: Model, xs: Sequence[Any], ys: Sequence[Any] | None = None, rebind: bool = True
) -> tuple[Model, list[PyTree], Any]:
    """`__bind__`, if there are `ys`, and `__encode__` of any model: the model, inputs and `ys`.

    Without `rebind`, the model keeps what it settled in an earlier fit.
    """
    if ys is not None:
        bound, ys = model.__bind__(xs, ys)
        model = bound if rebind else model
    if is_staged(model):
        return model, each_problem(model.__encode__, xs), ys
    own = as_arrays if has_stages(type(model)) else model.__encode__
    inputs = each_problem(own, xs)
    if is_traced((model, inputs[0])):
        return model, [Given(x, {}) for x in inputs] if held_by(model) else inputs, ys
    has_text = is_table(xs[0]) and len(inputs[0]) < len(names_in(xs[0]))
    columns = jax.tree.leaves(inputs) if ys is not None and len(_items(inputs[0])) > 2 else ()
    if held_by(model) or has_text or not all(np.isfinite(each).all() for each in columns):
        with double_precision():
            return _settle_by_tracing(model, xs, inputs, ys, rebind)
    return model, inputs, ys


def _settle_by_tracing(
    model: Model, xs: Sequence[Any], inputs: list[PyTree], ys: Any, rebind: bool
) -> tuple[Model, list[PyTree], Any]:
    """Trace a model's call, to find what it hands to its parts and what it reads itself."""
    held, made = held_by(model), []
    bound: dict[str, Model] = {}
    encoded: dict[tuple[str, str], list[PyTree]] = {}
    # A holder may change a part's forecast, so that y is no concern of the part.
    blanks = ys and [np.full(np.shape(y), np.nan) for y in ys]

    def supply(name: str, key: str) -> tuple[Model, PyTree]:
        with jax.core.eval_context():
            own = [_items(x)[key] if key else x for x in xs]
            if not name:
                encoded[name, key] = each_problem(model.__encode__, own)
            elif (name, key) not in encoded:
                anew = rebind and name in fitted_parts(model) and name not in bound
                part = bound.get(name, held[name])
                bound[name], encoded[name, key], _ = settle(part, own, blanks, anew)
        part = at_working_precision(jax.tree.map(jnp.array, Packed(bound.get(name, model)))).value
        return part, features_of(part, jax.tree.map(_zeros, encoded[name, key][0]))[0]

    def run(name: str, part: Model, own: PyTree) -> Any:
        made.append((name, _compiled_forecast(part, own)))
        return made[-1][1]

    def trace(x: PyTree, packed: Packed) -> list[Any]:
        start_from = ys and (jnp.zeros(np.shape(ys[0])), jnp.ones(np.shape(ys[0])[:1]))
        begun, forecast = _call_holder(packed.value, Given(x, {}), start_from, run, supply)
        made[:] = [(name, None) for name, each in made if each is forecast]
        return Packed((begun, forecast)).arrays

    shapes = jax.eval_shape(lambda: jax.tree.map(_zeros, (inputs[0], Packed(model))))
    try:
        program = jax.make_jaxpr(trace)(*shapes).jaxpr
    except KeyError as error:
        if error.args and (entry := _items(xs[0]).get(repr(error.args[0]))) is not None:
            as_arrays(entry, f"column {error.args[0]!r}")  # Says why it was left out.
        raise
    model = with_parts(model, bound)
    sole, key = next(iter(encoded)) if len(encoded) == 1 and made else (None, "")
    if sole and ys:
        ys = settle(bound[sole], [_items(x)[key] for x in xs], ys, False)[2]
    # A gap in a column that nothing reads must not cost its case.
    used = {id(v) for v in (*program.outvars, *(v for step in program.eqns for v in step.invars))}
    paths = zip(jax.tree.leaves_with_path(inputs[0]), program.invars, strict=False)
    unread = {path for (path, _), variable in paths if ys and id(variable) not in used}
    inputs = [
        jax.tree.map_with_path(lambda path, v: np.zeros(v.shape) if path in unread else v, x)
        for x in inputs
    ]
    if held:
        inputs = [
            Given(x, {k: v[i] for k, v in encoded.items()}, sole) for i, x in enumerate(inputs)
        ]
    return model, inputs, ys


def _zeros(array: Any) -> Array:
    return jnp.zeros(np.shape(array), float if array.dtype.kind == "f" else array.dtype)


_compiled_forecast = compiled(forecast_of)


def renewed(model: Model, begun: Model) -> Model:
    """A fitted model, with the fields that are marked as renewed taken from a fresh start."""
    names = [field.name for field in dataclasses.fields(model) if field.metadata.get("renewed")]
    new = parts(begun)
    model = with_parts(model, {k: renewed(part, new[k]) for k, part in fitted_parts(model).items()})
    return replace(model, **{name: getattr(begun, name) for name in names})


def encoded(model: Model, x: Data, trained: float | None = 1, state: PyTree = None) -> PyTree:
    """The inputs for a forecast, which may go on from a state.

    Given the length of the training record, or None, it warns of a run that is shorter than both
    that and a year.
    """
    token = resumed.set(state)
    try:
        with checked(x, model) as (data,):
            inputs = settle(model, [data])[1][0]
    finally:
        resumed.reset(token)
    warn_if_cold(model, _row_count(inputs), trained)
    return inputs


def warn_if_cold(model: Model, rows: int, trained: float | None) -> None:
    """Warn of a run that is shorter than a year, unless the training record was no longer."""
    step = model.sequential and model.__inputs__().timestep
    if step and rows < min(365 / step, trained or np.inf):
        warnings.warn(
            f"the run starts from the model's default stores, and {rows * step:g} days are too few "
            "for them to settle, so the flows may be far off; put a year of earlier forcing "
            "before these rows as a warm-up",
            stacklevel=4,
        )


def predicted(model: Model, inputs: PyTree) -> Any:
    """The forecast from encoded inputs, compiled and with all its digits."""
    forecast = _forecast_of_holder if isinstance(inputs, Given) else forecast_in_stages
    return at_standard_rows(forecast, model, inputs)


@compiled(keep_digits=True)
def _forecast_of_holder(model: Model, inputs: Given) -> Any:
    return forecast_of(model, features_of(model, inputs)[0])


@compiled(keep_digits=True)
def _advance(model: Model, inputs: PyTree, state: PyTree) -> tuple[Any, PyTree]:
    return advanced(model, features_of(model, inputs)[0], state)


def predicted_from(model: Model, x: Data, state: PyTree) -> Any:
    """The forecast of `advance`. With no state to return, its rows may be padded."""

    def run(model: Model, inputs: PyTree) -> Any:
        return _advance(model, inputs, state)[0]

    return with_rows_of(x, at_standard_rows(run, model, encoded(model, x, state=state)))


def advance(model: Model, x: Data, state: PyTree | None = None) -> tuple[Prediction, PyTree]:
    """Run a sequential model through `x`, and return its forecast and its final state.

    A record that is run in parts gives the forecasts of one run through the whole. That holds for
    all watershed models, with their error models and ensembles, for `Adaptive`, and for any model
    that holds and calls them. The state is a pytree of arrays. It holds no date, so it is for you
    to give the rows that follow on; a result's `update` keeps the dates for you.

    Args:
        model: Any model, such as `result.model`. One that is not sequential has the state None.
        x: The rows that follow those which gave `state`.
        state: What an earlier call returned. By default the run starts as `model(x)` does.

    Example:
        >>> from scorefit.models import GR4J
        >>> _, state = advance(GR4J(), {"precip": [30.0], "pet": [1.0]})
        >>> forecast, state = advance(GR4J(), {"precip": [0.0], "pet": [2.0]}, state)
        >>> whole = GR4J()({"precip": [30.0, 0.0], "pet": [1.0, 2.0]})
        >>> bool(np.isclose(forecast.mean()[0], whole.mean()[1]))
        True
    """
    inputs, ends = encoded(model, x, state=state), []

    def run(model: Model, inputs: PyTree) -> Any:
        forecast, end = _advance(model, inputs, state)
        ends.append(end)
        return forecast

    # Where each row is a step, padding would move the state on. A row with its own time cannot.
    timed = model.__inputs__().time
    forecast = at_standard_rows(run, model, inputs) if timed else run(model, inputs)
    return with_rows_of(x, forecast), trimmed(ends[0])
