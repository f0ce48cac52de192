"""Many sets of one model's parameters, held as arrays by name."""

from collections.abc import Mapping
from typing import Any

from scorefit.fitting.problem.coordinates import entries, with_leaves
from scorefit.numerics.domains import Domain


def free_parameters(model: Any) -> dict[str, tuple[Any, Domain]]:
    """The value and domain of each field that a fit would move."""
    free = {name: (value, domain) for name, value, domain in entries(model)}
    if not free:
        raise ValueError(f"{type(model).__name__} has no parameter to vary")
    return free


def with_values(model: Any, values: Mapping[str, Any]) -> Any:
    """The model with new values for all its `free_parameters`."""
    return with_leaves(model, (values[name] for name in free_parameters(model)))
