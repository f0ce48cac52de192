"""The normal and logistic families, the wrappers, and what the other lists build on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats

import scorefit as sf


class Case(NamedTuple):
    forecast: Any
    cdf: Any
    breaks: tuple = ()


class Gumbel(sf.Distribution):
    """A user's family: a cdf and a density, and nothing else."""

    loc: float = sf.parameter(sf.domains.real)
    scale: float = sf.parameter(sf.domains.positive)

    def cdf(self, x):
        return jnp.exp(-jnp.exp(jnp.minimum((self.loc - x) / self.scale, 50)))

    def log_prob(self, x):
        z = jnp.minimum((self.loc - x) / self.scale, 50)
        return z - jnp.exp(z) - jnp.log(self.scale)


def censored(cdf, lower=-np.inf, upper=np.inf):
    return lambda x: np.where(x < lower, 0, np.where(x >= upper, 1, cdf(x)))


def truncated(cdf, lower=-np.inf, upper=np.inf, low=0, high=0):
    def inside(x):
        return low + (1 - low - high) * (cdf(x) - cdf(lower)) / (cdf(upper) - cdf(lower))

    return censored(inside, lower, upper)


def mixed(weights, *cdfs):
    return lambda x: sum(w * cdf(x) for w, cdf in zip(weights, cdfs, strict=True))


normal, logistic = stats.norm(0.5, 2).cdf, stats.logistic(1, 0.7).cdf
gumbel = stats.gumbel_r(0.3, 1.5).cdf
members = np.array([-1.0, 0.25, 2.0, 4.5])

FAMILIES = {
    "Normal": Case(sf.Normal(0.5, 2), normal),
    "Logistic": Case(sf.Logistic(1, 0.7), logistic),
    "a user's own": Case(Gumbel(0.3, 1.5), gumbel),
    "censored normal": Case(sf.Censored(sf.Normal(0.5, 2), 0), censored(normal, 0), (0,)),
    "censored own": Case(sf.Censored(Gumbel(0.3, 1.5), -1, 3), censored(gumbel, -1, 3), (-1, 3)),
    "truncated logistic": Case(
        sf.Truncated(sf.Logistic(1, 0.7), -1, 3, 0.1, 0.2),
        truncated(logistic, -1, 3, 0.1, 0.2),
        (-1, 3),
    ),
    "normal mixture": Case(
        sf.Mixture([0.3, 0.7], sf.Normal([0.5, 4], [2, 0.5])),
        mixed([0.3, 0.7], normal, stats.norm(4, 0.5).cdf),
    ),
    "listed mixture": Case(
        sf.Mixture([0.4, 0.6], [sf.Censored(sf.Normal(0.5, 2), 0), sf.Logistic(1, 0.7)]),
        mixed([0.4, 0.6], censored(normal, 0), logistic),
        (0,),
    ),
    "Ensemble": Case(
        sf.Ensemble(members, [1.0, 2, 3, 4]),
        lambda x: (members <= np.asarray(x)[..., None]) @ [0.1, 0.2, 0.3, 0.4],
        tuple(members),
    ),
}
