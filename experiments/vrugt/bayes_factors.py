"""Bayes factors from log scores (Table 14).

The five forecasts of Figure 4a, and the truth Q, are scored on 10,000 simulated outcomes. The
difference between two sums of log scores is the logarithm of a Bayes factor B.
"""

import numpy as np

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

# Each forecast, with its mean log score in bits: as printed, and by numerical integration.
FORECASTS = {
    "P1": (sf.Uniform(0.11, 3.89), 6.520, np.inf),
    "P2": (sf.Normal(2.26, 1.52**0.5), 2.422, 2.2866),
    "P3": (sf.GEV(1.86, 1.0, 0.04), 2.190, 2.1820),
    "P4": (sf.LogNormal(0.80, 0.26**0.5), 2.260, 2.2946),
    "P5": (sf.GPD(0.73, 2.0, -0.28), 2.479, np.inf),
    "Q": (sf.Gamma(3.36, 0.64), 2.132, 2.1234),
}
# About three standard errors of the most variable of these means.
TOLERANCE = 0.05


def run(record: Record) -> None:
    y = np.random.default_rng(0).gamma(3.36, 0.64, 10_000)
    result = vf.bayes_factors({name: entry[0] for name, entry in FORECASTS.items()}, y)
    place = {name: result.names.index(name) for name in FORECASTS}
    for name, (_, paper, exact) in FORECASTS.items():
        bits = result.prequential[-1, place[name]] / len(y) / np.log(2)
        record.compare(f"{name}, mean log score in bits", bits, paper, TOLERANCE, exact=exact)
    record.note(
        """The values to meet are the expected scores, by numerical integration. P1 and P5 give no
        probability to some outcomes, so their scores are infinite, and one such outcome rules them
        out. The printed score of P2 is further from its expectation than sampling explains."""
    )

    def factor(one: str, other: str) -> float:
        return result.log_factors[place[one], place[other]]

    record.table(
        ["ln B, against", *FORECASTS],
        [[one, *(factor(one, other) for other in FORECASTS)] for one in ("P2", "P3", "P4", "Q")],
        ".0f",
    )
    record.claim(
        "The evidence for P3 against each other forecast is decisive (B > 75)",
        all(factor("P3", other) > np.log(75) for other in ("P1", "P2", "P4", "P5")),
    )
    record.claim("So is that for the truth against P3", factor("Q", "P3") > np.log(75))
    record.note(
        """The paper also finds decisive evidence for P4 against P2. Their expected scores differ by
        only 0.008 bits, in favour of P2, so that verdict depends on the sample."""
    )
