"""The options of `verify`, as its code for tables, for grids and for hubs receives them."""

import dataclasses
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """Each field is the option of that name, but `score` is the function that --score names."""

    obs: str | None
    members: str | None
    warmup: int | None
    period: str | None
    by: str | None
    time: str | None
    lead: str | None
    group_by: list[str]
    score: Callable[..., Any] | None
    report: bool
    threshold: float | None
    unit: str | None
    weights: str | None
    region: list[str]
    reference: str | None
    target: str | None

    def pick(self, *names: str) -> dict[str, Any]:
        """Some of the options, as keyword arguments."""
        return {name: getattr(self, name) for name in names}
