"""Our own experiments.

The data are simulated.
"""

SCRIPTS: tuple[str, ...] = ()
