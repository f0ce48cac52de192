"""Taillardat et al. (2023).

Extremes.
"""

SCRIPTS: tuple[str, ...] = ()
