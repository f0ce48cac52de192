"""Our own experiments.

The data are simulated.
"""

SCRIPTS: tuple[str, ...] = ("noisy_observations", "tail_training", "lorenz")
