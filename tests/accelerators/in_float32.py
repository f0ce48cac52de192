"""Fit the named problems in float32 by the routes that an accelerator takes, and as on a CPU.

It runs in a process of its own, since what it compiles under a pretended back end is cached.
"""

import json
import sys
import warnings
from unittest import mock

import jax
import numpy as np

import scorefit as sf
from tests.accelerators.problems import PROBLEMS


def fit(name, start=None):
    model, x, y, score = PROBLEMS[name]
    if start is None:
        return sf.fit(model, x, y, score=score)
    values = {k: np.clip(start.params[k], d.lower, d.upper) for k, d in model.domains().items()}
    return sf.fit(type(model)(**values), x, y, score=score, starts=1)


def describe(result):
    widths = {leaf.dtype.name for leaf in jax.tree.leaves(result.model) if hasattr(leaf, "dtype")}
    return {"loss": result.loss, "status": result.status, "single": "float32" in widths}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=sf.FitWarning)
    for name in sys.argv[1:]:
        with mock.patch("jax.default_backend", return_value="gpu"):
            single = fit(name)
        # SacSma has many minima here, and rounding picks among them as another seed would. So
        # float64 must find nothing lower in the one that float32 ended in.
        double = fit(name, single if name == "SacSma" else None)
        found = {"name": name, "double": describe(double), "single": describe(single)}
        print(json.dumps(found), flush=True)
