"""Minimum CRPS against maximum likelihood (section 4.3, Figure 5).

A normal is fitted to each of 1,000 simulated samples of 500 from Normal(−1, 2). The paper shows
only box plots, so the estimates are checked against large-sample theory, to four Monte Carlo
errors. By likelihood, the variances of the mean and the scale are σ²/n times 1 and 1/2. By CRPS,
the sandwich formula gives π/3 and 8/√3 − 4.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record

TRUE, CASES = {"loc": -1.0, "scale": 2.0}, 500
VARIANCES = {"CRPS": (np.pi / 3, 8 / np.sqrt(3) - 4), "likelihood": (1.0, 0.5)}


class Constant(sf.Model):
    loc: Any = sf.parameter(sf.domains.real, default=1.0)
    scale: Any = sf.parameter(sf.domains.positive, default=1.0)

    def __call__(self, x: Any) -> Any:
        return sf.Normal(self.loc, self.scale)


def run(record: Record) -> None:
    repeats = 128 if record.quick else 1000
    y = np.random.default_rng(0).normal(TRUE["loc"], TRUE["scale"], (repeats, CASES))
    result = sf.fit_many(Constant(), np.zeros_like(y), y, score=sf.crps)
    estimates = {"CRPS": result.params, "likelihood": {"loc": y.mean(1), "scale": y.std(1)}}

    for method, variances in VARIANCES.items():
        for (name, true), variance in zip(TRUE.items(), variances, strict=True):
            values, sd = estimates[method][name], TRUE["scale"] * np.sqrt(variance / CASES)
            error, label = 4 * sd / np.sqrt(repeats), f"{name} by {method}"
            record.compare(f"{label}: mean", values.mean(), None, round(error, 3), exact=true)
            record.compare(f"{label}: sd", values.std(), None, round(error / 2**0.5, 3), exact=sd)
    record.claim(f"All {repeats:,} fits converge", np.all(result.converged))
    ratio = estimates["CRPS"]["scale"].std() / estimates["likelihood"]["scale"].std()
    record.claim(f"The scale varies more by CRPS, as in the paper: {ratio:.2f} times", ratio > 1)

    for ax, name in zip(record.figure("Errors of the estimates", 2), TRUE, strict=True):
        errors = [found[name] - TRUE[name] for found in estimates.values()]
        ax.boxplot(errors, tick_labels=list(estimates))
        ax.axhline(0, color="0.6", linewidth=1)
        ax.set_ylabel(f"error of {name}")
