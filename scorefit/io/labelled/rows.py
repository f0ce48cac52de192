"""A fit as one row of numbers: how it went, its parameters, and its model's arrays."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from scorefit.fitting import FitResult, fit_many
from scorefit.fitting.results.fit_result import COUNTS
from scorefit.fitting.saving.codec import encode
from scorefit.fitting.solvers.outcome import NO_CASES, STATUSES
from scorefit.io.labelled.state import Outline, arrays_of, with_arrays
from scorefit.labelled.forecast import STATE


@dataclasses.dataclass(frozen=True, eq=False)
class Fitter:
    """What to fit at each point, and the layout of a row.

    Attributes:
        model, score, options: The arguments of `fit_many`.
        outline: The structure of the fitted models.
        shapes: Those of the parameters, by name.
        members: The dimension of the members and their number, if a parameter may run along it.
    """

    model: Any
    score: Any
    options: dict[str, Any]
    outline: Outline
    shapes: dict[str, tuple[int, ...]]
    members: tuple[Hashable, int] | None

    @property
    def size(self) -> int:
        """The length of a row."""
        return len(COUNTS) + sum(map(math.prod, self.shapes.values())) + self.outline.size

    def __call__(self, count: int, *blocks: np.ndarray) -> np.ndarray:
        """A row for each point in blocks of the inputs, the observations and the weights."""
        *x, y, weights = blocks
        weights[count:] = 0  # The rows that only fill the block up then cost next to nothing.
        inputs = self.outline.as_x(x)
        return self.rows(fit_many(self.model, inputs, y, self.score, weights, **self.options))

    def rows(self, result: FitResult) -> np.ndarray:
        """A row for each of many fits."""
        arrays, blank = arrays_of(result.model), arrays_of(self.outline.model)
        shapes = {name: array.shape for name, array in blank.items()}
        alike = {name: array.shape[1:] for name, array in arrays.items()} == shapes
        if not alike or encode(with_arrays(result.model, blank)) != encode(self.outline.model):
            raise ValueError(
                f"this {type(self.model).__name__} takes its form from the data, so that it would "
                "differ between chunks; work out terms such as splines, factors and scale() "
                "beforehand"
            )
        fields = vars(result) | {"status": [STATUSES.index(status) for status in result.status]}
        parts: list[Any] = [*map(fields.get, COUNTS), *result.params.values()]
        parts += map(arrays.get, self.outline.layout)
        fits = len(result.loss)
        flat = np.hstack([np.asarray(p, float).reshape(fits, np.size(p) // fits) for p in parts])
        flat[~np.isfinite(result.loss), len(COUNTS) :] = np.nan
        return flat

    def unpacked(self, flat: xr.DataArray, offered: Any) -> xr.Dataset:
        """The variables in the rows. A fit that never ran has skipped all `offered` cases."""
        if taken := [n for n in (*COUNTS, *self.shapes) if n in flat.coords or n in flat.dims]:
            raise ValueError(f"the result needs the name {taken[0]!r}; rename that coordinate")
        found = {name: flat.isel({STATE: place}) for place, name in enumerate(COUNTS)}
        blank = {"status": STATUSES.index(NO_CASES), "cases": 0, "skipped": offered, "steps": 0}
        found |= {name: found[name].fillna(value).astype(np.int32) for name, value in blank.items()}
        found["status"].attrs = {
            "flag_values": np.arange(len(STATUSES), dtype=np.int32),
            "flag_meanings": " ".join(status.replace(" ", "_") for status in STATUSES),
        }
        start = len(COUNTS)
        for name, shape in self.shapes.items():
            part = flat.isel({STATE: slice(start, start := start + math.prod(shape))})
            own: list[Any] = [f"{name}_{axis}" for axis in range(len(shape))]
            if self.members is not None and shape == self.members[1:]:
                own = [self.members[0]]
            values = part.data.reshape(part.shape[:-1] + shape)
            found[name] = xr.DataArray(values, dims=(*part.dims[:-1], *own))
        return xr.Dataset(found | {"model_state": flat.isel({STATE: slice(start, None)})})
