"""Student's t and the beta family."""

from scipy import stats

import scorefit as sf
from tests.distributions.families.core import Case, censored

FAMILIES = {
    "StudentT": Case(sf.StudentT(5.5, 0.5, 1.5), stats.t(5.5, 0.5, 1.5).cdf),
    "censored t": Case(
        sf.Censored(sf.StudentT(0.8, 0.5, 1.5), -1, 3),
        censored(stats.t(0.8, 0.5, 1.5).cdf, -1, 3),
        (-1, 3),
    ),
    "Beta": Case(sf.Beta(1.5, 3, -1, 4), stats.beta(1.5, 3, -1, 5).cdf, (-1, 4)),
}
