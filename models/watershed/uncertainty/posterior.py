"""`sample_posterior`, which takes any model, with advice for one that gives only a flow."""

import functools
from typing import Any

from scorefit.fitting.posterior import sampling

from ..model import WatershedModel


@functools.wraps(sampling.sample_posterior)
def sample_posterior(model: Any, *data: Any, **options: Any) -> Any:
    if isinstance(model, WatershedModel):
        name = type(model).__name__
        raise TypeError(
            f"{name} has no density, so no likelihood; give it an error model, as in "
            f"Probabilistic({name}(...))"
        )
    return sampling.sample_posterior(model, *data, **options)
