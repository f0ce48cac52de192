"""Distributions from a runoff model: error models, ensembles of runs, and GLUE."""
