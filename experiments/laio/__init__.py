"""Laio and Tamea (2007).

Verification tools for probabilistic forecasts of continuous hydrological variables.
"""

SCRIPTS: tuple[str, ...] = ()
