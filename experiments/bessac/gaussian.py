"""Figure 3: log scores under an additive Gaussian error.

The truth is `Normal(0, 2)`, and is observed with an error of variance ω². The perfect forecast is
that law, and the imperfect one is `Normal(1, 3)`. The table gives the mean (standard deviation) of
simulated scores, which must follow the paper's exact laws.
"""

import itertools

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

KINDS = ("plain", "corrected", "ideal")


def run(record: Record) -> None:
    cases = 20_000 if record.quick else 200_000
    forecasts = {"perfect": sf.Normal(0.0, 2.0), "imperfect": sf.Normal(1.0, 3.0)}
    axes = dict(zip(forecasts, record.figure("Log scores for ω² = 1", columns=2), strict=True))
    rows, distances, biases, ordered = [], [], [], []
    for (name, forecast), variance in itertools.product(forecasts.items(), [0.5, 1.0, 3.0]):
        truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=variance**0.5)
        x, y = vf.simulate_observations(truth, cases)
        result = vf.score_distributions(forecast, y, truth=truth, score=sf.log_score, exact=x)
        laws = vf.log_score_laws(forecast, truth=truth)
        sd = {kind: result.variance[kind] ** 0.5 for kind in KINDS}
        rows.append(
            [name, f"{variance:g}", *(f"{result.mean[k]:.3f} ({sd[k]:.3f})" for k in KINDS)]
        )
        distances += [stats.kstest(result.scores[k], laws[k].cdf).statistic for k in KINDS]
        bias = result.mean["corrected"] - laws["ideal"].mean()
        biases.append(abs(bias) / stats.sem(result.scores["corrected"]))
        ordered.append(sd["corrected"] < sd["ideal"] < sd["plain"])
        if variance == 1:
            vf.plot_score_distributions(result, axes[name]).set_title(f"The {name} forecast")
    record.table(["forecast", "ω²", *KINDS], rows)

    critical = stats.kstwobign.isf(0.01 / len(distances)) / np.sqrt(cases)
    record.claim(
        f"All {len(distances)} samples of {cases:,} follow their noncentral χ² laws (Eq 9): the "
        f"largest Kolmogorov distance is {max(distances):.4f}, and the 1% limit {critical:.4f}",
        max(distances) < critical,
    )
    record.claim(
        f"The corrected score has the ideal one's exact mean (Eq 2), within {max(biases):.1f} "
        "standard errors; 4 are allowed",
        max(biases) < 4,
    )
    record.claim("The corrected score varies least, and the plain one most", all(ordered))

    truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0)
    crps = sf.corrected_crps(forecasts["imperfect"], 1.5, truth=truth)
    record.compare("corrected CRPS: imperfect, ω² = 1, y = 1.5", crps, None, 1e-7, exact=0.81030078)
    record.note("That value is the definition, integrated. Eq 8 gives it if Φ is read as 1 − Φ.")
