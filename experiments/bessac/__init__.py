"""Bessac and Naveau (2021).

Imperfect observations.
"""

SCRIPTS: tuple[str, ...] = ()
