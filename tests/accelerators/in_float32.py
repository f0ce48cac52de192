"""Fit the named problems as on a CPU, then in float32 by the routes that an accelerator takes.

It runs in a process of its own, since what it compiles under a pretended back end is cached.
"""

import json
import sys
import warnings
from unittest import mock

import jax

import scorefit as sf
from tests.accelerators.problems import PROBLEMS


def fit(name):
    model, x, y, score = PROBLEMS[name]
    result = sf.fit(model, x, y, score=score)
    widths = {leaf.dtype.name for leaf in jax.tree.leaves(result.model) if hasattr(leaf, "dtype")}
    return {"loss": result.loss, "status": result.status, "single": "float32" in widths}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=sf.FitWarning)
    for name in sys.argv[1:]:
        double = fit(name)
        with mock.patch("jax.default_backend", return_value="gpu"):
            single = fit(name)
        print(json.dumps({"name": name, "double": double, "single": single}), flush=True)
