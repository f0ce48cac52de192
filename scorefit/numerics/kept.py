"""Let the command line run programs that an earlier process compiled. The library keeps none."""

import contextvars
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Recipe(NamedTuple):
    """What `jax.jit` was given.

    Attributes:
        function: The function to trace. Its own code and `origin` must determine it.
        origin: The function that it wraps, or itself.
        static: The positions of its static arguments.
        settings: Gives the options for the compiler.
    """

    function: Callable[..., Any]
    origin: Callable[..., Any]
    static: Sequence[int] = ()
    settings: Callable[[], dict[str, Any] | None] = dict


# Given a recipe and its arguments, a call of the kept program; None if it cannot be kept.
Keeper = Callable[[Recipe, tuple[Any, ...]], Callable[[], Any] | None]

keeper = contextvars.ContextVar[Keeper | None]("keeper", default=None)


def kept(jitted: Callable[..., Any], recipe: Recipe) -> Callable[..., Any]:
    """`jitted`, which gives way to a kept program of the same recipe while there is a keeper."""

    def call(*args: Any) -> Any:
        find = keeper.get()
        program = find and find(recipe, args)
        return program() if program else jitted(*args)

    return call
