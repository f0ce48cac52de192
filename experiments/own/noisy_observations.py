"""Fitting to noisy observations.

The truth is 2x plus a standard normal, for a standard normal x. Each of 20,000 cases is observed
with an error of known standard deviation 1. A fit should find a slope of 2 and a scale of 1. Each
is checked against the limit that theory gives for its score, to four standard errors.
"""

import functools
from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record

CASES, ROUNDS = 20_000, 30
# The least precise of the fits has standard errors of about √(2 / CASES) = 0.01.
TOLERANCE = 0.04


class Line(sf.Model):
    slope: Any = sf.parameter(sf.domains.real, default=1.0)
    scale: Any = sf.parameter(sf.domains.positive, default=2.0)

    def __call__(self, x: Any) -> Any:
        return sf.Normal(self.slope * x, self.scale)


def run(record: Record) -> None:
    x, surprise, error = np.random.default_rng(0).normal(size=(3, CASES))
    y = 2 * x + surprise + error

    def corrected(slope: float, scale: float) -> dict[str, Any]:
        """The fit by the corrected CRPS, with Normal(slope x, scale) as the truth's prior."""
        truth = sf.AdditiveGaussian(slope * x, scale, error_scale=1.0)
        return sf.fit(Line(), x, y, score=functools.partial(sf.corrected_crps, truth=truth)).params

    def check(label: str, params: dict[str, Any], slope: float, scale: float) -> None:
        record.compare(f"{label}: slope", params["slope"], None, TOLERANCE, exact=slope)
        record.compare(f"{label}: scale", params["scale"], None, TOLERANCE, exact=scale)

    if not record.quick:
        check("plain CRPS", sf.fit(Line(), x, y, score=sf.crps).params, 2, np.sqrt(2))
        ferro = functools.partial(sf.ferro_log_score, error_scale=1.0)
        check("Ferro's log score", sf.fit(Line(), x, y, score=ferro).params, 2, 1)
    check("corrected CRPS, true prior", corrected(2.0, 1.0), 2, 1)

    # Under the climate, the truth given y is Normal(k y, √k), and y given x has variance 2.
    params, k = corrected(0.0, np.sqrt(5)), 5 / 6
    check("corrected CRPS, climate as prior", params, 2 * k, np.sqrt(2 * k**2 + k))
    for _ in range(ROUNDS):
        params = corrected(**params)
    check(f"corrected CRPS, last fit as prior, {ROUNDS} rounds", params, 2, 1)

    record.note("""The plain score learns the spread of the observations, √2. A corrected score
        recovers the true spread only if its prior is the truth's distribution given the
        predictors, which is what the fit is meant to find. The climate, though it is the truth's
        exact overall distribution, flattens the slope and gives a wider forecast than no
        correction at all. Two ways need only the size of the error: refit with the last fit as the
        prior, as in the EM algorithm, or use Ferro's score, which is for normal forecasts.""")
