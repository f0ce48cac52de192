"""Vrugt (2023).

The Leaf River data are Vrugt's.
"""

SCRIPTS: tuple[str, ...] = (
    "relative_entropy",
    "categories",
    "densities",
    "bma",
    "glue",
    "flow_duration",
    "decomposition",
    "floods",
    "bayes_factors",
    "signatures",
)
