"""Give several commands one group of options, declared once as the fields of a dataclass."""

import contextvars
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_given = contextvars.ContextVar[dict[type, Any]]("groups_of_options")


def with_options(command: Callable[..., None], *groups: type) -> Callable[..., None]:
    """Add each group's fields to a command's options. While it runs, `given` has their values."""
    fields = {group: inspect.signature(group).parameters for group in groups}

    def run(**options: Any) -> None:
        values = {g: g(**{name: options.pop(name) for name in fields[g]}) for g in groups}
        token = _given.set(_given.get({}) | values)
        try:
            command(**options)
        finally:
            _given.reset(token)

    parameters = [*inspect.signature(command).parameters.values()]
    parameters += [parameter for group in groups for parameter in fields[group].values()]
    run.__doc__, run.__annotations__ = command.__doc__, {p.name: p.annotation for p in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


def given(group: type[T]) -> T:
    """The running command's options of a group, or their defaults if it has no such options."""
    return _given.get({}).get(group) or group()
