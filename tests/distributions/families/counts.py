"""The families of counts. Whole-number parameters are above 5, so that no test moves them."""

import numpy as np
from scipy import stats

import scorefit as sf
from tests.distributions.families.core import Case


def counts(forecast, law):
    jumps = np.arange(law.support()[0], law.isf(1e-14) + 1.0)
    table = np.array([0, *law.cdf(jumps[:-1]), 1])
    return Case(forecast, lambda x: table[np.searchsorted(jumps, x, "right")], tuple(jumps))


FAMILIES = {
    "Poisson": counts(sf.Poisson(2.5), stats.poisson(2.5)),
    "Binomial": counts(sf.Binomial(7, 0.6), stats.binom(7, 0.6)),
    "NegativeBinomial": counts(sf.NegativeBinomial(2.5, 0.6), stats.nbinom(2.5, 0.6)),
    "Hypergeometric": counts(sf.Hypergeometric(8, 6, 7), stats.hypergeom(14, 8, 7)),
}
