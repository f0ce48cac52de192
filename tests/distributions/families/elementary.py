"""Families with an elementary cdf, and forecasts given by quantiles, kernels or transforms."""

import numpy as np
from scipy import stats

import scorefit as sf
from tests.distributions.families.core import Case, censored, mixed, normal, truncated


def two_piece(family, loc, left, right):
    share = left / (left + right)
    return lambda x: np.where(
        x < loc,
        2 * share * family.cdf(x, loc, left),
        1 - 2 * (1 - share) * family.sf(x, loc, right),
    )


def from_quantiles(x):
    """Levels 0.2, 0.5, 0.9 at 0, 1, 3: the tails have scales 0.2 / 0.3 and 0.1 · 2 / 0.4."""
    left, right = 0.2 * np.exp(1.5 * np.minimum(x, 0)), 1 - 0.1 * np.exp(2 * np.minimum(3 - x, 0))
    return np.where(x < 0, left, np.where(x > 3, right, np.interp(x, [0, 1, 3], [0.2, 0.5, 0.9])))


def lognormal(log_loc, log_scale):
    return stats.lognorm(log_scale, scale=np.exp(log_loc)).cdf


FAMILIES = {
    "Laplace": Case(sf.Laplace(0.5, 1.2), stats.laplace(0.5, 1.2).cdf, (0.5,)),
    "TwoPieceNormal": Case(sf.TwoPieceNormal(1, 0.7, 2), two_piece(stats.norm, 1, 0.7, 2), (1,)),
    "TwoPieceExponential": Case(
        sf.TwoPieceExponential(1, 2, 0.7), two_piece(stats.laplace, 1, 2, 0.7), (1,)
    ),
    "Exponential": Case(
        sf.Exponential(2, -1, 0.3), truncated(stats.expon(-1, 2).cdf, -1, low=0.3), (-1,)
    ),
    "GPD": Case(sf.GPD(-1, 2, 0.1), stats.genpareto(0.1, -1, 2).cdf, (-1,)),
    "LogNormal": Case(sf.LogNormal(0.5, 0.6), lognormal(0.5, 0.6), (0,)),
    "LogLogistic": Case(sf.LogLogistic(0.5, 0.2), stats.fisk(5, scale=np.exp(0.5)).cdf, (0,)),
    "LogLaplace": Case(
        sf.LogLaplace(0.5, 0.2), stats.loglaplace(5, scale=np.exp(0.5)).cdf, (0, np.exp(0.5))
    ),
    "Uniform": Case(
        sf.Uniform(-1, 3, 0.1, 0.2), truncated(stats.uniform(-1, 4).cdf, -1, 3, 0.1, 0.2), (-1, 3)
    ),
    "Triangular": Case(sf.Triangular(-1, 1, 4), stats.triang(0.4, -1, 5).cdf, (-1, 1, 4)),
    "lognormal mixture": Case(
        sf.Mixture([0.3, 0.7], sf.LogNormal([0.5, 1], [0.6, 0.2])),
        mixed([0.3, 0.7], lognormal(0.5, 0.6), lognormal(1, 0.2)),
        (0,),
    ),
    "Quantiles": Case(sf.Quantiles([0.2, 0.5, 0.9], [0, 1, 3]), from_quantiles, (0, 1, 3)),
    "KernelDensity": Case(
        sf.KernelDensity([0, 1, np.nan, 4], bandwidth=0.8),
        mixed([1 / 3] * 3, *(stats.norm(centre, 0.8).cdf for centre in (0, 1, 4))),
    ),
    "Transformed": Case(
        sf.Transformed(sf.Normal(0.5, 2), "sqrt"),
        censored(lambda x: normal(np.sqrt(np.maximum(x, 0))), 0),
        (0,),
    ),
}
