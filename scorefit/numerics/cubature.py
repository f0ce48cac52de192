"""Fixed quasi-random points for integrals over several variables."""

import functools

import numpy as np

_LEAST_POINTS = 1024


@functools.cache
def uniform_points(variables: int) -> np.ndarray:
    """Scrambled Sobol points inside the unit cube, followed by their mirror images."""
    from scipy.stats import qmc

    count = max(_LEAST_POINTS, 2 * variables)
    sobol = qmc.Sobol(variables, bits=30, seed=0).random_base2((count - 1).bit_length())
    inside = sobol + 2.0**-31
    return np.concatenate([inside, 1 - inside])


@functools.cache
def normal_points(variables: int) -> np.ndarray:
    """Points whose moments up to the third are exactly those of the standard normal."""
    from scipy.special import ndtri

    z = ndtri(uniform_points(variables))
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    return z @ (vectors / np.sqrt(values)) @ vectors.T
