"""Let the command line run programs that an earlier process compiled. The library keeps none."""

import contextvars
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Recipe(NamedTuple):
    """What to compile, and how.

    Attributes:
        function: The function to trace. Its own code and `origin` must determine it.
        origin: The function that it wraps, or itself.
        static: The positions of its static arguments, in order.
        settings: Gives the options for the compiler.
    """

    function: Callable[..., Any]
    origin: Callable[..., Any]
    static: Sequence[int] = ()
    settings: Callable[[], dict[str, Any] | None] = dict


# Given a recipe, its static arguments, and the structure and leaves of the others, the kept
# program of those leaves; None if it cannot be kept.
Keeper = Callable[[Recipe, tuple[Any, ...], Any, list[Any]], Callable[..., Any] | None]

keeper = contextvars.ContextVar[Keeper | None]("keeper", default=None)
