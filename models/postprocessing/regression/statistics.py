"""The statistics of an ensemble that a formula may name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.fitting.inputs import is_table, names_in
from scorefit.runtime.precision import onto

from ..bounds import check_members, on_scale
from ..tabular.columns import numbers
from .table import as_table

STATISTICS = ("mean", "sd", "median", "min", "max", "dry")


def without_wide(x: Any, wanted: Sequence[str] = ()) -> Any:
    """A mapping without its entries of several columns, such as an ensemble, unless wanted."""
    if not isinstance(x, Mapping):
        return x
    return {name: x[name] for name in x if name in wanted or np.ndim(x[name]) < 2}


def with_statistics(x: Any, model: Any, wanted: Sequence[str]) -> Any:
    """The inputs as a DataFrame, with those of the members' statistics that are wanted."""
    import pandas as pd

    members = numbers(x, model.members or ()) if is_table(x) else None
    x = without_wide(x, wanted)
    if members is None:
        return as_table(x)
    check_members(model.transform, members)
    scaled = pd.DataFrame(np.asarray(on_scale(model.transform, members), float))
    found = {}
    for name in (name for name in STATISTICS if name in wanted):
        if name in names_in(x) and name not in model.members:
            raise ValueError(
                f"{name!r} is both a column and a statistic of the members; rename the column"
            )
        if name == "dry":
            if model.lower is None:
                raise ValueError("dry is the share of members at or under lower, so give lower")
            under = pd.DataFrame(onto(members, model.lower) <= model.lower)
            found[name] = under.astype(float).where(scaled.notna()).mean(axis=1)
        elif name == "sd":  # Rounding must not leave a spread where the members agree.
            found[name] = scaled.std(axis=1) * (scaled.max(axis=1) > scaled.min(axis=1))
        else:
            found[name] = getattr(scaled, name)(axis=1)
    found = {name: values.to_numpy() for name, values in found.items()}
    return as_table(x).assign(**found) if names_in(x) else pd.DataFrame(found, scaled.index)
