"""Vrugt (2023).

*The Promise of Diversity: Distribution-based Hydrologic Model Evaluation and Diagnostics.* The Leaf
River data are Vrugt's: the ensemble is from MODELAVG (CC0), and the forcing from DREAM-Suite (MIT).
The forecasts for Tampere are the Finnish Meteorological Institute's, by way of Hughes and Topp
(2015).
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
