"""Figure 4: the CRPS under a multiplicative error.

The truth is gamma with shape 7 and rate 2, and is observed times an inverse gamma error with shape
a and scale 8. The perfect forecast is the truth's law, and the imperfect one has shape 4 and
rate 1. The table gives the mean (standard deviation) of simulated scores.
"""

import itertools

import numpy as np
from scipy import integrate, stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

KINDS = ("plain", "corrected", "ideal")
FORECASTS = {"perfect": (7.0, 0.5), "imperfect": (4.0, 1.0)}


def ideal_mean(shape: float, scale: float) -> float:
    """∫ (F − G)² + G (1 − G), for the forecast F and the truth's law G."""
    f, g = stats.gamma(shape, scale=scale).cdf, stats.gamma(7, scale=0.5).cdf
    return integrate.quad(lambda x: (f(x) - g(x)) ** 2 + g(x) * (1 - g(x)), 0, np.inf)[0]


def run(record: Record) -> None:
    cases = 200 if record.quick else 4000
    results = {}
    for (name, parameters), a in itertools.product(FORECASTS.items(), [7, 9]):
        truth = sf.MultiplicativeGamma(7.0, 0.5, error_shape=a, error_scale=8.0)
        x, y = vf.simulate_observations(truth, cases)
        results[name, a] = vf.score_distributions(sf.Gamma(*parameters), y, truth=truth, exact=x)
    for name, ax in zip(FORECASTS, record.figure("The CRPS for a = 7", columns=2), strict=True):
        vf.plot_score_distributions(results[name, 7], ax).set_title(f"The {name} forecast")
    record.table(
        ["forecast", "a", *KINDS],
        [
            [name, str(a), *(f"{each.mean[k]:.3f} ({each.variance[k] ** 0.5:.3f})" for k in KINDS)]
            for (name, a), each in results.items()
        ],
    )

    for (name, a), result in results.items():
        tolerance = float(f"{4 * stats.sem(result.scores['corrected']):.2g}")
        label, exact = f"mean corrected CRPS: {name}, a = {a}", ideal_mean(*FORECASTS[name])
        record.compare(label, result.mean["corrected"], None, tolerance, exact=exact)
    record.note(f"""Over {cases:,} cases, each must be within four standard errors of the ideal
        score's exact mean (Eq 2). The scores follow the definition: Eq 14 and 15 have the signs of
        x and α / β swapped.""")
    variances = [result.variance for result in results.values()]
    record.claim(
        "The corrected score varies least, and the plain one most",
        all(each["corrected"] < each["ideal"] < each["plain"] for each in variances),
    )
