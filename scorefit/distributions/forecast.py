"""What every forecast shares: checked parameters, a shape of cases, and indexing."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from scorefit.numerics.domains import Domain, describe_first
from scorefit.numerics.elementary import is_unbounded
from scorefit.runtime.arrays import as_floats, broadcast_shape, is_array, is_traced, replace
from scorefit.runtime.labels import Labels, labels_of, merged
from scorefit.runtime.precision import EDGES, as_written
from scorefit.runtime.printing import readable


def part(*, axes: int = 0, **options: Any) -> Any:
    """Declare a field that holds another forecast, or a list of them."""
    return eqx.field(metadata={"part": True, "axes": axes}, **options)


@functools.cache
def _fields(cls: type) -> tuple[dataclasses.Field, ...]:
    return tuple(field for field in dataclasses.fields(cls) if not field.metadata.get("static"))


class Parametrized(eqx.Module):
    """An immutable pytree with checked parameters, which broadcast to an array of cases."""

    # NumPy would otherwise try to turn a forecast into an array, one case at a time.
    __array_ufunc__: ClassVar[None] = None

    # Equinox builds a pytree on each look-up of a method, which costs more than most methods do.
    __getattribute__ = object.__getattribute__

    # Those of the tables that it was made from. They are no part of the pytree.
    _labels: ClassVar[Labels | None] = None
    _edge_names: ClassVar[tuple[str, ...]] = EDGES

    def __post_init__(self) -> None:
        owner, labels = type(self).__name__, {}
        for field in _fields(type(self)):
            value = getattr(self, field.name)
            for number, item in enumerate(value if _is_list_of_parts(value) else [value]):
                if found := labels_of(item):
                    name = f"{field.name}[{number}]" if number else field.name
                    labels[name] = found.of_parameter(owner, name, field.metadata.get("axes", 0))
            if "domain" in field.metadata and not (value is None and field.default is None):
                value = as_floats(value, f"{owner}'s {field.name}")
                is_edge = field.name in self._edge_names and value.ndim == 0
                object.__setattr__(self, field.name, as_written(value) if is_edge else value)
        if labels:
            object.__setattr__(self, "_labels", merged(owner, labels))

    def __check_init__(self) -> None:
        owner = type(self).__name__
        shapes = {}
        for name, value, axes, domain in self._parameters():
            if np.ndim(value) < axes:
                raise ValueError(
                    f"{owner}'s {name} must have at least {axes} "
                    f"{'axis' if axes == 1 else 'axes'}, but has shape {np.shape(value)}"
                )
            shapes[name] = np.shape(value)[: np.ndim(value) - axes]
            if domain is not None and "." not in name:
                domain.check(f"{owner}'s {name}", value)
        broadcast_shape(shapes, owner)
        for message, broken, value in self.violations():
            if not is_traced((broken, value)) and np.any(broken):
                found = describe_first(np.asarray(value), np.asarray(broken))
                raise ValueError(f"{owner}'s {message}, but {found}")

    def __repr__(self) -> str:
        return readable(self)

    def violations(self) -> Iterator[tuple[str, Any, Any]]:
        """Yield each rule that ties parameters together, where it is broken, and a value to show.

        One example is `"lower must be less than upper", self.lower >= self.upper, self.lower`.
        Write them with operators and array methods, so that host data stay on the host.
        """
        return iter(())

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the array of cases."""
        return jnp.broadcast_shapes(
            *(np.shape(value)[: np.ndim(value) - axes] for _, value, axes, _ in self._parameters())
        )

    def __getitem__(self, index: Any) -> Self:
        shape = self.batch_shape
        index = index if isinstance(index, tuple) else (index,)
        index = tuple(np.asarray(item) if hasattr(item, "iloc") else item for item in index)
        if not is_traced(index):
            np.broadcast_to(0, shape)[index]  # JAX would clamp an index that is out of range.

        def pick(value: Any, axes: int) -> Any:
            if shape and np.ndim(value) == 0 and np.isinf(0 if is_traced(value) else value):
                return value
            xp: Any = jnp if isinstance(value, jax.Array) or is_traced(index) else np
            sizes = (1,) * axes + np.shape(value)
            whole = xp.broadcast_to(value, shape + sizes[len(sizes) - axes :])
            return whole[(*index, *[slice(None)] * axes)]

        return self._map_parameters(pick)

    def _map_parameters(self, function: Callable[[Any, int], Any], extra_axes: int = 0) -> Self:
        """A copy with `function(value, axes)` for each parameter, also those of wrapped forecasts.

        `axes` is the number of the value's trailing axes that belong to a single case. A value
        that all components of a mixture share may have fewer axes than that.
        """

        def change(value: Any, axes: int) -> Any:
            if isinstance(value, Parametrized):
                return value._map_parameters(function, axes)
            if _is_list_of_parts(value):
                return type(value)(item._map_parameters(function, extra_axes) for item in value)
            return function(value, axes)

        changes = {
            field.name: change(value, extra_axes + field.metadata.get("axes", 0))
            for field, value in self._declared()
        }
        return replace(self, **changes, **({"_labels": None} if self._labels else {}))

    def _flat_parameters(self) -> list[tuple[Any, int]]:
        """The `(value, axes)` that `_map_parameters` visits, in its order."""
        found: list[tuple[Any, int]] = []
        self._map_parameters(lambda value, axes: found.append((value, axes)))
        return found

    def _edges(self) -> list[Any]:
        """The bounds at which the forecast may jump, each with a last axis that lists them."""
        edges = []
        for field, value in self._declared():
            if _is_list_of_parts(value):
                edges += [edge for item in value for edge in item._edges()]
            elif isinstance(value, Parametrized):
                own = 1 + field.metadata.get("axes", 0)
                edges += [jnp.reshape(edge, (*edge.shape[:-own], -1)) for edge in value._edges()]
            elif field.name in self._edge_names and not is_unbounded(value):
                edges.append(jnp.asarray(value)[..., None])
        return edges

    def _is_valid(self) -> Any:
        """Whether each case's parameters are in their domains. Traced ones cannot raise."""
        valid: Any = True
        for field, value in self._declared():
            axes = tuple(range(-field.metadata.get("axes", 0), 0))
            if _is_list_of_parts(value):
                for item in value:
                    valid = valid & item._is_valid()
            elif isinstance(value, Parametrized):
                valid = valid & jnp.broadcast_to(value._is_valid(), value.batch_shape).all(axes)
            elif "domain" in field.metadata and not field.metadata["domain"]._is_everything:
                valid = valid & jnp.all(field.metadata["domain"].contains(value), axes)
        for _, broken, _ in self.violations():
            valid = valid & ~jnp.asarray(broken)
        return valid

    def _declared(self) -> Iterator[tuple[dataclasses.Field, Any]]:
        """The fields that vary by case. An undeclared array counts as one value a case."""
        for field in _fields(type(self)):
            value = getattr(self, field.name)
            numeric = isinstance(value, int | float | np.ndarray | np.generic | jax.Array)
            if numeric or isinstance(value, Parametrized) or _is_list_of_parts(value):
                yield field, value

    def _parameters(self, prefix: str = "", extra_axes: int = 0) -> Iterator[tuple]:
        for field, value in self._declared():
            name, axes = prefix + field.name, extra_axes + field.metadata.get("axes", 0)
            if isinstance(value, Parametrized):
                # A parameter that all components share need not have their axis.
                for inner, leaf, depth, domain in value._parameters(f"{name}.", axes):
                    yield inner, leaf, min(depth, np.ndim(leaf)), domain
            elif _is_list_of_parts(value):
                for number, item in enumerate(value):
                    yield from item._parameters(f"{name}.{number}.", extra_axes)
            else:
                yield name, value, axes, field.metadata.get("domain")


class Forecast(Parametrized):
    """An immutable pytree that holds a forecast for each of an array of cases.

    This is the type of all forecasts. For a family of your own, subclass `Distribution`.

    Parameters broadcast to `batch_shape` and are readable as attributes; `forecast[index]` picks
    cases. A forecast holds a view of a NumPy array that it is given, so changing the array changes
    the forecast. If you reuse a buffer, pass a copy.

    A forecast of several variables has them on the last axis, and their number in `event_shape`.
    It has `cdf`, `sample`, `mean`, `variance` and `std`; `MultivariateNormal` also has `log_prob`.

    Raises:
        TypeError: If a parameter is not an array of numbers.
        ValueError: If shapes do not broadcast, or a value is outside its domain. A traced value,
            as under `jit`, gives NaN instead. A NaN parameter gives NaN for its case.
    """

    event_ndim: ClassVar[int] = 0
    """How many trailing axes of `y` make one observation."""

    _short_formulas: ClassVar[bool] = False
    """Whether the formulas are so quick that small blocks and more threads would not pay."""

    _takes_any_value: ClassVar[bool] = False
    """Whether its density is positive on the whole real line, whatever its parameters."""

    @property
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one observation."""
        return ()

    @property
    def _classes(self) -> Domain | None:
        """The class indices, if an observation must be one of them."""
        return None


def has_undeclared_arrays(forecast: Forecast, parameters: list[tuple[Any, int]]) -> bool:
    """Whether a forecast holds arrays besides its `_flat_parameters`.

    Nothing says which of their axes are those of the cases, so the cases cannot be cut or padded.
    """
    declared = sum(is_array(value) for value, _ in parameters)
    return declared != sum(map(is_array, jax.tree.leaves(forecast)))


def _is_list_of_parts(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, Parametrized) for item in value)
