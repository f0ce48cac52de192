"""The families that rest on the incomplete gamma function."""

from scipy import stats

import scorefit as sf
from tests.distributions.families.core import Case, censored

shifted, gev = stats.gamma(1.7, -1.2, 2).cdf, stats.genextreme(-0.1, 0.5, 1.5).cdf

FAMILIES = {
    "Gamma": Case(sf.Gamma(2.5, 1.3, -1), stats.gamma(2.5, -1, 1.3).cdf, (-1,)),
    "PearsonIII": Case(sf.PearsonIII(1, 2, -0.8), stats.pearson3(-0.8, 1, 2).cdf, (6,)),
    "GeneralizedNormal": Case(
        sf.GeneralizedNormal(0.5, 2, 1.4), stats.gennorm(1.4, 0.5, 2).cdf, (0.5,)
    ),
    "Weibull": Case(sf.Weibull(1.6, 2), stats.weibull_min(1.6, 0, 2).cdf, (0,)),
    "GEV": Case(sf.GEV(0.5, 1.5, -0.2), stats.genextreme(0.2, 0.5, 1.5).cdf, (8,)),
    "censored shifted gamma": Case(
        sf.Censored(sf.Gamma(1.7, 2, -1.2), 0), censored(shifted, 0), (0,)
    ),
    "censored GEV": Case(sf.Censored(sf.GEV(0.5, 1.5, 0.1), 0), censored(gev, 0), (0,)),
}
