"""Run through a record with parameters of which some have a value for each row."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from scorefit.runtime.xla_hints import as_one_step


def scan_varying(row: Callable[..., Any], parameters: Any, start: Any, rows: Any) -> Any:
    """`lax.scan` of `row(parameters, carry, one_row)`. A parameter is a number or a series."""
    series, steady = eqx.partition(parameters, lambda value: jnp.ndim(value) > 0)

    def step(carry: Any, one: Any) -> Any:
        return row(eqx.combine(one[0], steady), carry, one[1])

    return lax.scan(as_one_step(step), start, (series, rows))
