"""Figure 5: the power of the test that a forecast is perfect.

The truth is `Normal(0, 2)`, observed with an error of variance ω², and the test rejects if the mean
log score of 1,000 cases is far from the perfect forecast's. The paper does not say which score sets
the critical value. Here the corrected and ideal scores each have their own, and the plain score
takes the ideal one's; the authors' code takes each from the record's own standard deviation. The
mean of the scores is a scaled noncentral χ², which gives exact rates.
"""

from typing import Any

import numpy as np
from scipy import optimize, stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

CASES = 1000


def exact_power(forecast: sf.Normal, truth: sf.AdditiveGaussian, kind: str) -> np.ndarray:
    perfect = vf.log_score_laws(sf.Normal(truth.loc, truth.scale), truth=truth)

    def beyond(law: Any, reach: float) -> np.ndarray:
        mean = stats.ncx2(CASES, CASES * law.args[1], law.kwds["loc"], law.kwds["scale"] / CASES)
        return mean.cdf(perfect["ideal"].mean() - reach) + mean.sf(perfect["ideal"].mean() + reach)

    null = perfect["ideal" if kind == "plain" else kind]
    critical = optimize.brentq(lambda reach: beyond(null, reach) - 0.05, 0, 0.2)
    return beyond(vf.log_score_laws(forecast, truth=truth)[kind], critical)


def run(record: Record) -> None:
    replicates, variances = (500, [1.0]) if record.quick else (2500, [0.25, 0.5, 1.0])
    means, sds = np.linspace(-1, 1, 11), np.linspace(1.4, 3, 9)
    candidates = {
        "Forecast's mean": (means, sf.Normal(means, 2.0)),
        "Forecast's standard deviation": (sds, sf.Normal(0.0, sds)),
    }
    axes = record.figure("The share of tests that reject", columns=len(variances), rows=2)
    gaps = []
    for variance, column in zip(variances, axes.reshape(2, -1).T, strict=True):
        truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=variance**0.5)
        for ax, (label, (x, forecast)) in zip(column, candidates.items(), strict=True):
            result = vf.score_power(
                forecast, truth=truth, score=sf.log_score, cases=CASES, resamples=replicates
            )
            vf.plot_score_power(result, ax, x=x, label=label).set_title(f"ω² = {variance:g}")
            ax.get_legend().set_visible(ax is axes.flat[-1])
            exact = {kind: exact_power(forecast, truth, kind) for kind in result.power}
            gaps += [np.abs(result.power[kind] - exact[kind]).max() for kind in exact]

        # The critical value is simulated too. That about doubles the variance of the test's size,
        # and makes the standard error of any other rate at most about 1 / √replicates.
        size, anywhere = (round(4 * (v / replicates) ** 0.5, 3) for v in (2 * 0.05 * 0.95, 1.0))
        at = np.abs(sds - 2).argmin()
        label = f"ω² = {variance:g}: perfect forecast rejected by the"
        plain, corrected = result.power["plain"][at], result.power["corrected"][at]
        record.compare(f"{label} corrected score", corrected, 0.05, size)
        record.compare(f"{label} plain score", plain, None, anywhere, exact=exact["plain"][at])
    record.claim(
        f"With {replicates:,} replicates, every point is within {max(gaps):.3f} of its exact rate; "
        f"four standard errors allow {anywhere:g}",
        max(gaps) <= anywhere,
    )
